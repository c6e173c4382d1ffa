"""The matrices P(z | x) that move counts along some axes, each stored as its form allows.

A factor takes an array with the axes (before, its own, after). It leaves out the highest counts
where nothing can land, so the next factor has less to do.
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, sparse

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.locks import cached_property
from compartor_nb.master.bands import Band
from compartor_nb.native.lanes import WIDTH
from compartor_nb.network.distributions import Binomial

#: Probabilities that differ by less are the same but for the rounding of their logarithms.
_SAME = 1e-13
#: A chance this much below the largest is lost in the rounding of their sum.
_UNLIKELY = 1e-15
#: A binomial law has less than that beyond so many SDs and so many counts more.
_SDS, _EXTRA_COUNTS = 8.5, 15
#: Its table has about 6 n^1.5 entries for n counts. It is stored only while that is so many for
#: each point of the lattice, or 600 kB in all.
_STORED_PER_POINT, _ALWAYS_STORED = 32, 75_000
#: For the budget: a point in a transform or in a running sum, an entry of a table that is worked
#: out, and an entry that is applied to a column.
_PER_TRANSFORMED, _PER_SUMMED, _PER_CHANCE, _PER_MULTIPLIED = 15, 3, 100, 0.025


class Factor(ABC):
    @abstractmethod
    def along(self, numbers: Array) -> Array: ...

    @abstractmethod
    def cost(self, points: int) -> float:
        """Of ``along`` on a lattice of this size, for the budget."""

    def dense(self, size: int) -> Array:
        moved = self.along(np.eye(size)[None])[0]
        return np.vstack([moved, np.zeros((size - len(moved), size))])

    def is_like(self, other: "Factor") -> bool:
        return self is other


class Scattered(Factor):
    """A table with few entries in each column."""

    def __init__(self, table: Any) -> None:
        self._table = table.tocsr()

    def along(self, numbers: Array) -> Array:
        before, size, after = numbers.shape
        moved = self._table @ numbers.swapaxes(0, 1).reshape(size, -1)
        return moved.reshape(size, before, after).swapaxes(0, 1)

    def cost(self, points: int) -> float:
        return PER_CALL + points * (1 + self._table.nnz / self._table.shape[1])

    def is_like(self, other: Factor) -> bool:
        return isinstance(other, Scattered) and abs(self._table - other._table).max() < _SAME


class Banded(Factor):
    """A table whose entries lie close together in each row."""

    def __init__(self, table: Any) -> None:
        self._band = Band(table)

    def along(self, numbers: Array) -> Array:
        return self._band.times(numbers)

    def cost(self, points: int) -> float:
        columns = max(points / self._band.size, WIDTH)
        return PER_CALL / 2 + columns * (
            _PER_MULTIPLIED * len(self._band.entries) + self._band.size
        )

    def dense(self, size: int) -> Array:
        return self._dense

    @cached_property
    def _dense(self) -> Array:
        return super().dense(self._band.size)

    def is_like(self, other: Factor) -> bool:
        if self is other or not isinstance(other, Banded):
            return self is other
        # Two tables that differ move a vector without a pattern differently.
        probe = np.random.default_rng(0).random((1, self._band.size, 1))
        own, theirs = self.along(probe), other.along(probe)
        return own.shape == theirs.shape and bool(np.abs(own - theirs).max() < 10 * _SAME)


class Convolution(Factor):
    """Adds a random count. What passes the top stays on it."""

    def __init__(self, kernel: Array) -> None:
        self._kernel, self._length = kernel, fft.next_fast_len(2 * len(kernel), real=True)
        self._spectrum = fft.rfft(kernel, self._length)[:, None]
        #: The chance to reach the top from each count. Summed directly, it is free of noise.
        self._to_top = np.cumsum(kernel[::-1])

    def along(self, numbers: Array) -> Array:
        spectrum = fft.rfft(numbers, self._length, axis=1) * self._spectrum
        moved = fft.irfft(spectrum, self._length, axis=1)[:, : len(self._kernel)]
        moved[:, -1] = self._to_top @ numbers
        return moved

    def cost(self, points: int) -> float:
        return 2 * PER_CALL + _PER_TRANSFORMED * points

    def dense(self, size: int) -> Array:
        table = linalg.toeplitz(self._kernel, np.zeros(size))
        table[-1] = self._to_top
        return table


class EvenShare(Factor):
    """Keeps any of 0 to x with the same chance: n'(z) = Σ n(x) / (x + 1), over x ≥ z."""

    def along(self, numbers: Array) -> Array:
        each = numbers / np.arange(1, numbers.shape[1] + 1)[:, None]
        return each[:, ::-1].cumsum(axis=1)[:, ::-1]

    def cost(self, points: int) -> float:
        return PER_CALL + _PER_SUMMED * points

    def is_like(self, other: Factor) -> bool:
        return isinstance(other, EvenShare)


