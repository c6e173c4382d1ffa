"""Least squares with a closure that is right at the optimum, or else the size of its bias."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import USUAL_TOLERANCE, Method
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.wording import sentences
from compartor_nb.engine.work import Work
from compartor_nb.errors import ClosureError, CompartorError, ModelError
from compartor_nb.fitting.bias import bias_at, corrected, in_words, replicates
from compartor_nb.fitting.likelihood import Maximum
from compartor_nb.fitting.points import times_to_show
from compartor_nb.fitting.problem import NormalLikelihood, Squares
from compartor_nb.fitting.search import Optimum, coordinates_of, starts, values_at
from compartor_nb.studies.verdicts import verdict_on
from compartor_nb.verdict import Verdict

#: A closure whose means are more SDs off than this has the wrong slopes too.
_HOPELESS = 1.0
#: An error of this many of the data's standard errors may bias a fit, however small it is in SDs.
_NOTICEABLE = 0.5
#: A signed value's scale is set anew, so often at most, if it ends this far from its start's size.
_RESCALINGS, _FAR = 3, 10


def by_squares(problem: Squares, count: int, seed: int, work: Work) -> Maximum:
    """A named closure is kept. With "auto", each that serves is tried and corrected in turn."""
    plan = problem.plan
    if plan.method.closure != "auto":
        return _Judge(*_searched(problem, count, seed, work), seed, work).verdict(mends=False)[0]
    latest: Maximum | ClosureError | None = None
    for method in _bases(problem.engine, plan.method):
        led = replace(problem, plan=replace(plan, method=method))
        try:
            posed = _searched(led, count, seed, work)
        except ClosureError as error:
            latest = latest or error
            continue
        latest, is_right = _Judge(*posed, seed, work).verdict(mends=True)
        if is_right:
            break
    if isinstance(latest, ClosureError):
        raise latest
    assert latest
    return latest


def _bases(engine: Engine, method: Method) -> Iterator[Method]:
    """The closures whose slopes may lead the search, the cheapest first."""
    taylor, interpolation = (Method(method.request, name) for name in ("taylor", "interpolation"))
    try:
        has_kink = bool(engine.closure(engine.able(taylor)).caveats)
    except ModelError as error:
        if not engine.serves(interpolation):
            reason = str(error).partition(". ")[0]
            raise ModelError(f"A fit needs equations to lead its search. {reason}.") from None
    else:
        if not (has_kink and engine.serves(interpolation)):
            yield taylor
    if engine.serves(interpolation):
        yield interpolation


def _searched(problem: Squares, count: int, seed: int, work: Work) -> tuple[Squares, list[Optimum]]:
    points = starts(problem.plan.unknowns, count, seed)
    problem, optima = problem.searched(points, work)
    for _ in range(_RESCALINGS):
        unknowns, point = problem.plan.unknowns, optima[0].coordinates
        sizes = np.abs(point[[not each.is_logarithmic for each in unknowns]])
        if not ((sizes > _FAR) | ((sizes < 1 / _FAR) & (sizes > 0))).any():
            break
        values = values_at(unknowns, point)
        unknowns = [each._replace(start=v) for each, v in zip(unknowns, values, strict=True)]
        problem = replace(problem, plan=replace(problem.plan, unknowns=unknowns))
        optima[0] = problem.minimum_from(coordinates_of(unknowns, values))
    return problem, optima


class _Judge:
    def __init__(self, problem: Squares, optima: list[Optimum], seed: int, work: Work) -> None:
        self._problem, self._engine, self._method = problem, problem.engine, problem.plan.method
        self._seed, self._work = seed, Work(work.executor, lambda _: work.report(0.99))
        closure, best = self._engine.closure(self._method), optima[0]
        self._is_exact = closure.is_exact and self._method.request.follows_from_moments
        solutions = self._solutions(best, self._method)
        notes = [each.convergence_note for each in solutions.values() if not each.converged]
        words = "" if self._is_exact else f"the {self._method.name} closure"
        reached = [each.cost <= best.cost + 0.01 * (1 + best.cost) for each in optima]
        found = problem.uncertainty(best)
        self._found = Maximum(
            problem.plan,
            NormalLikelihood(problem, found),
            best,
            found,
            reached,
            notes,
            solutions,
            words,
        )

    def verdict(self, mends: bool) -> tuple[Maximum, bool]:
        """The fit with what is known of its bias, and whether that is negligible."""
        found, problem = self._found, self._problem
        verdicts = (verdict_on(self._engine, each, self._work) for each in found.solutions.values())
        worst = max(verdicts, key=lambda each: (each.is_doubtful, each.doubt), default=None)
        is_off = bool(worst and worst.is_doubtful)
        in_errors = worst.doubt * math.sqrt(replicates(problem)) if worst else math.inf
        if self._is_exact or (not is_off and in_errors < _NOTICEABLE):
            return found, True
        advice = "" if mends else "Leave closure out to have that corrected."
        lines = sentences(worst, advice=advice) if worst else [advice]
        try:
            bias = bias_at(problem, found.best, found.uncertainty, self._seed, self._work)
            if not (is_off or bias.matters().any()):
                return found, True
            if mends and self._is_mendable(worst):
                problem, best, uncertainty, bias = corrected(
                    problem, found.best, bias, self._seed, self._work
                )
                auto = Method(self._method.request, "auto", USUAL_TOLERANCE, self._seed)
                words, lines = f"{found.closure}, corrected by simulation", []
                normal, solutions = (
                    NormalLikelihood(problem, uncertainty),
                    self._solutions(best, auto),
                )
                found = Maximum(
                    problem.plan, normal, best, uncertainty, found.reached, (), solutions, words
                )
                # What is left within twice the limit is the noise of the runs.
                if not bias.matters(leeway=2).any():
                    return found, True
            size = in_words(problem, found.best, bias)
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

    def _solutions(self, best: Optimum, method: Method) -> dict[str, Solved]:
        problem, plan, found = self._problem, self._problem.plan, dict[str, Solved]()
        for number, conditions in enumerate(plan.conditions(self._engine, best.coordinates)):
            if not (part := problem.parts[number]).observables:
                continue
            times = times_to_show(part.times)
            found[plan.experiments[number].name] = (
                problem.solve(number, conditions, times)
                if method == self._method
                else self._engine.solve(method, conditions, times, work=self._work)
            )
        return found
