"""A fit by least squares: of time courses, or of the moments of single cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.linalg

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import ClosureError, DataError, ModelError
from compartor_nb.fitting.correlations import model_noise
from compartor_nb.fitting.plan import FitPlan
from compartor_nb.fitting.points import MOST_VALUES, Part
from compartor_nb.fitting.search import Optimum, best_first, bounds, minimised, slopes
from compartor_nb.fitting.uncertainty import Uncertainty, uncertainty
from compartor_nb.locks import cached_property
from compartor_nb.ode.course import Course
from compartor_nb.workers import stop_if_abandoned

#: Divided by a difference's step of 1e-4, the integrator's error leaves four digits.
_RTOL = 1e-8
#: The most steps of a search, and of one by a slow closure, which starts near the optimum.
_ROUNDS, _ROUNDS_WHEN_SLOW = 100, 12
#: Moments have settled once they change by this share of a difference's step while the time
#: doubles. The time is tripled so often at most, or cut where a growing culture overflows.
_SETTLED, _SPANS = 0.1, 24


@dataclass(frozen=True)
class Squares:
    engine: Engine
    plan: FitPlan
    #: One for each experiment.
    parts: Sequence[Part]
    #: For a slow closure: the solutions whose numerical choices all solves keep.
    nearby: Sequence[Course] = ()

    @cached_property
    def whitening(self) -> Array:
        return scipy.linalg.block_diag(*(part.whitening for part in self.parts))

    @cached_property
    def observed(self) -> Array:
        return np.concatenate([part.observed for part in self.parts])

    @property
    def step(self) -> float:
        return self.engine.closure(self.plan.method).difference_step

    def solve(self, number: int, conditions: Conditions, times: Array) -> Solved:
        nearby = self.nearby[number] if self.nearby else None
        return self.engine.solve(self.plan.method, conditions, times, _RTOL, nearby)

    def settled_at(self, number: int, conditions: Conditions) -> tuple[float, Array]:
        """A time by which the cells' moments have come to rest, and those moments."""
        part, start = self.parts[number], conditions.schedule.phases[-1].start
        span, values = conditions.network.until or 1.0, np.full(len(part.observed), np.nan)
        longest = math.inf
        for _ in range(_SPANS):
            course = self.solve(number, conditions, start + span * np.array([0.5, 1.0])).course
            earlier, values = (
                part.values(replace(course, states=course.states[row:]), conditions)
                for row in (0, 1)
            )
            if not np.isfinite(values).all():
                span, longest = span / 4, span
            elif np.allclose(earlier, values, _SETTLED * self.step, 0.0):
                return start + span, values
            elif (span := 3 * span) > longest:
                break
        return math.nan, np.full(len(values), np.nan)

    def predicted(self, coordinates: Array) -> Array:
        """NaN for what the equations cannot give."""
        stop_if_abandoned()
        try:
            everywhere = self.plan.conditions(self.engine, coordinates)
        except ModelError:
            return np.full(len(self.observed), np.nan)
        values = [
            self.settled_at(number, conditions)[1]
            if part.times[-1] == math.inf
            else part.values(self.solve(number, conditions, part.times).course, conditions)
            for number, (part, conditions) in enumerate(zip(self.parts, everywhere, strict=True))
        ]
        return np.concatenate(values) + self.plan.offsets

    def residuals(self, coordinates: Array) -> Array:
        gaps = self.predicted(coordinates) - self.observed
        lacking = ~np.isfinite(gaps)
        residuals = self.whitening @ np.where(lacking, 0.0, gaps)
        residuals[self.whitening[:, lacking].any(axis=1)] = np.nan
        return residuals

    def minimum_from(self, start: Array) -> Optimum:
        rounds = _ROUNDS_WHEN_SLOW if self.nearby else _ROUNDS
        return minimised(self.residuals, self.plan.unknowns, start, self.step, rounds)

    @property
    def is_slow(self) -> bool:
        return self.engine.quick(self.plan.method) != self.plan.method

    def near(self, coordinates: Array) -> "Squares":
        """A slow closure keeps its grids from here, so that differences are smooth."""
        if not self.is_slow:
            return self
        fresh, courses = replace(self, nearby=()), []
        for number, conditions in enumerate(self.plan.conditions(self.engine, coordinates)):
            end = self.parts[number].times[-1]
            end = fresh.settled_at(number, conditions)[0] if end == math.inf else end
            times = np.linspace(0, end if end < math.inf else 1.0, 101)
            courses.append(fresh.solve(number, conditions, times).course)
        return replace(self, nearby=courses)

    def searched(self, points: Sequence[Array], work: Work) -> tuple["Squares", list[Optimum]]:
        """The problem as it was finally posed, and each start's optimum, the best first."""
        count, values = len(self.plan.unknowns), len(self.whitening)
        if not count <= values <= MOST_VALUES:
            raise DataError(
                f"A fit of {count} parameters needs from that many to {MOST_VALUES:,} values, and "
                f"these data have {values:,}.{self.parts[0].hint}"
            )
        # A slow closure only refines what its stand-in finds, if that can give the data.
        quick = replace(self, plan=replace(self.plan, method=self.engine.quick(self.plan.method)))
        problem, optima = self, list[Optimum]()
        if not self.is_slow or (
            self.engine.serves(quick.plan.method) and not quick.plan.method.request.sums
        ):
            optima = best_first(quick.minimum_from, points, work)
        if self.is_slow:
            candidates = [points[0], *(each.coordinates for each in optima[:1] if each.is_valid)]
            best = min(
                candidates,
                key=lambda c: np.nan_to_num(np.square(self.residuals(c)).sum(), nan=np.inf),
            )
            for _ in range(2):
                problem, waiting = self.near(best), Work(report=lambda _: work.report(0.99))
                optima = best_first(problem.minimum_from, [best], waiting)
                best = optima[0].coordinates
        if not optima[0].is_valid:
            reason = problem._why_invalid(optima[0].coordinates)
            raise ClosureError(
                f"From no start can the equations give all the data's values. {reason}"
            )
        return problem, optima

    def _why_invalid(self, coordinates: Array) -> str:
        for number, conditions in enumerate(self.plan.conditions(self.engine, coordinates)):
            if (times := self.parts[number].times)[-1] == math.inf:
                return "The moments of the cells do not settle. Give the table a time column."
            if failure := self.solve(number, conditions, times).course.failure:
                return failure.message
        return "A statistic of the compartments is not defined at some of their times."

    def jacobian(self, coordinates: Array) -> Array:
        return slopes(self.residuals, coordinates, bounds(self.plan.unknowns), self.step)

    def uncertainty(self, optimum: Optimum) -> Uncertainty:
        everywhere = self.plan.conditions(self.engine, optimum.coordinates)
        noise = model_noise(self.engine, self.plan.method.request.order, everywhere, self.parts)
        blocks = [block for part in self.parts for block in part.blocks]
        jacobian = self.jacobian(optimum.coordinates)
        return uncertainty(blocks, optimum.residuals, jacobian, noise, self.plan.tracked)

    def likelihood(self, estimate: Array) -> "NormalLikelihood":
        near = self.near(estimate)
        return NormalLikelihood(
            near, near.uncertainty(Optimum(estimate, near.residuals(estimate), True))
        )


