"""Constant rates: n(t + h) as a series of products with the matrix, to rounding.

With g the fastest growth of any content, and Λ the largest rate plus g, P = 1 + (A - g) / Λ has no
negative entry and no column that adds up to more than 1. For a + b = 1 and m = Λ h,

    n(t + h) = exp(g h) Σₖ cₖ Fₖ,      a Fₖ₊₁ = P Fₖ - b Fₖ₋₁,      F₀ = n(t),      a F₁ = P F₀,

where b counts twice for F₂, and cₖ is the chance that a Poisson(a m) count exceeds a Poisson(b m)
one by k. These are Faber's polynomials for an ellipse of the width d = a - b. They take about
d m + 8 √m terms.

d = 1 is uniformisation, which always serves and subtracts nothing. d = 0 is Chebyshev's series,
which serves where the counts diffuse more than they drift. Where d is too small the terms grow,
and the step is then given up for a wider ellipse before any digits are lost.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft
from scipy.special import gammaincc, gammaln, xlogy

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.master.generator import Generator
from compartor_nb.schedule.pulses import Piece

#: The time reached, and the state at any time since the last.
Advance = tuple[float, Callable[[float], Array]]

#: The values of d. A narrower ellipse than the last would save under a fifth of the terms.
_WIDTHS = (1.0, 0.5, 0.2, 0.05)
#: About the terms of one step. More would save little, and risk more on a lattice that is outgrown.
_TERMS = 500
#: The sum ends this many SDs, and this many terms more, past the mean: the rest is below 1e-15.
_SDS, _EXTRA_TERMS = 8, 12
#: A term may be this many times the population, which leaves 1e-13 of it in rounding.
_LARGEST = 100
#: Rounding of either sign could grow by selection, so d stays 1 where that may pass e to this power.
_SELECTED = 5
#: The most e-folds of growth or decline in one step, far from where numbers end.
_E_FOLDS = 200
#: A step is given in so many parts, and with so many outputs at most: each is a sum of its own.
_PARTS, _OUTPUTS = 4, 32
#: So many terms are added to the sums at once.
_BLOCK = 16
#: Smaller shares are dropped before they become subnormal numbers, which processors are slow at.
_VANISHING = 1e-200
#: For the budget: a point of a term in one sum, and a weight.
_PER_SUMMED, _PER_WEIGHT = 0.1, 30


class _Grown(Exception):
    """The terms have grown too large."""


class Series:
    """Learns the width that serves, and keeps it from one lattice to the next."""

    def __init__(self) -> None:
        #: The place in ``_WIDTHS``, the steps until a narrower one is tried, and the next such wait.
        self._level, self._wait, self._patience = 1, 0, 1

    def cost(self, linear: Generator, span: float) -> float:
        """For the budget. The SDs of the weights add a quarter of a term for each event."""
        width = _WIDTHS[self._level * _may_narrow(linear, span)]
        events = linear.leaving.max() * span
        return float(min(events, width * events + events / 4 + _TERMS / 2) * linear.cost)

    def advances(
        self,
        linear: Generator,
        piece: Piece,
        numbers: Array,
        outputs: Array,
        watch: Callable[[Array], object],
    ) -> Iterator[Advance]:
        """``watch`` is shown the average over each advance, so no wave passes the rim unseen."""
        time, growth = piece.start, _growths(linear).max()
        may_narrow = _may_narrow(linear, piece.stop - time)
        pace = max(linear.leaving.max() + growth, 1 / (piece.stop - time))
        by_width: dict[float, _Expansion] = {}
        while time < piece.stop:
            width = _WIDTHS[self._level * may_narrow]
            if width not in by_width:
                by_width[width] = _Expansion(linear, growth, pace, width)
            ends = _ends(time, min(time + by_width[width].longest, piece.stop), outputs)
            try:
                for time, found, average in by_width[width].step(time, numbers, ends):  # noqa: B020
                    watch(average)
                    numbers = found[time]
                    yield time, found.__getitem__
            except _Grown:
                self._level, self._wait = self._level - 1, self._patience
                self._patience *= 2
                continue
            if may_narrow and (wait := self._wait - 1) < 0:
                self._level = min(self._level + 1, len(_WIDTHS) - 1)
            elif may_narrow:
                self._wait = wait


def _growths(linear: Generator) -> Array:
    """A source counts as a content that does not multiply."""
    return np.append(linear.growth, 0.0) if linear.source.any() else linear.growth


def _may_narrow(linear: Generator, span: float) -> bool:
    return bool(np.ptp(_growths(linear)) * span <= _SELECTED)


def _ends(start: float, stop: float, outputs: Array) -> list[list[float]]:
    """For each part of a step, the outputs in it and then its end."""
    inside = outputs[(outputs > start) & (outputs < stop)]
    stop = inside[_OUTPUTS] if len(inside) > _OUTPUTS else stop
    marks = np.unique(np.append(start + (stop - start) / _PARTS * np.arange(_PARTS), stop))
    return [
        [*inside[(inside > first) & (inside < last)].tolist(), last]
        for first, last in zip(marks.tolist(), marks[1:].tolist(), strict=False)
    ]


class _Expansion:
    """The series for one width."""

    def __init__(self, linear: Generator, growth: float, pace: float, width: float) -> None:
        self._linear, self._growth, self._pace, self._width = linear, growth, pace, width
        forward = (1 + width) / 2
        #: What P / a makes of the source's own entry, which never changes by itself.
        self._kept, self._ratio = (1 - growth / pace) / forward, (1 - forward) / forward
        self._product = linear.product(1 / (pace * forward), self._kept)
        self._source = linear.source / (pace * forward) if linear.source.any() else None
        root = (math.sqrt(_SDS**2 + 4 * width * _TERMS) - _SDS) / (2 * width)
        self.longest = min(root**2 / pace, _E_FOLDS / abs(growth) if growth else math.inf)

    def _count(self, span: float) -> int:
        mean = self._pace * span
        return math.ceil(self._width * mean + _SDS * math.sqrt(mean)) + _EXTRA_TERMS

    def step(
        self, start: float, numbers: Array, ends: list[list[float]]
    ) -> Iterator[tuple[float, dict[float, Array], Array]]:
        """Each part's end, its states and their average, as soon as it has all its terms."""
        spans = [np.array(each) - start for each in ends]
        count, size = _BLOCK * math.ceil(self._count(spans[-1][-1]) / _BLOCK), len(numbers)
        weights = self._weights([self._pace * own for own in spans], count)
        unit = np.abs(numbers).sum() + self._linear.source.sum() * spans[-1][-1] or 1.0
        sums, done, first = np.zeros((len(weights), size)), 0, 0
        blocks = self._terms(numbers / unit, 1 / unit)
        for times, own in zip(ends, spans, strict=True):
            while done < self._count(own[-1]):
                per_term = self._linear.cost + PER_CALL / 4 + _PER_SUMMED * sums[first:].size
                spend(_BLOCK * per_term)
                sums[first:] += weights[first:, done : done + _BLOCK] @ next(blocks)
                done += _BLOCK
            average, *states = sums[first : (first := first + 1 + len(times))]
            factors = unit * np.exp(self._growth * own)
            found = {t: f * state for t, f, state in zip(times, factors, states, strict=True)}
            yield times[-1], found, average

    def _terms(self, numbers: Array, entry: float) -> Iterator[Array]:
        """The Fₖ, in blocks that are written over."""
        product, source, ratio = self._product, self._source, self._ratio
        block, before, entry_before = np.empty((_BLOCK, len(numbers))), 0 * numbers, 0.0
        rows, twice = list(block), 2.0
        while True:
            for row in rows:
                row[:] = numbers
                numbers = product(row)
                if ratio:
                    numbers -= before
                    np.multiply(row, twice * ratio, out=before)
                if source is not None:
                    numbers += entry * source
                    entry, entry_before = self._kept * entry - entry_before, twice * ratio * entry
                twice = 1.0
            sizes = np.abs(numbers)
            if ratio and not sizes.sum() < _LARGEST:
                raise _Grown
            numbers[sizes < _VANISHING] = before[sizes < _VANISHING] = 0.0
            yield block

    def _weights(self, means: list[Array], count: int) -> Array:
        """For each part and its m: a row of the cₖ averaged over it, and one for each time.

        Σ cₖ wᵏ = exp(m s) with s = a w + b / w - 1, so a Fourier transform gives them. Poisson's
        law is taken as it is, which keeps the digits of a population that dies faster than g tells.
        """
        parts, rows = zip([0.0, *(own[-1] for own in means)], means, strict=False), []
        spend(10 * PER_CALL + _PER_WEIGHT * count * sum(len(own) + 1 for own in means))
        if self._width == 1:
            k, logs = np.arange(count), gammaln(np.arange(count) + 1)
            for first, own in parts:
                average = (gammaincc(k + 1, first) - gammaincc(k + 1, own[-1])) / (own[-1] - first)
                rows += [average, *np.exp(xlogy(k, m := own[:, None]) - m - logs)]
            return np.array(rows)
        # The negative k must have room too, or they would wrap around.
        length = fft.next_fast_len(2 * count - int(self._width * means[-1][-1]), real=True)
        angles = 2 * np.pi / length * np.arange(length // 2 + 1)
        s = -2 * np.sin(angles / 2) ** 2 - 1j * self._width * np.sin(angles)
        for first, own in parts:
            average = np.append(1, np.expm1(z := (own[-1] - first) * s[1:]) / z)
            rows += [np.exp(first * s) * average, *np.exp(own[:, None] * s)]
        return fft.irfft(rows, length)[:, :count]
