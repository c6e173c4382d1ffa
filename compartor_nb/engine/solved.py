"""The record of one solve."""

from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.engine.readout import Readout
from compartor_nb.errors import ClosureError
from compartor_nb.ode.course import Course


class Solved(Readout):
    def __init__(self, method: Method, conditions: Conditions, course: Course) -> None:
        super().__init__(conditions, course, method.request.products)
        self.method, self.course = method, course

    def with_course(self, course: Course) -> "Solved":
        return Solved(self.method, self.conditions, course)

    @property
    def served(self) -> str:
        """The closure's name, or what closure="auto" chose."""
        verdict = self.course.verdict
        return (
            verdict.served
            if verdict and verdict.served
            else self.method.name
            if self.method.closure
            else "exact"
        )

    @property
    def converged(self) -> bool:
        if self.course.verdict and self.course.verdict.served:
            return not self.course.verdict.falls_short
        return self.course.convergence is None or self.course.convergence.converged

    @property
    def convergence_note(self) -> str:
        if (found := self.course.convergence) is None:
            return ""
        errors = f"{found.mean_error:.1%} in the means and {found.std_error:.1%} in the SDs"
        if found.converged:
            return f"The grid converged, with estimated errors of {errors}."
        return f"The interpolation has not converged. Its last grid changed it by {errors}."

    def unbroken(self) -> "Solved":
        """Itself, or a ``ClosureError`` that holds this record as its ``solution``."""
        if failure := self.course.failure:
            error = ClosureError(failure.message)
            error.time, error.quantity, error.solution = failure.time, failure.quantity, self
            raise error
        return self
