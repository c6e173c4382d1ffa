"""dn/dt = A n + source with the rates held as they are, and A in the form that each use needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.blas import dgemv

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.locks import cached_property
from compartor_nb.master.transfers import Mask, Transfer

#: Up to so many points, a product with the dense matrix beats the calls of a sparse one. The
#: second number holds where there are wide jumps too.
_DENSE_POINTS, _DENSE_WITH_WIDE = 160, 450
#: A diagonal with this share of its entries is quicker to apply whole than as a sparse matrix.
_FULL = 0.05
#: For the budget: an entry when the matrix is put together, and in each kind of product.
_PER_ASSEMBLED, _PER_DENSE, _PER_SPARSE, _PER_DIAGONAL = 20, 0.12, 1.0, 0.15


class ReactionNow(NamedTuple):
    """A channel at one moment."""

    label: str
    has_reactant: bool
    #: At each content, or one number without a reactant. It is 0 where the channel is impossible.
    rate: Array
    #: Where the rate or the outcome is invalid.
    impossible: Mask
    transfers: list[Transfer]
    #: The products of a channel without a reactant, added up.
    arrivals: Array | float


class Entries(NamedTuple):
    """Of a sparse matrix. Those at one place add up."""

    values: Array
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]


class Parted(NamedTuple):
    """A as its full diagonals, the main one first, and a rest."""

    #: As ``Recurrence`` takes them.
    diagonals: Array
    offsets: NDArray[np.int64]
    #: Adds the rest's product with its first argument to its second, so many times.
    add_rest: Callable[[Array, Array, float], None] | None


class Generator:
    """A = local + Σ transfer(rate ·), where the sum is over the jumps too wide to multiply out."""

    def __init__(self, firings: Sequence[ReactionNow], size: int) -> None:
        #: At each content: the entry, the total rate, and the net rate of multiplying.
        self.source, self.leaving, self.growth = np.zeros((3, size))
        self.wide, self.size, entries = list[tuple[Transfer, Array]](), size, []
        for each in firings:
            if not each.has_reactant:
                self.source += each.rate * each.arrivals
                continue
            self.leaving += each.rate
            self.growth += (len(each.transfers) - 1) * each.rate
            for move in each.transfers:
                if (matrix := move.matrix) is not None:
                    entries.append((matrix.data * each.rate[matrix.col], matrix.row, matrix.col))
                elif self.wide and move.is_like(self.wide[-1][0]):
                    self.wide[-1] = move, self.wide[-1][1] + each.rate
                else:
                    self.wide.append((move, each.rate))
        entries.append((-self.leaving, np.arange(size), np.arange(size)))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        kept = np.flatnonzero(values)
        self.entries = Entries(values[kept], rows[kept], columns[kept])
        self.is_dense = size <= (_DENSE_WITH_WIDE if self.wide else _DENSE_POINTS)
        spend(10 * PER_CALL + _PER_ASSEMBLED * len(values))
        self._wide_cost = sum(move.cost for move, _ in self.wide)
        #: Of one product with a vector in the form of ``parted``, for the budget.
        self.cost = _PER_DIAGONAL * (len(kept) + 3 * size) + self._wide_cost
        if self.is_dense and self.wide:
            self.cost = PER_CALL / 2 + _PER_DENSE * size**2

    @cached_property
    def local(self) -> Any:
        values, *places = self.entries
        return sparse.csr_array((values, tuple(places)), (self.size, self.size))

    @cached_property
    def dense(self) -> Array:
        """All of A."""
        (values, rows, columns), size = self.entries, self.size
        matrix = np.bincount(rows * size + columns, values, size**2).reshape(size, size)
        spend(_PER_ASSEMBLED / 4 * size**2 * (1 + len(self.wide)))
        return sum((move.dense() * rate for move, rate in self.wide), matrix.astype(float))

    def change(self, numbers: Array) -> Array:
        """Without the source."""
        if self.is_dense:
            spend(PER_CALL / 4 + _PER_DENSE * self.size**2)
            return self.dense @ numbers
        spend(PER_CALL + _PER_SPARSE * len(self.entries.values) + self._wide_cost)
        self._add_wide(numbers, total := self.local @ numbers)
        return total

    def wide_part(self, numbers: Array) -> Array:
        spend(self._wide_cost)
        self._add_wide(numbers, total := np.zeros(self.size))
        return total

    def _add_wide(self, numbers: Array, total: Array, scale: float = 1.0) -> None:
        for (move, rate), is_even in zip(self.wide, self._are_even, strict=True):
            # A rate that is the same everywhere is applied last, when there are fewer numbers.
            flow, weight = (numbers, scale * rate[0]) if is_even else (rate * numbers, scale)
            move.add_moved(flow, total, weight)

    @cached_property
    def _are_even(self) -> list[bool]:
        return [not np.ptp(rate) for _, rate in self.wide]

    @cached_property
    def parted(self) -> Parted:
        """Most transitions move all contents alike, and a diagonal needs no indices."""
        (values, rows, columns), size = self.entries, self.size
        if self.is_dense and self.wide:
            matrix = self.dense.T

            def add_all(numbers: Array, total: Array, scale: float) -> None:
                dgemv(scale, matrix, numbers, 1.0, total, trans=1, overwrite_y=1)

            return Parted(np.zeros((1, size)), np.zeros(1, np.int64), add_all)
        is_full = np.bincount(offsets := columns - rows + size, minlength=2 * size) > _FULL * size
        is_full[size], places = True, np.zeros(2 * size, np.int64)
        # The main diagonal comes first.
        kept = np.roll(full := np.flatnonzero(is_full), -np.searchsorted(full, size))
        places[kept], is_on = np.arange(len(kept)) * size, is_full[offsets]
        summed = np.bincount(places[offsets] + rows, values * is_on, len(kept) * size)
        diagonals, rest = np.asarray(summed, float).reshape(-1, size), None
        if not is_on.all():
            rest = sparse.csr_array((values[~is_on], (rows[~is_on], columns[~is_on])), (size, size))

        def add_rest(numbers: Array, total: Array, scale: float) -> None:
            self._add_wide(numbers, total, scale)
            if rest is not None:
                total += scale * (rest @ numbers)

        return Parted(diagonals, kept - size, add_rest if self.wide or rest is not None else None)
