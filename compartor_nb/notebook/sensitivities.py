"""How means, standard deviations and correlations respond to the parameters."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from compartor_nb.display.summaries import slopes_table
from compartor_nb.display.tables import Table
from compartor_nb.engine.arguments import Quantities
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.saving import (
    Saveable,
    Saved,
    loaded_course,
    loaded_solved,
    saved_course,
    saved_solved,
)
from compartor_nb.notebook.solution import Solution, verdict_with_progress
from compartor_nb.studies.sensitivities import Difference, Slopes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sensitivities(Saveable):
    """Derivatives by the parameters, as ``Model.sensitivities`` gives them."""

    def __init__(self, origin: Origin, slopes: Slopes) -> None:
        super().__init__(origin)
        self._verdict = partial(verdict_with_progress, origin, slopes.base)
        self._slopes, self._solution = slopes, Solution(origin, slopes.base)

    @property
    def solution(self) -> Solution:
        """The solution that these are the derivatives of."""
        return self._solution

    def mean(self, quantity: str, relative: bool = False) -> pd.DataFrame:
        """The derivatives of a quantity's mean.

        Parameters
        ----------
        quantity
            As for ``Solution.mean``.
        relative
            Gives the derivative of the logarithm by the logarithm, where 1 means proportional.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each parameter.

        Raises
        ------
        ModelError
            If the equations lack the quantity.
        """
        return self._slopes.over_time(lambda solved: solved.mean(quantity), relative)

    def std(self, quantity: str, relative: bool = False) -> pd.DataFrame:
        """The derivatives of a quantity's standard deviation.

        Parameters
        ----------
        quantity, relative
            As for ``mean``.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each parameter.

        Raises
        ------
        ModelError
            If the equations lack the quantity's square.
        """
        return self._slopes.over_time(lambda solved: solved.std(quantity), relative)

    def pearson(self, first: str, second: str, relative: bool = False) -> pd.DataFrame:
        """The derivatives of the correlation of two species between compartments.

        Parameters
        ----------
        first, second
            Species of the compartments.
        relative
            As for ``mean``.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each parameter.

        Raises
        ------
        ModelError
            If a name is no species, or if the equations lack the second moments.
        """
        return self._slopes.over_time(lambda solved: solved.pearson(first, second), relative)

    def to_frame(self, show: Quantities = None, relative: bool = True) -> pd.DataFrame:
        """All derivatives at the last time.

        Parameters
        ----------
        show
            As for ``Solution.to_frame``.
        relative
            As for ``mean``.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, and a column for each statistic.

        Raises
        ------
        ModelError
            If the equations cannot give something in ``show``.
        """
        return self._slopes.at_the_end(show, relative)

    def plot(self, show: Quantities = None) -> "Figure":
        """Draws the relative sensitivities of the means: over time, or as bars for one time.

        Parameters
        ----------
        show
            A panel for each, as in ``Solution.to_frame``.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If the equations cannot give something in ``show``.
        """
        from compartor_nb.display.plots import plot_slopes, with_verdict

        return with_verdict(plot_slopes(self._slopes, show), self._verdict())

    def _table(self) -> Table:
        return slopes_table(self._slopes, self._verdict())

    def _saved(self) -> Saved:
        differences = {
            key: {**each._asdict(), "courses": list(map(saved_course, each.courses))}
            for key, each in self._slopes.differences.items()
        }
        return {**saved_solved(self._slopes.base), "differences": differences}


def loaded_sensitivities(origin: Origin, saved: Saved) -> Sensitivities:
    differences = {
        key: Difference(each["value"], each["weights"], list(map(loaded_course, each["courses"])))
        for key, each in saved["differences"].items()
    }
    return Sensitivities(origin, Slopes(loaded_solved(origin.engine, saved), differences))
