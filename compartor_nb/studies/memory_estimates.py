"""Estimates of an autocorrelation and of a spectrum from time series, in bounded memory.

Compartments of one run may be related, so only runs count as independent. Their sums are kept for
each of a few groups, whose scatter gives the noise. Series come less a number near their mean.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from compartor_nb.arrays import Array

GROUPS = 32
#: Student's 95 % point for so many groups is 2.04. The rest allows for stopping on a low estimate.
_T = 2.1
#: The most times at which a run is looked at.
MOST_TIMES = 2**16


class Estimated(NamedTuple):
    values: Array
    #: At 95 % confidence.
    errors: Array
    #: The largest noise, and the largest error, as multiples of what is aimed at.
    noise: float
    excess: float
    #: One with less bias, if that is needed and can be had.
    better: "Estimator | None" = None


def jackknife(statistic: Callable[[Array], Array], sums: Array) -> tuple[Array, Array]:
    """Of the sums of all groups, which are the first axis; and its noise at 95 % confidence."""
    total = sums.sum(axis=0)
    with np.errstate(all="ignore"):
        others = np.array([statistic(total - each) for each in sums])
        return statistic(total), _T * math.sqrt(len(sums) - 1) * others.std(axis=0)


class Estimator(ABC):
    #: Those at which a run is looked at, after its start.
    times: Array
    #: The numbers that it works on, for each series.
    cost: int

    def __init__(self, points: Array, span: float, goal: float) -> None:
        """``span`` is about the time in which a run forgets its start."""
        self.points, self.span, self.goal = points, span, goal

    @abstractmethod
    def add(self, group: int, series: Array) -> None:
        """A row for each compartment, and a column for each time."""

    @abstractmethod
    def result(self, mean: float) -> Estimated: ...


class LaggedPairs(Estimator):
    """The correlation of pairs of values that are just each lag apart. Nothing is interpolated."""

    #: A run has this many first values, over the second number of spans, or fewer for many lags.
    _ORIGINS, _SPANS = 64, 8
    #: What was never seen among n may still have the share 3 / n, at 95 %.
    _UNSEEN = 3

    def __init__(self, points: Array, span: float, goal: float) -> None:
        super().__init__(points, span, goal)
        count = min(self._ORIGINS, MOST_TIMES // (len(points) + 1))
        lags, step = np.append(0.0, points), max(self._SPANS * span, points[-1]) / count
        # They are unevenly spaced, or all might fall on one phase of a cycle.
        origins = step * (np.arange(count) + np.random.default_rng(0).random(count))
        times = origins[:, None] + lags
        self.times, places = np.unique(times, return_inverse=True)
        self._places = places.reshape(count, -1)
        self.cost, self._largest = self._places.size, 0.0
        self._sums = np.zeros((GROUPS, 4, len(lags)))

    def add(self, group: int, series: Array) -> None:
        self._largest = max(self._largest, np.abs(series).max())
        for places in self._places:
            values = series[:, places]
            self._sums[group, 0] += len(values)
            self._sums[group, 1:] += values.sum(0), (values**2).sum(0), values[:, 0] @ values

    def result(self, mean: float) -> Estimated:
        def correlation(sums: Array) -> Array:
            means, squares, products = sums[1:] / sums[0]
            variances = squares - means**2
            return (products - means * means[0])[1:] / np.sqrt(variances[0] * variances[1:])

        values, noise = jackknife(correlation, self._sums)
        count, first, second, _ = self._sums[:, :, 0].sum(axis=0)
        with np.errstate(all="ignore"):
            unseen = self._UNSEEN * self._largest**2 / (second - first**2 / count)
        errors = np.where(self.points > 0, np.maximum(noise, unseen), 0.0)
        values = np.where(self.points > 0, values, 1.0)
        excess = float(np.nan_to_num(errors, nan=np.inf).max() / self.goal)
        return Estimated(values, errors, excess, excess)


class Periodograms(Estimator):
    """The mean periodogram under a Hann window, of series with the length T and the step Δ.

    Its two biases are measured. The window blurs it by a term in 1 / T², which is a third of what
    halving T changes. Faster swings fold into it, by at most what doubling Δ changes.
    """

    #: T in spans; and the steps in a cycle of the highest frequency, which fold in 1 % of a 1 / ν².
    _SPANS, _STEPS_IN_A_CYCLE = 8, 16
    _FEWEST_TIMES = 256
    #: Half rather than a third, for a window that is not yet long.
    _BLUR = 0.5
    #: Cosines that are held at once.
    _AT_ONCE = 2**21

    def __init__(
        self, points: Array, span: float, goal: float, shape: tuple[float, float] | None = None
    ) -> None:
        """``shape`` is T and the longest Δ."""
        super().__init__(points, span, goal)
        length, step = shape or (self._SPANS * span, self._SPANS * span / self._FEWEST_TIMES)
        step = min(step, 1 / (self._STEPS_IN_A_CYCLE * points[-1])) if points[-1] else step
        self.cost = count = min(2 ** math.ceil(math.log2(length / step) - 1e-9), MOST_TIMES)
        self._step, self.times = step, step * np.arange(count)
        self._counts, self._series = np.zeros(GROUPS), np.zeros((GROUPS, count))
        self._lagged = np.zeros((GROUPS, 3, count))

    def add(self, group: int, series: Array) -> None:
        self._counts[group] += len(series)
        self._series[group] += series.sum(axis=0)
        self._lagged[group] += self._products(series)

    def _products(self, series: Array) -> Array:
        """The cosine coefficients of the summed periodograms: as it is, with T / 2, with 2 Δ."""
        count, found = series.shape[1], np.zeros((3, series.shape[1]))
        parts = (series, 1, 1), (series.reshape(-1, count // 2), 1, 2), (series[:, ::2], 2, 1)
        for row, (part, stride, pieces) in zip(found, parts, strict=True):
            size = part.shape[1]
            window = np.sin(np.pi * np.arange(size) / size) ** 2
            power = (np.abs(fft.rfft(part * window, 2 * size)) ** 2).sum(axis=0)
            unit = 4 * stride * self._step / (pieces * window @ window)
            row[: stride * size : stride] = unit * fft.irfft(power)[:size]
        found[:, 0] /= 2
        return found

    def result(self, mean: float) -> Estimated:
        lagged = self._lagged.copy()
        for own, count, series in zip(lagged, self._counts, self._series, strict=True):
            # Σ |X - m|² = Σ |X|² - n |X̄|² + n |X̄ - m|²
            average = series[None] / max(count, 1)
            own += count * (self._products(average - mean) - self._products(average))
        blocks = np.array_split(self.points, self.cost * len(self.points) // self._AT_ONCE + 1)
        powers = np.dstack([lagged @ np.cos(2 * np.pi * np.outer(self.times, f)) for f in blocks])
        counts = np.broadcast_to(self._counts[:, None, None], powers[:, :1].shape)
        sums = np.hstack([counts, powers[:, :1], powers[:, 1:] - powers[:, :1]])
        (values, blur, fold), noise = jackknife(lambda each: each[1:] / each[0], sums)
        biases, allowed = np.abs([self._BLUR * blur, fold]), self.goal * np.abs(values)
        errors = noise[0] + biases.sum(axis=0)
        # One and a half 95 % bounds are seldom passed by chance, also at many frequencies.
        certain = biases - 1.5 * noise[1:] * [[self._BLUR], [1]]
        is_blurred, is_folded = (certain > allowed / 4).any(axis=1)
        longer, finer, better = 1 + is_blurred, 1 + is_folded, None
        if 1 < longer * finer <= MOST_TIMES / self.cost:
            shape = longer * self.cost * self._step, self._step / finer
            better = Periodograms(self.points, self.span, self.goal, shape)
        with np.errstate(all="ignore"):
            chance = (errors - np.maximum(certain, 0).sum(axis=0)) / allowed
            excess = np.nan_to_num([chance, errors / allowed], nan=np.inf).max(axis=1)
        return Estimated(values, errors, float(excess[0]), float(excess[1]), better)
