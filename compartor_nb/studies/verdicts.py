"""The verdict on a solution or a steady state, worked out when it is first asked for."""

import math
from dataclasses import replace

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.corrected.rare import UNSEEN
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.check import check, explained
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.gaps import (
    error_of_gaps,
    exact_error,
    gaps_between,
    value_of_statistic,
    with_single_cells,
)
from compartor_nb.engine.observables import Observable
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.wording import on_hidden
from compartor_nb.engine.work import Work
from compartor_nb.ode.course import LEAST_SHARE
from compartor_nb.studies.settling import settling_time
from compartor_nb.studies.stationary import Stationary
from compartor_nb.studies.steady import Steady, find_steady
from compartor_nb.studies.turbidostat import sampled_error
from compartor_nb.verdict import MASTER, Verdict

#: A steady state is compared with runs at this many times, from when the equations have settled
#: until twice that.
_STEADY_TIMES = 25


def verdict_on(engine: Engine, solved: Solved, work: Work, show: Quantities = None) -> Verdict:
    """The record keeps it, and a saved file with it. It is on ``show``, or on all that there is."""
    if (verdict := solved.course.verdict) is None:
        is_steady = solved.times[-1] == math.inf
        verdict = (_on_steady if is_steady else check)(engine, solved, work, show)
        solved.course = replace(solved.course, verdict=verdict)
    return verdict


def _on_steady(engine: Engine, state: Solved, work: Work, show: Quantities) -> Verdict:
    steady = find_steady(engine, state.method, state.conditions)
    if steady.status != "stable":
        if engine.closure(state.method).is_exact:
            return Verdict("exact", {})
        return Verdict("failed", {}, notes=("No run stays at an unstable point.",))
    exact = (
        None
        if engine.closure(state.method).is_exact
        else steady.laws.stationary(state.method.request)
    )
    if exact:
        verdict = _against(state, exact, show)
        if exact.is_complete or verdict.is_doubtful:
            return explained(engine, _held(steady, state), verdict, work)
    return check(engine, _held(steady, state), work, show)


def _against(state: Solved, exact: Stationary, show: Quantities) -> Verdict:
    truth, shown = state.with_course(exact.course).course, state.displayed(show)
    hidden = with_single_cells(state.network, shown)[len(shown) :]
    on_shown, on_others = (
        Verdict("simulation", gaps_between(truth, [(state.course, truth)], each, LEAST_SHARE))
        for each in (shown, hidden)
    )
    notes = on_hidden(on_others) if show is None and not on_shown.is_doubtful else []
    return on_shown._replace(notes=(*exact.notes, *notes))


def _held(steady: Steady, state: Solved) -> Solved:
    start = state.schedule.phases[-1].start
    times = start + settling_time(state.network, steady.approach.course) * np.linspace(
        1, 2, _STEADY_TIMES
    )
    held = replace(state.course, times=times, states=np.repeat(state.course.states, len(times), 0))
    return state.with_course(held)


def error_in_the_long_run(
    state: Solved, observable: Observable, statistic: str, runs: Array | None
) -> float:
    """A 95 % bound for a state that has a verdict of its own. ``runs`` is as in ``Growth``."""
    course, verdict = state.course, state.course.verdict
    assert verdict
    value = value_of_statistic(course, observable, statistic)
    is_mean = statistic == "mean" and (observable.is_pooled or not observable.product[1:])
    if verdict.basis == "exact" or (verdict.served == MASTER and is_mean):
        return float(exact_error(course, observable, statistic)[0])
    if runs is not None:
        each = replace(course, times=np.full(len(runs), np.inf), states=runs)
        scatter = value_of_statistic(each, observable, statistic).std(ddof=1)
        return sampled_error(float(value[0]), float(scatter), len(runs), observable.is_real)
    error = error_of_gaps(course, verdict.gaps, observable, statistic, LEAST_SHARE)
    if observable.is_real:
        return float(
            np.nan_to_num(error + exact_error(course, observable, statistic), posinf=np.inf)[0]
        )
    # What no run saw may yet happen.
    return float(
        np.nan_to_num(error[0], posinf=np.inf) + UNSEEN / max(verdict.runs, 1) * (not value[0])
    )
