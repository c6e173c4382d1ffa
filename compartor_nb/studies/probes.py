"""Runs that look for what ordinary runs would miss: another mode, or a threshold in N."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from compartor_nb.engine.adaptive import event_cost
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError
from compartor_nb.expressions.conditions import AtLeast
from compartor_nb.expressions.functions import value_of
from compartor_nb.network.parts import STOP, Step, expression_map
from compartor_nb.network.quantities import main_variables
from compartor_nb.ode.course import Course
from compartor_nb.schedule.schedule import schedule
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.sample import simulate
from compartor_nb.studies.settling import unit_of

_TOOK_OFF = "<took off>"
#: A transition is made this much faster. That crosses most barriers, and stays affordable.
_PUSHED = 30
_MOST_PUSHES, _PUSHED_RUNS, _TIMES = 12, 4, 48
#: For one run of a probe: about a tenth of a second's worth.
_EVENTS = 2e6
#: A mode is another one if it lies this many SDs away.
_APART = 4
#: A culture has taken off at ten times its first size, and at this size at least.
_TAKEN_OFF = 20_000
#: The first runs tell whether there is any doubt. The chance then comes within 0.05.
_FIRST_RUNS, _RUNS = 16, 400
#: Near a threshold a culture dawdles, so it gets this many e-folding times of the endless one.
_E_FOLDS = 200


def other_mode(conditions: Conditions, state: Course, span: float, seed: int, work: Work) -> str:
    """A sentence on a place far from ``state`` where runs also stay. Empty if none is found.

    Each transition in turn is made faster for a while. Unlike a made-up initial state, that leads
    only to what the model can reach.
    """
    network, values = conditions.network, conditions.schedule.phases[-1].values
    shown = {n: (v,) for n, v in main_variables(network).items() if state.has_std((v,))}
    if any(step.name == STOP for step in network.steps):
        return ""
    # One network serves all pushes, so that it is compiled once.
    pushes = {
        index: f"<push {index}>"
        for index, each in enumerate(network.transitions[: _MOST_PUSHES * bool(shown)])
        if each.has_rate
    }
    transitions = tuple(
        replace(each, rate=each.rate * sp.Symbol(pushes[index])) if index in pushes else each
        for index, each in enumerate(network.transitions)
    )
    values = {**values, **dict.fromkeys(pushes.values(), 1)}
    size = state.mean(("N",))[0] if state.has_mean(("N",)) else 1.0
    options = Options(seed, [], None, math.ceil(_EVENTS / event_cost(network, size)))
    for push in pushes.values():
        pushed = replace(
            network,
            transitions=transitions,
            parameters=expression_map({**values, push: _PUSHED}),
            steps=(Step(span / 2, push, 1),),
            written=(),
        )
        with suppress(CompartorError):
            times = np.linspace(2 * span, 4 * span, _TIMES)
            job = make_job(pushed, schedule(pushed), times, shown.values(), options)
            sample = simulate(job, _PUSHED_RUNS, work.executor, work.report)
            for name, product in shown.items():
                mean, runs = state.mean(product), sample.per_run(product)
                levels = runs[:, _TIMES // 2 :].mean(axis=1)
                gaps = np.abs(levels - mean) / unit_of(network, state, product)
                # That a hard push can wipe something out for good says nothing.
                if (far := levels[(gaps > _APART) & (levels != 0)]).size > 1:
                    return (
                        f"Runs that were pushed away stay near {name} = {np.median(far):.3g}, not "
                        f"{mean[0]:.3g}. In a far longer time the population may go there too."
                    )
    return ""


def chance_to_take_off(
    conditions: Conditions, rate: float, seed: int, work: Work
) -> tuple[float, int]:
    """The share of runs from the real initial state that grow large, and the number of runs.

    ``rate`` is that of an endless culture. Raises ``RunTooLarge`` if runs cannot tell.
    """
    network, timetable = conditions
    first = sum(value_of(group.mean_count, timetable.params) for group in network.initial)
    is_large = AtLeast(sp.Symbol("N"), max(_TAKEN_OFF, round(10 * first)))
    # A culture that has taken off is emptied, so that it costs no more.
    ends = Step(0, _TOOK_OFF, 1, when=is_large), Step(0, None, 0, when=is_large)
    watched = replace(network, bulk=(*network.bulk, _TOOK_OFF), steps=(*network.steps, *ends))
    running = 1 - sp.Symbol(_TOOK_OFF)
    transitions = tuple(replace(each, rate=each.rate * running) for each in network.transitions)
    watched = replace(watched, transitions=transitions, written=())
    end = timetable.phases[-1].start + _E_FOLDS / rate
    options = Options(seed, [], None, math.ceil(10 * _EVENTS))
    job = make_job(watched, schedule(watched, timetable.params), [end], [(_TOOK_OFF,)], options)
    for runs in (_FIRST_RUNS, _RUNS):
        sample = simulate(job, runs, work.executor, work.report)
        chance = float(sample.mean((_TOOK_OFF,))[0])
        if chance == 1 or sample.events.mean() * _RUNS > 100 * _EVENTS:
            break
    return chance, runs
