"""A fit by least squares: of time courses, or of the moments of a table's rows.

The first weights are rough, and only lead the search. The model's own fluctuations then give the
weights, at the estimate so far, and the fit is repeated. Weights from the data's own scatter would
favour the samples that happen to be low, since those scatter least.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import ClosureError, DataError, ModelError, counted
from compartor_nb.fitting.draws import FEWEST_RUNS, Allotment
from compartor_nb.fitting.likelihood import Likelihood
from compartor_nb.fitting.plan import FitPlan
from compartor_nb.fitting.search import Optimum, best_first, minimised
from compartor_nb.locks import cached_property
from compartor_nb.ode.course import Course
from compartor_nb.workers import stop_if_abandoned

UNSETTLED = "The model's moments do not settle. Give the table a time column."
#: With more values, their correlations would cost too much.
MOST_VALUES = 2000
#: Divided by a difference's step of 1e-4, the integrator's error leaves four digits.
_RTOL, _STEP = 1e-8, 1e-4
#: The most steps of a search, and of one by a slow closure, which starts near the optimum.
_ROUNDS, _ROUNDS_WHEN_SLOW = 100, 12
#: Moments have settled once they change by this share of a difference's step while the time
#: doubles. The time is tripled so often at most, or cut where a growing culture overflows.
_SETTLED, _SPANS = 0.1, 24
#: The weights are set anew so often at most, until that moves the fit by less than this many
#: standard errors.
_WEIGHINGS, _STILL = 4, 0.7
#: Runs give this many times the data's rows where they pin the model's values, which adds 5 % to
#: the variance. Beside equations, they need only be this many times a part's ``least``.
_PINNING, _WEIGHING = 20, 16
#: Events for each such multiple, and for one run: 0.1 s and 1 s. Beside equations, runs are a
#: luxury, and get this share.
_EVENTS, _EVENTS_IN_A_RUN, _BESIDE_EQUATIONS = 3e6, 3e7, 0.1
#: More rows than this many times a multiple would take too long. The noise then counts for more.
_MOST_ROWS = 10_000


class Sampled(NamedTuple):
    """A part's values by runs."""

    values: Array
    #: A row for each independent group of runs. Its square Eᵀ E is the covariance of the values.
    noise: Array
    #: What the part needs for its weights.
    draws: Sequence[tuple[Array, ...]]


class Part(ABC):
    """The values of one experiment, as least squares takes them."""

    times: Array
    observed: Array
    #: What each residual is first divided by.
    rough_scales: Array
    #: The most rows or replicates behind a value, and the fewest that are worth simulating.
    size: float
    least: int
    #: Whether runs must go on until they have settled.
    is_steady = False

    @abstractmethod
    def quantities(self) -> list[str]: ...

    @abstractmethod
    def labels(self) -> list[tuple[float, str]]: ...

    @abstractmethod
    def values(self, course: Course, conditions: Conditions) -> Array: ...

    @abstractmethod
    def sampled(self, conditions: Conditions, effort: Allotment) -> Sampled: ...

    def working(self, values: Array, anchor: Array) -> Array:
        """The values on a scale on which errors are even, which is their own at the anchor."""
        return values


