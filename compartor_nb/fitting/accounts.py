"""The covariance of the errors of time courses.

It is never below the model's own fluctuations, where the number of replicates is known. Values
from the same populations at different times are far from independent, and a table seldom says
whether they are. Nor does it say whether what is left comes from the populations or from
measuring. So a few accounts of the errors are scored by restricted maximum likelihood.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import chdtri

from compartor_nb.arrays import Array
from compartor_nb.fitting.uncertainty import directions, evidence, student, surprise

#: The shares of the variance that may come from the populations. The rest is measurement error.
_SHARES = (0.995, 0.9, 0.6)
#: About the 5 % point of a likelihood ratio, for each number more that an account may choose.
_PENALTY = 4.0
#: No variance is below the first share of the median one, or a value that has died away would
#: outweigh the rest. One that is 0, as at a fixed start, is the second share.
_LEAST, _IF_FIXED = 1e-5, 0.02
#: An error bar without a number of replicates is taken to come from so many.
_USUAL_REPLICATES = 10
#: A residual or a slope below this, in rough errors, is 0.
_NOTHING = 1e-7


class Measured(NamedTuple):
    """One statistic of one quantity, over time."""

    quantity: str
    statistic: str
    times: Array
    values: Array
    #: The replicates behind each value; 1 unless ``is_counted``.
    n: Array
    #: The variance of each value by the data, or NaN. It lacks a factor unless ``has_scale``.
    variances: Array
    has_scale: bool
    is_counted: bool

    @property
    def rough_scales(self) -> Array:
        if (self.variances > 0).any():
            variances = np.nan_to_num(self.variances, nan=float(np.nanmean(self.variances)))
            return np.sqrt(np.maximum(variances, 0.1 * variances.mean()))
        return (0.1 * np.sqrt(np.mean(self.values**2)) or 1.0) / np.sqrt(self.n)


class ModelNoise(NamedTuple):
    #: Of each value in one population, or 0 where that is not known.
    variances: Array
    #: The correlations if the same populations are measured at all times, and if fresh ones are.
    tracked: Array
    fresh: Array


class ErrorAccount(NamedTuple):
    """As in ``Weights``."""

    whitening: Array
    log_scale: float
    name: str
    widening: float
    numbers: int


class _Spreads(NamedTuple):
    """The variances of one block's values."""

    #: By the model, where that is a floor, and else 0.
    floor: Array
    #: If all of it comes from the populations.
    whole: Array
    #: What measuring adds to the floor, if that is the same for all values, or a share of each.
    added: tuple[Array, Array]


def _floored(variances: Array) -> Array:
    usual = np.median(variances[variances > 0]) if variances.any() else 0.0
    return np.where(variances > 0, np.maximum(variances, _LEAST * usual), _IF_FIXED * usual)


def _told(block: Measured, shapes: Sequence[Array], overlap: float) -> tuple[Array, float]:
    """The data's variances without their noise, and the degrees of freedom behind them.

    That is the shape which suits them best, at their mean size. A variance that is far above it
    is kept, since that measurement was worse than the others.
    """
    freedoms = np.where(block.is_counted, block.n, _USUAL_REPLICATES) - 1.0
    has = (block.variances > 0) & (freedoms > 0)
    if not has.any():
        return np.nan_to_num(block.variances), 0.0
    seen, own = block.variances[has], freedoms[has]
    highest, scored = chdtri(own, 1e-3) / own, []
    for place, shape in enumerate(shapes):
        ratios = seen / shape[has]
        usual = np.median(ratios * own / chdtri(own, 0.5))
        smooth = shape * np.average(np.minimum(ratios, usual * highest), weights=own)
        # Twice the negative log-likelihood of χ² variances. The first shape is preferred.
        score = own @ (np.log(smooth[has]) + seen / smooth[has]) / overlap + _PENALTY * bool(place)
        smooth[has] = np.where(seen > highest * smooth[has], seen, smooth[has])
        scored.append((score, smooth))
    return min(scored, key=lambda each: each[0])[1], float(own.sum() / overlap)


def _spreads(
    block: Measured, means: Array, variances: Array, tracked: Array, spare: float
) -> _Spreads:
    """``spare`` is the share of the residuals' freedom that the fit leaves."""
    own, squares = _floored(variances) / block.n, (means - block.values) ** 2
    even, relative = 1 / block.n, _floored(means**2 + (not means.any())) / block.n
    floor, shapes = own * block.is_counted, [own] * bool(own.any()) + [even, relative]
    # The variances at different times correlate as the squares of the values' correlations.
    told, freedom = _told(block, shapes, float(np.sum(tracked**2)) / len(tracked))
    if block.has_scale and freedom:
        weight = evidence(surprise(float(np.mean(told / floor)), freedom)) if floor.any() else 1.0
        added = weight * np.maximum(told * student(freedom) - floor, 0.0)
        return _Spreads(floor, floor + added, (added, added))
    tiny = (_NOTHING * block.rough_scales) ** 2
    sizes = (np.mean((squares / spare - floor) / shape) * shape for shape in (even, relative))
    first, second = (np.maximum(each, tiny) for each in sizes)
    return _Spreads(floor, told if freedom else own if own.any() else first, (first, second))


