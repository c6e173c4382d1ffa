"""dn/dt = A n + source with the rates held as they are, and A in the form that each use needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, PER_ENTRY, spend
from compartor_nb.locks import cached_property
from compartor_nb.master.transfers import Mask, Transfer

#: Up to so many points, a product with the dense matrix beats the calls of a sparse one. The
#: second number holds where there are wide jumps too.
_DENSE_POINTS, _DENSE_WITH_WIDE = 160, 450
#: A sparse matrix is kept as diagonals if these hold no more than so many times its entries.
_PADDED = 2
#: For the budget: an entry when the matrix is put together, and in a dense and a sparse product.
_PER_ASSEMBLED, _PER_DENSE, _PER_SPARSE = 20, 0.15, 2 * PER_ENTRY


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
        #: Of one product with a vector, for the budget.
        self.cost = PER_CALL / 4 + _PER_DENSE * size**2
        if not self.is_dense:
            self.cost = PER_CALL + _PER_SPARSE * (len(kept) + 2 * size) + self._wide_cost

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

    def product(self, scale: float = 1.0, shift: float = 0.0) -> Callable[[Array], Array]:
        """Applies scale A + shift. The caller spends the ``cost``."""
        if self.is_dense:
            matrix = scale * self.dense
            matrix.flat[:: self.size + 1] += shift
            return matrix.dot
        local, wide = self._quick_local(scale, shift), self._wide_terms(scale)
        return lambda numbers: wide(numbers, local @ numbers)

    def change(self, numbers: Array) -> Array:
        """Without the source."""
        spend(self.cost)
        return self._product(numbers)

    def wide_part(self, numbers: Array) -> Array:
        spend(self._wide_cost)
        return self._wide_product(numbers, np.zeros(self.size))

    @cached_property
    def _product(self) -> Callable[[Array], Array]:
        return self.product()

    @cached_property
    def _wide_product(self) -> Callable[[Array, Array], Array]:
        return self._wide_terms(1.0)

    def _quick_local(self, scale: float, shift: float) -> Any:
        """Most transitions move all contents alike, and a diagonal needs no indices."""
        (values, rows, columns), size = self.entries, self.size
        is_used = np.bincount(offsets := columns - rows + size, minlength=2 * size) > 0
        is_used[size] = True
        if (count := is_used.sum()) * size > _PADDED * (len(values) + size):
            return scale * self.local + shift * sparse.identity(size, format="csr")
        places = is_used.cumsum() - 1
        diagonals = np.bincount(places[offsets] * size + columns, scale * values, count * size)
        diagonals = diagonals.astype(float, copy=False).reshape(count, size)
        diagonals[places[size]] += shift
        return sparse.dia_array((diagonals, np.flatnonzero(is_used) - size), (size, size))

    def _wide_terms(self, scale: float) -> Callable[[Array, Array], Array]:
        """Adds the wide part of the product with its first argument to its second."""
        # A rate that is the same everywhere is applied last, when there are fewer numbers.
        terms = [
            (move, scale * rate, 1.0) if np.ptp(rate) else (move, None, scale * rate[0])
            for move, rate in self.wide
        ]

        def add(numbers: Array, total: Array) -> Array:
            for move, rate, weight in terms:
                move.add_moved(numbers if rate is None else rate * numbers, total, weight)
            return total

        return add
