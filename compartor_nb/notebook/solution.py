"""Solved moment equations."""

from collections.abc import Iterator
from contextlib import contextmanager

from compartor_nb.display.summaries import solution_table
from compartor_nb.display.tables import Table
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.doubt import doubt
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import ClosureError, ConvergenceWarning, warn
from compartor_nb.interrupts import interruptible
from compartor_nb.locks import cached_property
from compartor_nb.notebook.comparison import Comparison
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.result import Result
from compartor_nb.notebook.saving import Saved, loaded_solved, saved_solved


class Solution(Result):
    """Means, standard deviations and correlations over time, as ``Model.solve`` gives them."""

    def __init__(self, origin: Origin, solved: Solved) -> None:
        super().__init__(origin, solved)
        self._engine, self._solved = origin.engine, solved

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

    @cached_property
    @interruptible
    def doubt(self) -> float:
        """A cheap estimate of the means' error, in the paper's measure. From 0.05 on, check it.

        For the Taylor closure it is the gap to the next order but one, and infinite if that breaks
        down. For the interpolation closure it is the change in the last refinement, and for a
        classical closure the gap to the Taylor closure. Exact equations give 0.
        """
        return doubt(self._engine, self._solved)

    @property
    def converged(self) -> bool:
        """False if the interpolation closure ran out of grids while its result still changed."""
        return self._solved.converged

    def _table(self) -> Table:
        return solution_table(self._solved)

    def _saved(self) -> Saved:
        return saved_solved(self._solved)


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


def checked_solution(origin: Origin, solved: Solved) -> Solution:
    """Raises on a breakdown, and warns of what is known against the solution at no cost."""
    if solved.course.failure:
        with solutions_in_errors(origin):
            solved.unbroken()
    if not solved.converged:
        warn(solved.convergence_note, ConvergenceWarning)
    return Solution(origin, solved)