class _Explanation(NamedTuple):
    name: str
    #: The covariance is the first, and the second on its diagonal.
    shared: Array
    added: Array
    #: How many numbers it takes from the residuals.
    numbers: int


def _candidates(
    spreads: Sequence[_Spreads], guessed: int, noise: ModelNoise, tracked: bool | None
) -> Iterator[_Explanation]:
    floor, whole = (np.concatenate([each[part] for each in spreads]) for part in (0, 1))
    cases = [
        ("the same populations at all times", noise.tracked, True),
        ("fresh populations at each time", noise.fresh, False),
    ]
    cases = [each for each in cases if tracked in (None, each[2]) and noise.variances.any()]

    def scaled(variances: Array, correlations: Array, share: float) -> Array:
        mixed = share * correlations + (1 - share) * np.eye(len(variances))
        return np.sqrt(np.outer(variances, variances)) * mixed

    for (name, correlations, _), share in itertools.product(cases, _SHARES):
        matrix = scaled(whole, correlations, share)
        yield _Explanation(name, matrix, 0 * whole, int(share != _SHARES[0]))
    for kind in range(1 + bool(guessed)):
        added, numbers = np.concatenate([each.added[kind] for each in spreads]), max(guessed, 1)
        if not floor.any() and not (tracked and cases):
            yield _Explanation("independent measurements", np.diag(floor), added, numbers)
        for name, correlations, _ in cases if floor.any() else ():
            matrix = scaled(floor, correlations, _SHARES[0])
            yield _Explanation(f"{name}, with errors of measurement", matrix, added, numbers)


def _factored(matrix: Array, moving: Array, residuals: Array) -> tuple[Array, float, float]:
    """Cholesky's root; the restricted likelihood's ln det; and the squares that the fit leaves."""
    root = np.linalg.cholesky(matrix + np.diag(1e-10 * matrix.diagonal() + _NOTHING**4))
    whitened = scipy.linalg.solve_triangular(root, np.column_stack([moving, residuals]), lower=True)
    sizes, left = np.split(
        scipy.linalg.qr(whitened, mode="r")[0].diagonal() ** 2, [moving.shape[1]]
    )
    return root.astype(float), float(np.log([*root.diagonal() ** 2, *sizes]).sum()), left.sum()


def best_account(
    blocks: Sequence[Measured], means: Array, slopes: Array, noise: ModelNoise, tracked: bool | None
) -> ErrorAccount:
    """``means`` are the model's values near the fit, and ``slopes`` their Jacobian."""
    scales = np.concatenate([block.rough_scales for block in blocks])
    residuals = (means - np.concatenate([block.values for block in blocks])) / scales
    slopes = slopes / scales[:, None]
    # A value that is fixed, and matched, says nothing about the errors.
    used = np.abs(np.column_stack([residuals, slopes])).max(axis=1) > _NOTHING
    used |= (noise.variances > 0) | (not used.any())
    moving = directions(slopes[used]).moving
    freedom, spreads, first = int(used.sum()) - moving.shape[1], [], 0
    for block in blocks:
        own = slice(first, first := first + len(block.times))
        correlations = (noise.fresh if tracked is False else noise.tracked)[own, own]
        spare = max(freedom, 1) / used.sum()
        spreads.append(_spreads(block, means[own], noise.variances[own], correlations, spare))
    guessed = sum(not block.has_scale for block in blocks)
    has_floor = all(s.floor.any() or b.has_scale for s, b in zip(spreads, blocks, strict=True))
    best = None
    for name, shared, added, numbers in _candidates(spreads, guessed, noise, tracked):
        for _ in range(2):
            matrix = ((shared + np.diag(added)) / np.outer(scales, scales))[np.ix_(used, used)]
            root, log_size, left = _factored(matrix, moving, residuals[used])
            # The residuals so far overstate the errors, if they come from a fit with other weights.
            if not (guessed == len(blocks) and has_floor and added.any() and 0 < left < freedom):
                break
            added = added * left / freedom
        # Where the data have no error bars, the residuals give a common factor.
        size = max(left / max(freedom, 1), 1.0 if has_floor else _NOTHING**2) if guessed else 1.0
        score = log_size + freedom * math.log(size) + left / size + _PENALTY * numbers
        # Populations seldom vary many times as much as their model says. Measurements often do.
        score += min(2 * math.log(size), 2 * _PENALTY) * (has_floor and not added.any())
        if not best or score < best[0]:
            best = score, name, root, size, numbers
    assert best
    _, name, root, size, numbers = best
    widening = student(freedom) if guessed else 1.0
    if guessed and has_floor and not numbers:
        # The model alone may well explain these residuals.
        wanted = 1 + evidence(surprise(size, freedom)) * (size * widening - 1)
        size, widening = min(size, wanted), max(wanted / size, 1.0)
    elif guessed and not freedom:
        size, widening = 1.0, 1 / _NOTHING**4
    whitening = np.zeros((len(root), len(used)))
    whitening[:, used] = np.linalg.inv(root) / (math.sqrt(size) * scales[used])
    log_scale = float(np.log(root.diagonal() * math.sqrt(size) * scales[used]).sum())
    return ErrorAccount(whitening, log_scale, name, widening, numbers + bool(guessed))
