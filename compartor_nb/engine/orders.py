"""Judges a solution without simulation, by its gaps to other expansions."""

import math
from collections.abc import Iterator
from dataclasses import replace

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.closure import USUAL_RTOL, Workshop
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.gaps import gaps_between, with_single_cells
from compartor_nb.engine.method import Method
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import ModelError
from compartor_nb.ode.course import Course
from compartor_nb.verdict import Gap, Verdict

#: In a population too large to simulate, the SD is tiny beside the mean, and an error counts
#: against this share of the mean instead. The interpolation's own steps allow no less.
HUGE_SHARE = 0.05
#: The closures to try without simulation, and the share of a tolerance that each must keep. For
#: Taylor the gap to the next order is often only half the error.
_UNCHECKED = {"taylor": 0.5, "interpolation": 1.0}


def by_orders(workshop: Workshop, solved: Solved, show: Quantities = None) -> Verdict:
    closure, course = workshop.closure(solved.method), solved.course
    if course.failure:
        return Verdict("failed", {})

    def course_by(method: Method | None) -> Course:
        if method is None:
            return course
        other = workshop.closure(method).solve(solved.conditions, course.times, USUAL_RTOL)
        return solved.with_course(other).course

    try:
        pairs = [(course_by(first), course_by(second)) for first, second in closure.rivals()]
        if course.convergence:
            # On its own grids again it takes shorter steps, whose error no refinement shows.
            pairs.append(
                (course, closure.solve(solved.conditions, course.times, USUAL_RTOL, course))
            )
    except ModelError as error:
        return Verdict("failed", {}, notes=(*closure.caveats, f"Nothing can be compared. {error}"))
    if any(each.failure for pair in pairs for each in pair):
        return Verdict("failed", {}, notes=(*closure.caveats, "Another expansion breaks down."))
    gaps = gaps_between(course, pairs, solved.displayed(show), HUGE_SHARE)
    if found := course.convergence:
        for kind, of_grid in (("mean", found.mean_error), ("std", found.std_error)):
            gap = gaps.get(kind, Gap("", 0.0, 0.0, 0.0, 0.0, math.nan))
            total = gap.average + of_grid
            gaps[kind] = gap._replace(average=total, bound=total, worst=gap.worst + of_grid)
    return Verdict("orders", gaps, notes=closure.caveats)


def served(method: Method, course: Course, name: str, verdict: Verdict) -> Course:
    """The course, marked as what was chosen to meet the method's tolerance."""
    return replace(course, verdict=verdict._replace(served=name, tolerance=method.tolerance))


def unchecked_answers(
    workshop: Workshop, method: Method, conditions: Conditions, times: Array
) -> Iterator[tuple[Course, bool]]:
    """Each closure's answer in turn, and whether other orders put it within the tolerance."""
    for name, share in _UNCHECKED.items():
        try:
            closure = workshop.closure(Method(method.request, name))
            if method.request.sums and not closure.gives_any_sum:
                continue
            course = closure.solve(conditions, times, USUAL_RTOL)
        except ModelError:
            continue
        if course.failure or closure.caveats:
            verdict = Verdict("failed", {}, notes=closure.caveats)
        else:
            solved = Solved(closure.method, conditions, course)
            shown = with_single_cells(solved.network, solved.observables(None))
            verdict = by_orders(workshop, solved, [each.name for each in shown])
        yield served(method, course, name, verdict), verdict.excess(method.tolerance) <= share
