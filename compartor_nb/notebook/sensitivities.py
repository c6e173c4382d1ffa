"""How means, standard deviations and correlations respond to the parameters."""

import math
from functools import partial

import pandas as pd

from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.display.progress import progress_bar
from compartor_nb.display.summaries import slopes_table
from compartor_nb.display.tables import TextTable
from compartor_nb.engine.arguments import Quantities
from compartor_nb.interrupts import interruptible
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.saving import (
    Saveable,
    Saved,
    loaded_course,
    loaded_solved,
    saved_course,
    saved_solved,
)
from compartor_nb.notebook.solution import (
    SOLVING_AGAIN,
    Solution,
    solutions_in_errors,
    verdict_with_progress,
)
from compartor_nb.studies.sensitivities import Difference, Slopes, find_slopes


class Sensitivities(Saveable):
    """Derivatives by the parameters, as ``Model.sensitivities`` gives them."""

    def __init__(self, origin: Origin, slopes: Slopes) -> None:
        super().__init__(origin)
        self._origin = origin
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
        return self._giving(quantity, False).over_time(lambda each: each.mean(quantity), relative)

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
        return self._giving(quantity, True).over_time(lambda each: each.std(quantity), relative)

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
        return self._giving(show, True).at_the_end(show, relative)

    def plot(self, show: Quantities = None, *, ax: GivenAxes = None, log: bool = False) -> Drawing:
        """Draws the relative sensitivities of the means: over time, or as bars for one time.

        Parameters
        ----------
        show
            A panel for each, as in ``Solution.to_frame``.
        ax
            Matplotlib axes to draw on, one for each panel. By default a new figure is made.
        log
            Whether the axis is logarithmic, on both sides of a linear part within ±0.01.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If the equations cannot give something in ``show``.
            Also if ``ax`` has too few axes.
        """
        from compartor_nb.display.plots import plot_slopes, with_verdict
        from compartor_nb.display.sheet import Sheet

        sheet = Sheet(ax, log)
        plot_slopes(sheet, self._giving(show, False), show)
        return with_verdict(sheet, self._verdict())

    @interruptible
    def _giving(self, show: Quantities, spread: bool) -> Slopes:
        """These slopes, or those of equations that hold more."""
        engine, base = self._origin.engine, self._slopes.base
        shown = [] if show is None else base.observables(show)
        if all(each.is_plain or base.gives(each, spread) for each in shown):
            return self._slopes
        t = math.inf if base.times[-1] == math.inf else base.times
        method, keys = engine.able(base.method_for(*shown)), list(self._slopes.differences)
        with solutions_in_errors(self._origin), progress_bar(SOLVING_AGAIN) as report:
            return find_slopes(engine, method, base.conditions, t, keys, report)

    def _table(self) -> TextTable:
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
