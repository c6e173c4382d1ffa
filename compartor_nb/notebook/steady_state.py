"""The steady state of the moment equations."""

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from compartor_nb.analysis.observables import (
    curve,
    is_available,
)
from compartor_nb.analysis.span import guessed_span
from compartor_nb.analysis.steady import Search, Steady
from compartor_nb.display.tables import Table, Tabular
from compartor_nb.errors import ClosureError, ModelError
from compartor_nb.lpac.closures import INTERPOLATION
from compartor_nb.network.network import Network
from compartor_nb.network.schedule import Schedule
from compartor_nb.network.symbols import TIME
from compartor_nb.notebook.method import Method
from compartor_nb.notebook.result import Quantities
from compartor_nb.notebook.saving import (
    Saveable,
    loaded_course,
    saved_course,
)
from compartor_nb.notebook.solution import Solution
from compartor_nb.ode.course import Course

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compartor_nb.notebook.model import Model

_RTOL, _SETTLED_ON_A_GRID = 1e-9, 5e-3


def find_steady(
    model: "Model", method: Method, network: Network, schedule: Schedule, like: Steady | None = None
) -> Steady:
    """``like`` is one for nearby parameters, whose numerical choices are to be kept."""
    for transition, label in zip(network.transitions, network.labels, strict=True):
        if transition.rate.has(TIME):
            raise ModelError(f"The rate of {label} depends on t, so there is no steady state.")
    last = schedule.phases[-1]
    equations = model._derived(method)

    def solve(span: float, using: Any = equations) -> Course:
        times = last.start + np.linspace(0, span, 201)
        return using._course(network, schedule, times, _RTOL, like.approach if like else None)

    search = Search(solve)
    if method.closure != INTERPOLATION:
        return search.by_newton(equations._solver, last.values, solve(0.0).states[0])
    if like:
        return search.by_integration(like.approach.times[-1] - last.start, math.inf)
    taylor = model._derived(method._replace(closure="taylor"))
    return search.by_integration(
        5 * guessed_span(lambda span: solve(span, taylor), 0), _SETTLED_ON_A_GRID
    )


class SteadyState(Tabular, Saveable):
    """Where the equations end up from the initial state, after the last step change."""

    def __init__(
        self, model: "Model", method: Method, network: Network, schedule: Schedule, steady: Steady
    ) -> None:
        self._model, self._steady = model, steady
        self._values = Solution(model, method, network, schedule, steady.course)
        self._approach = Solution(model, method, network, schedule, steady.approach)

    @property
    def status(self) -> str:
        """One of "stable", "unstable", "none" and "unphysical". The last two have no values."""
        return self._steady.status

    @property
    def stable(self) -> bool:
        return self.status == "stable"

    @property
    def reason(self) -> str:
        """The status in words."""
        return self._steady.reason

    @property
    def eigenvalues(self) -> np.ndarray:
        """Of the equations' Jacobian, the largest real part first. Empty for interpolation."""
        return self._steady.eigenvalues.copy()

    @property
    def params(self) -> dict[str, float]:
        """The parameters after the last step change."""
        return dict(self._values._schedule.phases[-1].values)

    def mean(self, quantity: str) -> float:
        return float(self._existing().mean(quantity)[0])

    def std(self, quantity: str) -> float:
        return float(self._existing(spread=True).std(quantity)[0])

    def pearson(self, first: str, second: str) -> float:
        return float(self._existing().pearson(first, second)[0])

    def to_frame(self, show: Quantities = None) -> pd.DataFrame:
        """One row, with the columns of ``Solution.to_frame``."""
        return self._existing().to_frame(show)

    def plot(self, show: Quantities = None) -> "Figure":
        """The way from the initial state, with the steady values as dotted lines."""
        shown = self._approach._observables(show)
        has_values = self.status in ("stable", "unstable")
        levels = {
            o.name: curve(self._steady.course, o).mean[0]
            for o in shown
            if has_values and is_available(self._steady.course, o)
        }
        lines = {name: f"{level:.6g}" for name, level in levels.items() if math.isfinite(level)}
        return self._approach.plot([each.name for each in shown], references=lines)

    def _existing(self, spread: bool = False) -> Solution:
        if not (self.stable or (self.status == "unstable" and not spread)):
            error = ClosureError(f"{_HEADLINES[self.status]} {self.reason}")
            error.time, error.solution = math.inf, self._approach
            raise error
        return self._values

    def _table(self) -> Table:
        schedule = self._values._schedule
        lines = [f"{_HEADLINES[self.status]} {self.reason}"]
        if changed := [f"{n} = {v:g}" for n, v in self.params.items() if v != schedule.params[n]]:
            lines.append(f"After the last step change: {', '.join(changed)}.")
        if self.status not in ("stable", "unstable"):
            return Table([], [], "\n".join(lines))
        rates = self._steady.eigenvalues.real
        below = (
            f"Slowest relaxation time: {-1 / rates[rates < 0].max():.3g}."
            if self.stable and (rates < 0).any()
            else ""
        )
        return Table(
            ["Steady state", "mean", "SD"], self._values._table().rows, "\n".join(lines), below
        )

    def _saved(self) -> dict[str, Any]:
        status, reason, course, eigenvalues, _ = self._steady
        return {
            **self._approach._saved(),
            "status": status,
            "reason": reason,
            "steady": saved_course(course),
            "eigenvalues": eigenvalues,
        }

    @classmethod
    def _loaded(cls, model: "Model", saved: dict[str, Any]) -> Self:
        approach = Solution._loaded(model, saved)
        steady = Steady(
            saved["status"],
            saved["reason"],
            loaded_course(saved["steady"]),
            saved["eigenvalues"],
            approach._course,
        )
        return cls(model, approach._method, approach._network, approach._schedule, steady)


_HEADLINES = {
    "stable": "The steady state is stable.",
    "unstable": "The steady state is unstable, and has no standard deviations.",
    "none": "There is no steady state.",
    "unphysical": "This closure has no physical steady state.",
}
