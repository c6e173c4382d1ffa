"""The steady state that the equations reach from the initial state."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.orders import served
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.span import guessed_span
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.errors import ClosureError, ModelError
from compartor_nb.network.features import Feature, Support
from compartor_nb.ode.course import Course
from compartor_nb.schedule.times import DEFAULT_POINTS
from compartor_nb.ssa.support import SIMULATION
from compartor_nb.studies.growth import Growth, balanced_growth
from compartor_nb.studies.settling import Search, settling_time
from compartor_nb.verdict import Verdict

#: Far below the movement that counts as rest, which is 1e-6.
_RTOL = 1e-9
#: What counts as rest without Newton's method: a little above the error of a grid's steps.
_SETTLED_WITHOUT_NEWTON = 5e-3
#: A guessed span leaves 2 % of the way, so five of them leave far less than the above.
_SPANS = 5
#: The time to settle is first sought at this tolerance, which the fewest runs meet.
_ROUGH = 0.2
#: The way into balanced growth is followed until a culture is about twenty times as large.
_E_FOLDS = 3
STEADY_STATE = Support(
    "The search for a steady state",
    SIMULATION.features - {Feature.TIME, Feature.ENDLESS_STEPS},
    "Use solve, up to a late time.",
)
_HEADLINES = {
    "stable": "The steady state is stable.",
    "unstable": "The steady state is unstable, and has no standard deviations.",
    "none": "There is no steady state.",
    "unphysical": "This closure has no physical steady state.",
}


class Steady(NamedTuple):
    """The first fields are those of ``Settling``."""

    status: str
    reason: str
    state: Solved
    eigenvalues: np.ndarray
    approach: Solved
    #: Where it was needed to tell that there is no steady state.
    growth: Growth | None = None

    @property
    def in_words(self) -> str:
        return f"{_HEADLINES[self.status]} {self.reason}"

    @property
    def has_values(self) -> bool:
        return self.status in ("stable", "unstable")

    def existing(self, spread: bool = False) -> Solved:
        """The state, or a ``ClosureError`` that says why there is none."""
        if not self.has_values or (spread and self.status != "stable"):
            error = ClosureError(self.in_words)
            error.time, error.solution = math.inf, self.approach
            raise error
        return self.state


def find_steady(
    engine: Engine,
    method: Method,
    conditions: Conditions,
    nearby: Steady | None = None,
    work: Work = QUIETLY,
) -> Steady:
    """``nearby`` is one for nearby parameters, whose numerical choices are to be kept."""
    closure, (network, schedule) = engine.closure(method), conditions
    STEADY_STATE.require(network)
    last, earlier = schedule.phases[-1], nearby.approach.course if nearby else None

    def following(method: Method) -> Callable[[float], Course]:
        return lambda span: engine.closure(method).solve(
            conditions, last.start + np.linspace(0, span, DEFAULT_POINTS), _RTOL, earlier, work
        )

    # Newton's method must see the breakdowns of the very equations that it solves.
    search = Search(follow := following(engine.quick(method) if closure.compiled else method))
    growth = None
    if closure.compiled:
        found = search.by_newton(closure.compiled, last.values, follow(0.0).states[0])
    elif closure.has_tolerance and (
        growth := balanced_growth(engine, conditions, (), method.seed, work)
    ):
        # Runs would outgrow the memory long before they showed this.
        roughly = following(method._replace(tolerance=max(method.tolerance, _ROUGH)))
        found = search.none(roughly(_E_FOLDS / growth.rate), "N grows without bound.")
    elif closure.has_tolerance:
        span, rough = _span_to_settle(engine, method, conditions), max(method.tolerance, _ROUGH)
        found = Search(following(method._replace(tolerance=rough))).by_averaging(span, rough, 5)
        if found.status == "stable":
            found = search.by_averaging(found.approach.times[-1] - last.start, method.tolerance, 2)
    elif earlier:
        found = search.by_integration(earlier.times[-1] - last.start, math.inf)
    else:
        quick = engine.quick(method)
        span = _SPANS * guessed_span(following(quick if engine.serves(quick) else method), 0)
        found = search.by_integration(span, _SETTLED_WITHOUT_NEWTON)
    courses = [found.course, found.approach]
    if closure.has_tolerance and closure.compiled:
        courses = [served(method, each, "exact", Verdict("exact", {})) for each in courses]
    state, approach = (Solved(method, conditions, each) for each in courses)
    return Steady(found.status, found.reason, state, found.eigenvalues, approach, growth)


def _span_to_settle(engine: Engine, method: Method, conditions: Conditions) -> float:
    """A first guess for a search whose rounds are dear, from the stand-in if it can give one."""
    stated = conditions.network.until
    try:
        quick = find_steady(engine, engine.quick(method), conditions)
    except ModelError:
        return stated or 1.0
    course = quick.approach.course
    if quick.status == "stable":
        return 2 * settling_time(course)
    if course.failure:
        return stated or max(course.failure.time - course.times[0], 0.0) or 1.0
    return stated or 1.0
