"""Finds how far each species' grid must reach, from coarse mean-field solves."""

import math
from collections.abc import Sequence

import numpy as np

from compartor_nb.interpolation.basis import Grid, axis
from compartor_nb.interpolation.level import Task, solve_level
from compartor_nb.network.distributions import LARGEST_COUNT
from compartor_nb.network.network import Network
from compartor_nb.ode.course import Array

#: By Markov's inequality on a high central moment, at most this share of the compartments lies
#: beyond a species' reach. Usually it is far fewer.
_BEYOND = 0.004
_SMALLEST, _ROUNDS, _TOLERANCE, _MOST_POINTS = 12, 30, 1e-2, 400


def grid_for(network: Network, tops: Sequence[int], nodes: int) -> Grid:
    pairs = zip(network.species, tops, strict=True)
    return Grid([axis(1, 2) if name in network.binary else axis(top, nodes) for name, top in pairs])


def find_tops(task: Task) -> list[int]:
    tops = np.full(len(task.network.species), float(_SMALLEST))
    shrinks = 0
    # 2p + 1 nodes hold the power p exactly.
    power = 6 if grid_for(task.network, [_SMALLEST] * len(tops), 13).size <= _MOST_POINTS else 4
    for _ in range(_ROUNDS):
        grid = grid_for(task.network, tops.astype(int).tolist(), 2 * power + 1)
        gauge = _Gauge(grid, tops, power)
        solve_level(task, grid, False, _TOLERANCE, gauge.watch)
        needed = np.ceil(np.clip(gauge.reach + 2, _SMALLEST, LARGEST_COUNT))
        if (needed > 1.2 * tops).any():
            tops = np.maximum(tops, np.minimum(np.ceil(needed * gauge.margin), 30 * tops))
        elif shrinks < 3 and (needed < 0.7 * tops).any():
            tops, shrinks = needed, shrinks + 1
        else:
            return needed.astype(int).tolist()
    return tops.astype(int).tolist()


class _Gauge:
    """Follows the largest reach so far, and ends a solve whose grid it has far outgrown."""

    def __init__(self, grid: Grid, tops: Array, power: int) -> None:
        self._power = power
        self._counts = np.reshape(grid.counts, (len(tops), grid.size))
        self._tops, self._largest_size = tops, 0.0
        self.reach = np.zeros(len(tops))
        #: After an early end the contents are probably still growing.
        self.margin = 1.0

    def watch(self, weights: Array) -> bool:
        size = weights.sum()
        self._largest_size = max(self._largest_size, size)
        # The last few of a population that dies out carry no weight, only rounding.
        if size > max(1e-3 * self._largest_size, 1e-6) and math.isfinite(size):
            means = self._counts @ weights / size
            deviations = self._counts - means[:, None]
            second, high = (np.abs(deviations**p @ weights / size) for p in (2, self._power))
            # On a grid that is far too wide only the variance can be trusted.
            spreads = np.clip(high ** (1 / self._power), np.sqrt(second), 4 * np.sqrt(second))
            self.reach = np.maximum(self.reach, means + spreads / _BEYOND ** (1 / self._power))
        if (self.reach > 2 * self._tops).any():
            self.margin = 3.0
        return self.margin == 1.0