class BinomialShare(Factor):
    """Keeps each molecule with the chance p, in memory that is linear in the counts.

    With x = b B + r, a Binomial(x, p) is a Binomial(r, p) plus a Binomial(b B, p). So one table of
    B² entries serves all blocks of B counts, and block b is then convolved with the second law.
    """

    def __init__(self, size: int, chance: float) -> None:
        # About the width of the second law, which the transforms must hold beside a block.
        self._size, self._chance, self._block = size, chance, 4 * math.isqrt(size)
        self._within = _binomial_table(self._block, chance).toarray()
        lows, laws = _binomial_laws(np.arange(0, size, self._block), chance)
        self._length = fft.next_fast_len(self._block + laws.shape[1], real=True)
        self._spectra, self._lows = fft.rfft(laws, self._length), lows.tolist()

    def along(self, numbers: Array) -> Array:
        before, size, after = numbers.shape
        blocks = np.zeros((before, after, len(self._lows) * self._block))
        blocks[..., :size] = numbers.swapaxes(1, 2)
        thinned = blocks.reshape(-1, self._block) @ self._within.T
        spectra = fft.rfft(thinned, self._length).reshape(before, after, *self._spectra.shape)
        parts = fft.irfft(spectra * self._spectra, self._length)
        # The transforms' noise must not put compartments where none can be.
        sizes = np.abs(parts)
        parts[sizes < _UNLIKELY * sizes.max(axis=-1, keepdims=True)] = 0.0
        moved = np.zeros((before, after, self._lows[-1] + self._length))
        for block, low in enumerate(self._lows):
            moved[..., low : low + self._length] += parts[..., block, :]
        return moved[..., :size].swapaxes(1, 2)

    def cost(self, points: int) -> float:
        return PER_CALL * (4 + len(self._lows) / 8) + 3 * _PER_TRANSFORMED * points

    def is_like(self, other: Factor) -> bool:
        return isinstance(other, BinomialShare) and abs(self._chance - other._chance) < _UNLIKELY


def binomial_factor(size: int, chance: float, points: int) -> Factor:
    """For an axis of ``size`` counts, in a lattice of so many points."""
    entries = 6 * size**1.5
    is_stored = entries <= max(_ALWAYS_STORED, _STORED_PER_POINT * points)
    spend(20 * PER_CALL + _PER_CHANCE * (entries if is_stored else 20 * size))
    if not is_stored:
        return BinomialShare(size, chance)
    return (_stored if entries <= _ALWAYS_STORED else _stored.__wrapped__)(size, chance)


@lru_cache(maxsize=16)
def _stored(size: int, chance: float) -> Banded:
    return Banded(_binomial_table(size, chance))


def _binomial_table(size: int, chance: float) -> Any:
    lows, laws = _binomial_laws(np.arange(size), chance)
    counts, offsets = np.nonzero(laws)
    return sparse.coo_array((laws[counts, offsets], (lows[counts] + offsets, counts)), (size, size))


def _binomial_laws(counts: NDArray[Any], chance: float) -> tuple[NDArray[np.int64], Array]:
    """For each count: the least outcome that matters, and a row of chances from there on."""
    reach = math.ceil(_SDS * math.sqrt(counts[-1] * chance * (1 - chance)) + _EXTRA_COUNTS)
    lows = np.maximum(np.round(counts * chance).astype(np.int64) - reach, 0)
    outcomes, trials = lows[:, None] + np.arange(2 * reach + 1), counts[:, None]
    logs = Binomial.mass(trials, chance).log_weight(np.minimum(outcomes, trials))  # type: ignore[arg-type]
    laws = np.exp(logs - logs.max(axis=1, keepdims=True))
    laws[(outcomes > trials) | (laws < _UNLIKELY)] = 0.0
    return lows, laws / laws.sum(axis=1, keepdims=True)
