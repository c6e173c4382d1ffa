"""Parameters fitted to measured time courses."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from compartor_nb.analysis.data import summarised
from compartor_nb.analysis.fitting import Optimum, bounds
from compartor_nb.display.tables import Table, Tabular
from compartor_nb.errors import counted
from compartor_nb.notebook.fit_problem import Problem
from compartor_nb.notebook.result import Quantities
from compartor_nb.notebook.saving import Saveable
from compartor_nb.notebook.solution import Solution
from compartor_nb.ode.course import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compartor_nb.notebook.model import Model

#: A parameter whose interval is wider than this factor is not determined.
_VAGUE = math.log(100)
#: Two parameters whose errors correlate more than this move as one.
_ENTANGLED = 0.95


def finished_fit(
    problem: Problem, optima: Sequence[Optimum], data: pd.DataFrame, tracked: bool | None
) -> "Fit":
    best, unknowns = optima[0], problem.unknowns
    found = problem.uncertainty(best, tracked)
    errors = np.sqrt(found.covariance.diagonal())
    reaches = np.where(found.flat, np.inf, found.quantile * errors)
    estimates = np.array(
        [
            [each.value(end) for end in (c, c - reach, c + reach)]
            for each, c, reach in zip(unknowns, best.coordinates, reaches, strict=True)
        ]
    )
    names = [each.name for each in unknowns]
    vague = 2 * reaches > [_VAGUE if each.is_logarithmic else 1 for each in unknowns]
    with np.errstate(all="ignore"):
        correlation = found.covariance / np.outer(errors, errors)
    # A partner that is itself well determined explains nothing, so it is not named.
    involved = vague | (
        (np.abs(correlation[vague & ~found.flat]) > _ENTANGLED).any(axis=0) & (2 * reaches > 1)
    )
    notes = []
    if listed := np.compress(involved, names).tolist():
        problem_text = (
            f"tell {', '.join(listed[:-1])} and {listed[-1]} apart"
            if listed[1:]
            else f"determine {listed[0]}"
        )
        notes.append(
            f"The data cannot {problem_text}. "
            f"Fix {'one of them' if listed[1:] else 'it'}, or measure more quantities or times."
        )
    at_bound = (np.abs(bounds(unknowns) - best.coordinates) < 1e-3).any(axis=0)
    notes += [
        f"{name} ends at a bound, so its interval does not hold."
        for name in np.compress(at_bound, names)
    ]
    if found.misfit > 1:
        notes.append(
            f"The residuals are {found.misfit:.1f} times what the data's spread explains, so the "
            "model or its closure does not fit. The intervals are widened by that factor."
        )
    if not best.is_converged:
        notes.append("The search stopped before it converged. Try other starts or bounds.")
    agreeing = sum(each.cost <= best.cost + 0.01 * (1 + best.cost) for each in optima)
    summary = (
        f"Fitted to {counted(len(best.residuals), 'value')}, taken as from {found.noise}; "
        f"{agreeing} of {counted(len(optima), 'start')} reached this fit."
    )
    times = np.union1d(np.linspace(0, problem.times[-1], 201), problem.times)
    schedule = problem.schedule(best.coordinates)
    course = problem.course(schedule, times)
    solution = Solution(problem.model, problem.method, problem.network, schedule, course)
    if not solution.converged:
        notes.append(solution._convergence_note())
    return Fit(solution, data, names, estimates, notes, summary)


class Fit(Tabular, Saveable):
    """The result of ``Model.fit``."""

    def __init__(
        self,
        solution: Solution,
        data: pd.DataFrame,
        names: Sequence[str],
        estimates: Array,
        notes: Sequence[str],
        summary: str,
    ) -> None:
        self._model, self._solution, self._data = solution.model, solution, data
        self._names, self._estimates, self._notes, self._summary = names, estimates, notes, summary

    @property
    def params(self) -> dict[str, float]:
        """The fitted values and any that were fixed, for ``solve`` and ``simulate``."""
        return dict(self._solution._schedule.given)

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each fitted parameter's 95 % confidence interval. It leaves out the closure's bias."""
        return {
            name: (low, high)
            for name, (_, low, high) in zip(self._names, self._estimates.tolist(), strict=True)
        }

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._notes)

    @property
    def solution(self) -> Solution:
        """The solution at the fitted values."""
        return self._solution

    @property
    def data(self) -> pd.DataFrame:
        """The measurements, as they were read."""
        return self._data.copy()

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            self._estimates,
            pd.Index(self._names, name="parameter"),
            ["estimate", "low", "high"],
            copy=True,
        )

    def plot(self, show: Quantities = None) -> "Figure":
        """The fitted curves with their ±1 SD bands, and the data's means and SDs."""
        data = summarised(self._data)
        return self._solution._figure(
            show or list(data), None, [(self._solution, "solid", "fit")], data
        )

    def _table(self) -> Table:
        rows = [
            [name, f"{value:.4g}", f"{low:.3g} to {high:.3g}"]
            for name, (value, low, high) in zip(self._names, self._estimates, strict=True)
        ]
        return Table(
            ["Parameter", "estimate", "95 % interval"],
            rows,
            self._summary,
            "\n".join(f"Warning: {note}" for note in self._notes),
        )

    def _saved(self) -> dict[str, Any]:
        data = {
            name: column.tolist() if name == "replicate" else column.to_numpy(dtype=float)
            for name, column in self._data.items()
        }
        found = {
            "fitted": self._names,
            "estimates": self._estimates,
            "warnings": self._notes,
            "summary": self._summary,
        }
        return {**self._solution._saved(), **found, "data": data}

    @classmethod
    def _loaded(cls, model: "Model", saved: dict[str, Any]) -> Self:
        found = (saved[name] for name in ("fitted", "estimates", "warnings", "summary"))
        return cls(Solution._loaded(model, saved), pd.DataFrame(saved["data"]), *found)
