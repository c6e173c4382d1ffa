"""Exactly simulated runs."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.display.annotations import Drawing
from compartor_nb.display.contents import run_histograms
from compartor_nb.display.progress import progress_bar
from compartor_nb.display.summaries import ensemble_table
from compartor_nb.display.tables import TextTable
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.observables import check_species, read_observable
from compartor_nb.engine.simulated import Simulated
from compartor_nb.expressions.symbols import AGE
from compartor_nb.interrupts import interruptible
from compartor_nb.notebook.distributions import KeptDistributions
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.result import Result
from compartor_nb.notebook.saving import Saved, loaded_simulated, saved_simulated
from compartor_nb.ssa.job import whole_number
from compartor_nb.studies.distribution import of_ensemble


class Ensemble(Result):
    """Exact runs of a model, as ``Model.simulate`` gives them.

    It answers the calls of a ``Solution``, and has each run's values. A moment or a snapshot
    that was not recorded is obtained by repeating the same runs.
    """

    def __init__(self, origin: Origin, simulated: Simulated) -> None:
        super().__init__(origin, simulated)
        self._simulated, simulated.repeats.progress = simulated, progress_bar
        self._distributions = KeptDistributions(simulated, partial(of_ensemble, simulated))

    @property
    def runs(self) -> int:
        """The number of runs."""
        return self._simulated.sample.runs

    @property
    def seed(self) -> int:
        """Gives these runs again, also if they were made with ``seed=None``."""
        return self._simulated.sample.job.seed

    @property
    def events(self) -> NDArray[np.int64]:
        """The number of events in each run."""
        return self._simulated.sample.events.copy()

    def values(self, quantity: str) -> Array:
        """A quantity in each run.

        Parameters
        ----------
        quantity
            As for ``mean``. A statistic such as ``"avg(A)"`` is here that of the run's own
            compartments, and NaN where it has none.

        Returns
        -------
        numpy.ndarray
            A row for each run, and a column for each time.

        Raises
        ------
        ModelError
            If that is no quantity of the model.
        """
        return self._simulated.per_run(read_observable(self._simulated.network, quantity))

    @interruptible
    def first_passage(self, condition: str) -> Array:
        """The exact time at which a condition on the population first holds, in each run.

        The same runs are repeated for it, so it takes as long as they did.

        Parameters
        ----------
        condition
            Such as ``"N == 0"`` or ``"count(A > 10) >= 5 and t > 2"``. A species' name is its
            total.

        Returns
        -------
        numpy.ndarray
            A time for each run; infinity where it does not hold by the last output time.

        Raises
        ------
        ModelError
            If that is no condition, or uses a name that the model does not have.

        Examples
        --------
        >>> from compartor_nb import Model
        >>> runs = Model.parse("[x] -> 0 @ 1 \\n initial 1 [0]").simulate(30, runs=2000)
        >>> round(float(runs.first_passage("N == 0").mean()), 1)
        1.0
        """
        return self._simulated.first_passages(condition)

    @interruptible
    def lineage(self, run: int = 0) -> pd.DataFrame:
        """Who came from whom in one run, which is repeated for it.

        Parameters
        ----------
        run
            The run's number, from 0.

        Returns
        -------
        pandas.DataFrame
            A row for each compartment that ever lived, in the order of birth. It has its
            ``parent``, and after a fusion a ``second parent``; when it was ``born`` and ``ended``
            (NaN if alive); its ``origin`` and ``fate``, each a transition's name or "initial",
            "keep" or "alive"; and each species "at birth" and "at end", as is the age if the
            model reads or sets it.

        Raises
        ------
        ModelError
            If there is no such run.
        SimulationError
            If the run has over a million compartments or so, dead ones included.
        """
        return self._simulated.lineage(run)

    @interruptible
    def tracks(self, run: int = 0) -> pd.DataFrame:
        """Each compartment of one run over time. The run is repeated for it.

        Parameters
        ----------
        run
            The run's number, from 0.

        Returns
        -------
        pandas.DataFrame
            A row for each compartment at each output time in its life, compartment by compartment:
            ``t``, its ``id`` and ``parent`` as in ``lineage``, its ``age`` and each species. If a
            species has the name id or parent, that column of these gets an underscore.

        Raises
        ------
        ModelError
            If there is no such run, or the table would be too large.
        SimulationError
            As for ``lineage``.
        """
        return self._simulated.tracks(run)[0]

    @interruptible
    def plot_tracks(self, run: int = 0, show: str | Sequence[str] | None = None) -> Drawing:
        """Draws the contents along one line of descent, which fall at each division.

        Parameters
        ----------
        run
            The run's number, from 0. Its line is picked at random among those that last longest.
        show
            A panel for each species. By default all.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If there is no such run, it has no compartment, or a name is no species.
        """
        from compartor_nb.display.histories import line_figure

        network = self._simulated.network
        names = list(network.species if show is None else [show] if isinstance(show, str) else show)
        for name in names:
            if not (name == AGE and network.knows_age):
                check_species(network, name)
        return line_figure(*self._simulated.tracks(run), names or [AGE])

    def plot_survival(self, condition: str) -> Drawing:
        """Draws the share of runs in which a condition has not yet held, with a 95 % band.

        Parameters
        ----------
        condition
            As for ``first_passage``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from compartor_nb.display.histories import survival_figure

        return survival_figure(self.first_passage(condition), float(self.t[-1]), condition)

    def plot_lineage(self, run: int = 0, colour: str | None = None) -> Drawing:
        """Draws one run's lineage as a tree over time. A dotted line joins those that fuse.

        Parameters
        ----------
        run
            The run's number, from 0.
        colour
            A species or ``"age"``, by whose value at its end each compartment is coloured.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If there is no such run, or ``colour`` is no species.
        """
        from compartor_nb.display.histories import lineage_figure

        network = self._simulated.network
        if colour is not None and not (colour == AGE and network.knows_age):
            check_species(network, colour)
        return lineage_figure(self.lineage(run), float(self.t[-1]), colour)

    def plot_runs(self, runs: int | Sequence[int] = 5, show: Quantities = None) -> Drawing:
        """Draws single runs over the mean and its ±1 SD band.

        Parameters
        ----------
        runs
            How many of the first runs to draw, or their numbers.
        show
            A panel for each, as in ``plot``.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If there is no such run, or a quantity is not known.
        """
        from compartor_nb.display.plots import plot_runs

        if isinstance(runs, Iterable):
            return plot_runs(self._simulated, list(map(self._simulated.run_number, runs)), show)
        return plot_runs(self._simulated, range(self.runs)[: whole_number("runs", runs)], show)

    def sem(self, quantity: str, statistic: Literal["mean", "std"] = "mean") -> Array:
        """The standard error of a statistic, which comes from the finite number of runs.

        Parameters
        ----------
        quantity
            As for ``mean``, or ``"pearson(A,B)"``. Runs, not compartments, count as independent.
        statistic
            Of the quantity's mean, or of its standard deviation.

        Returns
        -------
        numpy.ndarray
            A value for each time.

        Raises
        ------
        ModelError
            If the quantity or the statistic is not known.
        """
        return self._simulated.sem(quantity, statistic)

    def contents(self, time: float | None = None, *, ages: bool = False) -> pd.DataFrame:
        """Every compartment of every run.

        Parameters
        ----------
        time
            One of the output times. By default the last.
        ages
            Whether a last column ``age`` says how long ago each began.

        Returns
        -------
        pandas.DataFrame
            A row for each compartment, with its run as the index, and a column for each species.
            The rows of one run serve as ``initial=``.

        Raises
        ------
        ModelError
            If that is no output time.
        """
        return self._simulated.contents(time, ages)

    def histograms(self, show: Quantities = None, time: float | None = None) -> Drawing:
        """Draws histograms of quantities over the runs, and of the compartments' contents.

        Parameters
        ----------
        show
            The quantities. ``"pearson(A,B)"`` asks for the joint histogram of two species.
        time
            One of the output times. By default the last.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If a quantity is not known, or that is no output time.
        """
        from compartor_nb.display.plots import plot_histograms

        return plot_histograms(self._simulated, run_histograms(self._simulated, show, time), time)

    def _remarks(self, show: Quantities) -> list[str]:
        return super()._remarks(None)

    def _table(self) -> TextTable:
        return ensemble_table(self._simulated)

    def _saved(self) -> Saved:
        return saved_simulated(self._simulated)


def loaded_ensemble(origin: Origin, saved: Saved) -> Ensemble:
    return Ensemble(origin, loaded_simulated(origin.engine, saved))
