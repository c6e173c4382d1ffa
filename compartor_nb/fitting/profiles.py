"""Profile likelihoods: the best fit for each value of a parameter, or of an expression in them.

A 95 % interval ends where ln L has fallen by c · 1.96² / 2. The factor c is 1 if the model explains
the data's scatter, and else the sandwich's (Rotnitzky and Jewell, 1990). A stiff spring pulls the
expression towards each value. Wherever the fit then comes to rest is a point of the profile.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.expressions.functions import values_of
from compartor_nb.fitting.descent import descended
from compartor_nb.fitting.likelihood import Likelihood
from compartor_nb.fitting.search import Unknown, values_at
from compartor_nb.fitting.uncertainty import QUANTILE, Uncertainty
from compartor_nb.workers import Report

#: The spring gives way by this share of its distance from the estimate, for one standard error.
_GIVE = 0.05
#: Shares of the fall that ends an interval: what a fit may leave undone, and how near its root
#: must be for interpolation to do the rest.
_UNDONE, _NEAR = 0.02, 0.04
#: The first step is a factor e at most, and the distance is then tripled at most.
_FIRST, _GROWTH = 1.0, 3.0
#: Tries for one end, and those among them at which the model may fail.
_TRIES, _FAILURES = 24, 2
#: A curve has so many points on each side, and goes this far beyond an end, or to a factor 1,000.
_POINTS, _BEYOND, _WIDEST = 12, 1.4, math.log(1000)
_STEP = 1e-6


class Target(NamedTuple):
    """An expression, whose symbols are the names of the unknowns."""

    unknowns: Sequence[Unknown]
    expression: sp.Expr

    @property
    def is_positive(self) -> bool:
        signs = {
            sp.Symbol(u.name): sp.Dummy(positive=u.is_logarithmic or None) for u in self.unknowns
        }
        return bool(self.expression.xreplace(signs).is_positive)

    def value(self, coordinates: Array) -> float:
        names = (each.name for each in self.unknowns)
        known = dict(zip(names, values_at(self.unknowns, coordinates), strict=True))
        return float(values_of(self.expression, known))


class ProfilePoint(NamedTuple):
    #: From the estimate, in about the units of the coordinates.
    distance: float
    #: √(the fall of ln L / that which ends the interval).
    root: float
    coordinates: Array
    is_held: bool = False


class ProfileCurve(NamedTuple):
    name: str
    estimate: float
    interval: tuple[float, float]
    #: At each point: the value, the fall of ln L from its maximum, and all fitted parameters.
    values: Array
    falls: Array
    parameters: Array
    fitted: Sequence[str]
    #: The fall that ends the interval.
    level: float


class Profiler:
    def __init__(
        self, likelihood: Likelihood, estimate: Array, found: Uncertainty, target: Target
    ) -> None:
        self._likelihood, self._target, self._estimate = likelihood, target, estimate
        self._is_log, self._least = target.is_positive, -likelihood.log_likelihood(estimate)
        self._origin, gradient = self._height(estimate), self._gradient(estimate)
        self._unit = float(np.linalg.norm(gradient)) or 1.0
        self.level = found.widening(gradient) * found.correction * QUANTILE**2 / 2
        along = gradient @ found.axes / self._unit
        self._guess = min(math.sqrt(2 * self.level * (along @ along)) or _FIRST, _FIRST)
        #: How all coordinates move with the distance, where the likelihood is normal.
        self._ridge = found.axes @ along / (along @ along) if along.any() else 0 * estimate

    def _height(self, coordinates: Array) -> float:
        value = self._target.value(coordinates)
        return math.log(max(value, 1e-300)) if self._is_log else value

    def _gradient(self, point: Array) -> Array:
        shifts = _STEP * np.eye(len(point))
        changes = [self._height(point + each) - self._height(point - each) for each in shifts]
        return np.nan_to_num(changes) / (2 * _STEP)

    def _value(self, distance: float) -> float:
        height = self._origin + self._unit * distance
        return float(np.exp(height)) if self._is_log else height

    def _at(self, side: int, distance: float, known: Sequence[ProfilePoint]) -> ProfilePoint:
        """It starts on the line through the two nearest points."""
        goal, give = self._origin + side * self._unit * distance, _GIVE * self._unit * distance
        give /= math.sqrt(2 * self.level) / QUANTILE
        near, *others = sorted(known, key=lambda each: abs(each.distance - distance))
        ridge = side * self._ridge
        if others and (gap := near.distance - others[0].distance):
            ridge = (near.coordinates - others[0].coordinates) / gap
        # A ridge bends, so it is not followed much further than the expression itself moves.
        shift = (distance - near.distance) * ridge
        shift /= max(np.abs(shift).max() / (_FIRST + abs(distance - near.distance)), 1.0)
        for start in (near.coordinates + shift, near.coordinates):
            found = descended(
                self._likelihood,
                start,
                _UNDONE * self.level,
                lambda at: ((self._height(at) - goal) / give, self._gradient(at) / give),
            )
            if found.cost < math.inf:
                break
        reached = side * (self._height(found.point) - self._origin) / self._unit
        root = math.sqrt(max(found.cost - self._least, 0.0) / self.level)
        return ProfilePoint(reached, root, found.point, found.is_held)

    def end(self, side: int) -> float:
        """-1 for the lower end. One that the data leave open is 0 or ±inf."""
        inside, outside = ProfilePoint(0.0, 0.0, self._estimate), None
        known, distance, wall, failures = [inside], self._guess, math.inf, 0
        for _ in range(_TRIES if math.isfinite(self.level) else 0):
            point = self._at(side, distance, known)
            is_stuck = point.distance < (inside.distance + distance) / 2 - _NEAR * distance
            if point.root < 1 and is_stuck:
                # An expression such as a share has a limit of its own.
                if np.linalg.norm(self._gradient(point.coordinates)) < _NEAR * self._unit:
                    return self._value(side * point.distance)
                if not point.is_held or _is_at_bound(self._target.unknowns, point.coordinates):
                    break
            if point.is_held:
                if (failures := failures + 1) > _FAILURES or (point.root < 1 and not is_stuck):
                    break
                wall, distance = distance, (inside.distance + distance) / 2
                continue
            other = min(known, key=lambda each: abs(each.root - 1))
            known.append(point)
            if abs(point.root - 1) < _NEAR and point.root != other.root:
                # The secant may be poor if the other point is far, so it only does a little.
                limits = point.distance * (1 - 2 * _NEAR), point.distance * (1 + 2 * _NEAR)
                return self._value(side * float(np.clip(_crossing(point, other), *limits)))
            inside, outside = (point, outside) if point.root < 1 else (inside, point)
            if outside and _is_cliff(inside, outside):
                # A fit can only overstate the fall. So it is made again, from nearby.
                known, outside = [each for each in known if each.root < 1], None
                if (failures := failures + 1) > _FAILURES:
                    break
            distance = _next(inside, outside, _crossing(point, other), wall)
        return 0.0 if side < 0 and self._is_log else side * math.inf

    def curve(self, name: str, interval: tuple[float, float], report: Report) -> ProfileCurve:
        points = [ProfilePoint(0.0, 0.0, self._estimate)]
        for side, end in zip((-1, 1), interval, strict=True):
            height = (math.log(end) if end > 0 else -math.inf) if self._is_log else end
            width = _BEYOND * abs(height - self._origin) / self._unit
            known, width = points[:1], width if math.isfinite(width) else _WIDEST
            for number in range(1, _POINTS + 1 if width and math.isfinite(self.level) else 0):
                report((number + _POINTS * (side > 0)) / (2 * _POINTS + 1))
                # Closer together near the estimate, where an open side has all its shape.
                point = self._at(side, width * (number / _POINTS) ** 1.5, known)
                if point.is_held or point.distance <= known[-1].distance:
                    break
                known.append(point)
            points += [each._replace(distance=side * each.distance) for each in known[1:]]
        points.sort(key=lambda each: each.distance)
        unknowns = self._target.unknowns
        return ProfileCurve(
            name,
            self._value(0.0),
            interval,
            np.array([self._value(each.distance) for each in points]),
            np.array([self.level * each.root**2 if each.root else 0.0 for each in points]),
            np.array([values_at(unknowns, each.coordinates) for each in points]),
            [each.name for each in unknowns],
            self.level,
        )


def _is_at_bound(unknowns: Sequence[Unknown], coordinates: Array) -> bool:
    ends = [(each.coordinate(each.low), each.coordinate(each.high)) for each in unknowns]
    return bool(np.isclose(np.transpose(ends), coordinates).any())


def _is_cliff(inside: ProfilePoint, outside: ProfilePoint) -> bool:
    """Whether the root rises thirty times as steeply between them as for a normal likelihood."""
    return outside.root - inside.root > 30 * (1 - inside.distance / outside.distance)


def _crossing(first: ProfilePoint, second: ProfilePoint) -> float:
    if not (rise := first.root - second.root):
        return math.inf
    return first.distance + (1 - first.root) * (first.distance - second.distance) / rise


def _next(inside: ProfilePoint, outside: ProfilePoint | None, guess: float, wall: float) -> float:
    """The secant's guess, kept well within what is known to hold the end."""
    if outside:
        margin = 0.05 * (outside.distance - inside.distance)
        if inside.distance + margin < guess < outside.distance - margin:
            return guess
        return (inside.distance + outside.distance) / 2
    farthest = min(_GROWTH * inside.distance, (inside.distance + wall) / 2)
    return guess if inside.distance < guess < farthest else farthest
