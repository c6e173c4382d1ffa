"""Results over a grid of one or two parameters."""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import Quantities, Workers
from compartor_nb.engine.chances import Chance
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method, moments_for
from compartor_nb.engine.observables import (
    Observable,
    read_observable,
    read_observables,
)
from compartor_nb.engine.readout import Readout
from compartor_nb.engine.solved import Solved, for_chances
from compartor_nb.engine.work import Work, unreported
from compartor_nb.errors import (
    CompartorError,
    ModelError,
    ModelWarning,
    SimulationError,
    counted,
    warn,
)
from compartor_nb.locks import cached_property
from compartor_nb.lpac.request import request
from compartor_nb.network.network import Network
from compartor_nb.ssa.job import Options
from compartor_nb.studies.growth import balanced_growth
from compartor_nb.studies.steady import find_steady
from compartor_nb.studies.verdicts import verdict_on
from compartor_nb.verdict import Verdict, weakest
from compartor_nb.workers import Inline, Report, in_order, part_of, stop_if_abandoned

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
    #: Under the number of each point that has been checked.
    verdicts: dict[int, Verdict]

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
            if each.is_same(wanted):
                return self.values[..., index, STATISTICS.index(statistic)].copy()
        raise ModelError(f"This sweep did not record {quantity}. List it in show=.")

    def frame(self) -> pd.DataFrame:
        columns: dict[str, Array | Sequence[str]] = {}
        for each, statistic in itertools.product(self.shown, STATISTICS):
            values = self.statistic(each.name, statistic).ravel()
            if statistic == "mean" or not np.isnan(values).all():
                is_plain = each.is_pooled and statistic == "mean"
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


def _points(axes: Mapping[str, Array]) -> list[dict[str, float]]:
    combinations = itertools.product(*(values.tolist() for values in axes.values()))
    return [dict(zip(axes, point, strict=True)) for point in combinations]


