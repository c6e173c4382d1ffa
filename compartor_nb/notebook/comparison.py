"""Moment equations beside exact simulation."""

from typing import Generic, Literal, TypeVar

import pandas as pd

from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.display.contents import compared_histograms
from compartor_nb.display.summaries import comparison_table
from compartor_nb.display.tables import TextTable
from compartor_nb.engine.arguments import Quantities, References
from compartor_nb.engine.simulated import Simulated
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import ModelError
from compartor_nb.formats.spreadsheets import without_formulas
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.result import Result, readout_of
from compartor_nb.notebook.saving import (
    Saveable,
    Saved,
    origin_behind,
    saved_simulated,
    saved_solved,
)
from compartor_nb.studies.comparison import Compared, compare, score, score_table

#: ``Solution``, whose module imports this one.
SolutionType = TypeVar("SolutionType", bound=Result)


class Comparison(Saveable, Generic[SolutionType]):
    """How far a solution lies from simulated runs. ``Solution.compare`` explains the arguments."""

    def __init__(self, solution: SolutionType, ensemble: Ensemble, show: Quantities = None) -> None:
        solved, simulated = (
            readout_of(each) if isinstance(each, Result) else None for each in (solution, ensemble)
        )
        if not (isinstance(solved, Solved) and isinstance(simulated, Simulated)):
            raise ModelError("A solution is compared with the result of model.simulate.")
        super().__init__(origin_behind(solution))
        self._solution, self._ensemble = solution, ensemble
        self._compared = compare(solved, simulated, show, solution.model == ensemble.model)

    @property
    def solution(self) -> SolutionType:
        """The ``Solution`` that is judged."""
        return self._solution

    @property
    def ensemble(self) -> Ensemble:
        """The runs that it is judged by."""
        return self._ensemble

    def error(self, quantity: str, statistic: Literal["mean", "std"] = "mean") -> float:
        """The paper's measure: |solved - simulated| / simulated SD, averaged over time.

        Parameters
        ----------
        quantity
            A quantity, or ``"pearson(A,B)"``, whose error is the mean plain difference.
        statistic
            Whether the means or the standard deviations are compared.

        Returns
        -------
        float
            A fraction. Times at which the SD is zero do not count, and with no others it is NaN.

        Raises
        ------
        ModelError
            If the solution cannot give that statistic.
        """
        return score(self._compared, quantity, statistic).error

    def noise_floor(self, quantity: str, statistic: Literal["mean", "std"] = "mean") -> float:
        """The ``error`` that an exact solution would be expected to show against these runs.

        Parameters
        ----------
        quantity, statistic
            As for ``error``.

        Returns
        -------
        float

        Raises
        ------
        ModelError
            If the solution cannot give that statistic.
        """
        return score(self._compared, quantity, statistic).noise

    def to_frame(self) -> pd.DataFrame:
        """All errors and noise floors.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity: the error and the noise floor of its mean, then of its SD.
        """
        return without_formulas(score_table(self._compared))

    def plot(
        self,
        show: Quantities = None,
        *,
        references: References = None,
        ax: GivenAxes = None,
        log: bool = False,
    ) -> Drawing:
        """Draws the equations solid and the simulation dashed, each with its ±1 SD band.

        Parameters
        ----------
        show
            A panel for each. By default the compared quantities.
        references
            For a quantity, an expression in the parameters at which to draw a line.
        ax
            Matplotlib axes to draw on, one for each panel. By default a new figure is made.
        log
            Whether the values go on a logarithmic axis. Correlations never do.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If the solution cannot give something in ``show``, or a reference has no panel.
            Also if ``ax`` has too few axes.
        """
        from compartor_nb.display.plots import plot_comparison
        from compartor_nb.display.sheet import Sheet

        return plot_comparison(Sheet(ax, log), self._compared, show, references)

    def histograms(self, show: Quantities = None, time: float | None = None) -> Drawing:
        """The ensemble's histograms, with the solution's means and expansion point marked.

        Parameters
        ----------
        show, time
            As for ``Ensemble.histograms``.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If a quantity is not known, or that is no output time.
        """
        from compartor_nb.display.plots import plot_histograms

        histograms = compared_histograms(self._compared, show, time)
        return plot_histograms(self._compared.simulated, histograms, time)

    def _table(self) -> TextTable:
        return comparison_table(self._compared)

    def _saved(self) -> Saved:
        solved, simulated, names, *_ = self._compared
        ensemble = {"model": self._ensemble.model.to_text(), **saved_simulated(simulated)}
        return {**saved_solved(solved), "ensemble": ensemble, "show": names}


def compared_of(comparison: Comparison) -> Compared:
    return comparison._compared
