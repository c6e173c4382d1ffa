"""Least squares where only runs give the model's values: the method of simulated moments.

Cheap runs around the point so far give a response surface, whose optimum is the next point. At the
end, larger runs give the surface on which intervals and posteriors are worked out, and the largest
pin it at the estimate. Their noise counts in the intervals.
"""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from compartor_nb.arrays import Array
from compartor_nb.engine.work import Work
from compartor_nb.errors import ClosureError, CompartorError
from compartor_nb.fitting.descent import descended
from compartor_nb.fitting.problem import UNSETTLED, Squares
from compartor_nb.fitting.search import Optimum, bounds, starts
from compartor_nb.fitting.surface import REACH, Surface, surface_through
from compartor_nb.fitting.uncertainty import QUANTILE

#: Runs give this many times the data's rows while they search, and for the last surface.
_SEARCHING, _MAPPING = 2, 5
#: The distance of the first points, in the coordinates, and the least and most of later ones.
_FIRST, _NEAREST, _FARTHEST = 0.3, 1e-4, 1.5
#: Later points lie so many standard errors away; so many times the runs' noise in all, which then
#: adds 2 % to the information; and so many times that in one value, which leaves 5 % in a slope.
_ERRORS, _NOISES, _NOISES_OF_ONE = 3.0, 5.0, 14.0
#: The most steps of the search, and of the last stage. A step goes so far along an axis at first.
_STEPS, _MAPS, _STRIDE = 25, 4, 6.0
#: A direction is flat if its slope is less than this many times what noise at two points gives.
_FLAT = 1.5
#: Runs have settled if going on for twice as long changes no value by so many standard errors.
_AGREE, _DOUBLINGS = 4.0, 9
#: A point at which the model fails is tried so often at half the distance.
_RETREATS = 3


class _Values(NamedTuple):
    values: Array
    noise: Array


