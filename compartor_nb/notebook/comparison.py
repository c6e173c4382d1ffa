"""Moment equations beside exact simulation."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from compartor_nb.analysis.comparison import (
    Score,
    pearson_score,
    pearson_standard_error,
    score,
    shared_rows,
)
from compartor_nb.analysis.histograms import Histogram
from compartor_nb.analysis.observables import curve, read_observable
from compartor_nb.display.names import unicode_product
from compartor_nb.display.tables import Table, Tabular, per_cent
from compartor_nb.errors import ModelError, counted
from compartor_nb.notebook.ensemble import Ensemble, check_statistic
from compartor_nb.notebook.result import Quantities
from compartor_nb.notebook.saving import Saveable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compartor_nb.notebook.model import Model
    from compartor_nb.notebook.solution import Solution


class Comparison(Tabular, Saveable):
    """How far a solution lies from simulated runs, as ``Solution.compare`` gives it."""

    def __init__(self, solution: "Solution", ensemble: Ensemble, show: Quantities = None) -> None:
        if not isinstance(ensemble, Ensemble):
            raise ModelError("A solution is compared with the result of model.simulate.")
        if ensemble.runs < 2:
            raise ModelError("The error is relative to the spread between runs, so it needs two.")
        self._model, self._solution, self._ensemble = solution.model, solution, ensemble
        self._rows = shared_rows(solution.t, ensemble.t)
        self._names = [each.name for each in solution._observables(show)]
        if show is None and solution.model != ensemble.model:
            theirs = [each.name for each in ensemble._observables(None)]
            self._names = [name for name in self._names if name in theirs]

    @property
    def solution(self) -> "Solution":
        return self._solution

    @property
    def ensemble(self) -> Ensemble:
        return self._ensemble

    def error(self, quantity: str, statistic: str = "mean") -> float:
        """The paper's measure, as a fraction, for a quantity's "mean" or "std".

        It is |solved - simulated| / simulated SD, averaged over the times at which that SD is
        not zero, and NaN if there are none. For "pearson(A,B)" it is the mean plain difference.
        """
        return self._score(quantity, statistic).error

    def noise_floor(self, quantity: str, statistic: str = "mean") -> float:
        """The ``error`` that an exact solution would be expected to show against these runs."""
        return self._score(quantity, statistic).noise

    def to_frame(self) -> pd.DataFrame:
        rows = [[*self._score(name, "mean"), *self._spread_score(name)] for name in self._names]
        columns = ["mean error", "mean noise floor", "std error", "std noise floor"]
        return pd.DataFrame(rows, pd.Index(self._names, name="quantity"), columns)

    def plot(
        self, show: Quantities = None, *, references: Mapping[str, Any] | None = None
    ) -> "Figure":
        """The paper's overlay: simulation as a line and a band, the equations dashed and dotted."""
        layers = [
            (self._ensemble, "solid", f"simulation, {counted(self._ensemble.runs, 'run')}"),
            (self._solution, "dashed", "moment equations"),
        ]
        return self._solution._figure(show or self._names, references, layers)

    def histograms(self, show: Quantities = None, time: float | None = None) -> "Figure":
        """The ensemble's histograms, with the solution's means and expansion point marked."""
        return self._ensemble._histogram_figure(self._histograms(show, time), time)

    def _histograms(self, show: Quantities, time: float | None) -> list[Histogram]:
        same_names = self._solution.model.species == self._ensemble.model.species
        solved = self._solution._statistics if same_names else None
        return self._ensemble._histograms(show or self._names, time, solved)

    def _score(self, quantity: str, statistic: str) -> Score:
        check_statistic(statistic)
        solution, ensemble = self._solution, self._ensemble
        solved = solution._curve(quantity)
        observable = read_observable(ensemble._network, quantity)
        ensemble._provide(observable.product)
        sample = ensemble._sample
        if observable.pair and statistic == "std":
            raise ModelError("A Pearson coefficient has no standard deviation.")
        if observable.pair:
            noise = pearson_standard_error(sample, observable)
            return pearson_score(solved, curve(sample, observable), noise, self._rows)
        if statistic == "std":
            solved = solved._replace(std=solution.std(quantity))
        return score(solved, sample, observable.product, statistic, self._rows)

    def _spread_score(self, quantity: str) -> Score:
        if self._solution._curve(quantity).std is None:
            return Score(math.nan, math.nan)
        return self._score(quantity, "std")

    def _saved(self) -> dict[str, Any]:
        ensemble = {"model": self._ensemble.model.to_text(), **self._ensemble._saved()}
        return {**self._solution._saved(), "ensemble": ensemble, "show": self._names}

    @classmethod
    def _loaded(cls, model: "Model", saved: dict[str, Any]) -> Self:
        from compartor_nb.notebook.solution import Solution

        ensemble = Ensemble._loaded(model.parse(saved["ensemble"]["model"]), saved["ensemble"])
        return cls(Solution._loaded(model, saved), ensemble, saved["show"])

    def _table(self) -> Table:
        rows = []
        for name, scores in self.to_frame().iterrows():
            observable = read_observable(self._solution._network, name)
            if observable.pair:
                cells = ["–" if math.isnan(value) else f"{value:.3f}" for value in scores]
                rows.append([f"ρ({', '.join(observable.pair)})", *cells])
            else:
                moment = unicode_product(observable.product)
                label = moment if name == moment or "(" in name else f"{name} = {moment}"
                rows.append([label, *map(per_cent, scores)])
        head = ["Statistic", "Error of mean", "noise floor", "Error of SD", "noise floor"]
        return Table(head, rows, below="\n".join(self._notes()))

    def _notes(self) -> list[str]:
        solution, ensemble = self._solution, self._ensemble
        notes = [f"In simulated SDs, averaged over time, against {counted(ensemble.runs, 'run')}."]
        if any(name.startswith("pearson(") for name in self._names):
            notes[0] += " For ρ: the plain difference."
        if failure := solution._course.failure:
            notes.append(
                f"The equations break down at t = {failure.time:.4g}, so no error is given."
            )
        differing = [n for n, v in solution.params.items() if ensemble.params.get(n, v) != v]
        if differing:
            notes.append(f"The two were made with different values of {', '.join(differing)}.")
        elif solution._network != ensemble._network:
            notes.append("The two were made from different models or initial states.")
        return notes
