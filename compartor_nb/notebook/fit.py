"""Parameters fitted to measured time courses."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from compartor_nb.display.summaries import fit_table
from compartor_nb.display.tables import Table
from compartor_nb.engine.arguments import Quantities
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.saving import Saveable, Saved, loaded_solved, saved_solved
from compartor_nb.notebook.solution import Solution, verdict_with_progress
from compartor_nb.studies.fitting.fit import Fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(Saveable):
    """Estimates with their intervals, as ``Model.fit`` gives them."""

    def __init__(self, origin: Origin, fitted: Fitted) -> None:
        super().__init__(origin)
        self._verdict = partial(verdict_with_progress, origin, fitted.solved)
        self._fitted, self._solution = fitted, Solution(origin, fitted.solved)

    @property
    def params(self) -> dict[str, float]:
        """The fitted values and any that were fixed, for ``solve`` and ``simulate``."""
        return dict(self._fitted.solved.schedule.given)

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each fitted parameter's 95 % confidence interval. It leaves out the closure's bias."""
        rows = zip(self._fitted.names, self._fitted.estimates.tolist(), strict=True)
        return {name: (low, high) for name, (_, low, high) in rows}

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence on each thing that needs a second look."""
        return tuple(self._fitted.warnings)

    @property
    def solution(self) -> Solution:
        """The solution at the fitted values."""
        return self._solution

    @property
    def data(self) -> pd.DataFrame:
        """The measurements, as they were read."""
        return self._fitted.data.copy()

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter: ``estimate``, and ``low`` and ``high`` of its interval.
        """
        index = pd.Index(self._fitted.names, name="parameter")
        return pd.DataFrame(self._fitted.estimates, index, ["estimate", "low", "high"], copy=True)

    def plot(self, show: Quantities = None) -> "Figure":
        """Draws the fitted curves with their ±1 SD bands, and the data's means and SDs.

        Parameters
        ----------
        show
            A panel for each. By default the measured quantities.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If the equations cannot give something in ``show``.
        """
        from compartor_nb.display.plots import plot_fit, with_verdict

        return with_verdict(plot_fit(self._fitted, show), self._verdict())

    def _table(self) -> Table:
        return fit_table(self._fitted, self._verdict())

    def _saved(self) -> Saved:
        solved, table, names, estimates, warnings, summary = self._fitted
        data = {
            name: column.tolist() if name == "replicate" else column.to_numpy(dtype=float)
            for name, column in table.items()
        }
        found = {"fitted": names, "estimates": estimates, "warnings": warnings, "summary": summary}
        return {**saved_solved(solved), **found, "data": data}


def loaded_fit(origin: Origin, saved: Saved) -> Fit:
    found = (saved[name] for name in ("fitted", "estimates", "warnings", "summary"))
    solved = loaded_solved(origin.engine, saved)
    return Fit(origin, Fitted(solved, pd.DataFrame(saved["data"]), *found))
