"""Confidence intervals for a least-squares fit whose residuals may be correlated.

Values from the same populations at different times are far from independent, and a table
seldom says whether they are. So a few accounts of the noise are scored by restricted maximum
likelihood, and the best one goes into the sandwich formula.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import fdtrc, stdtrit

from compartor_nb.arrays import Array
from compartor_nb.fitting.correlations import ModelNoise
from compartor_nb.fitting.points import Measured

#: A direction in which the residuals change this much less than in the steepest one is flat.
_FLAT = 1e-5
#: The shares of the variance that may come from the populations. The rest is measurement error.
_SHARES = (0.995, 0.9, 0.6)
_MANY = 1e9
#: About the 5 % point of a likelihood ratio, for each number more that an account may choose.
_PENALTY = 4.0


class _Account(NamedTuple):
    name: str
    #: Of the residuals, perhaps up to a factor.
    covariance: Array
    #: Added to its score, for the numbers that it takes from the residuals themselves.
    penalty: float = 0.0


class Uncertainty(NamedTuple):
    #: Of the fitted coordinates. ``flat`` marks those that the data do not determine at all.
    covariance: Array
    flat: np.ndarray
    quantile: float
    noise: str
    #: How many times the expected size the residuals have, if that is significantly above 1.
    misfit: float = 1.0
    #: Which residuals vary at all, and their covariance. It lacks a factor unless ``has_scale``.
    used: np.ndarray | None = None
    matrix: Array | None = None
    has_scale: bool = True


class Directions(NamedTuple):
    """The singular value decomposition of a Jacobian, cut where it is flat."""

    #: From residuals to coordinates, and the combinations of residuals that those cannot change.
    inverse: Array
    free: Array
    flat: np.ndarray


def directions(jacobian: Array, with_free: bool = True) -> Directions:
    left, sizes, right = np.linalg.svd(jacobian, with_free or len(jacobian) < jacobian.shape[1])
    rank = int((sizes > _FLAT * max(sizes.max(initial=0.0), 1.0)).sum())
    flat = np.abs(right[rank:]).max(axis=0, initial=0.0) > 0.05
    return Directions(right[:rank].T / sizes[:rank] @ left[:, :rank].T, left[:, rank:], flat)


def _relative_spreads(block: Measured, variances: Array) -> Array:
    """The spread of each residual, with the model's course over time where the data's is noisy."""
    if (block.is_reliable and block.has_scale) or not variances.max() > 0:
        return np.ones(len(variances))
    variances = np.maximum(variances, 0.01 * variances.mean()) / block.n
    size = np.nanmean(block.variances / variances) if block.has_scale else 1.0
    return np.sqrt(size * variances) / block.scales


def _accounts(
    blocks: Sequence[Measured], residuals: Array, noise: ModelNoise | None, tracked: bool | None
) -> Iterator[_Account]:
    sizes = [len(block.times) for block in blocks]
    cuts = np.cumsum(sizes)[:-1]
    if not (tracked and noise):
        parts = zip(blocks, np.split(residuals, cuts), strict=True)
        own = [
            1.0 if block.has_scale or len(part) < 3 else np.mean(part**2) + 1e-24
            for block, part in parts
        ]
        penalty = _PENALTY * max(1, sum(size != 1 for size in own))
        yield _Account("independent measurements", np.diag(np.repeat(own, sizes)), penalty)
    if noise is None:
        return
    spreads = np.concatenate(list(map(_relative_spreads, blocks, np.split(noise.variances, cuts))))
    for name, correlation, is_tracked in (
        ("the same populations at all times", noise.tracked, True),
        ("fresh populations at each time", noise.fresh, False),
    ):
        for share in _SHARES if tracked in (None, is_tracked) else ():
            mixed = share * correlation + (1 - share) * np.eye(len(spreads))
            yield _Account(
                name, spreads[:, None] * mixed * spreads, _PENALTY * (share != _SHARES[0])
            )


def uncertainty(
    blocks: Sequence[Measured],
    residuals: Array,
    jacobian: Array,
    noise: ModelNoise | None,
    tracked: bool | None,
) -> Uncertainty:
    """``residuals`` and ``jacobian`` are divided by the blocks' scales, as the fit saw them."""
    # A value that is fixed, and matched, says nothing about the noise.
    used = (np.abs(residuals) > 1e-7) | (np.abs(jacobian).max(axis=1) > 1e-7)
    inverse, free, flat = directions(jacobian[used])
    freedom, contrasts = free.shape[1], free.T @ residuals[used]
    has_scale = all(block.has_scale for block in blocks)
    if not freedom and not has_scale:
        return Uncertainty(np.zeros((len(flat),) * 2), np.ones_like(flat), 1.0, "unknown noise")
    scored = []
    for name, covariance, penalty in _accounts(blocks, residuals, noise, tracked):
        matrix = covariance[np.ix_(used, used)]
        root = np.linalg.cholesky(free.T @ matrix @ free)
        excess = (
            float(np.sum(scipy.linalg.solve_triangular(root, contrasts, lower=True) ** 2))
            if freedom
            else 0.0
        )
        distance = excess if has_scale else freedom * np.log(excess + 1e-300)
        scored.append(
            (2 * np.log(root.diagonal()).sum() + distance + penalty, excess, matrix, name)
        )
    _, excess, matrix, name = min(scored, key=lambda each: each[0])
    covariance = inverse @ matrix @ inverse.T
    # The data's own spreads are only as good as the number of independent values behind them.
    independent = len(matrix) ** 2 / np.sum(matrix**2 / np.outer(*[matrix.diagonal()] * 2))
    known = min(np.mean(b.n - 1) if b.n.max() > 1 else _MANY for b in blocks) * independent
    if has_scale and not (freedom and fdtrc(freedom, max(known, freedom), excess / freedom) < 1e-3):
        return Uncertainty(covariance, flat, float(stdtrit(known, 0.975)), name, 1.0, used, matrix)
    factor, quantile = excess / freedom, float(stdtrit(freedom, 0.975))
    misfit = np.sqrt(factor) if has_scale else 1.0
    return Uncertainty(
        factor * covariance, flat, quantile, name, misfit, used, matrix, has_scale=False
    )
