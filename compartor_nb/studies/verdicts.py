"""The verdict on a solution or a steady state, worked out when it is first asked for."""

import math
from dataclasses import replace

import numpy as np

from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.check import check
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.studies.settling import settling_time
from compartor_nb.studies.steady import find_steady
from compartor_nb.verdict import Verdict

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
    start = state.schedule.phases[-1].start
    times = start + settling_time(steady.approach.course) * np.linspace(1, 2, _STEADY_TIMES)
    held = replace(state.course, times=times, states=np.repeat(state.course.states, len(times), 0))
    return check(engine, state.with_course(held), work, show)