class NormalLikelihood:
    """The likelihood of normal residuals, with the covariance that the fit found for them.

    Where that lacks a factor, the best one is taken. This gives the posterior that a flat prior on
    the factor's logarithm does.
    """

    def __init__(self, problem: Squares, found: Uncertainty) -> None:
        size = len(problem.whitening)
        self._problem = problem
        self._used = np.ones(size, bool) if found.used is None else found.used
        self._root = np.linalg.cholesky(np.eye(size) if found.matrix is None else found.matrix)
        self.has_scale = found.has_scale and found.used is not None
        log_scales = np.concatenate([part.log_scales for part in problem.parts])[self._used]
        logs = log_scales + np.log(math.tau * self._root.diagonal() ** 2) / 2
        self._constant = -float(logs.sum())

    def observations(self) -> list[pd.DataFrame]:
        return [
            pd.DataFrame(part.labels(), columns=["t", "quantity"]).assign(observed=part.observed)
            for part in self._problem.parts
        ]

    def _squares(self, residuals: Array) -> float:
        errors = scipy.linalg.solve_triangular(
            self._root, residuals[self._used], lower=True, check_finite=False
        )
        return float(errors @ errors)

    def log_likelihood(self, coordinates: Array) -> float:
        squares, count = self._squares(self._problem.residuals(coordinates)), len(self._root)
        if not math.isfinite(squares):
            return -math.inf
        if self.has_scale or not count:
            return self._constant - squares / 2
        return self._constant - count / 2 * (1 + math.log(max(squares, math.ulp(1.0) ** 2) / count))

    def replicate(self, coordinates: Array, random: np.random.Generator) -> Array:
        problem, count = self._problem, len(self._root)
        predicted, errors = problem.predicted(coordinates), np.zeros(len(self._used))
        errors[self._used] = self._root @ random.standard_normal(count)
        if not self.has_scale:
            squares = self._squares(problem.whitening @ (predicted - problem.observed))
            errors *= math.sqrt(squares / random.chisquare(max(count, 1)))
        return predicted + self._colouring @ errors

    @cached_property
    def _colouring(self) -> Array:
        return np.linalg.pinv(self._problem.whitening).astype(float)
