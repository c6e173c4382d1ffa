"""Means and central moments from sums over groups of runs, with the noise that is left in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.native.lanes import WIDTH
from compartor_nb.network.quantities import Product, splits
from compartor_nb.ode.course import Course

#: Runs are dealt into this many groups, whose scatter gives the standard errors. With 32, a 95 %
#: bound is 4 % wider than with very many.
GROUPS = 4 * WIDTH
#: A control whose mean lies this many standard errors from 0 does not have mean 0.
_SUSPECT = 6.0
#: The relative size of rounding in a sum over runs.
ROUNDING = 1e-12


class GroupSums(NamedTuple):
    """Sums over the runs of each group. The axes are output time, product and group."""

    #: Of each product of the variables, which are measured from an origin.
    powers: Array
    #: Of its control: Z for one factor, W for two, and 0 for more.
    controls: Array


@dataclass(frozen=True)
class Estimate:
    course: Course
    #: ``GROUPS`` copies of the course, one after the other. For any statistic, the squares of
    #: their deviations add up to its squared standard error.
    replicates: Course
    #: For each variable and time, how far the grid may have biased the mean.
    bias: dict[str, Array]
    runs: int
    #: How likely it may be, at each time, that something has died out which no run lost.
    washout: Array
    #: For each transition that is seen too seldom to judge: how often it fires in a run.
    rare: dict[int, float]
    #: The totals whose means are not from the runs, but exact.
    exact: frozenset[str] = frozenset()
    #: For some totals: the variance that the master equation shows and the runs have missed.
    missed: dict[str, Array] = field(default_factory=dict)
    #: Whether chance plays a part and the runs are plain, so that no drift tells of unseen events.
    may_miss: bool = False
    #: The totals of the binary species.
    types: frozenset[str] = frozenset()


@dataclass(frozen=True)
class SampledCourse(Course):
    """A course with the runs that it is from, or was judged by. A saved file leaves them out."""

    estimate: Estimate | None = None

    @classmethod
    def of(cls, course: Course, estimate: Estimate) -> "SampledCourse":
        own = {each.name: getattr(course, each.name) for each in fields(Course)}
        return cls(**own, estimate=estimate)


def estimate_behind(course: Course) -> Estimate | None:
    return course.estimate if isinstance(course, SampledCourse) else None


def states_of(
    tally: GroupSums,
    products: Sequence[Product],
    origin: Array,
    runs: int,
    reals: Sequence[int] = (),
) -> tuple[Array, Array, Array]:
    """A column for each product: the estimate, and then each group's own. Last comes the β that
    each mean was corrected with.

    The products of one factor come first, and ``origin`` has a column for each of those.
    ``reals`` has the columns of the ones that are no counts.
    """
    size, column = origin.shape[1], {product: place for place, product in enumerate(products)}
    powers, controls = (sums * (GROUPS / runs) for sums in tally)
    groups = np.empty_like(powers)
    scatter = powers[:, :size] - _mean(powers[:, :size])
    plain_errors = np.sqrt(_dot(scatter, scatter)) / GROUPS
    drift = (np.abs(_mean(controls[:, :size])) - _SUSPECT * plain_errors)[..., 0]
    # A count that no run has changed yet has no standard error, so one molecule is let pass.
    is_sound = ~np.logical_or.accumulate(drift > _SUSPECT / runs + 1e-6 * np.abs(origin), axis=0)
    of_means = controls[:, :size] * is_sound[..., None]
    groups[:, :size], weights = _controlled(powers[:, :size], of_means, runs)
    shift = _mean(groups[:, :size])
    deviations = groups[:, :size] - shift
    for place, product in enumerate(products[size:], size):
        central = sum(
            weight
            * math.prod(-shift[:, column[name,]] for name in rest)
            * (powers[:, column[part]] if part else 1.0)
            for weight, part, rest in splits(product)
        )
        factors = [column[name,] for name in product]
        sound = is_sound[:, factors].all(axis=1, keepdims=True)
        groups[:, place], _ = _controlled(np.asarray(central), controls[:, place] * sound, runs)
        if len(product) == 2:
            # Deviations from an estimated mean are smaller, by the covariance of that estimate.
            groups[:, place] += _dot(*(deviations[:, i] for i in factors)) / (GROUPS * (GROUPS - 1))
    groups[:, :size] += origin[..., None]
    # Noise can put the mean of a count just below 0, where the truth is not.
    counts = [place for place in range(size) if place not in reals]
    groups[:, counts] -= np.minimum(_mean(groups[:, counts]), 0.0)
    estimate = _mean(groups)[..., 0]
    estimate[:, counts] = np.abs(estimate[:, counts])
    for place, product in enumerate(products):
        if len(product) == 2 and product[0] == product[1]:
            own = column[product[:1]]
            least = 0.0 if own in reals else _least_variance(estimate[:, own])
            lift = np.maximum(least - estimate[:, place], 0.0)
            estimate[:, place] += lift
            groups[:, place] += lift[:, None]
    return estimate, groups, weights[..., 0] * is_sound


def _controlled(plain: Array, control: Array, runs: int) -> tuple[Array, Array]:
    """plain - β control for the groups along the last axis, and β.

    β is 1 where that halves the variance. Otherwise it is the regression coefficient, between 0
    and 1, so the result is never noisier than the plain one.
    """
    with np.errstate(all="ignore"):
        if not (is_finite := np.isfinite(_dot(control, control))).all():
            control = np.where(is_finite, control, 0.0)
        x, z = plain - _mean(plain), control - _mean(control)
        xx, xz, zz = _dot(x, x), _dot(x, z), _dot(z, z)
        # The drift knows of events that no run has had, so the runs are credited with one more.
        serves = xx - 2 * xz + zz <= (xx + (GROUPS / runs) ** 2) / 2
        weights = np.where(serves, 1.0, np.fmin(np.fmax(xz / zz, 0), 1)) * is_finite
        return plain - weights * control, weights


def _dot(first: Array, second: Array) -> Array:
    """Over the groups. Along so short an axis, ``einsum`` is several times faster than ``sum``."""
    return np.einsum("...g,...g->...", first, second)[..., None]


def _mean(groups: Array) -> Array:
    return np.einsum("...g->...", groups)[..., None] / GROUPS


def _least_variance(mean: Array) -> Array:
    """That of a count on the two whole numbers next to its mean.

    The drift gives the mean of a count that seldom changes long before any run shows a change.
    """
    distance = np.abs(mean - np.round(mean))
    return np.where(distance > 1e3 * ROUNDING * (1 + mean), distance * (1 - distance), 0.0)


def courses_of(
    times: Array, products: Sequence[Product], estimate: Array, groups: Array
) -> tuple[Course, Course]:
    """The estimate, and its replicates."""
    columns = {product: place for place, product in enumerate(products)}
    moved = (groups - estimate[..., None]) / math.sqrt(GROUPS * (GROUPS - 1))
    # Column by column in memory, since that is how it is read.
    stacked = (estimate[..., None] + moved).transpose(1, 2, 0).reshape(len(products), -1).T
    return Course(times, columns, estimate, ROUNDING), Course(
        np.tile(times, GROUPS), columns, stacked, ROUNDING
    )
