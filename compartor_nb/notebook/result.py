"""The calls that a ``Solution`` and an ``Ensemble`` both answer."""

import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.engine.arguments import Quantities, References
from compartor_nb.engine.readout import Readout
from compartor_nb.notebook.distributions import KeptDistributions, Species
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.saving import Saveable
from compartor_nb.ode.course import Failure
from compartor_nb.verdict import Verdict


class Result(Saveable):
    #: Set by each kind of result.
    _distributions: KeptDistributions

    def __init__(self, origin: Origin, readout: Readout) -> None:
        super().__init__(origin)
        self._readout = readout

    @property
    def t(self) -> Array:
        """The output times."""
        return self._readout.times.copy()

    @property
    def params(self) -> dict[str, float]:
        """Every parameter's value at the start, and every step change's value."""
        return dict(self._readout.schedule.params)

    def __getitem__(self, quantity: str) -> Array:
        """``result["avg(A)"]`` is ``mean``. A column's name, such as ``"std N"``, serves too."""
        return self._readout.column(quantity)

    # Otherwise Python would iterate by asking for the quantities 0, 1, 2 and so on.
    __iter__ = None

    def mean(self, quantity: str) -> Array:
        """The mean of a quantity over whole populations, or a statistic of single compartments.

        Parameters
        ----------
        quantity
            ``"N"``, a species for its total, a moment such as ``"M(1,1)"``, or a product of these.
            ``"sum(A * B)"`` and ``"count(A > 10)"`` are totals too, and so is a named expression
            of the model. ``avg``, ``var``, ``cv``, ``fano`` and ``fraction`` describe one
            compartment from all populations pooled, as in ``"avg(B / A if A > 0)"``.
            ``"probability(N == 0)"`` is the share of populations in which a condition holds.

        Returns
        -------
        numpy.ndarray
            A value for each time in ``t``.

        Raises
        ------
        ModelError
            If that is no quantity, or if the closure cannot give it. For a moment or a product
            that the equations lack, list it in ``moments=``. The others are solved for as needed.
        """
        return self._readout.mean(quantity)

    def std(self, quantity: str) -> Array:
        """The standard deviation of a quantity between whole populations.

        Parameters
        ----------
        quantity
            A total, as for ``mean``.

        Returns
        -------
        numpy.ndarray
            A value for each time in ``t``.

        Raises
        ------
        ModelError
            If that is no quantity, or if the equations lack its square.
        ClosureError
            If the equations give a product a negative variance.
        """
        return self._readout.std(quantity)

    def pearson(self, first: str, second: str) -> Array:
        """The correlation of two species between compartments, with all populations pooled.

        Parameters
        ----------
        first, second
            Species of the compartments.

        Returns
        -------
        numpy.ndarray
            A value for each time in ``t``; NaN where one of the two does not vary.

        Raises
        ------
        ModelError
            If a name is no species, or if the equations lack the second moments.
        """
        return self._readout.pearson(first, second)

    def distribution(self, species: Species, time: float | None = None) -> pd.Series:
        """The share of compartments with each count of a species, with all populations pooled.

        An ensemble counts its runs. A solution solves the master equation of the contents, which
        is exact where compartments do not feel each other. Elsewhere closure="auto" simulates,
        and other closures give a mean-field answer, with a ``ClosureWarning`` if that is off.

        Parameters
        ----------
        species
            A species, an expression such as ``"R0 + R1"`` or ``"P / V"``, or a list of them for
            their joint distribution. ``"A if G"`` picks compartments, as in ``avg``. ``"N"``, a
            bulk species or an expression in these gives the share of populations instead.
        time
            One of the output times. By default the last.

        Returns
        -------
        pandas.Series
            The shares by count, with a level of the index for each species. What need not be
            whole comes in bins, with an ``IntervalIndex``. It is empty if there
            are no compartments. Its ``attrs`` have the ``method``, the ``error`` of the cumulative
            shares, the number of ``runs``, the ``time``, and a ``note`` that says this in words.

        Raises
        ------
        ModelError
            If a name is no species, if that is no output time, or if the closure cannot give it.

        Examples
        --------
        >>> from compartor_nb import Model
        >>> made = Model.parse("species A \\n [x] -> [x + 1] @ 1 \\n initial 1 [0]").solve(2)
        >>> made.distribution("A", time=1).head(3).round(3).tolist()
        [0.368, 0.368, 0.184]
        """
        return self._distributions.series(species, time)

    def plot_distribution(self, species: Species, time: float | None = None) -> Drawing:
        """Draws a distribution, under a line on how it was obtained and how far off it is.

        Parameters
        ----------
        species, time
            As for ``distribution``. Two species give a map.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            As ``distribution`` does, or for more than two species.
        """
        return self._distributions.figure(species, time)

    def to_frame(self, show: Quantities = None) -> pd.DataFrame:
        """A table over time.

        Parameters
        ----------
        show
            Quantities, or ``"pearson(A,B)"``. By default N, the species, the bulk species, all
            Pearson coefficients, and any further ``moments``.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and columns such as ``mean N``, ``std N`` and ``pearson(A,B)``.

        Raises
        ------
        ModelError
            If this result cannot give something in ``show``.
        """
        return self._readout.frame(show)

    def plot(
        self,
        show: Quantities = None,
        *,
        references: References = None,
        ax: GivenAxes = None,
        log: bool = False,
    ) -> Drawing:
        """Draws each mean over time, with its ±1 SD band. A solution says how far off these are.

        Parameters
        ----------
        show
            A panel for each, as in ``to_frame``. Where N changes much, the default adds each
            species' average per compartment.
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
            If this result cannot give something in ``show``, or a reference has no panel.
            Also if ``ax`` has too few axes.
        """
        from compartor_nb.display.plots import plot_courses, with_verdict
        from compartor_nb.display.sheet import Sheet

        sheet = Sheet(ax, log)
        plot_courses(sheet, self._readout, show, references)
        return with_verdict(sheet, *self._caption(show))

    def _caption(self, show: Quantities) -> tuple[Verdict | None, Failure | None]:
        """What the plot says above its panels. Exact runs need no such line."""
        return None, None


def readout_of(result: Result) -> Readout:
    """The record behind a result, which is no part of its public face."""
    return result._readout
