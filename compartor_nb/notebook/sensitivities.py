"""How means, standard deviations and correlations respond to the parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from compartor_nb.display.style import MOST_PANELS, title
from compartor_nb.display.tables import Table, Tabular
from compartor_nb.errors import ModelError
from compartor_nb.lpac.closures import INTERPOLATION
from compartor_nb.network.network import Network
from compartor_nb.network.requirements import whole_parameters
from compartor_nb.network.schedule import Schedule, free_keys
from compartor_nb.network.times import is_forever, output_times
from compartor_nb.notebook.method import Method
from compartor_nb.notebook.result import Quantities
from compartor_nb.notebook.saving import Saveable, loaded_course, saved_course
from compartor_nb.notebook.solution import Solution
from compartor_nb.notebook.steady_state import SteadyState, find_steady
from compartor_nb.ode.course import Array, Course
from compartor_nb.workers import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compartor_nb.notebook.model import Model

#: Each parameter is moved by this share, in solves at this tolerance. A grid's solves are coarser.
_STEP, _RTOL, _STEP_ON_A_GRID = 1e-4, 1e-11, 2e-2


class _Difference(NamedTuple):
    """A derivative is the sum of each weight times the statistic of its solution."""

    value: float
    weights: Sequence[float]
    courses: Sequence[Course]


def find_sensitivities(
    model: "Model",
    method: Method,
    network: Network,
    schedule: Schedule,
    t: Any,
    to: Quantities,
    report: Report,
) -> "Sensitivities":
    equations, is_steady = model._derived(method), is_forever(t)
    if is_steady:
        first = find_steady(model, method, network, schedule)
        base = SteadyState(model, method, network, schedule, first)._existing()
    else:
        times = output_times(network, t)
        base = equations._attempt(network, schedule, times, _RTOL)._checked()

    def solved(nearby: Schedule) -> Course:
        if is_steady:
            found = find_steady(model, method, network, nearby, first)
            return SteadyState(model, method, network, nearby, found)._existing()._course
        course = equations._course(network, nearby, times, _RTOL, base._course)
        Solution(model, method, network, nearby, course)._raise_on_failure()
        return course

    keys, differences = _keys(model, network, to), {}
    share = _STEP_ON_A_GRID if method.closure == INTERPOLATION else _STEP
    for done, key in enumerate(keys):
        report(done / len(keys))
        value, weights, schedules = _stencil(model, schedule, key, share)
        differences[key] = _Difference(value, weights, list(map(solved, schedules)))
    return Sensitivities(base, differences)


def _keys(model: "Model", network: Network, to: Quantities) -> list[str]:
    whole = whole_parameters(network)
    if to is None:
        keys = [key for key in free_keys(network) if key.partition("@")[0] not in whole]
    else:
        keys = [
            "/".join(model._scheduler.split(key)) for key in ([to] if isinstance(to, str) else to)
        ]
    for key in keys:
        if key.split("/")[-1].partition("@")[0] in whole:
            raise ModelError(f"{key} is a whole number, so it has no derivative. Use model.sweep.")
    if not keys:
        raise ModelError("There is no parameter to vary.")
    return keys


def _stencil(
    model: "Model", schedule: Schedule, key: str, share: float
) -> tuple[float, list[float], list[Schedule]]:
    """Central, or one-sided and of the same order where a value on one side is not allowed."""
    above, _, below = key.partition("/")
    if below and not schedule.params[above] * schedule.params[below]:
        raise ModelError(f"{key} is 0 or infinite here. Ask for the sensitivity to {below}.")
    value = schedule.params[above] / (schedule.params[below] if below else 1)
    step = share * (abs(value) or 1e-2)
    others = {name: v for name, v in schedule.given.items() if name != (below or above)}
    for offsets, weights in (
        ((1, -1), (0.5, -0.5)),
        ((0, 1, 2), (-1.5, 2, -0.5)),
        ((0, -1, -2), (1.5, -2, 0.5)),
    ):
        try:
            schedules = [model._scheduler({**others, key: value + n * step}) for n in offsets]
        except ModelError:
            continue
        return value, [weight / step for weight in weights], schedules
    raise ModelError(f"{key} cannot be varied around {value:g}.")


class Sensitivities(Tabular, Saveable):
    """Derivatives by the parameters: a table with a row for each time and a column for each.

    With ``relative``, the derivative of the logarithm by the logarithm: 1 means proportional.
    """

    def __init__(self, solution: Solution, differences: Mapping[str, _Difference]) -> None:
        self._model, self._solution, self._differences = solution.model, solution, differences

    @property
    def solution(self) -> Solution:
        """The solution that these are the derivatives of."""
        return self._solution

    def mean(self, quantity: str, relative: bool = False) -> pd.DataFrame:
        return self._derivatives(lambda solution: solution.mean(quantity), relative)

    def std(self, quantity: str, relative: bool = False) -> pd.DataFrame:
        return self._derivatives(lambda solution: solution.std(quantity), relative)

    def pearson(self, first: str, second: str, relative: bool = False) -> pd.DataFrame:
        return self._derivatives(lambda solution: solution.pearson(first, second), relative)

    def to_frame(self, show: Quantities = None, relative: bool = True) -> pd.DataFrame:
        """At the last time: a row for each parameter, and a column for each statistic."""
        names = self._solution.to_frame(show).columns
        slopes = self._slopes(
            lambda solution: solution.to_frame(show)[names].to_numpy()[-1], relative
        )
        return pd.DataFrame(slopes, pd.Index(list(self._differences), name="parameter"), names)

    def plot(self, show: Quantities = None) -> "Figure":
        """The relative sensitivities of the means: over time, or as bars for a single time."""
        from compartor_nb.display.studies import sensitivity_figure

        network = self._solution._network
        panels = {
            title(network, each): self.pearson(*each.pair, True)
            if each.pair
            else self.mean(each.name, True)
            for each in self._solution._observables(show)[:MOST_PANELS]
        }
        return sensitivity_figure(panels)

    def _derivatives(self, statistic: Callable[[Solution], Array], relative: bool) -> pd.DataFrame:
        index = pd.Index(self._solution.t, name="t")
        return pd.DataFrame(self._slopes(statistic, relative).T, index, list(self._differences))

    def _slopes(self, statistic: Callable[[Solution], Array], relative: bool) -> Array:
        base = self._solution

        def of(course: Course) -> Array:
            return statistic(
                Solution(base.model, base._method, base._network, base._schedule, course)
            )

        here = statistic(base)
        slopes = np.array(
            [
                np.dot(weights, list(map(of, courses)))
                for _, weights, courses in self._differences.values()
            ]
        )
        if not relative:
            return slopes
        values = np.array([[each.value] for each in self._differences.values()])
        return values * slopes / np.where(here == 0, np.nan, here)

    def _table(self) -> Table:
        frame, time = self.to_frame().iloc[:, :10], self._solution.t[-1]
        rows = [
            [name, *("–" if math.isnan(v) else f"{round(v, 3) + 0:.3f}" for v in row)]
            for name, row in frame.iterrows()
        ]
        when = "in the steady state" if time == math.inf else f"at t = {time:g}"
        return Table(["d ln … / d ln", *frame], rows, f"Relative sensitivities {when}.")

    def _saved(self) -> dict[str, Any]:
        differences = {
            key: {**each._asdict(), "courses": list(map(saved_course, each.courses))}
            for key, each in self._differences.items()
        }
        return {**self._solution._saved(), "differences": differences}

    @classmethod
    def _loaded(cls, model: "Model", saved: dict[str, Any]) -> Self:
        differences = {
            key: _Difference(
                each["value"], each["weights"], list(map(loaded_course, each["courses"]))
            )
            for key, each in saved["differences"].items()
        }
        return cls(Solution._loaded(model, saved), differences)
