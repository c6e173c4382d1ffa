"""Parameters fitted to measurements."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.display.progress import working
from compartor_nb.display.summaries import fit_table
from compartor_nb.display.tables import TextTable
from compartor_nb.engine.arguments import Quantities, Seed, Workers
from compartor_nb.engine.work import Work
from compartor_nb.errors import ConvergenceWarning, warn
from compartor_nb.fitting.expressions import read_expression
from compartor_nb.fitting.fit import Fitted, Posed
from compartor_nb.fitting.kinds import KINDS, SnapshotMoments
from compartor_nb.fitting.overlays import overlays
from compartor_nb.fitting.posterior import sample_posterior
from compartor_nb.formats.spreadsheets import without_formulas
from compartor_nb.interrupts import interruptible
from compartor_nb.locks import cached_property
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.posterior import Posterior
from compartor_nb.notebook.profile import Profile
from compartor_nb.notebook.saved_fits import loaded_fitted, saved_fitted
from compartor_nb.notebook.saving import Saveable, Saved
from compartor_nb.notebook.solution import Solution, verdict_with_progress
from compartor_nb.notebook.steady_state import SteadyState
from compartor_nb.ssa.job import read_seed, whole_number
from compartor_nb.studies.steady import Steady
from compartor_nb.verdict import Verdict


class Fit(Saveable):
    """Estimates with their intervals, as ``Model.fit`` gives them."""

    def __init__(self, origin: Origin, fitted: Fitted, posed: Posed | None = None) -> None:
        super().__init__(origin)
        self._origin, self._fitted, self._kept = origin, fitted, posed

    def _posed(self, work: Work) -> Posed:
        """A fit that was loaded works its likelihood out again."""
        self._kept = self._kept or self._fitted.posed(self._origin.engine, work)
        return self._kept

    @property
    def params(self) -> dict[str, float]:
        """The fitted values and any that were fixed, for ``solve`` and ``simulate``.

        A separate parameter stands as ``"g[drug]"``. For ``solve``, use ``params_for``.
        """
        return self._fitted.params(self._fitted.estimates[:, 0].tolist())

    @property
    def log_likelihood(self) -> float:
        """At the estimate. Compare it only between fits to the same data, by the same means."""
        return self._fitted.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 (fitted numbers - ``log_likelihood``). The lower one is better."""
        return self._fitted.aic

    @property
    def method(self) -> str:
        """What was fitted: "likelihood", "moments", "time courses" or "simulated moments"."""
        if not (plan := self._fitted.plan):
            return "time courses"
        return "simulated moments" if plan.is_simulated else KINDS[plan.kind].method

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each fitted parameter's 95 % interval. An end that the data leave open is 0 or ±inf."""
        rows = zip(self._fitted.names, self._fitted.estimates.tolist(), strict=True)
        return {name: (low, high) for name, (_, low, high) in rows}

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence on each thing that needs a second look."""
        return tuple(self._fitted.warnings)

    @property
    def solution(self) -> Solution | SteadyState:
        """The solution at the fitted values, for the first condition if there are several."""
        return next(iter(self.solutions.values()))

    @cached_property
    def solutions(self) -> Mapping[str, Solution | SteadyState]:
        """Each condition's solution. For cells without a time it is a ``SteadyState``."""
        fitted, engine = self._fitted, self._origin.engine
        with working("Solving") as work:
            found = fitted.solutions or fitted.kind(engine).solutions(fitted.coordinates, work)
        return {
            name: SteadyState(self._origin, each)
            if isinstance(each, Steady)
            else Solution(self._origin, each)
            for name, each in found.items()
        }

    @property
    def data(self) -> pd.DataFrame:
        """The measurements, as they were read."""
        return self._fitted.data.copy()

    def params_for(self, condition: str) -> dict[str, float]:
        """One condition's values, known and fitted, for ``solve`` and ``simulate``.

        Parameters
        ----------
        condition
            Its label in the table.

        Returns
        -------
        dict

        Raises
        ------
        ModelError
            If the fit has no such condition.
        """
        return self._fitted.params_for(condition, self._fitted.estimates[:, 0].tolist())

    @interruptible
    def interval(self, expression: str) -> tuple[float, float]:
        """The 95 % interval of any expression in the parameters, from its profile likelihood.

        It may be narrow even where the parameters' own intervals are open.

        Parameters
        ----------
        expression
            Such as ``"s / off"``. A separate parameter stands as ``g[drug]``.

        Returns
        -------
        tuple of float
            An end that the data leave open is 0 or ±inf.

        Raises
        ------
        ModelError
            If the expression reads no fitted parameter, or anything but parameters.

        Examples
        --------
        >>> from compartor_nb import examples
        >>> cells = pd.DataFrame({"mRNA": [3, 41, 17, 8, 25, 0, 12, 60, 19, 9, 33, 14, 22, 5] * 5})
        >>> fit = examples.bursty_expression().fit(cells, ["k", "b"], rows="cells")
        >>> low, high = fit.interval("k * b")
        >>> bool(low < cells["mRNA"].mean() < high)
        True
        """
        if expression in self.intervals:
            return self.intervals[expression]
        with working("Profiling") as work:
            posed = self._posed(work)
            read = read_expression(self._origin.engine, posed.likelihood.plan, expression)
            low, high = posed.intervals([read], work)[0].tolist()
        return low, high

    @interruptible
    def profile(self, expression: str) -> Profile:
        """The best log-likelihood for each value of a parameter, or of an expression in them.

        Parameters
        ----------
        expression
            As for ``interval``.

        Returns
        -------
        Profile
            Its ``plot`` shows where the interval ends, or that the curve levels off before that.

        Raises
        ------
        ModelError
            As for ``interval``.
        """
        interval = self.interval(expression)
        with working("Profiling") as work:
            posed = self._posed(work).brief()
            profiler = posed.profiler(
                read_expression(self._origin.engine, posed.likelihood.plan, expression)
            )
            return Profile(
                self._origin, profiler.curve(expression, interval, work.report), self._fitted
            )

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter: ``estimate``, and ``low`` and ``high`` of its interval.
        """
        index = pd.Index(self._fitted.names, name="parameter")
        columns = ["estimate", "low", "high"]
        return without_formulas(pd.DataFrame(self._fitted.estimates, index, columns, copy=True))

    def plot(self, show: Quantities = None, *, ax: GivenAxes = None, log: bool = False) -> Drawing:
        """Draws the fitted curves with their ±1 SD bands, and the data's means and SDs.

        For cells, cycles and populations it lays the fitted distributions over the histograms. For
        cycles it also draws each column against each other.

        Parameters
        ----------
        show
            A panel for each. By default the measured quantities.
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
        from compartor_nb.display.fits import rows_figure
        from compartor_nb.display.plots import plot_fit, with_verdict
        from compartor_nb.display.sheet import Sheet

        sheet = Sheet(ax, log)
        if not self._fitted.solutions:
            kind, estimate = self._fitted.kind(self._origin.engine), self._fitted.coordinates
            assert isinstance(kind, SnapshotMoments)
            with working("Working out the distributions") as work:
                return rows_figure(sheet, kind.plan.rows, *overlays(kind, estimate, show, work))
        plot_fit(sheet, self._fitted, show)
        return with_verdict(sheet, self._verdict())

    @interruptible
    def sample(
        self,
        steps: int | None = None,
        priors: Mapping[str, Any] | None = None,
        seed: Seed = 0,
        executor: Workers = None,
        progress: bool = True,
    ) -> Posterior:
        """Samples the posterior of the fitted parameters. It needs the ``posterior`` extra.

        An interrupt ends it, and gives the samples until then. During the warm-up there are none.

        Parameters
        ----------
        steps
            The steps that each walker takes after the warm-up. By default it goes on until the
            chains have converged, up to 3,000 steps.
        priors
            For a parameter, a continuous distribution of ``scipy.stats``. The default is
            log-uniform, or uniform for one that may be negative. All are cut to the fit's bounds.
        seed
            The same seed gives the same samples, with any workers.
        executor
            A ``concurrent.futures.Executor`` or a Dask ``Client`` that shares out each step's
            solves. By default they are made in turn.
        progress
            Whether a bar shows once it takes a while.

        Returns
        -------
        Posterior

        Raises
        ------
        ModelError
            If an argument is not valid, or emcee is not installed.

        Warns
        -----
        ConvergenceWarning
            If the chains have not converged, or were interrupted.

        Examples
        --------
        >>> from compartor_nb import Model
        >>> model = Model.parse("species X \\n [x] -> [x + 1] @ k \\n k = 1 \\n initial 1 [0]")
        >>> cells = pd.DataFrame({"t": 1, "X": [4, 6, 5, 3, 7] * 20})
        >>> round(model.fit(cells, ["k"], single_cells=True).sample().params["k"])
        5
        """
        count = None if steps is None else whole_number("steps", steps)
        with working("Sampling", progress, executor) as work:
            sampled = sample_posterior(
                self._fitted, self._posed(work), count, priors, read_seed(seed), work
            )
        if sampled.warnings:
            warn(" ".join(sampled.warnings), ConvergenceWarning)
        return Posterior(self._origin, sampled)

    def _verdict(self) -> Verdict | None:
        verdicts = (verdict_with_progress(self._origin, s) for s in self._fitted.solutions.values())
        return max(verdicts, key=lambda each: (each.is_doubtful, each.doubt), default=None)

    def _table(self) -> TextTable:
        return fit_table(self._fitted, self._verdict())

    def _saved(self) -> Saved:
        return saved_fitted(self._fitted)


def loaded_fit(origin: Origin, saved: Saved) -> Fit:
    return Fit(origin, loaded_fitted(origin.engine, saved))
