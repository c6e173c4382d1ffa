"""Results over a grid of one or two parameters."""

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from compartor_nb.analysis.observables import (
    curve,
    is_available,
    pearson_observable,
    read_observable,
    read_observables,
)
from compartor_nb.display.style import title
from compartor_nb.display.tables import Table, Tabular
from compartor_nb.errors import CompartorError, ModelError, counted
from compartor_nb.network.network import Network
from compartor_nb.network.schedule import Schedule
from compartor_nb.network.writer import initial_lines
from compartor_nb.notebook.method import Method, warm
from compartor_nb.notebook.result import Quantities
from compartor_nb.notebook.saving import Saveable, loaded_network
from compartor_nb.notebook.solution import Solution
from compartor_nb.notebook.steady_state import SteadyState, find_steady
from compartor_nb.ode.course import Array
from compartor_nb.ssa.job import Options
from compartor_nb.workers import Inline, Report, in_order, stop_if_abandoned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compartor_nb.notebook.model import Model

_STATISTICS = ("mean", "std", "sem")
_MOST_POINTS, _MOST_ROWS = 100_000, 12


class Plan(NamedTuple):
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


def read_axes(model: "Model", over: Any, params: Mapping[str, float]) -> dict[str, Array]:
    if not isinstance(over, Mapping) or len(over) not in (1, 2):
        raise ModelError("A sweep is over one or two parameters, as in {'k': [1, 2, 5]}.")
    axes = {}
    for key, values in over.items():
        listed = list(values) if np.iterable(values) else []
        if not listed or not all(isinstance(value, numbers.Real) for value in listed):
            raise ModelError(f"The values of {key} are a list of numbers, not {values!r}.")
        axes["/".join(model._scheduler.split(key))] = np.array(listed, dtype=float)
    moved = [key.split("/")[-1] for key in over] + [
        key.split("/")[-1] for key in params if key not in axes
    ]
    if twice := [name for name in moved if moved.count(name) > 1]:
        raise ModelError(f"{twice[0]} is set twice, by the sweep or by params. Keep one.")
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise ModelError(f"A sweep has at most {_MOST_POINTS:,} points.")
    return axes


def _point(model: "Model", plan: Plan, values: Mapping[str, float]) -> tuple[Array, str]:
    """A row for each quantity and a column for each statistic, or NaN and the reason."""
    stop_if_abandoned()
    model, found = warm(model), np.full((len(plan.names), len(_STATISTICS)), np.nan)
    params = {**plan.params, **values}
    try:
        if plan.runs:
            options = Options(plan.seed, snapshots=[])
            result: Any = model._simulate(
                [plan.time],
                plan.runs,
                params,
                plan.initial,
                plan.names,
                options,
                Inline(),
                lambda _: None,
            )
            found[:, 2] = [result.sem(name)[0] for name in plan.names]
        else:
            result = _solved(model, plan, *model._conditions(params, plan.initial))
        for row, observable in zip(
            found, read_observables(model._network, plan.names), strict=True
        ):
            if is_available(result._statistics, observable):
                _, mean, std = curve(result._statistics, observable)
                row[:2] = mean[-1], np.nan if std is None else std[-1]
    except CompartorError as error:
        return np.full_like(found, np.nan), str(error)
    return found, ""


def _solved(model: "Model", plan: Plan, network: Network, schedule: Schedule) -> Solution:
    setting = model, plan.method, network, schedule
    if plan.time == math.inf:
        solution = SteadyState(*setting, find_steady(*setting))._existing(spread=True)
    else:
        times = np.linspace(0, plan.time, 101)
        solution = model._derived(plan.method)._attempt(network, schedule, times, 1e-6)
        solution._raise_on_failure()
    if not solution.converged:
        raise ModelError(solution._convergence_note())
    return solution


def run_sweep(
    model: "Model", axes: dict[str, Array], plan: Plan, executor: Any, report: Report
) -> "Sweep":
    tasks = [
        (model, plan, dict(zip(axes, point, strict=True)))
        for point in itertools.product(*(a.tolist() for a in axes.values()))
    ]
    with closing(in_order(_point, tasks, executor, report)) as results:
        values, reasons = zip(*results, strict=True)
    shape = tuple(map(len, axes.values()))
    return Sweep(model, axes, plan, np.reshape(values, (*shape, *values[0].shape)), reasons)


