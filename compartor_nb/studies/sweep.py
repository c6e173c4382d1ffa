"""Results over a grid of one or two parameters."""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.engine.arguments import Workers
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import (
    Observable,
    curve,
    is_available,
    read_observable,
    read_observables,
)
from compartor_nb.engine.readout import Readout
from compartor_nb.engine.simulated import unreported
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import CompartorError, ModelError
from compartor_nb.locks import cached_property
from compartor_nb.network.network import Network
from compartor_nb.ode.course import Array
from compartor_nb.ssa.job import Options
from compartor_nb.studies.steady import find_steady
from compartor_nb.workers import Inline, Report, in_order, stop_if_abandoned

STATISTICS = ("mean", "std", "sem")
_MOST_POINTS = 100_000
#: A point's solution is tested for validity at this many times on its way.
_TIMES_ON_THE_WAY = 101


class SweepPlan(NamedTuple):
    """What is the same for all points of a sweep."""

    names: Sequence[str]
    time: float
    params: Mapping[str, float]
    #: The model's network, with the sweep's initial state.
    initial: Network
    method: Method
    #: None for the equations.
    runs: int | None
    seed: int


@dataclass(frozen=True)
class Swept:
    axes: dict[str, Array]
    plan: SweepPlan
    #: An axis for each parameter, then one for the quantities and one for ``STATISTICS``.
    values: Array
    #: For each point, why it failed; or an empty string.
    reasons: Sequence[str]

    @cached_property
    def shown(self) -> list[Observable]:
        return read_observables(self.plan.initial, self.plan.names)

    @property
    def index(self) -> pd.Index:
        index = pd.MultiIndex.from_product(list(self.axes.values()), names=list(self.axes))
        return index if len(self.axes) > 1 else index.get_level_values(0)

    @property
    def failures(self) -> dict[float | tuple[float, float], str]:
        return {point: why for point, why in zip(self.index, self.reasons, strict=True) if why}

    def statistic(self, quantity: str, statistic: str) -> Array:
        wanted = read_observable(self.plan.initial, quantity)
        for index, each in enumerate(self.shown):
            if (each.product, bool(each.pair)) == (wanted.product, bool(wanted.pair)) or (
                each.pair and each.pair[::-1] == wanted.pair
            ):
                return self.values[..., index, STATISTICS.index(statistic)].copy()
        raise ModelError(f"This sweep did not record {quantity}. List it in show=.")

    def frame(self) -> pd.DataFrame:
        columns: dict[str, Array | Sequence[str]] = {}
        for each, statistic in itertools.product(self.shown, STATISTICS):
            values = self.statistic(each.name, statistic).ravel()
            if statistic == "mean" or not np.isnan(values).all():
                is_plain = each.pair and statistic == "mean"
                columns[each.name if is_plain else f"{statistic} {each.name}"] = values
        return pd.DataFrame({**columns, "failure": list(self.reasons)}, self.index)


def read_axes(engine: Engine, over: object, params: Mapping[str, float]) -> dict[str, Array]:
    if not isinstance(over, Mapping) or len(over) not in (1, 2):
        raise ModelError("A sweep is over one or two parameters, as in {'k': [1, 2, 5]}.")
    axes = {}
    for key, values in over.items():
        listed = list(values) if np.iterable(values) else []
        if not listed or not all(isinstance(value, numbers.Real) for value in listed):
            raise ModelError(f"The values of {key} are a list of numbers, not {values!r}.")
        axes["/".join(engine.scheduler.split(key))] = np.array(listed, dtype=float)
    moved = [key.split("/")[-1] for key in over] + [
        key.split("/")[-1] for key in params if key not in axes
    ]
    if twice := [name for name in moved if moved.count(name) > 1]:
        raise ModelError(f"{twice[0]} is set twice, by the sweep or by params. Keep one.")
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise ModelError(f"A sweep has at most {_MOST_POINTS:,} points.")
    return axes


def run_sweep(
    engine: Engine, axes: dict[str, Array], plan: SweepPlan, executor: Workers, report: Report
) -> Swept:
    if plan.runs is None:
        # Before any point, so that a closure that cannot serve is an error and not a NaN.
        engine.closure(plan.method)
    elif plan.time == math.inf:
        raise ModelError("A simulation needs a finite time t.")
    tasks = [
        (engine, plan, dict(zip(axes, point, strict=True)))
        for point in itertools.product(*(a.tolist() for a in axes.values()))
    ]
    with closing(in_order(_point, tasks, executor, report)) as results:
        values, reasons = zip(*results, strict=True)
    shape = tuple(map(len, axes.values()))
    return Swept(axes, plan, np.reshape(values, (*shape, *values[0].shape)), reasons)


def _point(engine: Engine, plan: SweepPlan, values: Mapping[str, float]) -> tuple[Array, str]:
    """A row for each quantity and a column for each statistic, or NaN and the reason."""
    stop_if_abandoned()
    found = np.full((len(plan.names), len(STATISTICS)), np.nan)
    result: Readout
    try:
        conditions = engine.conditions({**plan.params, **values}, plan.initial)
        if plan.runs:
            options = Options(plan.seed, snapshots=[])
            result = simulated = engine.simulate(
                conditions, [plan.time], plan.runs, plan.names, options, Inline(), unreported
            )
            found[:, 2] = [simulated.sem(name)[0] for name in plan.names]
        else:
            result = _solved(engine, plan, conditions)
        for row, observable in zip(found, result.observables(plan.names), strict=True):
            if is_available(result.statistics, observable):
                _, mean, std = curve(result.statistics, observable)
                row[:2] = mean[-1], np.nan if std is None else std[-1]
    except CompartorError as error:
        return np.full_like(found, np.nan), str(error)
    return found, ""


def _solved(engine: Engine, plan: SweepPlan, conditions: Conditions) -> Solved:
    if plan.time == math.inf:
        solved = find_steady(engine, plan.method, conditions).existing(spread=True)
    else:
        times = np.linspace(0, plan.time, _TIMES_ON_THE_WAY)
        solved = engine.solve(plan.method, conditions, times).unbroken()
    if not solved.converged:
        raise ModelError(solved.convergence_note)
    return solved
