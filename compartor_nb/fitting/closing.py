"""Least squares with a closure that is right at the optimum, or else the size of its bias."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import USUAL_TOLERANCE, Method
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.wording import sentences
from compartor_nb.engine.work import Work
from compartor_nb.errors import ClosureError, CompartorError, ModelError, SimulationError
from compartor_nb.fitting.bias import bias_at, corrected, in_words, replicates
from compartor_nb.fitting.courses import times_to_show
from compartor_nb.fitting.likelihood import Maximum
from compartor_nb.fitting.problem import Squares
from compartor_nb.fitting.search import Optimum, coordinates_of, starts, values_at
from compartor_nb.fitting.simulated import by_simulation
from compartor_nb.studies.verdicts import verdict_on
from compartor_nb.verdict import Verdict

#: A closure whose means are more SDs off than this has the wrong slopes too.
_HOPELESS = 1.0
#: An error of this many of the data's standard errors may bias a fit, however small it is in SDs.
_NOTICEABLE = 0.5
#: A signed value's scale is set anew, so often at most, if it ends this far from its start's size.
_RESCALINGS, _FAR = 3, 10
#: The tolerance of the curves that are shown with a fit by runs, as a share of an SD.
_SHOWN = 0.1


def by_squares(problem: Squares, count: int, work: Work) -> Maximum:
    """A named closure is kept. With "auto", each that serves is tried and corrected in turn.

    Runs serve where none does.
    """
    plan = problem.plan
    problem.check_size()
    if plan.method.closure != "auto":
        return _Judge(*_searched(problem, count, work), work).verdict(mends=False)[0]
    latest: Maximum | ClosureError | None = None
    for method in () if plan.is_simulated else _bases(problem.engine, plan.method):
        led = replace(problem, plan=replace(plan, method=method))
        try:
            posed = _searched(led, count, work)
        except ClosureError as error:
            latest = latest or error
            continue
        latest, is_right = _Judge(*posed, work).verdict(mends=True)
        if is_right:
            break
    if isinstance(latest, Maximum):
        return latest
    try:
        return _by_runs(problem, count, work)
    except SimulationError as error:
        raise latest or error from None


def _by_runs(problem: Squares, count: int, work: Work) -> Maximum:
    problem, (point, _, is_converged) = by_simulation(problem, count, work)
    method = Method(problem.plan.method.request, "auto", _SHOWN, problem.plan.seed)
    found, notes = problem.uncertainty(point), problem.weights.warnings
    words = "runs with fixed random numbers, whose noise counts in the intervals"
    return Maximum(
        problem,
        point,
        is_converged,
        found,
        (),
        notes,
        _solutions(problem, point, method, work),
        words,
    )


def _solutions(problem: Squares, point: Array, method: Method, work: Work) -> dict[str, Solved]:
    """Those of time courses. A table of rows is shown beside distributions instead."""
    plan, found = problem.plan, dict[str, Solved]()
    for number, conditions in enumerate(
        plan.conditions(problem.engine, point) if plan.rows == "courses" else ()
    ):
        times = times_to_show(problem.parts[number].times)
        found[plan.experiments[number].name] = (
            problem.solve(number, conditions, times)
            if method == plan.method
            else problem.engine.solve(method, conditions, times, work=work)
        )
    return found


def _bases(engine: Engine, method: Method) -> Iterator[Method]:
    """The closures whose slopes may lead the search, the cheapest first."""
    taylor, interpolation = (Method(method.request, name) for name in ("taylor", "interpolation"))
    with suppress(ModelError):
        has_kink = bool(engine.closure(engine.able(taylor)).caveats)
        if not (has_kink and engine.serves(interpolation)):
            yield taylor
    if engine.serves(interpolation):
        yield interpolation


def _searched(problem: Squares, count: int, work: Work) -> tuple[Squares, Optimum, list[bool]]:
    """Also whether each start led to the best fit."""
    points = starts(problem.plan.unknowns, count, problem.plan.seed)
    problem, optima = problem.searched(points, work)
    reached = [each.cost <= optima[0].cost + 0.01 * (1 + optima[0].cost) for each in optima]
    for _ in range(_RESCALINGS):
        unknowns, point = problem.plan.unknowns, optima[0].coordinates
        sizes = np.abs(point[[not each.is_logarithmic for each in unknowns]])
        if not ((sizes > _FAR) | ((sizes < 1 / _FAR) & (sizes > 0))).any():
            break
        values = values_at(unknowns, point)
        unknowns = [each._replace(start=v) for each, v in zip(unknowns, values, strict=True)]
        problem = replace(problem, plan=replace(problem.plan, unknowns=unknowns))
        optima[0] = problem.minimum_from(coordinates_of(unknowns, values))
    return *problem.reweighed(optima[0], work), reached


class _Judge:
    def __init__(self, problem: Squares, best: Optimum, reached: list[bool], work: Work) -> None:
        self._problem, self._engine, self._method = problem, problem.engine, problem.plan.method
        self._best, self._work, point = best, work, best.coordinates
        closure = self._engine.closure(self._method)
        self._is_exact = closure.is_exact and self._method.request.follows_from_moments
        solutions = _solutions(problem, point, self._method, work)
        notes = [each.convergence_note for each in solutions.values() if not each.converged]
        words = "" if self._is_exact else f"the {self._method.name} closure"
        found, notes = problem.uncertainty(point), [*notes, *problem.weights.warnings]
        self._found = Maximum(
            problem, point, best.is_converged, found, reached, notes, solutions, words
        )

    def verdict(self, mends: bool) -> tuple[Maximum, bool]:
        """The fit with what is known of its bias, and whether that is negligible."""
        found, problem, best = self._found, self._problem, self._best
        verdicts = (verdict_on(self._engine, each, self._work) for each in found.solutions.values())
        worst = max(verdicts, key=lambda each: (each.is_doubtful, each.doubt), default=None)
        is_off = bool(worst and worst.is_doubtful)
        in_errors = worst.doubt * math.sqrt(replicates(problem)) if worst else math.inf
        if self._is_exact or (not is_off and in_errors < _NOTICEABLE):
            return found, True
        advice = "" if mends else "Leave closure out to have that corrected."
        lines = sentences(worst, advice=advice) if worst else [advice]
        try:
            bias = bias_at(problem, best, found.uncertainty, self._work)
            if not (is_off or bias.matters().any()):
                return found, True
            if mends and self._is_mendable(worst):
                problem, best, uncertainty, bias = corrected(problem, best, bias, self._work)
                auto = Method(self._method.request, "auto", USUAL_TOLERANCE, problem.plan.seed)
                point, lines = best.coordinates, ['method="simulated moments" needs no closure.']
                found = Maximum(
                    problem,
                    point,
                    best.is_converged,
                    uncertainty,
                    found.reached,
                    problem.weights.warnings,
                    _solutions(problem, point, auto, self._work),
                    f"{found.closure}, corrected by simulation",
                )
                # What is left within twice the limit is the noise of the runs.
                if not bias.matters(leeway=2).any():
                    return found, True
            size = in_words(problem, best, bias)
        except CompartorError as error:
            size = f"Its size could not be measured. {error}"
        lead = f"The {self._method.name} closure may bias this fit, which the intervals leave out."
        warning = " ".join([lead, size, *lines]).strip()
        return found._replace(warnings=[*found.warnings, warning]), False

    def _is_mendable(self, worst: Verdict | None) -> bool:
        """Or else is better left to the next closure."""
        is_hopeless = worst and worst.doubt > _HOPELESS and not self._problem.is_slow
        return not (
            is_hopeless and self._engine.serves(Method(self._method.request, "interpolation"))
        )