class _Surveyor:
    def __init__(self, problem: Squares, work: Work) -> None:
        self.problem, self._work = problem, work
        self._limits, self._failure = bounds(problem.plan.unknowns), CompartorError()

    def _at(self, point: Array, multiple: float) -> _Values | None:
        try:
            sampled = self.problem.sampled(point, self._work, multiple)
        except CompartorError as error:
            self._failure = error
            return None
        if not np.isfinite(values := np.concatenate([each.values for each in sampled])).all():
            self._failure = ClosureError(
                "A statistic of the compartments is not defined at some of their times."
            )
            return None
        return _Values(values, block_diag(*(each.noise for each in sampled)))

    def _needed(self, point: Array, multiple: float) -> _Values:
        if not (found := self._at(point, multiple)):
            raise self._failure
        return found

    def _cost(self, found: _Values | None) -> float:
        return float(np.square(self.problem.residuals(found.values)).sum()) if found else math.inf

    def _noise(self, found: _Values) -> float:
        """Its size in all, in the data's standard errors."""
        residuals = self.problem.residuals
        changes = [residuals(found.values + each) for each in found.noise] - residuals(found.values)
        return float(np.linalg.norm(changes))

    def _with(self, **changes: Any) -> None:
        self.problem = replace(self.problem, plan=replace(self.problem.plan, **changes))

    @property
    def _current(self) -> Surface:
        assert self.problem.plan.surface
        return self.problem.plan.surface

    def settle(self, point: Array, is_final: bool) -> None:
        """Finds how long runs must go on to forget their start."""
        if not any(part.is_steady for part in self.problem.parts):
            return
        patience = self.problem.plan.patience
        self._with(patience=patience / 2)
        earlier = self._at(point, _SEARCHING)
        for doubled in range(_DOUBLINGS):
            self._with(patience=patience * 2**doubled)
            if not (earlier and (later := self._at(point, _SEARCHING))):
                break
            errors = np.hypot(*(np.linalg.norm(each.noise, axis=0) for each in (earlier, later)))
            if (
                np.abs(later.values - earlier.values)
                <= _AGREE * errors + 1e-6 * np.abs(later.values)
            ).all():
                return
            earlier = later
        self._with(patience=patience)
        if is_final:
            raise ClosureError(UNSETTLED)

    def first(self, count: int) -> Array:
        """The best of the starts. The model's own values are often far better than the others."""
        points = starts(self.problem.plan.unknowns, count, self.problem.plan.seed)
        self.settle(points[0], is_final=False)
        costs = [self._cost(self._at(point, _SEARCHING)) for point in points]
        if min(costs) == math.inf:
            raise self._failure
        return points[int(np.argmin(costs))]

    def _surface(self, centre: Array, here: _Values, axes: Array, multiple: float) -> Surface:
        places = [sign * each for each in np.eye(len(centre)) for sign in (1, -1)]
        if multiple == _MAPPING:
            pairs = itertools.combinations(np.eye(len(centre)), 2)
            places += [sign * (a + b) / math.sqrt(2) for a, b in pairs for sign in (1, -1)]
        points, values = [centre], [here.values]
        for place in places:
            # At a bound, a second point on the other side gives the curvature.
            if not np.array_equal((point := centre + axes @ place).clip(*self._limits), point):
                point = centre - axes @ place / 2
            for _ in range(_RETREATS):
                if found := self._at(point := point.clip(*self._limits), multiple):
                    points.append(point)
                    values.append(found.values)
                    break
                point = (point + centre) / 2
        errors = np.linalg.norm(here.noise, axis=0)
        return surface_through(centre, axes, np.array(points), np.array(values), errors)

    def _axes(self, point: Array, here: _Values) -> Array:
        """Those of the estimate's errors, for the next surface."""
        jacobian = self.problem.jacobian(point)
        sizes, axes = np.linalg.eigh(jacobian.T @ jacobian)
        residuals = self.problem.terms(point)
        # Where the model misses the data by far, intervals will be as much wider.
        misfit = math.sqrt(residuals @ residuals / max(len(residuals) - len(point), 1))
        noise = self._noise(here) * max(_NOISES, _NOISES_OF_ONE / math.sqrt(len(residuals)))
        distance = max(_ERRORS, noise, QUANTILE * misfit * (len(residuals) > len(point)))
        return axes * np.clip(distance / np.sqrt(np.maximum(sizes, 1e-300)), _NEAREST, _FARTHEST)

    def _optimum(self, surface: Surface, start: Array, reach: float) -> Array:
        self._with(surface=surface._replace(reach=reach))
        point = descended(self.problem, start, 1e-4).point
        self._with(surface=surface._replace(reach=math.inf))
        return point

    def approach(self, point: Array) -> Array:
        """Gives the point at which a step gains no more than noise."""
        here, axes, stride = self._needed(point, _SEARCHING), _FIRST * np.eye(len(point)), _STRIDE
        for _ in range(_STEPS):
            surface, cost = self._surface(point, here, axes, _SEARCHING), self._cost(here)
            # What chance does to the cost, for noise along one of the residuals' directions.
            size = self._noise(here)
            noise = size * math.sqrt(cost / len(here.values)) + size**2 + 1
            for _ in range(_RETREATS):
                trial = self._optimum(surface, point, stride)
                if cost - np.square(self.problem.terms(trial)).sum() < noise:
                    return trial
                if self._cost(there := self._at(trial, _SEARCHING)) < cost:
                    break
                stride = float(np.abs(surface.places(trial)).max()) / 3
            else:
                if np.abs(axes).max() < _FIRST / 10:
                    break
                axes, stride = axes / 4, _STRIDE
                continue
            assert there
            point, here, stride = trial, there, min(2 * stride, _STRIDE)
        return point

    def _weigh(self, point: Array) -> None:
        self.problem = self.problem.weighed_at(point, self._work)
        self._with(surface=self._current.through(point, self.problem.weights.anchor))

    def mapped(self, point: Array) -> Optimum:
        """With the model's weights, on a surface whose centre is near the estimate."""
        self.settle(point, is_final=True)
        self._weigh(point)
        point = self._optimum(self._current, point, REACH)
        for _ in range(_MAPS):
            here = self._needed(point, _MAPPING)
            axes = self._axes(point, here)
            surface = self._surface(point, here, axes, _MAPPING)
            self._with(surface=surface._replace(reach=math.inf))
            _, sizes, directions = np.linalg.svd(self.problem.jacobian(point) @ axes, False)
            kept = directions[sizes > _FLAT * self._noise(here) / math.sqrt(2) + 1e-6]
            surface = surface._replace(kept=kept.T @ kept)
            point = self._optimum(surface, point, REACH)
            self._weigh(point)
            point = self._optimum(self._current, point, REACH)
            if is_near := np.abs(surface.places(point)).max() < 0.5:
                break
        self._with(surface=self._current._replace(reach=REACH))
        return Optimum(point, self.problem.terms(point), bool(is_near))


def by_simulation(problem: Squares, count: int, work: Work) -> tuple[Squares, Optimum]:
    search = _Surveyor(replace(problem, plan=replace(problem.plan, is_simulated=True)), work)
    point = search.approach(search.first(count))
    best = search.mapped(point)
    return search.problem, best