class Sweep(Tabular, Saveable):
    """Statistics at one time, as arrays with an axis for each swept parameter."""

    def __init__(
        self,
        model: "Model",
        axes: dict[str, Array],
        plan: Plan,
        values: Array,
        reasons: Sequence[str],
    ) -> None:
        self._model, self._axes, self._plan = model, axes, plan
        self._values, self._reasons = values, list(reasons)
        self._shown = read_observables(model._network, plan.names)

    @property
    def axes(self) -> dict[str, Array]:
        """Each swept parameter with its values."""
        return {key: values.copy() for key, values in self._axes.items()}

    @property
    def failures(self) -> dict[Any, str]:
        """The reason for each point that failed, under its value or pair of values. It is NaN."""
        return {
            point: reason
            for point, reason in zip(self._index(), self._reasons, strict=True)
            if reason
        }

    def mean(self, quantity: str) -> Array:
        return self._statistic(quantity, "mean")

    def std(self, quantity: str) -> Array:
        return self._statistic(quantity, "std")

    def sem(self, quantity: str) -> Array:
        """The standard error of a simulated mean or Pearson coefficient."""
        return self._statistic(quantity, "sem")

    def pearson(self, first: str, second: str) -> Array:
        return self._statistic(pearson_observable(self._model._network, first, second).name, "mean")

    def to_frame(self) -> pd.DataFrame:
        """A row for each point. The column ``failure`` holds the reason, if there is one."""
        columns: dict[str, Any] = {}
        for each, statistic in itertools.product(self._shown, _STATISTICS):
            values = self._statistic(each.name, statistic).ravel()
            if statistic == "mean" or not np.isnan(values).all():
                columns[
                    each.name if each.pair and statistic == "mean" else f"{statistic} {each.name}"
                ] = values
        return pd.DataFrame(columns | {"failure": self._reasons}, self._index())

    def plot(self, show: Quantities = None) -> "Figure":
        """Curves for one parameter, and heat maps of the means for two. A cross marks a failure."""
        from compartor_nb.display.studies import sweep_figure

        network = self._model._network
        shown = self._shown if show is None else read_observables(network, show)
        panels = {
            title(network, each): (
                self.mean(each.name),
                self.sem(each.name) if each.pair else self.std(each.name),
            )
            for each in shown
        }
        failed = np.reshape([bool(reason) for reason in self._reasons], self._values.shape[:-2])
        return sweep_figure(self._axes, panels, failed, self._when())

    def _index(self) -> pd.Index:
        index = pd.MultiIndex.from_product(list(self._axes.values()), names=list(self._axes))
        return index if len(self._axes) > 1 else index.get_level_values(0)

    def _statistic(self, quantity: str, statistic: str) -> Array:
        wanted = read_observable(self._model._network, quantity)
        for index, each in enumerate(self._shown):
            if (each.product, bool(each.pair)) == (wanted.product, bool(wanted.pair)) or (
                each.pair and each.pair[::-1] == wanted.pair
            ):
                return self._values[..., index, _STATISTICS.index(statistic)].copy()
        raise ModelError(f"This sweep did not record {quantity}. List it in show=.")

    def _when(self) -> str:
        plan = self._plan
        source = f"by {counted(plan.runs, 'run')} each" if plan.runs else "by the moment equations"
        return f"{'steady state' if plan.time == math.inf else f't = {plan.time:g}'}, {source}"

    def _table(self) -> Table:
        frame, failures = self.to_frame().reset_index(), self.failures
        names = [name for name in frame if not name.startswith(("std ", "sem ", "failure"))][:8]
        picked = frame.iloc[
            np.unique(np.linspace(0, len(frame) - 1, _MOST_ROWS).round().astype(int))
        ]
        rows = [
            ["–" if math.isnan(value) else f"{value:.4g}" for value in row]
            for row in picked[names].to_numpy()
        ]
        notes = [
            f"Failed at {point}: {reason.splitlines()[0]}"
            for point, reason in list(failures.items())[:3]
        ]
        if len(picked) < len(frame) or len(failures) > 3:
            notes.append("to_frame() has all points.")
        above = f"Sweep of {counted(len(frame), 'point')}, {self._when()}; {len(failures)} failed."
        return Table(names, rows, above, "\n".join(notes))

    def _saved(self) -> dict[str, Any]:
        plan = {**self._plan._asdict(), "method": self._plan.method.saved()}
        plan["initial"] = initial_lines(self._plan.initial)
        return {
            **plan,
            "axes": self._axes,
            "statistics": _STATISTICS,
            "values": self._values,
            "failures": self._reasons,
        }

    @classmethod
    def _loaded(cls, model: "Model", saved: dict[str, Any]) -> Self:
        plan = Plan(*(saved[name] for name in Plan._fields))
        plan = plan._replace(
            method=Method.loaded(saved["method"]), initial=loaded_network(model, saved)
        )
        return cls(model, saved["axes"], plan, saved["values"], saved["failures"])
