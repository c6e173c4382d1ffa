"""The covariance of an estimate, allowing for data that scatter more than the model says.

If the model is right it is H⁻¹ = A Aᵀ, where H is Fisher's information. Otherwise it is A K Aᵀ,
Huber's sandwich, where K = Σ u uᵀ adds up the pull u of each independent unit on the estimate.
The units are the rows, and also groups of rows that may share an error. From few units K is
noisy, and mostly too small. So it is never taken below 1, and counts as far as it is evident.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from compartor_nb.arrays import Array

#: Half of a 95 % interval, in standard errors.
QUANTILE = float(ndtri(0.975))
#: A direction in which the residuals change this much less than in the steepest one is flat.
_FLAT = 1e-5
#: In standard errors: an excess counts from the first on, and fully from the second. Chance
#: alone passes the first in one fit of fifteen, and the second in one of 160.
_DOUBTFUL, _EVIDENT = 1.5, 2.5
#: Chance gives as much once in a thousand fits.
ALARMING = 3.1
#: A variance that is too large by less widens an interval by an eighth, which needs no warning.
_NOTABLE = 1.25
_FEWEST_GROUPS = 3


class Uncertainty(NamedTuple):
    #: A, with a column for each direction that the data determine, and K.
    axes: Array
    excess: Array
    #: The coordinates that take part in a direction which they do not determine.
    flat: np.ndarray
    warnings: Sequence[str] = ()
    #: Bartlett's factor, by which few rows raise the likelihood ratio that chance gives.
    correction: float = 1.0

    @property
    def covariance(self) -> Array:
        return self.axes @ self.excess @ self.axes.T

    def widening(self, gradient: Array) -> float:
        """How many times the model's own variance a function with this gradient has."""
        along = gradient @ self.axes
        if not (size := along @ along) > 0:
            return float(np.linalg.eigvalsh(self.excess).max(initial=1.0))
        return float(along @ self.excess @ along / size)


class Directions(NamedTuple):
    """The singular value decomposition of a Jacobian, cut where it is flat."""

    #: A; and the combinations of residuals that move the estimate along each of its columns.
    axes: Array
    moving: Array
    flat: np.ndarray


def directions(jacobian: Array) -> Directions:
    left, sizes, right = np.linalg.svd(jacobian, len(jacobian) < jacobian.shape[1])
    rank = int((sizes > _FLAT * max(sizes.max(initial=0.0), 1.0)).sum())
    flat = np.abs(right[rank:]).max(axis=0, initial=0.0) > 0.05
    return Directions(right[:rank].T / sizes[:rank], left[:, :rank], flat)


def surprise(ratio: float, freedom: float) -> float:
    """By how many standard errors a ratio of variances, which is χ² / freedom, passes 1."""
    return float(-ndtri(chdtrc(freedom, freedom * max(ratio, 0.0)))) if freedom > 0 else -math.inf


def evidence(errors: float) -> float:
    """From 0 to 1."""
    return float(np.clip((errors - _DOUBTFUL) / (_EVIDENT - _DOUBTFUL), 0, 1))


def student(freedom: float) -> float:
    """The factor on an estimated variance that makes a normal interval Student's."""
    return float(stdtrit(min(max(freedom, 1.0), 1e9), 0.975) / QUANTILE) ** 2


def with_scatter(found: Directions, pulls: Array, groups: Mapping[str, np.ndarray]) -> Uncertainty:
    """``pulls`` has a row u for each unit. ``groups`` numbers their groups, in several ways.

    A way without a name is known to share errors. It counts in full, and gets no warning.
    """
    excess, worst = np.eye(pulls.shape[1]), (_NOTABLE, "")
    for name, numbers in groups.items():
        numbers = np.unique(numbers, return_inverse=True)[1]
        if (count := numbers.max() + 1) < _FEWEST_GROUPS or not pulls.size:
            continue
        sums = np.transpose([np.bincount(numbers, column) for column in pulls.T])
        # The fit has made the pulls add up to 0, which takes one group's worth.
        ratios, axes = np.linalg.eigh(sums.T @ sums * count / (count - 1))
        for ratio, axis in zip(ratios, axes.T, strict=True):
            if ratio <= 1:
                continue
            squares = (sums @ axis) ** 2
            kurtosis = np.mean(squares**2) / squares.mean() ** 2
            freedom = (count - 1) * 2 / max(kurtosis - 1, 2)
            # The largest of p such ratios is about 2 (√p - 1) standard errors high by chance.
            errors = surprise(ratio, freedom) - 2 * (math.sqrt(len(ratios)) - 1)
            wanted = 1 + (evidence(errors) if name else 1) * (ratio * student(freedom) - 1)
            excess += max(wanted - axis @ excess @ axis, 0.0) * np.outer(axis, axis)
            worst = max(worst, (ratio * (errors > ALARMING) * bool(name), name))
    warning = (
        f"{worst[1]} scatter more than the model explains, with up to {worst[0]:.2g} times the "
        "variance. The intervals are widened for that."
    )
    return Uncertainty(found.axes, excess, found.flat, [warning] * bool(worst[1]))


def with_misfit(found: Uncertainty, squares: float, freedom: int, where: str = "") -> Uncertainty:
    """Where residuals disagree with each other, other values would have given another estimate."""
    if not freedom or surprise(ratio := squares / freedom, freedom) < ALARMING:
        return found
    sizes, axes = np.linalg.eigh(found.excess)
    warning = (
        f"The residuals are {math.sqrt(ratio):.1f} times what chance explains, so the model does "
        f"not fit. {where}The intervals are widened by that factor."
    )
    excess = axes * np.maximum(sizes, ratio) @ axes.T
    return found._replace(excess=excess, warnings=[*found.warnings, warning])
