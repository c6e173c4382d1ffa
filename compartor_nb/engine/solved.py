"""The record of one solve."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.corrected.estimate import estimate_behind
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.chances import (
    Chance,
    by_backward_equation,
    chance_in_steady_state,
    chance_over_time,
    tracking,
)
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.formulas import with_formulas
from compartor_nb.engine.gaps import errors_left, gaps_to_runs, with_single_cells
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import (
    Curve,
    Observable,
    Statistics,
    curve,
    is_available,
    read_observable,
)
from compartor_nb.engine.readout import Readout
from compartor_nb.engine.refined import Refined
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.errors import ClosureError, ClosureWarning, ConvergenceWarning, warn
from compartor_nb.lpac.request import Request, request
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.network.ages import reads_age
from compartor_nb.network.quantities import Product, product_text
from compartor_nb.ode.course import Course
from compartor_nb.verdict import MASTER, Verdict


class Solved(Readout):
    def __init__(self, method: Method, conditions: Conditions, course: Course) -> None:
        wanted = method.request
        for text in wanted.named:
            variables = read_observable(conditions.network, text).product
            course = with_formulas(course, conditions, variables)
        products = wanted.products if course.columns else ()
        super().__init__(conditions, Refined(course, method, conditions), products, wanted.named)
        self.method, self.course = method, course
        #: Solves the same problem by another method, for a quantity that the course lacks.
        self.again: Callable[[Method], Solved] | None = None
        self._others: list[Solved] = []
        #: The probabilities that have been worked out, and what shows the progress of more.
        self.chances: dict[Product, Chance] = {}
        self.working: Callable[[], AbstractContextManager[Work]] = lambda: nullcontext(QUIETLY)

    def observables(self, show: Quantities) -> list[Observable]:
        listed = self.method.request.chances if show is None else ()
        return super().observables(show) + [read_observable(self.network, text) for text in listed]

    def chance(self, observable: Observable) -> Chance:
        if (key := observable.product) not in self.chances:
            if self.times[-1] == np.inf:
                self.chances[key] = self._steady_chance(observable)
            else:
                with self.working() as work:
                    found = chance_over_time(
                        self.conditions, self.times, observable, self.method, work
                    )
                self.chances[key] = found
            if (verdict := self.chances[key].verdict).falls_short:
                warn(
                    f"{self.chances[key].in_words(observable.name)} "
                    f"That does not meet the tolerance of {verdict.tolerance:g}.",
                    ConvergenceWarning,
                )
        return self.chances[key]

    def _steady_chance(self, observable: Observable) -> Chance:
        try:
            return by_backward_equation(self.conditions, self.times, observable)
        except Unsolvable as error:
            why = f"{observable.name} has no equation of its own here, since {error}."
        if not self.again:
            raise ClosureError(f"{why} Use solve, up to a late time.")
        method = self.method._replace(request=tracking(self.network, observable), closure="auto")
        try:
            course = self.again(method).course
        except ClosureError as error:
            error.args = (f"{error} {why} Use solve, up to a late time.",)
            raise
        if course.verdict and course.verdict.notes:
            # Such as that the population only lingers in this state.
            warn(f"On {observable.name}: {' '.join(course.verdict.notes)}", ClosureWarning)
        return chance_in_steady_state(course, observable)

    def curve_at_hand(self, observable: Observable) -> Curve | None:
        if not observable.is_chance:
            return super().curve_at_hand(observable)
        found = self.chances.get(observable.product)
        return curve(found.course, observable) if found else None

    def gives(self, observable: Observable, spread: bool) -> bool:
        spread &= 2 * len(observable.product) <= self.method.request.state_order
        return observable.is_chance or all(map(self.course.has_mean, observable.needs(spread)))

    def method_for(self, *shown: Observable, spread: bool = False) -> Method:
        """The same closure and orders, for these alone. ``spread`` adds the SDs of plain ones."""
        orders = self.method.request.order, self.method.request.state_order
        moments = [each.name for each in shown if not each.pair]
        moments += [name for each in shown if each.pair for name in each.product]
        plain = [each for each in shown if spread and each.is_plain and not each.pair]
        moments += [product_text(each.needs()[1]) for each in plain]
        return self.method._replace(request=request(self.network, moments, *orders))

    def source(self, observable: Observable, spread: bool) -> Statistics:
        return self.answering(observable, spread).statistics

    def answering(self, observable: Observable, spread: bool) -> "Solved":
        """Itself, or a further solve for what it lacks or has not worked to its tolerance."""
        if observable.is_chance:
            alone = self.method._replace(request=Request((), 1, 1))
            return Solved(alone, self.conditions, self.chance(observable).course)
        # No usual moments hold the age, so a correlation with it is solved for when it is asked.
        is_listed = observable.is_plain and not reads_age(self.network, observable.pair or ())
        if not self.again or (is_listed and not is_available(self.course, observable)):
            return self
        for solved in (self, *self._others):
            gives = solved.gives(observable, spread and not observable.is_plain)
            if gives and solved._vouches_for(observable):
                return solved
        has_std = observable.is_plain and self.course.has_std(observable.product)
        self._others.append(self.again(self.method_for(observable, spread=has_std)))
        return self._others[-1]

    def _vouches_for(self, observable: Observable) -> bool:
        """Whether it is within the tolerance, if there is one, or a warning has said otherwise."""
        verdict = self.course.verdict
        if not (verdict and verdict.served) or verdict.basis == "exact" or self.times[-1] == np.inf:
            return True
        judged = with_single_cells(self.network, self.observables(None))
        if any(map(observable.is_same, judged)):
            return True
        if estimate_behind(self.course):
            return not self.own_verdict([observable]).falls_short
        return {*observable.product} <= {name for each in judged for name in each.product}

    def own_verdict(self, shown: Sequence[Observable]) -> Verdict:
        """That of closure="auto", on these alone where the runs behind it are at hand."""
        verdict, estimate = self.course.verdict, estimate_behind(self.course)
        assert verdict
        if estimate is None:
            return verdict
        if verdict.served == "taylor":
            return verdict._replace(gaps=gaps_to_runs(self.course, estimate, shown))
        if all(each.is_pooled and estimate.exact >= {*each.product} for each in shown):
            return verdict._replace(basis="exact", gaps={}, runs=0, notes=())
        return verdict._replace(gaps=errors_left(estimate, shown))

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


def for_chances(method: Method, conditions: Conditions, times: Array) -> Solved:
    """A solve without any moments, since a closure that breaks down must not cost a probability."""
    verdict = Verdict("exact", {}, served=MASTER, tolerance=method.tolerance)
    return Solved(
        method, conditions, Course(times, {}, np.empty((len(times), 0)), 0.0, verdict=verdict)
    )