class Weights(NamedTuple):
    #: The matrix that makes the values' errors independent, and ln of what it divides by in all.
    whitening: Array
    log_scale: float
    #: The model's values where they were set.
    anchor: Array
    #: For time courses: whose errors they stand for, the factor by which their own uncertainty
    #: widens the intervals, and how many numbers were taken from the residuals.
    account: str = ""
    widening: float = 1.0
    numbers: int = 0
    #: As in ``Sampled``, if runs give the model's values.
    noise: Array | None = None
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Squares(Likelihood):
    engine: Engine
    plan: FitPlan
    #: One for each experiment.
    parts: Sequence[Part]
    #: For a slow closure: the solutions whose numerical choices all solves keep.
    nearby: Sequence[Course] = ()
    #: None until the model has given them.
    given_weights: Weights | None = None

    @abstractmethod
    def _weights_at(self, point: Array, work: Work) -> Weights: ...

    @cached_property
    def observed(self) -> Array:
        return np.concatenate([part.observed for part in self.parts])

    @cached_property
    def weights(self) -> Weights:
        scales = np.concatenate([part.rough_scales for part in self.parts])
        return self.given_weights or Weights(np.diag(1 / scales), 0.0, self.observed)

    @property
    def step(self) -> float:
        if self.plan.is_simulated:
            return _STEP
        return self.engine.closure(self.plan.method).difference_step

    def split(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum([len(part.observed) for part in self.parts])[:-1])

    def solve(self, number: int, conditions: Conditions, times: Array) -> Solved:
        nearby = self.nearby[number] if self.nearby else None
        return self.engine.solve(self.plan.method, conditions, times, _RTOL, nearby)

    def settled_at(self, number: int, conditions: Conditions) -> tuple[float, Array]:
        """A time by which the moments have come to rest, and those moments."""
        part, start = self.parts[number], conditions.schedule.phases[-1].start
        span, longest = conditions.network.until or 1.0, math.inf
        for _ in range(_SPANS):
            course = self.solve(number, conditions, start + span * np.array([0.5, 1.0])).course
            earlier, values = (
                part.values(
                    replace(course, times=course.times[row], states=course.states[row]), conditions
                )
                for row in ([0], [1])
            )
            if not np.isfinite(values).all():
                span, longest = span / 4, span
            elif np.allclose(earlier, values, _SETTLED * self.step, 0.0):
                return start + span, values
            elif (span := 3 * span) > longest:
                break
        return math.nan, np.full(len(part.observed), np.nan)

    def predicted(self, coordinates: Array) -> Array:
        """NaN for what the equations cannot give."""
        stop_if_abandoned()
        if self.plan.surface:
            return self.plan.surface.at(coordinates) + self.plan.offsets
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

    def effort(self, number: int, work: Work, multiple: float | None = None) -> Allotment:
        """For this many times the data's rows, or else for the weights."""
        part, share = self.parts[number], 1.0
        if multiple is None and not self.plan.is_simulated:
            multiple, size, share = _WEIGHING, part.least, _BESIDE_EQUATIONS
        else:
            multiple, size = multiple or _PINNING, round(np.clip(part.size, part.least, _MOST_ROWS))
        events, seed = share * multiple * _EVENTS, self.plan.seed + number
        most = _EVENTS_IN_A_RUN if share == 1 else events / FEWEST_RUNS
        return Allotment(round(multiple * size), events, most, seed, work, self.plan.patience)

    def sampled(self, point: Array, work: Work, multiple: float | None = None) -> list[Sampled]:
        everywhere = zip(self.parts, self.plan.conditions(self.engine, point), strict=True)
        return [
            part.sampled(conditions, self.effort(number, work, multiple))
            for number, (part, conditions) in enumerate(everywhere)
        ]

    def residuals(self, predicted: Array) -> Array:
        whitening, triples = (
            self.weights.whitening,
            (self.parts, *map(self.split, (predicted, self.weights.anchor))),
        )
        gaps = np.concatenate([part.working(*own) for part, *own in zip(*triples, strict=True)])
        gaps -= self.observed
        if (is_known := np.isfinite(gaps)).all():
            return whitening @ gaps
        residuals = whitening @ np.where(is_known, gaps, 0.0)
        residuals[whitening[:, ~is_known].any(axis=1)] = np.nan
        return residuals

    def terms(self, coordinates: Array) -> Array:
        return self.residuals(self.predicted(coordinates))

    def cost(self, terms: Array) -> float:
        return float(terms @ terms + len(terms) * math.log(math.tau)) / 2 + self.weights.log_scale

    def linearised(self, terms: Array, slopes: Array) -> tuple[Array, Array]:
        return terms @ slopes, slopes.T @ slopes

    def jacobian(self, coordinates: Array) -> Array:
        return self.slopes(coordinates, self.terms(coordinates))

    def minimum_from(self, start: Array) -> Optimum:
        rounds = _ROUNDS_WHEN_SLOW if self.nearby else _ROUNDS
        return minimised(self.terms, self.plan.unknowns, start, self.step, rounds)

    def weighed_at(self, point: Array, work: Work) -> Self:
        plan = replace(self.plan, anchor=point)
        return replace(self, plan=plan, given_weights=self._weights_at(point, work))

    def reweighed(self, best: Optimum, work: Work) -> tuple[Self, Optimum]:
        """The fit with the weights that the model gives near it."""
        problem = self
        for _ in range(_WEIGHINGS):
            problem = problem.weighed_at(best.coordinates, work)
            before = problem.terms(best.coordinates)
            if not (best := problem.minimum_from(best.coordinates)).is_valid:
                raise ClosureError("The equations break down on the way to the best fit.")
            if before @ before - best.cost < _STILL**2:
                break
        return problem, best

    @property
    def is_slow(self) -> bool:
        method = self.plan.method
        return not self.plan.is_simulated and self.engine.quick(method) != method

    def near(self, coordinates: Array) -> Self:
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

    def check_size(self) -> None:
        count, values = len(self.plan.unknowns), len(self.observed)
        if values > MOST_VALUES:
            raise DataError(f"A fit takes {MOST_VALUES:,} values at most, not {values:,}.")
        if values < count and self.plan.rows == "courses":
            raise DataError(
                f"A fit of {count} parameters needs as many values, and these data have {values}."
            )
        if values < count:
            raise ModelError(
                f"Only means and variances are fitted, since {self.plan.why}. Those are "
                f"{counted(values, 'number')}, which cannot determine {count} parameters. Fix "
                f"{count - values} of them with params=."
            )

    def searched(self, points: Sequence[Array], work: Work) -> tuple[Self, list[Optimum]]:
        """The problem as it was finally posed, and each start's optimum, the best first."""
        # A slow closure only refines what its stand-in finds, if that can give the data.
        quick = replace(self, plan=replace(self.plan, method=self.engine.quick(self.plan.method)))
        problem, optima = self, list[Optimum]()
        if not self.is_slow or (
            self.engine.serves(quick.plan.method) and not quick.plan.method.request.sums
        ):
            optima = best_first(quick.minimum_from, points, work)
        if self.is_slow:
            candidates = [points[0], *(each.coordinates for each in optima[:1] if each.is_valid)]
            best = max(candidates, key=self.log_likelihood)
            for _ in range(2):
                problem = self.near(best)
                optima = best_first(problem.minimum_from, [best], work)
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
                return UNSETTLED
            if failure := self.solve(number, conditions, times).course.failure:
                return failure.message
        return "A statistic of the compartments is not defined at some of their times."

    def observations(self) -> list[pd.DataFrame]:
        return [
            pd.DataFrame(part.labels(), columns=["t", "quantity"]).assign(observed=part.observed)
            for part in self.parts
        ]

    def replicate(self, coordinates: Array, random: np.random.Generator) -> Array:
        errors = random.standard_normal(len(self.weights.whitening))
        return self.predicted(coordinates) + self.colouring @ errors

    @cached_property
    def colouring(self) -> Array:
        whitening = self.weights.whitening
        # Column by column, so that values of very different sizes do not pass for dependent.
        sizes = np.abs(whitening).max(axis=0, initial=1e-300)
        return np.linalg.pinv(whitening / sizes) / sizes[:, None] * (sizes > 1e-300)[:, None]

    def with_noise_of_runs(self, excess: Array, moving: Array) -> Array:
        """K, with what the runs' own noise adds to the estimate's variance."""
        if self.weights.noise is None:
            return excess
        shifts = self.weights.noise @ self.weights.whitening.T @ moving
        return excess + shifts.T @ shifts

    def without_noise_of_runs(self, residuals: Array) -> Array:
        """In units of the data's and the runs' errors together."""
        if self.weights.noise is None:
            return residuals
        return residuals / np.sqrt(
            1 + np.square(self.weights.noise @ self.weights.whitening.T).sum(axis=0)
        )
