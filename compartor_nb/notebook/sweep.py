"""Results over a grid of one or two parameters."""

import math

import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.display.progress import working
from compartor_nb.display.summaries import sweep_table
from compartor_nb.display.tables import TextTable
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.observables import pearson_observable
from compartor_nb.formats.spreadsheets import without_formulas
from compartor_nb.interrupts import interruptible
from compartor_nb.notation.writer import initial_lines
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.saving import (
    Saveable,
    Saved,
    loaded_method,
    loaded_network,
    loaded_verdict,
    saved_method,
    saved_verdict,
)
from compartor_nb.notebook.solution import CHECKING
from compartor_nb.studies.sweep import STATISTICS, SweepPlan, Swept, sweep_verdicts, with_quantities
from compartor_nb.verdict import Verdict


class Sweep(Saveable):
    """Statistics at one time over a grid of parameters, as ``Model.sweep`` gives them."""

    def __init__(self, origin: Origin, swept: Swept) -> None:
        super().__init__(origin)
        self._engine, self._swept = origin.engine, swept
        #: With all that has been asked for since. Only the original is shown and saved.
        self._fuller = swept

    @property
    def axes(self) -> dict[str, Array]:
        """Each swept parameter with its values."""
        return {key: values.copy() for key, values in self._swept.axes.items()}

    @property
    def failures(self) -> dict[float | tuple[float, float], str]:
        """The reason for each point that failed, under its value or pair of values. It is NaN."""
        return self._swept.failures

    @property
    def doubt(self) -> float:
        """As ``Solution.doubt``, for the worst of the points that are checked.

        Those are the ends and the middle, or all with closure="auto". It is NaN with ``runs``,
        where ``sem`` gives the noise, and if all points failed.
        """
        return max((each.doubt for each in self._verdicts().values()), default=math.nan)

    def __getitem__(self, quantity: str) -> Array:
        """As ``mean``."""
        return self.mean(quantity)

    __iter__ = None

    def mean(self, quantity: str) -> Array:
        """The mean of a quantity at each point.

        Parameters
        ----------
        quantity
            One that was not in ``show`` is worked out now, by sweeping again.

        Returns
        -------
        numpy.ndarray
            An axis for each swept parameter. A point that failed is NaN.

        Raises
        ------
        ModelError
            If the quantity is not valid, or the closure cannot give it.
        """
        return self._having([quantity]).statistic(quantity, "mean")

    def std(self, quantity: str) -> Array:
        """The standard deviation of a quantity between whole populations, at each point.

        Parameters
        ----------
        quantity
            One that was not in ``show`` is worked out now, by sweeping again.

        Returns
        -------
        numpy.ndarray
            Shaped like ``mean``. It is NaN where the closure gives no SD.

        Raises
        ------
        ModelError
            If the quantity is not valid, or the closure cannot give it.
        """
        return self._having([quantity]).statistic(quantity, "std")

    def sem(self, quantity: str) -> Array:
        """The standard error of a simulated mean or Pearson coefficient, at each point.

        Parameters
        ----------
        quantity
            One that was not in ``show`` is worked out now, by sweeping again.

        Returns
        -------
        numpy.ndarray
            Shaped like ``mean``. It is NaN for a sweep without ``runs``, except for a probability
            that had to be simulated.

        Raises
        ------
        ModelError
            If the quantity is not valid, or the closure cannot give it.
        """
        return self._having([quantity]).statistic(quantity, "sem")

    def pearson(self, first: str, second: str) -> Array:
        """The correlation of two species between compartments, at each point.

        Parameters
        ----------
        first, second
            Species of the compartments.

        Returns
        -------
        numpy.ndarray
            Shaped like ``mean``.

        Raises
        ------
        ModelError
            If these are no species of the compartments.
        """
        return self.mean(pearson_observable(self._swept.plan.initial, first, second).name)

    def to_frame(self) -> pd.DataFrame:
        """All points as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each point. The column ``failure`` holds the reason, if there is one.
        """
        return without_formulas(self._swept.frame())

    def plot(self, show: Quantities = None, *, ax: GivenAxes = None, log: bool = False) -> Drawing:
        """Draws curves for one parameter, and heat maps of the means for two.

        Parameters
        ----------
        show
            A panel for each. By default all that were recorded.
        ax
            Matplotlib axes to draw on, one for each panel. By default a new figure is made.
        log
            Whether the values go on a logarithmic axis, or colour scale.

        Returns
        -------
        matplotlib.figure.Figure
            A cross marks a point that failed.

        Raises
        ------
        ModelError
            If something in ``show`` is not valid, or the closure cannot give it.
            Also if ``ax`` has too few axes.
        """
        from compartor_nb.display.plots import plot_sweep
        from compartor_nb.display.sheet import Sheet

        swept = self._swept if show is None else self._having(show)
        return plot_sweep(Sheet(ax, log), swept, show, self._verdicts())

    @interruptible
    def _having(self, show: Quantities) -> Swept:
        with working("Sweeping") as work:
            self._fuller = with_quantities(self._engine, self._fuller, show, work.report)
        return self._fuller

    @interruptible
    def _verdicts(self) -> dict[int, Verdict]:
        with working(CHECKING) as work:
            return sweep_verdicts(self._engine, self._swept, work)

    def _table(self) -> TextTable:
        return sweep_table(self._swept, self._verdicts())

    def _saved(self) -> Saved:
        swept, plan = self._swept, self._swept.plan
        return {
            **plan._asdict(),
            "method": saved_method(plan.method),
            "initial": initial_lines(plan.initial),
            "axes": swept.axes,
            "statistics": STATISTICS,
            "values": swept.values,
            "failures": swept.reasons,
            "verdicts": {str(point): saved_verdict(each) for point, each in swept.verdicts.items()},
        }


def loaded_sweep(origin: Origin, saved: Saved) -> Sweep:
    plan = SweepPlan(*(saved[name] for name in SweepPlan._fields))._replace(
        method=loaded_method(saved["method"]), initial=loaded_network(origin.engine, saved)
    )
    verdicts = {
        int(point): loaded_verdict(each) for point, each in saved.get("verdicts", {}).items()
    }
    return Sweep(origin, Swept(saved["axes"], plan, saved["values"], saved["failures"], verdicts))
