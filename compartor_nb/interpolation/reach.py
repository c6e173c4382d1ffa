"""Finds how far each species' grid must reach, from coarse mean-field solves.

By Markov's inequality, at most a share ε of the compartments lies beyond

    reach = ⟨x⟩ + (⟨(x - ⟨x⟩)ᵖ⟩ / ε)^(1/p),

for an even p. The grid is resized until it fits the largest reach of a solve on it. The result
need only be rough: refinement also lengthens the axes, and sees if that changes anything.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import Budget, limited
from compartor_nb.expressions.symbols import is_sum
from compartor_nb.interpolation.basis import Grid, axis
from compartor_nb.interpolation.level import Task, solve_level
from compartor_nb.network.distributions.domains import LARGEST_COUNT
from compartor_nb.network.network import Network

#: The ε above. The inequality is loose, so usually far fewer compartments lie beyond.
_BEYOND = 0.004
#: A higher p gives a tighter bound, but needs 2p + 1 nodes on each axis. The lower one serves where
#: that would make more points than this, as it does for three count species.
_POWER, _LOWER_POWER, _MOST_POINTS = 6, 4, 400
#: The longest axis on which the higher power's nodes are all the counts, so that nothing is lost.
_SHORTEST = 2 * _POWER
#: Room for the products of a compartment that sits at the reach.
_SPARE_COUNTS = 2
#: A grid fits if the reach is between these shares of it. The band is wide, since the reach
#: itself changes with the grid, and each resizing costs a solve.
_TOO_LONG, _TOO_SHORT = 0.7, 1.2
#: A reach that was found far outside the grid is an extrapolation, and is followed only so far.
_MOST_GROWTH = 30
#: These end a search that goes back and forth. The rounds suffice to grow to the largest count.
_MOST_SHRINKS, _MOST_ROUNDS = 3, 30
#: A solve ends early once the reach is this many times the grid, as the rest would be unreliable.
_OUTGROWN = 2
#: The contents are then probably still growing, so the next grid is this much longer than needed.
_HEADROOM = 3.0
#: The last few of a population that dies out carry no weight, only rounding: below this share of
#: its peak, or below this many compartments.
_REMNANT, _EMPTY = 1e-3, 1e-6
#: On a grid that is far too long only the variance can be trusted, so the p-th root of the high
#: moment is kept within this many SDs. For p = 6 it is 1.6 SDs in a normal law, and 2.5 in an
#: exponential one.
_MOST_SDS = 4
#: So many of the first grids to be outgrown still resolve the start. Each is some sevenfold longer.
_MODEST = 2
#: Contents that pass this count while they grow have run away, should the solve on that grid fail.
_RUNAWAY = 1e9
#: Of each time step. The band above is much wider than this.
_TOLERANCE = 1e-2
#: Of the work that is left, for one round. The solves that follow cost several times as much.
_SHARE = 0.15


class Reach(NamedTuple):
    highest_counts: list[int]
    #: Where the contents outgrew every grid: a time until which a modest one held them.
    runs_away_after: float | None = None


def grid_for(network: Network, highest: Sequence[int], nodes: int) -> Grid:
    """``nodes`` for each count species, from 0 to its ``highest`` count."""
    pairs = zip(network.species, highest, strict=True)
    return Grid(
        [axis(1, 2) if name in network.binary else axis(count, nodes) for name, count in pairs]
    )


def find_reach(task: Task, budget: Budget) -> Reach:
    network, shrinks, held_until = task.network, 0, list[float]()
    highest = np.full(len(network.species), float(_SHORTEST))
    points = grid_for(network, [_SHORTEST] * len(highest), _nodes_for(_POWER)).size
    power = _POWER if points <= _MOST_POINTS else _LOWER_POWER
    # Sums are left out, since a coarse grid would only misread them.
    task = task._replace(variables=[v for v in task.variables if not is_sum(v)] or ["N"])
    for _ in range(_MOST_ROUNDS):
        grid = grid_for(network, highest.astype(int).tolist(), _nodes_for(power))
        gauge = _Gauge(grid, highest, power)
        with limited(budget, _SHARE) as own:
            level = solve_level(
                task, grid, fluctuating=False, tolerance=_TOLERANCE, watch=gauge.watch
            )
        needed = np.ceil(np.clip(gauge.reach + _SPARE_COUNTS, _SHORTEST, LARGEST_COUNT))
        held = task.times[np.isfinite(level.mean_field[:, 0])]
        if gauge.outgrown and held.any():
            held_until.append(float(held[-1]))
        if own.is_spent:
            highest = np.maximum(needed, highest)
            break
        if (needed > _TOO_SHORT * highest).any():
            wanted = np.ceil(needed * _HEADROOM) if gauge.outgrown else needed
            highest = np.maximum(highest, np.minimum(wanted, _MOST_GROWTH * highest))
        elif shrinks < _MOST_SHRINKS and (needed < _TOO_LONG * highest).any():
            highest, shrinks = needed, shrinks + 1
        else:
            highest = needed
            break
    runs_away = held_until and highest.max() >= _RUNAWAY
    return Reach(highest.astype(int).tolist(), held_until[:_MODEST][-1] if runs_away else None)


def _nodes_for(power: int) -> int:
    """xᵖ has degree 2p in the square root, so this many nodes hold it exactly."""
    return 2 * power + 1


class _Gauge:
    """Follows the largest reach so far, and ends a solve whose grid it has far outgrown."""

    def __init__(self, grid: Grid, highest: Array, power: int) -> None:
        self._power = power
        self._counts = grid.counts
        self._highest, self._largest_size = highest, 0.0
        self.reach = np.zeros(len(highest))
        self.outgrown = False

    def watch(self, weights: Array) -> bool:
        size = float(weights.sum())
        self._largest_size = max(self._largest_size, size)
        if size > max(_REMNANT * self._largest_size, _EMPTY) and math.isfinite(size):
            for species, counts in enumerate(self._counts):
                self.reach[species] = max(
                    self._reach_of(counts, weights / size), self.reach[species]
                )
                self.outgrown |= bool(self.reach[species] > _OUTGROWN * self._highest[species])
        return not self.outgrown

    def _reach_of(self, counts: Array, shares: Array) -> float:
        mean = float(counts.dot(shares))
        squares = np.square(counts - mean)
        std, high = math.sqrt(abs(squares.dot(shares))), (squares ** (self._power // 2)).dot(shares)
        spread = min(max(abs(float(high)) ** (1 / self._power), std), _MOST_SDS * std)
        return float(mean + spread / _BEYOND ** (1 / self._power))
