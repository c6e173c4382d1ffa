"""Solved moment equations."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from compartor_nb.analysis.doubt import gap
from compartor_nb.errors import ClosureError, ConvergenceWarning, counted
from compartor_nb.interrupts import interruptible
from compartor_nb.lpac.request import Request
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import main_variables
from compartor_nb.network.schedule import Schedule
from compartor_nb.notebook.comparison import Comparison
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.method import Method
from compartor_nb.notebook.result import Quantities, Result
from compartor_nb.notebook.saving import (
    loaded_conditions,
    loaded_course,
    saved_conditions,
    saved_course,
)
from compartor_nb.ode.course import Course

if TYPE_CHECKING:
    from compartor_nb.notebook.model import Model

#: For a larger system, the two orders are compared without their fluctuations.
_MOST_EQUATIONS_FOR_NEXT_ORDER = 30


class Solution(Result):
    """Means, standard deviations and correlations over time, from moment equations."""

    def __init__(
        self, model: "Model", method: Method, network: Network, schedule: Schedule, course: Course
    ) -> None:
        super().__init__(model, network, schedule, course, method.request.products)
        self._method, self._course = method, course

    def compare(self, ensemble: Ensemble, show: Quantities = None) -> Comparison:
        """The errors of this solution against simulated runs, as a table and as figures."""
        return Comparison(self, ensemble, show)

    @cached_property
    @interruptible
    def doubt(self) -> float:
        """A cheap estimate of the means' error, in the paper's measure. From 0.05 on, check it.

        For the Taylor closure it is the gap to the next order but one, and infinite if that breaks
        down. For the interpolation closure it is the change in the last refinement, and for a
        classical closure the gap to the Taylor closure. Exact equations give 0.
        """
        course, (wanted, closure) = self._course, self._method
        if course.convergence:
            return course.convergence.mean_error
        equations = self._model._derived(self._method)
        if equations.is_exact:
            return 0.0
        names = [v for v in main_variables(self._network).values() if course.has_mean((v,))]
        names = names or [wanted.products[0][0]]
        _, order, state_order, *_ = wanted

        def solved(order: int, state_order: int) -> Course:
            other = self._model._derived(
                Method(Request(tuple((n,) for n in names), order, state_order), "taylor")
            )
            return other._course(
                self._network, self._schedule, course.times, max(course.rtol, 1e-5), None
            )

        if closure != "taylor":
            return gap(course, course, solved(order, state_order), names)
        # Two orders up, since an odd order adds next to nothing where the contents are symmetric.
        if len(equations) > _MOST_EQUATIONS_FOR_NEXT_ORDER:
            return gap(course, solved(order, 1), solved(order + 2, 1), names)
        return gap(course, course, solved(order + 2, state_order), names)

    @property
    def converged(self) -> bool:
        """False if the interpolation closure ran out of grids while its result still changed."""
        return self._course.convergence is None or self._course.convergence.converged

    def _convergence_note(self) -> str:
        if (found := self._course.convergence) is None:
            return ""
        errors = f"{found.mean_error:.1%} in the means and {found.std_error:.1%} in the SDs"
        if found.converged:
            return f"The grid converged, with estimated errors of {errors}."
        return f"The interpolation has not converged. Its last grid changed it by {errors}."

    def _raise_on_failure(self) -> None:
        if failure := self._course.failure:
            error = ClosureError(failure.message)
            error.time, error.quantity, error.solution = failure.time, failure.quantity, self
            raise error

    def _checked(self) -> "Solution":
        self._raise_on_failure()
        if not self.converged:
            warnings.warn(self._convergence_note(), ConvergenceWarning, stacklevel=4)
        return self

    def _headline(self) -> str:
        closure, failure = self._method.closure, self._course.failure
        name = closure if isinstance(closure, str) else "given" if closure else "no"
        ending = f", valid until t = {failure.time:.4g}." if failure else "."
        times = counted(len(self.t), "time")
        return f"Solution at {times}, closure: {name}{ending} {self._convergence_note()}".strip()

    def _saved(self) -> dict[str, Any]:
        conditions = saved_conditions(self._network, self._schedule)
        return {**conditions, "method": self._method.saved(), "course": saved_course(self._course)}

    @classmethod
    def _loaded(cls, model: "Model", saved: dict[str, Any]) -> Self:
        method, course = Method.loaded(saved["method"]), loaded_course(saved["course"])
        return cls(model, method, *loaded_conditions(model, saved), course)
