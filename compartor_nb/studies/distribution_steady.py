"""The distribution that the counts tend to: in a steady state, or in balanced growth."""

import math

import numpy as np

from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.work import Work
from compartor_nb.errors import WAY_OUT, ClosureError
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.reduction import why_inexact
from compartor_nb.network.timing import has_clocks
from compartor_nb.notation.measures import Measure, read_measure
from compartor_nb.studies.averaging import OVER_CYCLES
from compartor_nb.studies.distribution import (
    MEAN_FIELD,
    SIMULATION,
    Effort,
    Names,
    Shares,
    able,
    beyond_equations,
    checked,
    effort_for,
    measured_shares,
    unchecked,
)
from compartor_nb.studies.distribution_phases import over_phases
from compartor_nb.studies.distribution_runs import kolmogorov_distance
from compartor_nb.studies.growth import IN_STEP, balanced_growth
from compartor_nb.studies.phases import window
from compartor_nb.studies.settling import settling_time
from compartor_nb.studies.stationary import is_in_doubt, marginal, remark
from compartor_nb.studies.steady import Steady
from compartor_nb.studies.turbidostat import turbidostat

#: The time is doubled this often at most, until that changes no cumulative share by the second.
_DOUBLINGS, _SETTLED = 6, 1e-3
#: A culture counts as growing once it has multiplied by this. It is first looked at after the
#: second number of e-folds, by when division has diluted the initial contents a hundredfold.
_GROWN, _E_FOLDS = 3, 5
#: The least size of a sample of a growing culture. The bias is its inverse.
_SAMPLE = 500


def of_steady_state(engine: Engine, steady: Steady, names: Names, _: float, work: Work) -> Shares:
    conditions, effort = steady.state.conditions, effort_for(engine, steady.state.method)
    network = conditions.network
    measure = read_measure(network, names)
    is_content, effort = measure.is_content, able(effort, network, names)
    try:
        return _exact(steady, measure, effort)
    except Unsolvable as obstacle:
        if effort.goal is None and is_content and not why_inexact(network, measure.reads):
            raise beyond_equations(names, str(obstacle)) from None
    if is_content and not steady.has_values and (rate := _growth_rate(steady)):
        seed = effort.seed
        growth = steady.growth or balanced_growth(engine, conditions, (), seed, work, steady.laws)
        culture = turbidostat(conditions, seed, work) if growth else None
        if growth and growth.state and growth.in_step_for and culture:
            found = culture.over_phases(names, growth.rate, growth.in_step_for, effort)
            return found._replace(note=f"{found.note} The culture is in balanced growth. {IN_STEP}")
        for_runs = culture.holding(_SAMPLE) if culture else conditions
        found = _settled(conditions, for_runs, names, _E_FOLDS / rate, effort, work)
        return found._replace(note=f"{found.note} The culture is in balanced growth.")
    steady.existing()
    if steady.reason == OVER_CYCLES:
        end = float(steady.approach.times[-1])
        found = over_phases(conditions, names, end, lambda run: window(run.times), effort, work)
        return found._replace(note=f"{found.note} {OVER_CYCLES}")
    span = settling_time(network, approach := steady.approach.course)
    if approach.verdict and approach.verdict.served == SIMULATION:
        # Noise never comes to rest, and the runs had settled after a quarter of their time.
        span = min(span, float(np.ptp(approach.times)) / 4)
    found = _settled(conditions, conditions, names, span, effort, work)
    if steady.is_doubtful:
        return found._replace(note=" ".join([found.note, *steady.notes]), is_doubtful=True)
    return found


def _exact(steady: Steady, measure: Measure, effort: Effort) -> Shares:
    names, values = measure.reads, steady.state.schedule.phases[-1].values
    if measure.is_content:
        law = steady.laws.contents(names, work=effort.equation)
    elif effort.goal is None or not {*names} <= {*(law := steady.laws.whole()).species}:
        raise Unsolvable("it is one over whole populations")
    note = f"{_remark(law.growth_rate)} {remark(law)}".rstrip()
    found = measured_shares(marginal(law, names), measure, values, law.error, note)
    return found._replace(is_doubtful=found.is_doubtful or is_in_doubt(law))


def _remark(rate: float) -> str:
    if rate < 0:
        return f" The population dies out at the rate {-rate:.4g}: these are its last compartments."
    return f" The culture is in balanced growth, at the rate {rate:.4g}." if rate else ""


def _growth_rate(steady: Steady) -> float:
    """Roughly, as far as the search for a steady state followed it. 0 if it does not grow."""
    if steady.growth and has_clocks(steady.state.network):
        return steady.growth.rate
    course = steady.approach.course
    sizes = course.mean(("N",)) if course.has_mean(("N",)) else np.empty(0)
    rows = np.flatnonzero(np.isfinite(sizes) & (sizes > 0))
    if len(rows) < 2 or sizes[rows[-1]] < _GROWN * sizes[rows[0]]:
        return 0.0
    return math.log(sizes[rows[-1]] / sizes[rows[0]]) / float(np.ptp(course.times[rows]))


def _settled(
    conditions: Conditions,
    for_runs: Conditions,
    names: Names,
    span: float,
    effort: Effort,
    work: Work,
) -> Shares:
    """Follows the distribution until it is the same after twice the time."""
    start = conditions.schedule.phases[-1].start
    for _ in range(_DOUBLINGS):
        times = start + span * np.array([1.0, 2.0])
        used = conditions if effort.goal is None else for_runs
        earlier, later = unchecked(used, names, times, effort, work)
        noise = np.nan_to_num(earlier.error + later.error) if later.method == SIMULATION else 0.0
        if kolmogorov_distance(earlier.table, later.table) <= max(_SETTLED, noise):
            if later.method == MEAN_FIELD and effort.goal is None:
                return checked([later], for_runs, names, times[1:], work)[0]
            return later
        span *= 2
    advice = f" {WAY_OUT}" if effort.goal is None else ""
    error = ClosureError(
        f"The distribution of {', '.join(names)} is still changing at t = {times[1]:.3g}.{advice}"
    )
    error.time = math.inf
    raise error
