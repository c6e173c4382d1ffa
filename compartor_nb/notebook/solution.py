"""Solved moment equations."""

from typing import TYPE_CHECKING

from compartor_nb.errors import ClosureError, counted
from compartor_nb.network.network import Network
from compartor_nb.network.schedule import Schedule
from compartor_nb.notebook.comparison import Comparison
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.result import Quantities, Result
from compartor_nb.ode.course import Course

if TYPE_CHECKING:
    from compartor_nb.notebook.equations import Equations


class Solution(Result):
    """Means, standard deviations and correlations over time, from moment equations."""

    def __init__(
        self, equations: "Equations", network: Network, schedule: Schedule, course: Course
    ) -> None:
        super().__init__(equations._model, network, schedule, course, equations._request.products)
        self._equations, self._course = equations, course

    def compare(self, ensemble: Ensemble, show: Quantities = None) -> Comparison:
        """The errors of this solution against simulated runs, as a table and as figures."""
        return Comparison(self, ensemble, show)

    def _checked(self) -> "Solution":
        if failure := self._course.failure:
            error = ClosureError(failure.message)
            error.time, error.quantity, error.solution = failure.time, failure.quantity, self
            raise error
        return self

    def _headline(self) -> str:
        kind = "exact" if self._equations.is_exact else "approximate"
        failure = self._course.failure
        return (
            f"Solution of {counted(len(self._equations), f'{kind} equation')} at "
            f"{counted(len(self.t), 'time')}"
            + (f", valid until t = {failure.time:.4g}." if failure else ".")
        )
