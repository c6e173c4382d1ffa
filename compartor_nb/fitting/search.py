"""Least squares on a log scale, from several starts."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
import scipy.optimize

from compartor_nb.arrays import Array
from compartor_nb.engine.work import Work
from compartor_nb.workers import in_order

#: Further starts lie within this factor of the first.
_SCATTER = np.log(10)
#: A share of the bounds' width, for a value that has no size of its own.
_UNIT_AT_ZERO = 1e-4
#: What a value costs that the equations cannot give, in standard errors.
_PENALTY = 1e6


class Unknown(NamedTuple):
    parameter: str
    start: float
    low: float
    high: float
    #: The one condition that it is for, or empty for all.
    condition: str = ""
    #: Whether each bound was asked for, or is a probability's. Any other only limits the search.
    has_own_bounds: Sequence[bool] = (False, False)

    @property
    def name(self) -> str:
        return f"{self.parameter}[{self.condition}]" if self.condition else self.parameter

    @property
    def unit(self) -> float:
        """Of a linear scale. Differences are a share of it, so it follows the value's own size."""
        width = self.high - self.low
        return min(abs(self.start) or _UNIT_AT_ZERO * width, width)

    @property
    def is_logarithmic(self) -> bool:
        """A linear scale serves a parameter that may be negative."""
        return self.low > 0

    def coordinate(self, value: float) -> float:
        return float(np.log(value)) if self.is_logarithmic else value / self.unit

    def value(self, coordinate: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(coordinate) if self.is_logarithmic else coordinate * self.unit)


class Optimum(NamedTuple):
    coordinates: Array
    residuals: Array
    is_converged: bool

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def is_valid(self) -> bool:
        return bool((np.abs(self.residuals) < _PENALTY).all())


def values_at(unknowns: Sequence[Unknown], coordinates: Array) -> list[float]:
    return [each.value(c) for each, c in zip(unknowns, coordinates, strict=True)]


def coordinates_of(unknowns: Sequence[Unknown], values: Iterable[float]) -> Array:
    return np.array([each.coordinate(v) for each, v in zip(unknowns, values, strict=True)])


def bounds(unknowns: Sequence[Unknown]) -> Array:
    return np.array(
        [[each.coordinate(each.low), each.coordinate(each.high)] for each in unknowns]
    ).T


def starts(unknowns: Sequence[Unknown], count: int, seed: int) -> list[Array]:
    """The model's own values, then a Latin hypercube around them."""
    first, limits = coordinates_of(unknowns, (each.start for each in unknowns)), bounds(unknowns)
    is_log = np.array([each.is_logarithmic for each in unknowns])
    # A signed value is spread over its bounds, evenly in its order of magnitude.
    least = np.minimum(_UNIT_AT_ZERO * np.ptp(limits, axis=0), 1.0)
    near = limits.clip(first - _SCATTER, first + _SCATTER)
    low, high = np.where(is_log, near, np.arcsinh(limits / least))
    random = np.random.default_rng(seed)
    strata = np.array([random.permutation(count - 1) for _ in unknowns]).T
    others = low + (high - low) * (strata + random.random(strata.shape)) / max(count - 1, 1)
    return [first, *np.where(is_log, others, least * np.sinh(others))]


def best_first(
    search: Callable[[Array], Optimum], points: Sequence[Array], work: Work
) -> list[Optimum]:
    tasks = [(point,) for point in points]
    with closing(in_order(search, tasks, work.executor, work.report)) as found:
        return sorted(found, key=lambda optimum: optimum.cost)


def slopes(residuals: Callable[[Array], Array], point: Array, limits: Array, step: float) -> Array:
    """Central differences, with an absolute step. SciPy's relative one vanishes at a value of 1."""
    columns = []
    for shift in step * np.eye(len(point)):
        above, below = np.minimum(point + shift, limits[1]), np.maximum(point - shift, limits[0])
        columns.append(np.nan_to_num(residuals(above) - residuals(below)) / (above - below).sum())
    return np.array(columns).T


def minimised(
    residuals: Callable[[Array], Array],
    unknowns: Sequence[Unknown],
    start: Array,
    step: float,
    rounds: int,
) -> Optimum:
    """``residuals`` gives NaN for values that the equations cannot give."""
    limits = bounds(unknowns)
    # SciPy sizes its first step by the start's distance from 0, so start at 1 in each coordinate.
    offset = start - 1
    found = scipy.optimize.least_squares(
        lambda point: np.nan_to_num(residuals(point + offset), nan=_PENALTY),
        np.clip(start, *limits) - offset,
        lambda point: slopes(residuals, point + offset, limits, step),
        bounds=limits - offset,
        ftol=step**2,
        xtol=step / 10,
        max_nfev=rounds,
    )
    return Optimum(found.x + offset, found.fun, found.status > 0)
