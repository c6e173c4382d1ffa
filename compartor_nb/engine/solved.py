"""The record of one solve."""

from collections.abc import Callable

from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.formulas import with_formulas
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import Observable, Statistics, read_observable
from compartor_nb.engine.readout import Readout
from compartor_nb.errors import ClosureError
from compartor_nb.lpac.request import request
from compartor_nb.ode.course import Course


class Solved(Readout):
    def __init__(self, method: Method, conditions: Conditions, course: Course) -> None:
        wanted = method.request
        for text in wanted.named:
            variables = read_observable(conditions.network, text).product
            course = with_formulas(course, conditions, variables)
        super().__init__(conditions, course, wanted.products, wanted.named)
        self.method, self.course = method, course
        #: Solves the same problem by another method, for a quantity that the course lacks.
        self.again: Callable[[Method], Solved] | None = None
        self._others: list[Solved] = []

    def gives(self, observable: Observable, spread: bool) -> bool:
        spread &= 2 * len(observable.product) <= self.method.request.state_order
        return all(map(self.course.has_mean, observable.needs(spread)))

    def method_for(self, *shown: Observable) -> Method:
        """The same closure and orders, for these alone."""
        orders = self.method.request.order, self.method.request.state_order
        moments = [each.name for each in shown if not each.pair]
        moments += [name for each in shown if each.pair for name in each.product]
        return self.method._replace(request=request(self.network, moments, *orders))

    def source(self, observable: Observable, spread: bool) -> Statistics:
        if observable.is_plain or not self.again:
            return self.statistics
        for solved in (self, *self._others):
            if solved.gives(observable, spread):
                return solved.course
        self._others.append(self.again(self.method_for(observable)))
        return self._others[-1].course

    def with_course(self, course: Course) -> "Solved":
        return Solved(self.method, self.conditions, course)

    @property
    def served(self) -> str:
        """The closure's name, or what closure="auto" chose."""
        if (verdict := self.course.verdict) and verdict.served:
            return verdict.served
        return self.method.name if self.method.closure else "exact"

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
