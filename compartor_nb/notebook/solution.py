"""Solved moment equations."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from compartor_nb.arrays import Array
from compartor_nb.display.progress import working
from compartor_nb.display.summaries import solution_table
from compartor_nb.display.tables import TextTable
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.check import stated_error, verdict_on_panels
from compartor_nb.engine.closure import Closure
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import read_observable
from compartor_nb.engine.simulated import check_statistic
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.wording import sentences
from compartor_nb.errors import ClosureError, ClosureWarning, ConvergenceWarning, warn
from compartor_nb.interrupts import interruptible
from compartor_nb.notebook.comparison import Comparison
from compartor_nb.notebook.distributions import KeptDistributions
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.result import Result
from compartor_nb.notebook.saving import Saved, loaded_solved, saved_solved
from compartor_nb.ode.course import Failure
from compartor_nb.studies.distribution import of_solution
from compartor_nb.studies.verdicts import verdict_on
from compartor_nb.verdict import Verdict

CHECKING, SOLVING_AGAIN = "Checking by simulation", "Solving for a further quantity"
#: Runs report their rounding as their tolerance, which an integrator cannot keep.
_FINEST_RTOL = 1e-11


class Solution(Result):
    """Means, standard deviations and correlations over time, as ``Model.solve`` gives them."""

    def __init__(self, origin: Origin, solved: Solved) -> None:
        super().__init__(origin, solved)
        self._origin, self._solved = origin, solved
        self._on_panels: dict[tuple[str, ...], Verdict] = {}
        solved.again = partial(solved_again, origin, solved)
        solved.working = partial(working, SOLVING_AGAIN)
        self._distributions = KeptDistributions(solved, partial(of_solution, origin.engine, solved))

    def compare(self, ensemble: Ensemble, show: Quantities = None) -> Comparison:
        """The errors of this solution against simulated runs.

        Parameters
        ----------
        ensemble
            From ``Model.simulate``. The times of one of the two must be among the other's.
        show
            The quantities to compare. By default those of ``to_frame``.

        Returns
        -------
        Comparison
            It shows as a table, and draws the two over each other.

        Raises
        ------
        ModelError
            If the times do not match, or there are fewer than two runs.

        Examples
        --------
        >>> from compartor_nb import examples
        >>> model = examples.nested_birth_death()
        >>> model.solve(10).compare(model.simulate(10, runs=400)).error("N") < 0.15
        True
        """
        return Comparison(self, ensemble, show)

    @property
    def doubt(self) -> float:
        """How far off the means are, as a share of the true SD. From 0.05 on they are "off".

        It is the average over time, for the worst of N, the species and the bulk species. It is
        measured against a short, seeded simulation when it is first asked for or shown, and
        against other orders where the population is too large for that. Exact equations give 0.
        A breakdown, or a check that fails, gives infinity. For corrected simulation it is the
        error that is left, at 95 % confidence.
        """
        return math.inf if self._solved.course.failure else self._verdict().doubt

    @property
    def closure(self) -> str:
        """The closure's name. For "auto", what it chose.

        That is "exact", "master equation", "simulation", "taylor" or "interpolation".
        """
        return self._solved.served if self._solved.course.columns else self._verdict().served

    @property
    def converged(self) -> bool:
        """False if interpolation ran out of grids, or "auto" did not reach its tolerance."""
        return self._solved.converged

    @interruptible
    def error(self, quantity: str, statistic: str = "mean") -> Array:
        """How far one quantity may be from the truth, at 95 % confidence at each time.

        A closure that states no error of its own is compared with closure="auto", which may
        simulate. Where runs are too large for that, the figure rests on other expansions.

        Parameters
        ----------
        quantity
            As for ``mean``, or ``"pearson(A,B)"``.
        statistic
            ``"mean"`` for the quantity's value, or ``"std"`` for a total's SD between populations.

        Returns
        -------
        numpy.ndarray
            A bound for each time in ``t``, in the quantity's own unit. For what is exact it is
            0.0001 of the value, plus 1e-9 in a mean or a variance.

        Raises
        ------
        ModelError
            If ``mean`` or ``std`` would, or for another statistic.

        Examples
        --------
        >>> from compartor_nb import Model
        >>> model = Model.parse("species A \\n [x] -> [x + 1] @ 5 / (1 + x) \\n initial 1 [0]")
        >>> bool(model.solve(2, closure="auto").error("fraction(A > 5)").max() < 1e-4)
        True
        """
        check_statistic(statistic)
        (self.std if statistic == "std" else self.mean)(quantity)
        observable = read_observable(self._solved.network, quantity)
        if observable.is_chance:
            return self._solved.chance(observable).error.copy()
        return stated_error(self._solved, observable, statistic)

    def _caption(self, show: Quantities) -> tuple[Verdict, Failure | None]:
        is_usual = show is None and not self._solved.method.request.chances
        verdict = self._verdict() if is_usual else self._verdict_on(show)
        return verdict, self._solved.course.failure

    def _remarks(self, show: Quantities) -> list[str]:
        if show is None:
            return super()._remarks(show)
        return solution_table(self._solved, self._verdict_on(show)).above.splitlines()

    @interruptible
    def _verdict_on(self, show: Quantities) -> Verdict:
        names = tuple(each.name for each in self._solved.observables(show))
        if names not in self._on_panels:
            with working(CHECKING) as work:
                engine = self._origin.engine
                self._on_panels[names] = verdict_on_panels(engine, self._solved, work, names)
        return self._on_panels[names]

    def _verdict(self) -> Verdict:
        if not self._solved.course.columns:
            return self._verdict_on(None)
        return verdict_with_progress(self._origin, self._solved)

    def _table(self) -> TextTable:
        return solution_table(self._solved, self._verdict())

    def _saved(self) -> Saved:
        return saved_solved(self._solved)


@interruptible
def solved_again(origin: Origin, first: Solved, method: Method) -> Solved:
    engine, rtol = origin.engine, max(first.course.rtol, _FINEST_RTOL)
    with working(SOLVING_AGAIN) as work:
        solved = engine.solve(engine.able(method), first.conditions, first.times, rtol, work=work)
    if not first.course.failure:
        with solutions_in_errors(origin):
            solved.unbroken()
    return warned_of(engine, solved)


def warned_of(engine: Engine, solved: Solved) -> Solved:
    """For a further quantity, whose error no display will show."""
    wanted = solved.method.request
    is_expanded = wanted.is_curved and wanted.state_order > 1
    if is_expanded and not engine.closure(solved.method).has_tolerance:
        warn(
            f"{wanted.named[0]} is not linear in the state, and is expanded around the means. List "
            'it in moments= to have that checked, or use closure="auto".',
            ClosureWarning,
        )
    warn_unless_converged(solved)
    return solved


@interruptible
def verdict_with_progress(origin: Origin, solved: Solved) -> Verdict:
    with working(CHECKING) as work:
        return verdict_on(origin.engine, solved, work)


def loaded_solution(origin: Origin, saved: Saved) -> Solution:
    return Solution(origin, loaded_solved(origin.engine, saved))


@contextmanager
def solutions_in_errors(origin: Origin) -> Iterator[None]:
    """Below the notebook a ``ClosureError`` holds a record. Users get a ``Solution``."""
    try:
        yield
    except ClosureError as error:
        if isinstance(error.solution, Solved):
            error.solution = Solution(origin, error.solution)
        raise


def checked_solution(origin: Origin, closure: Closure, solved: Solved) -> Solution:
    """Raises on a breakdown, and warns of what is known against the solution at no cost."""
    if solved.course.failure:
        with solutions_in_errors(origin):
            solved.unbroken()
    if solved.course.columns:
        warn_of_caveats(closure)
    warn_unless_converged(solved)
    return Solution(origin, solved)


def warn_of_caveats(closure: Closure) -> None:
    for caveat in closure.caveats:
        warn(f'{caveat} Look at the result\'s doubt, or use closure="auto".', ClosureWarning)


def warn_unless_converged(solved: Solved) -> None:
    if not solved.converged:
        verdict = solved.course.verdict
        note = " ".join(sentences(verdict)) if verdict else solved.convergence_note
        warn(note, ConvergenceWarning)
