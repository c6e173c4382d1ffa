"""Exactly simulated runs."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartor_nb.display.contents import run_histograms
from compartor_nb.display.progress import progress_bar
from compartor_nb.display.summaries import ensemble_table
from compartor_nb.display.tables import Table
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.simulated import Simulated
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.result import Result
from compartor_nb.notebook.saving import Saved, loaded_simulated, saved_simulated
from compartor_nb.ode.course import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Ensemble(Result):
    """Exact runs of a model, as ``Model.simulate`` gives them.

    It answers the calls of a ``Solution``, and has each run's values. A moment or a snapshot
    that was not recorded is obtained by repeating the same runs.
    """

    def __init__(self, origin: Origin, simulated: Simulated) -> None:
        super().__init__(origin, simulated)
        self._simulated, simulated.progress = simulated, progress_bar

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
            As for ``mean``.

        Returns
        -------
        numpy.ndarray
            A row for each run, and a column for each time.

        Raises
        ------
        ModelError
            If that is no quantity of the model.
        """
        product = self._simulated.product(quantity)
        return self._simulated.sample.per_run(product)

    def sem(self, quantity: str, statistic: Literal["mean", "std"] = "mean") -> Array:
        """The standard error of a statistic, which comes from the finite number of runs.

        Parameters
        ----------
        quantity
            As for ``mean``, or ``"pearson(A,B)"``.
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

    def contents(self, time: float | None = None) -> pd.DataFrame:
        """Every compartment of every run.

        Parameters
        ----------
        time
            One of the output times. By default the last.

        Returns
        -------
        pandas.DataFrame
            A row for each compartment, with its run as the index, and a column for each species.

        Raises
        ------
        ModelError
            If that is no output time.
        """
        return self._simulated.contents(time)

    def histograms(self, show: Quantities = None, time: float | None = None) -> "Figure":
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

    def _table(self) -> Table:
        return ensemble_table(self._simulated)

    def _saved(self) -> Saved:
        return saved_simulated(self._simulated)


def loaded_ensemble(origin: Origin, saved: Saved) -> Ensemble:
    return Ensemble(origin, loaded_simulated(origin.engine, saved))
