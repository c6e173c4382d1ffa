"""Fisher's scoring in a trust region: the maximum of a likelihood, free or along a profile."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.fitting.likelihood import Likelihood
from compartor_nb.fitting.search import bounds

#: The first step changes a parameter by a factor e at most, and later ones by e³.
_FIRST, _LONGEST = 1.0, 3.0
#: A step is cut to a third so often at most, which leaves 1e-5 of it.
_TRIES, _ROUNDS = 10, 60
#: What a parameter would gain in ln L by a factor e beyond its bound, if that holds it back.
_PRESSING = 0.3
#: A residual that is added to the cost, and its gradient.
Spring = Callable[[Array], tuple[float, Array]]


class Minimum(NamedTuple):
    point: Array
    #: -ln L, without the spring.
    cost: float
    is_converged: bool
    #: Whether it was stopped by a bound that nobody chose, or where the model cannot be solved.
    is_held: bool = False


def descended(
    likelihood: Likelihood, point: Array, gain: float, spring: Spring | None = None
) -> Minimum:
    """It ends where a full step promises less than ``gain``, and takes that step on trust."""
    unknowns, pull = likelihood.plan.unknowns, spring or (lambda at: (0.0, 0 * at))
    low, high = limits = bounds(unknowns)
    radius, last, failures = _FIRST, None, 0
    is_chosen = np.array([each.has_own_bounds for each in unknowns]).T
    point = point.clip(low, high)
    if not math.isfinite(cost := likelihood.cost(terms := likelihood.terms(point))):
        return Minimum(point, math.inf, False, True)
    for _ in range(_ROUNDS):
        own, information = likelihood.linearised(terms, likelihood.slopes(point, terms))
        if last:
            information = _with_secant(information, point - last[0], own - last[1])
        stretch, along = pull(point)
        slope, curvature = own + stretch * along, information + np.outer(along, along)
        pressing = np.array([(point <= low) * slope, (point >= high) * -slope])
        is_held, is_walled = bool((pressing[~is_chosen] > _PRESSING).any()), False
        step = _step(slope, curvature, point, limits, _FIRST)
        if (promise := -(slope @ step + step @ curvature @ step / 2)) < gain:
            step = _within(point, step, limits) - point
            cost += float((own + information @ step / 2) @ step)
            return Minimum(point + step, cost, True, is_held)
        for _ in range(_TRIES):
            trial = _within(point, _step(slope, curvature, point, limits, radius), limits)
            value, step = likelihood.cost(terms := likelihood.terms(trial)), trial - point
            if (fall := cost - value + (stretch**2 - pull(trial)[0] ** 2) / 2) > 0:
                break
            radius = min(radius, float(np.linalg.norm(step)) or radius) / 3
            is_walled |= not math.isfinite(value)
            if (failures := failures + (not math.isfinite(value))) > likelihood.failures:
                return Minimum(point, cost, False, True)
        else:
            # The slopes are noise by now. That matters unless they promised little anyway.
            is_near = not is_walled and bool(promise < _PRESSING)
            return Minimum(point, cost, is_near, is_held or not is_near)
        if is_walled and fall < gain:
            return Minimum(trial, value, False, True)
        if fall > -(slope @ step + step @ curvature @ step / 2) / 2:
            radius = min(2 * radius, _LONGEST)
        last, point, cost = (point, own), trial, value
    return Minimum(point, cost, False, True)


def _with_secant(information: Array, step: Array, change: Array) -> Array:
    """One update by BFGS, since the true curvature is another where the model is wrong."""
    expected = information @ step
    # Within a factor ten, or the change of slope is mostly that across the step, or noise.
    if not 0.1 * (step @ expected) < step @ change < 10 * (step @ expected):
        return information
    seen = np.outer(change, change) / (step @ change)
    return information + seen - np.outer(expected, expected) / (step @ expected)


def _step(slope: Array, curvature: Array, point: Array, limits: Array, radius: float) -> Array:
    """Levenberg's: -(H + λ)⁻¹ g, with about the least λ that keeps it within the radius.

    A coordinate that would leave its bound stays on it.
    """
    step, is_free = -slope, np.ones(len(slope), bool)
    for _ in range(len(slope) + 1):
        is_free &= ~(((point <= limits[0]) & (step < 0)) | ((point >= limits[1]) & (step > 0)))
        sizes, axes = np.linalg.eigh(curvature[np.ix_(is_free, is_free)])
        along, step = slope[is_free] @ axes, np.zeros(len(slope))
        # The largest λ is sure to serve. The least stops rounding from driving a flat direction.
        most = max(float(np.linalg.norm(along)) / radius, 1e-4)
        steps = -along / (np.maximum(sizes, 0.0) + np.geomspace(1e-4, 1.001 * most, 200)[:, None])
        step[is_free] = axes @ steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius)]
        if not (((point <= limits[0]) & (step < 0)) | ((point >= limits[1]) & (step > 0))).any():
            break
    return step


def _within(point: Array, step: Array, limits: Array) -> Array:
    """It ends at the first bound that it meets. Sliding along that would leave a narrow ridge."""
    room = np.where(step < 0, *(limits - point)) / np.where(step, step, np.nan)
    # A little more, so that rounding cannot leave it just short of the bound.
    return (point + min((1 + 1e-9) * np.fmin.reduce(room, initial=1.0), 1.0) * step).clip(*limits)
