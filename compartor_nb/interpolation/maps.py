"""Sums of tensor products, added to vectors and matrices over the state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.tensors import Factor, Labels, accumulate, contract
from compartor_nb.interpolation.work import PER_CALL, PER_ENTRY, spend
from compartor_nb.locks import cached_property
from compartor_nb.ode.course import Array

#: For each axis of an array over the state: the labels of the grid's axes, or a bulk species.
Places = Sequence[Labels | int]
#: Up to this many entries, a term costs less in a sparse matrix than as a product of its factors.
_WRITTEN_OUT = 25_000
#: With more than this share of it filled, a matrix is kept dense: BLAS then does a few times the
#: arithmetic, but looks up no indices.
_DENSE = 0.25


def part(grid: Grid, array: Array, places: Places) -> Factor:
    """The block at these places. A view, since splitting axes never copies."""
    size = grid.size
    block = array[
        tuple(slice(size + p, size + p + 1) if isinstance(p, int) else slice(size) for p in places)
        or ...
    ]
    axes = [place for place in places if not isinstance(place, int)]
    return Factor(block.reshape(grid.shape * len(axes)), sum(axes, ()))


def add_product(
    grid: Grid, array: Array, places: Places, factors: Sequence[Factor], scale: float
) -> None:
    accumulate(*part(grid, array, places), factors, scale)


class LinearMap:
    """A sum of terms, each a fixed product times its argument. Add all terms before using it."""

    def __init__(self, grid: Grid, size: int) -> None:
        self._grid, self._size = grid, size
        self._entries: list[Sequence[Any]] = []
        self._factored: list[tuple[Places, Sequence[Labels], Sequence[Factor], float]] = []
        self._shape = 0, 0

    def add(
        self, targets: Places, sources: Sequence[Labels], factors: Sequence[Factor], scale: float
    ) -> None:
        axes = [place for place in (*targets, *sources) if not isinstance(place, int)]
        labels = tuple(dict.fromkeys(sum(axes, ())))
        shape = [self._grid.shape[int(label[1:])] for label in labels]
        if math.prod(shape) > _WRITTEN_OUT:
            self._factored.append((targets, sources, factors, scale))
            return
        counters = dict(zip(labels, np.indices(shape, sparse=True), strict=True))
        rows, columns = (self._flat_index(places, counters) for places in (targets, sources))
        entries = scale * contract(factors, labels), rows, columns
        self._entries.append([np.broadcast_to(each, shape).ravel() for each in entries])
        self._shape = self._size ** len(targets), self._size ** len(sources)

    def _flat_index(self, places: Places, counters: dict[str, Any]) -> Any:
        index = 0
        for place in places:
            if isinstance(place, int):
                position = self._grid.size + place
            else:
                position = 0
                for label, length in zip(place, self._grid.shape, strict=True):
                    position = position * length + counters[label]
            index = index * self._size + position
        return index

    @cached_property
    def _matrix(self) -> Any:
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = scipy.sparse.csr_array((values, (rows, columns)), self._shape)
        matrix.eliminate_zeros()
        return matrix.toarray() if matrix.nnz > _DENSE * math.prod(self._shape) else matrix

    def add_to(self, array: Array, argument: Array, second: Array | None = None) -> None:
        """With ``second``, the argument is the outer product of the two."""
        grid = self._grid
        if self._entries:
            spend(PER_CALL + PER_ENTRY * self._matrix.size)
            whole = argument if second is None else argument[:, None] * second
            array += (self._matrix @ whole.ravel()).reshape(array.shape)
        for targets, sources, factors, scale in self._factored:
            given = (
                [part(grid, argument, sources)]
                if second is None
                else [part(grid, argument, sources[:1]), part(grid, second, sources[1:])]
            )
            add_product(grid, array, targets, [*given, *factors], scale)
