"""What follows a quick solution once the sliders rest: a slow closure, then the checked curves."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from compartor_nb.arrays import Array
from compartor_nb.corrected.sampler import PREVIEW_RUNS
from compartor_nb.engine.check import explained, failed, is_exact, judged, start_sampling, vagueness
from compartor_nb.engine.closure import USUAL_RTOL
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.orders import by_orders, unchecked_answers
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError, RunTooLarge
from compartor_nb.ode.course import Course
from compartor_nb.verdict import Verdict
from compartor_nb.workers import Report


class Look(NamedTuple):
    solved: Solved | None
    #: On ``solved``, as far as it is known by now.
    verdict: Verdict | None = None
    #: Curves that are nearer the truth. Their own verdict says what gave them.
    checked: Solved | None = None


def second_look(
    engine: Engine,
    method: Method,
    conditions: Conditions,
    times: Array,
    solved: Solved | None,
    report: Report,
    show: Callable[[Look], None],
) -> Look:
    """``solved`` is the method's own solution, if it is quick. ``show`` sees each stage."""

    def look_at(course: Course) -> Look:
        return Look(Solved(method, conditions, course), course.verdict)

    work = Work(None, report, lambda course: show(look_at(course)))
    if solved is None:
        solved = engine.solve(method, conditions, times, USUAL_RTOL, work=work)
        if solved.course.verdict:
            return look_at(solved.course)
        show(Look(solved))
    try:
        if is_exact(engine, solved, work):
            return Look(solved, Verdict("exact", {}))
        return _by_simulation(engine, solved, work, show)
    except RunTooLarge:
        answers = unchecked_answers(engine, method, conditions, times)
        better = next((course for course, is_enough in answers if is_enough), None)
        is_other = better and better.verdict and better.verdict.served != method.name
        checked = solved.with_course(better) if better and is_other else None
        return Look(solved, by_orders(engine, solved), checked)
    except CompartorError as error:
        return Look(solved, failed(error))


def _by_simulation(
    engine: Engine, solved: Solved, work: Work, show: Callable[[Look], None]
) -> Look:
    sampling = start_sampling(solved, work, PREVIEW_RUNS)
    while True:
        estimate, verdict = sampling.estimate, judged(solved, sampling, None)
        left = sampling.verdict()._replace(notes=(), served="simulation")
        look = Look(solved, verdict, solved.with_course(replace(estimate.course, verdict=left)))
        show(look)
        if not sampling.sharpen(max(vagueness(verdict), left.excess(solved.method.tolerance))):
            return look._replace(verdict=explained(engine, solved, verdict, work))
