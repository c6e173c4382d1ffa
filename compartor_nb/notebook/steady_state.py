"""The steady state, or the balanced growth, that a population reaches."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from compartor_nb.arrays import Array
from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.display.progress import working
from compartor_nb.display.summaries import steady_table
from compartor_nb.display.tables import TextTable
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import (
    Observable,
    of_each_species,
    pearson_observable,
    read_observable,
    read_observables,
)
from compartor_nb.engine.simulated import check_statistic
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import ClosureError, ClosureWarning, ConvergenceWarning, warn
from compartor_nb.interrupts import interruptible
from compartor_nb.locks import cached_property
from compartor_nb.notebook.distributions import KeptDistributions, Species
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
    CHECKING,
    SOLVING_AGAIN,
    solutions_in_errors,
    solved_again,
    verdict_with_progress,
    warned_of,
)
from compartor_nb.studies.distribution_steady import of_steady_state
from compartor_nb.studies.growth import Growth, balanced_growth
from compartor_nb.studies.memory import memory_of
from compartor_nb.studies.steady import THERE_IS_NONE, Steady, find_steady, misgiving
from compartor_nb.studies.verdicts import error_in_the_long_run
from compartor_nb.verdict import EXACT_SHARE, Verdict


class SteadyState(Saveable):
    """Where the population ends up from the initial state, as ``Model.steady_state`` gives it."""

    def __init__(self, origin: Origin, steady: Steady) -> None:
        super().__init__(origin)
        self._origin, self._steady = origin, steady
        self._further: dict[tuple[Observable, ...], Growth | None] = {}
        steady.state.again = partial(_steady_again, origin, steady.state.conditions)
        if warning := misgiving(origin.engine, steady):
            warn(warning, ClosureWarning)
        find = partial(of_steady_state, origin.engine, steady)
        self._distributions = KeptDistributions(steady.state, find)

    @property
    def status(self) -> str:
        """One of "stable", "unstable", "none" and "unphysical". The last two have no values."""
        return self._steady.status

    @property
    def stable(self) -> bool:
        """Whether ``status`` is "stable"."""
        return self.status == "stable"

    @property
    def reason(self) -> str:
        """The status in words."""
        return " ".join([self._steady.reason, *self._steady.notes])

    @property
    def eigenvalues(self) -> np.ndarray:
        """Of the equations' Jacobian, the largest real part first. Empty where there is none."""
        return self._steady.eigenvalues.copy()

    @property
    def params(self) -> dict[str, float]:
        """The parameters after the last step change."""
        return dict(self._steady.state.schedule.phases[-1].values)

    @property
    def growth_rate(self) -> float:
        """The λ of a culture that comes to grow as exp(λt). 0 in a steady state, or else NaN.

        Whatever the closure, it comes from exact equations or from simulation, when it is first
        asked for or shown. ``avg``, ``var``, ``cv``, ``fano``, ``fraction`` and ``pearson`` are
        then those of balanced growth. ``status`` stays "none".
        """
        return self._growth.rate if self._growth else 0.0 if self.stable else math.nan

    @property
    def doubt(self) -> float:
        """As ``Solution.doubt``, against runs that have settled. Infinite if not stable."""
        verdict = self._verdict()
        return verdict.doubt if verdict and self.stable else math.inf

    @property
    def closure(self) -> str:
        """As ``Solution.closure``. In balanced growth, what gave the rate and the statistics."""
        return self._growth.closure if self._growth else self._steady.state.served

    def __getitem__(self, quantity: str) -> float:
        """As for a ``Solution``."""
        name = quantity.removeprefix("std ").removeprefix("mean ")
        return float(self._giving([name]).column(quantity)[0])

    __iter__ = None

    def mean(self, quantity: str) -> float:
        """The steady mean of a quantity, or a statistic of compartments in balanced growth.

        Parameters
        ----------
        quantity
            As for ``Solution.mean``.

        Returns
        -------
        float

        Raises
        ------
        ClosureError
            If there is no steady state. Its ``solution`` is the way that was followed.
        ModelError
            If the equations lack the quantity.
        """
        return float(self._giving([quantity]).mean(quantity)[0])

    def std(self, quantity: str) -> float:
        """The steady standard deviation of a quantity between whole populations.

        Parameters
        ----------
        quantity
            As for ``Solution.mean``.

        Returns
        -------
        float

        Raises
        ------
        ClosureError
            If there is no stable steady state.
        ModelError
            If the equations lack the quantity's square.
        """
        return float(self._existing(spread=True).std(quantity)[0])

    @interruptible
    def error(self, quantity: str, statistic: str = "mean") -> float:
        """How far one quantity may be from the truth, at 95 % confidence.

        A closure that states no error of its own is compared with closure="auto".

        Parameters
        ----------
        quantity, statistic
            As for ``Solution.error``. ``"growth_rate"`` gives the error of that.

        Returns
        -------
        float
            In the quantity's own unit. Infinite if "auto" finds no such state.

        Raises
        ------
        ClosureError, ModelError
            If ``mean`` or ``std`` would, or for another statistic.
        """
        check_statistic(statistic)
        network = self._steady.state.network
        if quantity == "growth_rate" and quantity not in {
            *network.variables,
            *network.parameters,
            *network.definitions,
        }:
            return (self._growth.error if self._growth else 0.0) + EXACT_SHARE * self.growth_rate
        value = (self.std if statistic == "std" else self.mean)(quantity)
        steady, engine = self._steady, self._origin.engine
        observable = read_observable(steady.state.network, quantity)
        if observable.is_chance:
            return float(steady.state.chance(observable).error[0])
        if growth := self._growing([observable]):
            assert growth.state
            return error_in_the_long_run(growth.state, observable, statistic, growth.runs)
        state = steady.state.answering(observable, spread := statistic == "std")
        if not engine.closure(state.method).has_tolerance:
            method = state.method_for(observable, spread=True)._replace(closure="auto")
            with working(CHECKING) as work:
                better = SteadyState(
                    self._origin, find_steady(engine, method, state.conditions, work=work)
                )
            try:
                truth = better.std(quantity) if spread else better.mean(quantity)
            except ClosureError:
                return math.inf
            return abs(value - truth) + better.error(quantity, statistic)
        return error_in_the_long_run(state, observable, statistic, None)

    def pearson(self, first: str, second: str) -> float:
        """The steady correlation of two species between compartments.

        Parameters
        ----------
        first, second
            Species of the compartments.

        Returns
        -------
        float

        Raises
        ------
        ClosureError
            If there is no steady state.
        ModelError
            If a name is no species, or if the equations lack the second moments.
        """
        return self.mean(pearson_observable(self._steady.state.network, first, second).name)

    def to_frame(self, show: Quantities = None) -> pd.DataFrame:
        """The steady values as a table.

        Parameters
        ----------
        show
            As for ``Solution.to_frame``.

        Returns
        -------
        pandas.DataFrame
            One row, with the columns of ``Solution.to_frame``.

        Raises
        ------
        ClosureError
            If there is no steady state.
        """
        if show is None and not self._steady.has_values and self._growth:
            network = self._steady.state.network
            show = [each.name for each in of_each_species(network, "avg", "var")] or None
        return self._giving(show).frame(show)

    def plot(self, show: Quantities = None, *, ax: GivenAxes = None, log: bool = False) -> Drawing:
        """Draws the way from the initial state, with the steady values as dotted lines.

        Parameters
        ----------
        show
            A panel for each, as in ``Solution.to_frame``.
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
            If the equations cannot give something in ``show``.
            Also if ``ax`` has too few axes.
        """
        from compartor_nb.display.plots import plot_steady, with_verdict
        from compartor_nb.display.sheet import Sheet

        sheet = Sheet(ax, log)
        self._steady.approach.again = partial(solved_again, self._origin, self._steady.approach)
        plot_steady(sheet, self._steady, show)
        return with_verdict(sheet, self._verdict())

    def distribution(self, species: Species) -> pd.Series:
        """The share of compartments with each count of a species, in the long run.

        For a culture that grows without end, that is the distribution in balanced growth.

        Parameters
        ----------
        species
            As for ``Solution.distribution``.

        Returns
        -------
        pandas.Series
            As from ``Solution.distribution``.

        Raises
        ------
        ClosureError
            If the distribution does not settle.
        ModelError
            If that is no expression in the species, or if the closure cannot give it.
        """
        with solutions_in_errors(self._origin):
            return self._distributions.series(species, None)

    def plot_distribution(self, species: Species) -> Drawing:
        """Draws a distribution, under a line on how it was obtained and how far off it is.

        Parameters
        ----------
        species
            As for ``distribution``. Two species give a map.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ClosureError, ModelError
            As ``distribution`` does, or for more than two species.
        """
        with solutions_in_errors(self._origin):
            return self._distributions.figure(species, None)

    def autocorrelation(
        self, quantity: str, lags: ArrayLike, *, error: bool = False
    ) -> Array | tuple[Array, Array]:
        """The correlation between a compartment's value now and its value each lag later.

        Whatever the closure, it comes from the master equation where that is exact. Otherwise
        runs are added until its error is half the ``tolerance``.

        Parameters
        ----------
        quantity
            A species or an expression in the contents, such as ``"P / V"``. One in N and the bulk
            species describes a whole population instead.
        lags
            Times between the two values.
        error
            Whether to give each value's error too, at 95 % confidence.

        Returns
        -------
        numpy.ndarray, or a pair of them
            A value for each lag, which is 1 at the lag 0. NaN if the quantity does not vary.

        Raises
        ------
        ModelError
            If compartments divide, enter, die or fuse, so that there is no one to follow. For
            those that divide, use ``Model.mother_machine``.
        ClosureError
            If there is no steady state.

        Examples
        --------
        >>> from compartor_nb import Model
        >>> made = "species P \\n [x] -> [x + 1] @ 5 \\n [x] -> [x - 1] @ x \\n initial 1 [0]"
        >>> Model.parse(made).steady_state().autocorrelation("P", [0, 1]).round(3).tolist()
        [1.0, 0.368]
        """
        return self._memory("autocorrelation", quantity, lags, error)

    def spectrum(
        self, quantity: str, frequencies: ArrayLike, *, error: bool = False
    ) -> Array | tuple[Array, Array]:
        """The power spectrum of one compartment's fluctuations.

        It is one-sided: its integral over the frequencies from 0 up is the variance. It is exact
        where ``autocorrelation`` is. Otherwise runs aim at 2.5 times the ``tolerance``, as a share
        of each value.

        Parameters
        ----------
        quantity
            A species or an expression in the contents, such as ``"P / V"``. One in N and the bulk
            species describes a whole population instead.
        frequencies
            In cycles per unit of time, so that a period T gives a peak at 1 / T.
        error
            Whether to give each value's error too, at 95 % confidence.

        Returns
        -------
        numpy.ndarray, or a pair of them
            The variance per unit of frequency, at each frequency.

        Raises
        ------
        ModelError
            If compartments divide, enter, die or fuse, so that there is no one to follow. For
            those that divide, use ``Model.mother_machine``.
        ClosureError
            If there is no steady state.

        Examples
        --------
        >>> from compartor_nb import Model
        >>> made = "species P \\n [x] -> [x + 1] @ 5 \\n [x] -> [x - 1] @ x \\n initial 1 [0]"
        >>> Model.parse(made).steady_state().spectrum("P", [0]).round(3).tolist()
        [20.0]
        """
        return self._memory("spectrum", quantity, frequencies, error)

    @interruptible
    def _memory(
        self, kind: str, quantity: str, at: ArrayLike, error: bool
    ) -> Array | tuple[Array, Array]:
        with solutions_in_errors(self._origin), working(f"Working out the {kind}") as work:
            values, errors, doubt = memory_of(self._steady, quantity, at, kind == "spectrum", work)
        if doubt:
            warn(f"The {kind} of {quantity}: {doubt}", ConvergenceWarning)
        return (values, errors) if error else values

    def _verdict(self) -> Verdict | None:
        steady = self._steady
        return verdict_with_progress(self._origin, steady.state) if steady.has_values else None

    @cached_property
    def _growth(self) -> Growth | None:
        steady = self._steady
        closure = self._origin.engine.closure(steady.state.method)
        # A closure that is blind to a kink may find rest where cells in fact divide.
        if steady.growth or (steady.has_values and (closure.has_tolerance or not closure.caveats)):
            return steady.growth
        return self._balanced(())

    @interruptible
    def _balanced(self, shown: Sequence[Observable], is_alone: bool = False) -> Growth | None:
        engine, state = self._origin.engine, self._steady.state
        with working("Following the growth") as work:
            return balanced_growth(
                engine,
                state.conditions,
                shown,
                state.method.seed,
                work,
                self._steady.laws,
                is_alone,
            )

    def _giving(self, show: Quantities) -> Solved:
        """The steady state, or else balanced growth for what is pooled."""
        shown = [] if show is None else read_observables(self._steady.state.network, show)
        if shown and all(each.is_chance for each in shown):
            return self._steady.state
        growth = self._growing(shown)
        if growth and growth.state:
            return growth.state
        try:
            return self._existing()
        except ClosureError as error:
            if shown and all(each.is_pooled for each in shown) and self._growth:
                error.args = (f"{error} {self._growth.in_words}",)
            raise

    def _growing(self, shown: Sequence[Observable]) -> Growth | None:
        """Balanced growth, if it has a state that gives all of these."""
        if not (shown and all(each.is_pooled for each in shown) and (growth := self._growth)):
            return None
        # Without size control, say, the ages settle and the volumes do not.
        is_alone = not growth.state and bool(self._steady.state.network.real)
        if is_alone or (
            growth.state and not all(growth.state.gives(each, False) for each in shown)
        ):
            if (key := tuple(shown)) not in self._further:
                self._further[key] = self._balanced(shown, is_alone)
            growth = self._further[key]
        return growth if growth and growth.state else None

    def _existing(self, spread: bool = False) -> Solved:
        with solutions_in_errors(self._origin):
            return self._steady.existing(spread)

    def _table(self) -> TextTable:
        return steady_table(self._steady, self._verdict(), self._growth)

    def _saved(self) -> Saved:
        steady = self._steady
        found = {key: getattr(steady, key) for key in ("status", "reason", "eigenvalues", "lack")}
        found |= {"notes": list(steady.notes), "steady": saved_course(steady.state.course)}
        return {**saved_solved(steady.approach), **found}


@interruptible
def _steady_again(origin: Origin, conditions: Conditions, method: Method) -> Solved:
    engine = origin.engine
    with solutions_in_errors(origin), working(SOLVING_AGAIN) as work:
        steady = find_steady(engine, engine.able(method), conditions, work=work)
        if steady.is_doubtful:
            warn(misgiving(engine, steady), ClosureWarning)
        return warned_of(engine, steady.existing())


def loaded_steady_state(origin: Origin, saved: Saved) -> SteadyState:
    approach = loaded_solved(origin.engine, saved)
    state = approach.with_course(loaded_course(saved["steady"]))
    steady = Steady(
        saved["status"], saved["reason"], state, saved["eigenvalues"], lambda: approach.course
    )
    steady.lack, steady.notes = saved.get("lack", THERE_IS_NONE), tuple(saved.get("notes", ()))
    return SteadyState(origin, steady)
