"""The steady state that the initial state reaches."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.orders import served
from compartor_nb.engine.possible import raise_if_impossible
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.span import guessed_span
from compartor_nb.engine.timescales import longest_time
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.errors import ClosureError, ModelError, RunTooLarge
from compartor_nb.locks import cached_property
from compartor_nb.lpac.request import request
from compartor_nb.network.features import Feature, Support
from compartor_nb.network.quantities import main_variables
from compartor_nb.network.scaling import can_multiply
from compartor_nb.network.timing import has_clocks
from compartor_nb.ode.course import Course
from compartor_nb.schedule.times import DEFAULT_POINTS
from compartor_nb.ssa.support import SIMULATION
from compartor_nb.studies.averaging import OVER_CYCLES, Averaging
from compartor_nb.studies.growth import Growth, balanced_growth
from compartor_nb.studies.probes import other_mode
from compartor_nb.studies.settling import ROUGH, Search, Settling, settling_time
from compartor_nb.studies.stationary import Laws, Stationary
from compartor_nb.verdict import MASTER, Verdict

#: Far below the movement that counts as rest, which is 1e-6.
_RTOL = 1e-9
#: What counts as rest without Newton's method: a little above the error of a grid's steps.
_SETTLED_WITHOUT_NEWTON = 5e-3
#: A guessed span leaves 2 % of the way, so five of them leave far less than the above.
_SPANS = 5
#: The way into balanced growth is followed until a culture is about twenty times as large.
_E_FOLDS = 3
#: Solutions aim at this share of the tolerance, which leaves room for the rest of the transient.
_FOR_NOISE = 0.8
#: Their time is made four times as long this often at most.
_ROUNDS = 7
#: With clocks the first span is so many of the model's own times. It is no round number, so that
#: the output times do not all fall on one phase of a cycle.
_OWN_TIMES = 2.6 * math.pi
STEADY_STATE = Support(
    "The search for a steady state",
    SIMULATION.features - {Feature.TIME, Feature.ENDLESS_STEPS},
    "Use solve, up to a late time.",
)
_HEADLINES = {
    "stable": "The steady state is stable.",
    "unstable": "The steady state is unstable, and has no standard deviations.",
    "unphysical": "This closure has no physical steady state.",
}
THERE_IS_NONE, NONE_FOUND = "There is no steady state.", "The search found no steady state."
_OUT_OF_TIME = "The search for a steady state ran out of time."


@dataclass
class Steady:
    """The first fields are those of ``Settling``."""

    status: str
    reason: str
    state: Solved
    eigenvalues: np.ndarray
    #: Gives the approach, which is worked out only for those who look at it.
    follow: Callable[[], Course]
    #: Where it was needed to tell that there is no steady state.
    growth: Growth | None = None
    #: What the status "none" means here.
    lack: str = NONE_FOUND
    #: On a slow way there, and on other modes.
    notes: tuple[str, ...] = ()
    #: Whether another mode may make the values wrong.
    is_doubtful: bool = False
    laws: Laws = field(init=False)

    def __post_init__(self) -> None:
        self.laws = Laws(self.state.conditions)

    @cached_property
    def approach(self) -> Solved:
        return self.state.with_course(self.follow())

    @property
    def in_words(self) -> str:
        return f"{_HEADLINES.get(self.status, self.lack)} {self.reason}"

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
    closure = engine.closure(method)
    STEADY_STATE.require(conditions.network)
    if closure.has_tolerance and not closure.compiled:
        return _to_tolerance(engine, method, conditions, work)
    earlier = nearby.approach.course if nearby else None

    def following(method: Method) -> Callable[[float], Course]:
        return partial(_followed, engine, method, conditions, earlier, work)

    # Newton's method must see the breakdowns of the very equations that it solves.
    follow = following(engine.quick(method) if closure.compiled else method)
    search = Search(conditions.network, follow)
    last = conditions.schedule.phases[-1]
    if closure.compiled:
        first = longest_time(conditions) if conditions.network.flows else math.inf
        found = search.by_newton(closure.compiled, last.values, follow(0.0).states[0], first)
    elif earlier:
        found = search.by_integration(earlier.times[-1] - last.start, math.inf)
    else:
        quick = engine.quick(method)
        span = _SPANS * guessed_span(
            following(quick if engine.serves(quick) else method), 0, conditions.network
        )
        found = search.by_integration(span, _SETTLED_WITHOUT_NEWTON)
    if closure.has_tolerance:
        exact = partial(served, method, name="exact", verdict=Verdict("exact", {}))
        found = found._replace(course=exact(found.course), approach=exact(found.approach))
    steady = _steady(method, conditions, found)
    if closure.is_exact:
        steady.lack = THERE_IS_NONE
    elif closure.compiled:
        steady.lack = "This closure has no steady state."
    return steady


def misgiving(engine: Engine, steady: Steady) -> str:
    """What a user must be warned of at once. Empty if there is nothing."""
    method = steady.state.method
    closure = engine.closure(method)
    if steady.is_doubtful:
        return " ".join(steady.notes)
    if steady.lack == _OUT_OF_TIME:
        return steady.in_words
    if steady.has_values or closure.is_exact or closure.has_tolerance:
        return ""
    # Where compartments multiply, endless growth is the usual reason, and no fault.
    if can_multiply(steady.state.network) and not steady.laws.stationary(method.request):
        return ""
    return (
        f"The {method.name} closure finds no steady state, but the model may have one. "
        'Use closure="auto".'
    )


def _followed(
    engine: Engine,
    method: Method,
    conditions: Conditions,
    nearby: Course | None,
    work: Work,
    span: float,
) -> Course:
    times = conditions.schedule.phases[-1].start + np.linspace(0, span, DEFAULT_POINTS)
    return engine.closure(method).solve(conditions, times, _RTOL, nearby, work)


def _steady(method: Method, conditions: Conditions, found: Settling) -> Steady:
    state = Solved(method, conditions, found.course)
    steady = Steady(
        found.status, found.reason, state, found.eigenvalues, partial(replace, found.approach)
    )
    if found.doubt and steady.has_values:
        steady.notes, steady.is_doubtful = (found.doubt,), True
    elif found.doubt:
        steady.lack = _OUT_OF_TIME
    return steady


def _to_tolerance(engine: Engine, method: Method, conditions: Conditions, work: Work) -> Steady:
    """From the master equation as far as that is exact, and the rest from runs."""
    raise_if_impossible(conditions, np.array([np.inf]), work)
    laws, rough = Laws(conditions), method._replace(tolerance=max(method.tolerance, ROUGH))
    roughly = partial(_followed, engine, rough, conditions, None, QUIETLY)
    products = (*method.request.products, *method.request.sums)
    # Runs would outgrow the memory long before they showed this.
    if growth := balanced_growth(engine, conditions, (), method.seed, work, laws):
        columns = {product: column for column, product in enumerate(products)}
        nothing = Course(np.array([np.inf]), columns, np.full((1, len(columns)), np.nan), _RTOL)
        state, follow = (
            Solved(method, conditions, nothing),
            partial(roughly, _E_FOLDS / growth.rate),
        )
        reason = "N grows without bound."
        steady = Steady("none", reason, state, np.empty(0), follow, growth, THERE_IS_NONE)
    elif (exact := laws.stationary(method.request)) and exact.is_complete:
        course = served(method, exact.course, MASTER, Verdict("exact", {}))
        follow = partial(_until_settled, conditions, roughly, exact.time)
        is_empty = course.has_mean(("N",)) and course.mean(("N",))[0] < _RTOL
        if is_empty:
            # What is left is rounding.
            is_bulk = [{*product} <= {*conditions.network.bulk} for product in course.columns]
            course = replace(course, states=np.where(is_bulk, course.states, 0.0))
        reason = "The population dies out." if is_empty else "The population settles there."
        steady = Steady("stable", reason, Solved(method, conditions, course), np.empty(0), follow)
    else:
        found = _by_runs(engine, method, conditions, exact, work)
        if found.status == "stable" and exact:
            found = found._replace(course=_with_exact(method, found.course, exact))
        steady = _steady(method, conditions, found)
        if found.status == "stable" and not (exact or found.doubt or found.reason == OVER_CYCLES):
            span = float(np.ptp(found.approach.times)) / 2
            if note := other_mode(conditions, found.course, span, method.seed, work):
                steady.notes, steady.is_doubtful = (note,), True
    notes, is_doubtful = laws.remarks()
    steady.laws, steady.notes = laws, (*steady.notes, *notes)
    steady.is_doubtful |= is_doubtful
    if verdict := (course := steady.state.course).verdict:
        verdict = verdict._replace(notes=(*verdict.notes, *steady.notes))
        steady.state = steady.state.with_course(replace(course, verdict=verdict))
    return steady


def _until_settled(
    conditions: Conditions, follow: Callable[[float], Course], span: float
) -> Course:
    """The way to a state that is known, over the time in which it first comes to rest."""
    return Search(conditions.network, follow).by_averaging(4 * span, ROUGH, _ROUNDS).approach


def _by_runs(
    engine: Engine, method: Method, conditions: Conditions, exact: Stationary | None, work: Work
) -> Settling:
    span = _span_to_settle(engine, method, conditions)
    wanted = (*method.request.products, *method.request.sums)
    has_means = bool(exact and all(exact.course.has_mean((n,)) for each in wanted for n in each))
    with suppress(RunTooLarge):
        return Averaging(method, conditions, has_means, work).settle(2 * span)
    # So large a population is left to the means that a solve has.
    aimed = method._replace(tolerance=_FOR_NOISE * method.tolerance)
    search = Search(conditions.network, partial(_followed, engine, aimed, conditions, None, work))
    found = search.by_averaging(span, aimed.tolerance, _ROUNDS)
    if verdict := found.course.verdict:
        return found._replace(course=served(method, found.course, verdict.served, verdict))
    return found


def _with_exact(method: Method, course: Course, exact: Stationary) -> Course:
    """Runs then give only what the master equation lacks, such as the SDs between populations."""
    states = course.states.copy()
    for product in course.columns.keys() & exact.course.columns:
        states[:, course.columns[product]] = exact.course.states[:, exact.course.columns[product]]
    assert course.verdict
    has_means = all(exact.course.has_mean(each) for each in course.columns if not each[1:])
    gaps = {k: g for k, g in course.verdict.gaps.items() if k == "std" or not has_means}
    verdict = course.verdict._replace(gaps=gaps)
    return served(
        method, replace(course, states=states), MASTER if has_means else verdict.served, verdict
    )


def _span_to_settle(engine: Engine, method: Method, conditions: Conditions) -> float:
    """A first guess for a search whose rounds are dear, from the stand-in if it can give one."""
    network, stated = conditions.network, conditions.network.until
    if has_clocks(network):
        # Before a wait ends or a threshold is met, all may seem at rest.
        stated = _OWN_TIMES * longest_time(conditions)
    try:
        # The means alone tell the time, and their equations are far quicker to derive.
        means = request(network, list(main_variables(network).values()), 1, 1)
        quick = find_steady(engine, engine.quick(method)._replace(request=means), conditions)
    except ModelError:
        return stated or 1.0
    course = quick.approach.course
    if quick.status == "stable":
        return 2 * settling_time(network, course)
    if course.failure:
        return stated or max(course.failure.time - course.times[0], 0.0) or 1.0
    return stated or 1.0
