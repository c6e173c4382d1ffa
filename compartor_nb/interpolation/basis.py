"""Lagrange polynomials in the square root of a count, on whole-numbered nodes.

Noise in a count grows as its square root, so that is the scale on which the solution is
evenly smooth. Polynomials in it still hold x and x² exactly. With s = √(x + 1),

    φₖ(x) = Π_{j ≠ k} (s - sⱼ) / (sₖ - sⱼ),

and for several species φ is the product of one such polynomial for each.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from compartor_nb.arrays import Array

#: Keeps the square root smooth at a count of 0.
_OFFSET = 1.0
#: The counts at which the polynomials are examined: ten for each node of the finest axis.
_CANDIDATES = 1500
#: A node moves to where its polynomial is largest, until none passes this. Each move multiplies
#: the Vandermonde determinant by that value, so a bound well above 1 ends the search soon.
_LARGEST_VALUE = 1.3
#: Only a guard against a search that rounding keeps alive.
_MOVES_PER_NODE = 10
#: The polynomials are tabulated up to this count, which is 24 MB for the finest axis.
_TABULATED = 20_000
#: A polynomial of high degree explodes past its last node. The parabola through its values at
#: these shares of the axis does not, and still holds 1, x and x² exactly.
_PARABOLA_KNOTS = np.array([0.5, 0.75, 1.0])


class Axis:
    """One species: ``size`` nodes from 0 to ``highest``, or every count if there are fewer."""

    def __init__(self, highest: int, size: int) -> None:
        self.highest = highest
        self.nodes = np.arange(highest + 1.0) if size > highest else self._chosen(size)
        # Two compartments at the last node may fuse.
        self._at_counts = self._worked_out(np.arange(min(2 * highest, _TABULATED) + 1.0))

    def __len__(self) -> int:
        return len(self.nodes)

    def scaled(self, counts: Array) -> Array:
        """From -2 to 2, on which long products of distances stay near 1."""
        low, high = math.sqrt(_OFFSET), math.sqrt(self.highest + _OFFSET)
        return 4 * (np.sqrt(counts + _OFFSET) - low) / (high - low) - 2

    def _chebyshev_counts(self, size: int) -> Array:
        low, high = math.sqrt(_OFFSET), math.sqrt(self.highest + _OFFSET)
        roots = low + (high - low) * (1 - np.cos(np.linspace(0, math.pi, size))) / 2
        return np.round(roots**2 - _OFFSET)

    def _chosen(self, size: int) -> Array:
        """Chebyshev points made distinct, then moved until no polynomial is large at any count."""
        steps = np.arange(size)
        nodes = np.maximum.accumulate(self._chebyshev_counts(size) - steps)
        nodes = np.minimum(nodes, self.highest - size + 1) + steps
        candidates = np.unique(self._chebyshev_counts(_CANDIDATES))
        for _ in range(_MOVES_PER_NODE * size):
            sizes = np.abs(self._lagrange(nodes, candidates)[:, 1:-1])
            row, column = np.unravel_index(sizes.argmax(), sizes.shape)
            if sizes[row, column] < _LARGEST_VALUE:
                break
            nodes[column + 1] = candidates[row]
        return np.sort(nodes)

    def _lagrange(self, nodes: Array, counts: Array) -> Array:
        return _polynomials(self.scaled(nodes), self.scaled(counts))

    def values(self, counts: Array) -> Array:
        """Each polynomial at each count. Past the last node they go on as parabolas in it."""
        whole = counts.astype(np.intp)
        if (whole == counts).all() and whole.max(initial=0) < len(self._at_counts):
            return self._at_counts[whole]
        return self._worked_out(counts)

    def _worked_out(self, counts: Array) -> Array:
        beyond, values = counts > self.highest, np.empty((len(counts), len(self)))
        values[~beyond] = self._lagrange(self.nodes, counts[~beyond])
        knots = np.unique(np.round(self.highest * _PARABOLA_KNOTS))
        values[beyond] = _polynomials(knots, counts[beyond]) @ self._lagrange(self.nodes, knots)
        return values


def _polynomials(nodes: Array, points: Array) -> Array:
    """The Lagrange polynomials of the nodes, with a row for each point."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    distances = points - nodes[:, None]
    which, at = np.nonzero(distances == 0)
    distances[which, at] = 1.0
    values = distances.prod(axis=0) / distances / gaps.prod(axis=1)[:, None]
    values[:, at] = 0.0
    values[which, at] = 1.0
    return values.T


#: Sweeps and fits ask for the same axes again, and choosing nodes is a search.
axis = lru_cache(maxsize=64)(Axis)


class Grid:
    """All combinations of the species' nodes. A state has a weight for each, then the bulk."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.shape = tuple(map(len, axes))
        self.size = math.prod(self.shape)
        #: Each species' count at each point of the grid.
        self.counts = self.combinations(range(len(axes)))

    def combinations(self, species: Sequence[int]) -> Array:
        """A row for each of these species, and a column for each combination of their nodes."""
        shape = [self.shape[each] for each in species]
        counts = np.empty((len(shape), *shape))
        for row, each in enumerate(species):
            counts[row] = self.axes[each].nodes.reshape(-1, *[1] * (len(shape) - row - 1))
        return counts.reshape(len(shape), math.prod(shape))

    def power(self, exponents: Sequence[int]) -> Array | float:
        return math.prod(self.counts[i] ** power for i, power in enumerate(exponents) if power)