def sweep_verdicts(engine: Engine, swept: Swept, work: Work) -> dict[int, Verdict]:
    """Checks the ends and the middle of a sweep of equations, when that is first asked for."""
    plan, shape = swept.plan, swept.values.shape[:-2]
    valid = np.flatnonzero([not reason for reason in swept.reasons])
    if swept.verdicts or plan.runs or not len(valid):
        return swept.verdicts
    places = np.transpose(np.unravel_index(valid, shape))
    aims = [*itertools.product(*((0, size - 1) for size in shape)), [size // 2 for size in shape]]
    chosen = sorted({int(valid[np.abs(places - aim).sum(axis=1).argmin()]) for aim in aims})
    points, found = _points(swept.axes), {}
    for done, number in enumerate(chosen):
        part = work._replace(report=part_of(work.report, done, len(chosen)))
        conditions = engine.conditions({**plan.params, **points[number]}, plan.initial)
        solved = _solved(engine, plan, conditions, part)
        chances = _chances(solved, plan).values()
        course = solved.course
        last = solved.with_course(
            replace(course, times=course.times[-1:], states=course.states[-1:])
        )
        verdict = verdict_on(engine, last, part, plan.names)
        found[number] = weakest([verdict, *(each.verdict for each in chances)])
    swept.verdicts.update(found)
    return swept.verdicts


def run_sweep(
    engine: Engine, axes: dict[str, Array], plan: SweepPlan, executor: Workers, report: Report
) -> Swept:
    if plan.runs and plan.time == math.inf:
        raise ModelError("A simulation needs a finite time t.")
    tasks = [(engine, plan, point) for point in _points(axes)]
    with closing(in_order(_point, tasks, executor, report)) as results:
        values, reasons, known = zip(*results, strict=True)
    verdicts = {number: verdict for number, verdict in enumerate(known) if verdict}
    shape = tuple(map(len, axes.values()))
    return Swept(axes, plan, np.reshape(values, (*shape, *values[0].shape)), reasons, verdicts)


def with_quantities(engine: Engine, swept: Swept, show: Quantities, report: Report) -> Swept:
    """The sweep, with those of these quantities added that it has not recorded."""
    plan, wanted = swept.plan, swept.plan.method.request
    asked = [] if show is None else read_observables(plan.initial, show)
    if not (new := [each for each in asked if not any(map(each.is_same, swept.shown))]):
        return swept
    names, method = [each.name for each in new], plan.method
    if not plan.runs:
        orders = wanted.order, wanted.state_order
        moments = moments_for(plan.initial, new, *orders)
        method = engine.able(method._replace(request=request(plan.initial, moments, *orders)))
    more = run_sweep(engine, swept.axes, plan._replace(names=names, method=method), None, report)
    pairs = zip(more.reasons, swept.reasons, strict=True)
    if failed := [reason for reason, earlier in pairs if reason and not earlier]:
        where = counted(len(failed), "more point")
        warn(f"{', '.join(names)} is NaN at {where}. {failed[0]}", ModelWarning)
    values = np.concatenate([swept.values, more.values], axis=-2)
    return replace(swept, plan=plan._replace(names=[*plan.names, *names]), values=values)


def _point(
    engine: Engine, plan: SweepPlan, values: Mapping[str, float]
) -> tuple[Array, str, Verdict | None]:
    """A row for each quantity and a column for each statistic, or NaN and the reason."""
    stop_if_abandoned()
    found = np.full((len(plan.names), len(STATISTICS)), np.nan)
    result: Readout
    verdict = None
    try:
        conditions = engine.conditions({**plan.params, **values}, plan.initial)
        if plan.runs:
            options = Options(plan.seed, snapshots=[])
            result = simulated = engine.simulate(
                conditions, [plan.time], plan.runs, plan.names, options, Inline(), unreported
            )
            found[:, 2] = [simulated.sem(name)[0] for name in plan.names]
        else:
            if fault := engine.lookout.fault(conditions, plan.time):
                raise SimulationError(fault)
            result = solved = _solved(engine, plan, conditions, Work(Inline()))
            chances, verdict = _chances(solved, plan), solved.course.verdict
            for place, chance in chances.items():
                found[place, 2] = chance.standard_error[-1]
            verdict = verdict and weakest([verdict, *(each.verdict for each in chances.values())])
        for row, observable in zip(found, result.observables(plan.names), strict=True):
            if at_hand := result.curve_at_hand(observable):
                _, mean, std = at_hand
                row[:2] = mean[-1], np.nan if std is None else std[-1]
    except CompartorError as error:
        return np.full_like(found, np.nan), str(error), None
    return found, "", verdict


def _chances(solved: Solved, plan: SweepPlan) -> dict[int, Chance]:
    """Each probability, under its place among the quantities."""
    shown = enumerate(solved.observables(plan.names))
    return {place: solved.chance(each) for place, each in shown if each.is_chance}


def _solved(engine: Engine, plan: SweepPlan, conditions: Conditions, work: Work) -> Solved:
    shown = [
        each for each in read_observables(conditions.network, plan.names) if not each.is_chance
    ]
    if shown:
        solved = _by_closure(engine, plan, conditions, shown, work)
    else:
        solved = for_chances(plan.method, conditions, np.array([plan.time]))
    solved.working = lambda: nullcontext(work)
    if plan.time == math.inf:
        solved.again = lambda method: find_steady(engine, method, conditions, work=work).existing()
    return solved


def _by_closure(
    engine: Engine, plan: SweepPlan, conditions: Conditions, shown: list[Observable], work: Work
) -> Solved:
    if plan.time == math.inf:
        steady = find_steady(engine, plan.method, conditions, work=work)
        if not steady.has_values and all(each.is_pooled for each in shown):
            growth = balanced_growth(engine, conditions, shown, plan.seed, work)
            if growth and not growth.state and conditions.network.real:
                growth = balanced_growth(engine, conditions, shown, plan.seed, work, is_alone=True)
            if growth and growth.state:
                return growth.state
        solved = steady.existing(spread=True)
    else:
        times = np.linspace(0, plan.time, _TIMES_ON_THE_WAY)
        # A tolerance holds on average over the times, and here it is meant for the last.
        times = times[-1:] if engine.closure(plan.method).has_tolerance else times
        solved = engine.solve(plan.method, conditions, times, work=work).unbroken()
    if not solved.converged and not solved.course.verdict:
        raise ModelError(solved.convergence_note)
    return solved
