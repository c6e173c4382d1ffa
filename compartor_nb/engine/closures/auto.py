"""closure="auto": the right answer, by the cheapest means that can be shown to give it."""

from contextlib import suppress

from compartor_nb.arrays import Array
from compartor_nb.corrected.estimate import SampledCourse
from compartor_nb.engine.adaptive import LONG, SHORT, EventBudget
from compartor_nb.engine.closure import USUAL_RTOL, Closure, Workshop
from compartor_nb.engine.closures.numerical import NumericalClosure
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.far_modes import mean_field_laws
from compartor_nb.engine.gaps import gaps_to_runs
from compartor_nb.engine.method import Method
from compartor_nb.engine.orders import served, unchecked_answers
from compartor_nb.engine.possible import raise_if_impossible
from compartor_nb.engine.projection import projected, with_means
from compartor_nb.engine.sampling import Sampling
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.errors import ModelError, RunTooLarge
from compartor_nb.locks import cached_property
from compartor_nb.lpac.request import Request
from compartor_nb.lpac.system import Approximation
from compartor_nb.notation.sums import is_chance
from compartor_nb.ode.course import Course
from compartor_nb.ode.solver import Solver
from compartor_nb.ssa.support import SIMULATION
from compartor_nb.verdict import MASTER, Verdict

#: With more species, deriving the Taylor closure takes longer than the runs that would judge it.
_MOST_SPECIES_TO_OFFER_TAYLOR = 3


class AutoClosure(NumericalClosure):
    """Exact moment equations serve, or else the master equation. Corrected runs give the rest.

    The Taylor closure serves where those runs prove it right. Where a run is too long, Taylor and
    then interpolation are judged by other orders, and long runs are the last resort.
    """

    features = SIMULATION.features
    stand_in = "taylor"
    has_tolerance = True

    def __init__(self, workshop: Workshop, method: Method) -> None:
        note = Approximation("Each solve picks equations or simulation, to meet its tolerance")
        super().__init__(workshop, method, [note])
        self._workshop = workshop

    def _taylor(self, request: Request) -> Closure | None:
        with suppress(ModelError):
            return None if request.sums else self._workshop.closure(Method(request, "taylor"))
        return None

    @cached_property
    def _exact(self) -> Closure | None:
        # The means alone are quick to derive, and most models fail there already.
        wanted = self.method.request
        if not wanted.follows_from_moments:
            return None
        singles = tuple(product for product in wanted.products if not product[1:])
        means = Request(singles, wanted.order, 1) if singles else wanted
        for request in (means, wanted):
            closure = self._taylor(request)
            if not (closure and closure.is_exact):
                return None
        return closure

    @cached_property
    def _tracks_chance(self) -> bool:
        """Whether a probability is to be followed, which no closure gives."""
        return any(is_chance(product[0]) for product in self.method.request.sums)

    @property
    def is_exact(self) -> bool:
        return self._exact is not None

    @property
    def compiled(self) -> Solver | None:
        return self._exact.compiled if self._exact else None

    def solve(
        self,
        conditions: Conditions,
        times: Array,
        rtol: float,
        nearby: Course | None = None,
        work: Work = QUIETLY,
    ) -> Course:
        raise_if_impossible(conditions, times, work)
        if course := _unbroken(self._exact, conditions, times, rtol):
            return served(self.method, course, "exact", Verdict("exact", {}))
        wanted = self.method.request
        wanted = wanted._replace(sums=tuple(p for p in wanted.sums if not is_chance(p[0])))
        known, is_complete = projected(conditions, times, wanted) or (None, False)
        if known and is_complete:
            return served(self.method, known, MASTER, Verdict("exact", {}))
        with suppress(RunTooLarge):
            budget = EventBudget(SHORT.run, LONG.total)
            return self._simulated(conditions, times, budget, known, work)
        if self._tracks_chance:
            return self._simulated(conditions, times, LONG, known, work)
        unchecked = []
        for course, is_enough in unchecked_answers(self._workshop, self.method, conditions, times):
            unchecked.append(with_means(course, known) if known else course)
            if is_enough:
                return unchecked[-1]
        try:
            return self._simulated(conditions, times, LONG, known, work)
        except RunTooLarge:
            if not unchecked:
                raise
        return min(unchecked, key=self._shortfall)

    def _shortfall(self, course: Course) -> tuple[bool, float]:
        assert course.verdict
        return bool(course.failure), course.verdict.excess(self.method.tolerance)

    def _simulated(
        self,
        conditions: Conditions,
        times: Array,
        budget: EventBudget,
        known: Course | None,
        work: Work,
    ) -> Course:
        request, _, tolerance, seed = self.method
        laws = None if known else mean_field_laws(conditions, times)
        sampling = Sampling(
            conditions, times, request, seed, tolerance, budget, work, exact=known, laws=laws
        )
        name = MASTER if known else "simulation"
        while True:
            verdict = sampling.verdict()
            course = served(self.method, sampling.estimate.course, name, verdict)
            work.watch(course)
            if not sampling.sharpen(verdict.excess(tolerance)):
                taylor = None if known else self._proven_taylor(conditions, sampling, verdict)
                return SampledCourse.of(taylor or course, sampling.estimate)

    def _proven_taylor(
        self, conditions: Conditions, sampling: Sampling, of_runs: Verdict
    ) -> Course | None:
        """It has no sampling noise, so it is the better answer where both are within tolerance."""
        if len(conditions.network.species) > _MOST_SPECIES_TO_OFFER_TAYLOR:
            return None
        taylor, times = self._taylor(self.method.request), sampling.estimate.course.times
        if (
            not taylor
            or taylor.caveats
            or not (course := _unbroken(taylor, conditions, times, USUAL_RTOL))
        ):
            return None
        course = Solved(self.method, conditions, course).course
        verdict = of_runs._replace(gaps=gaps_to_runs(course, sampling.estimate, sampling.shown))
        is_right = verdict.excess(self.method.tolerance) <= 1
        return served(self.method, course, "taylor", verdict) if is_right else None


def _unbroken(
    closure: Closure | None, conditions: Conditions, times: Array, rtol: float
) -> Course | None:
    with suppress(ModelError):
        if closure and not (course := closure.solve(conditions, times, rtol)).failure:
            return course
    return None
