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

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft
from scipy.linalg.blas import dasum, dgemm
from scipy.special import gammaincc, gammaln, xlogy

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.master.generator import Generator
from compartor_nb.master.stencil import Recurrence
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
#: Selection could make rounding grow, so d stays 1 where that may go on for more e-folds than this.
_SELECTED = 5
#: The most e-folds of growth or decline in one step, far from where numbers end.
_E_FOLDS = 200
#: A step is given in so many parts, and with so many outputs at most: each is a sum of its own.
_PARTS, _OUTPUTS = 5, 32
#: So many terms are added to the sums at once.
_BLOCK = 16
#: For the budget: a point of a term in one sum, and a weight.
_PER_SUMMED, _PER_WEIGHT = 0.05, 30


class _Grown(Exception):
    """The terms have grown too large."""


class FaberSeries:
    """Learns the width that serves, and keeps it from one lattice to the next."""

    def __init__(self) -> None:
        #: The place in ``_WIDTHS`` of the last step, and the steps until a narrower one is tried.
        #: A width that fails mostly does so within a few terms, so that is soon.
        self._level, self._waits = 0, 0

    def cost(self, linear: Generator, span: float) -> float:
        """For the budget. The SDs of the weights add a quarter of a term for each event."""
        width = _WIDTHS[self._level * _may_narrow(linear, span)]
        events = linear.leaving.max() * span
        return float(
            min(events, width * events + events / 4 + _TERMS / 2) * (linear.cost + PER_CALL / 4)
        )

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
        while time < piece.stop:
            if may_narrow and not self._waits:
                self._level = min(self._level + 1, len(_WIDTHS) - 1)
            width, self._waits = _WIDTHS[self._level * may_narrow], max(self._waits - 1, 0)
            expansion = _Expansion(linear, growth, pace, width)
            ends = _ends(time, min(time + expansion.longest, piece.stop), outputs)
            try:
                for reached, found, average in expansion.step(time, numbers, ends):
                    watch(average)
                    time, numbers = reached, found[reached]
                    yield time, found.__getitem__
            except _Grown:
                self._level, self._waits = self._level - 1, 1
            # Its terms are most of the memory, so they go before the next are laid out.
            del expansion


def _growths(linear: Generator) -> Array:
    """A source counts as a content that does not multiply."""
    return np.append(linear.growth, 0.0) if linear.source.any() else linear.growth


def _may_narrow(linear: Generator, span: float) -> bool:
    return bool(np.ptp(_growths(linear)) * span <= _SELECTED)


def _ends(start: float, stop: float, outputs: Array) -> list[list[float]]:
    """For each part of a step, the outputs in it and then its end."""
    inside = outputs[(outputs > start) & (outputs < stop)]
    stop = inside[_OUTPUTS] if len(inside) > _OUTPUTS else stop
    # Terms go with the root of the time, so each part then adds about as many.
    marks = {start + (stop - start) * (part / _PARTS) ** 2 for part in range(_PARTS)} | {stop}
    due = inside[:_OUTPUTS].tolist()
    return [
        [*(time for time in due if first < time < last), last]
        for first, last in itertools.pairwise(sorted(marks))
    ]


class _Expansion:
    """The series for one width."""

    def __init__(self, linear: Generator, growth: float, pace: float, width: float) -> None:
        self._linear, self._growth, self._pace, self._width = linear, growth, pace, width
        forward = (1 + width) / 2
        #: What P / a makes of the source's own entry, which never changes by itself.
        self._kept, self._ratio = (1 - growth / pace) / forward, (1 - forward) / forward
        self._scale, (diagonals, offsets, self._add_rest) = 1 / (pace * forward), linear.parted
        diagonals = self._scale * diagonals
        diagonals[0] += self._kept
        self._recurrence = Recurrence(diagonals, offsets, self._ratio, _BLOCK + 2)
        self._source = self._scale * linear.source if linear.source.any() else None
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
        weights[:, 0] /= 2
        sums, done, first = np.zeros((len(weights), self._recurrence.rows.shape[1])), 0, 0
        blocks = self._terms(numbers / unit, 1 / unit)
        for times, own in zip(ends, spans, strict=True):
            while done < self._count(own[-1]):
                open_, used = sums[first:].T, weights[first:, done : done + _BLOCK].T
                spend(3 * PER_CALL + _BLOCK * (self._linear.cost + _PER_SUMMED * open_.size))
                dgemm(1.0, next(blocks).T, used, 1.0, open_, overwrite_c=1)
                done += _BLOCK
            average, *states = sums[first : (first := first + 1 + len(times)), :size]
            factors = unit * np.exp(self._growth * own)
            found = {t: f * state for t, f, state in zip(times, factors, states, strict=True)}
            yield times[-1], found, average

    def _terms(self, numbers: Array, entry: float) -> Iterator[Array]:
        """2 F₀, F₁, F₂ and so on, in blocks that are written over."""
        fill, rows = self._recurrence.fill, self._recurrence.rows
        terms, entries = list(rows[:, : len(numbers)]), [0.0, entry]

        def make(first: int, stop: int) -> None:
            if not self._add_rest and self._source is None:
                return fill(first, stop)
            for row in range(first, stop):
                fill(row, row + 1)
                if self._add_rest:
                    self._add_rest(terms[row - 1], terms[row], self._scale)
                if self._source is not None:
                    terms[row] += entries[1] * self._source
                    entries[:] = entries[1], self._kept * entries[1] - self._ratio * entries[0]

        rows[:] = 0.0
        terms[2][:] = numbers
        make(3, 4)
        rows[2] *= 2
        entries[0] *= 2
        make(4, len(rows))
        while not self._ratio or dasum(rows[-1]) < _LARGEST:
            yield rows[2:]
            rows[:2] = rows[-2:]
            make(2, len(rows))
        raise _Grown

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
