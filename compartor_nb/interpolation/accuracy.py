"""The size of a step's error, in units of the tolerance."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.state import State, reading
from compartor_nb.network.network import Network
from compartor_nb.ode.course import Array

#: A step's error is relative, except below this many molecules or compartments, or below the
#: moment of compartments that hold this share of the grid's reach. A moment that starts from 0
#: would otherwise allow no error at all.
_NEGLIGIBLE, _SMALL_CONTENT = 0.05, 0.05
#: A variance below this share of the squared mean is not resolved: an SD of 0.01 % of the mean.
_SMALL_VARIANCE = 1e-8
#: A variance may be this many times as far off as a mean: its relative error is twice that of
#: the SD, and refinement allows an SD twice the error of a mean.
_VARIANCE_SLACK = 4
#: The factor on ``_NEGLIGIBLE`` for a count that sinks and is amplified again. It stays clear of
#: underflow when squared.
DEPTH = 1e-130
#: The errors of the steps down and up again add up, over dozens of e-folds.
_TIGHTER = 30


class ErrorMeasure:
    """A step's error in the moments, since the weights themselves oscillate from node to node.

    It is the largest |error| / (|value| + floor) of the means and variances, over the tolerance.
    The bulk counts in ``deep`` have a far lower floor, and so have all moments if N is in it.
    """

    def __init__(
        self,
        network: Network,
        grid: Grid,
        variables: Sequence[str],
        values: Mapping[str, float],
        tolerance: float,
        deep: Collection[str],
    ) -> None:
        # Squares and fourth powers too, or the shape of the contents could go wrong unnoticed.
        names = [
            *variables,
            *(network.total(*[name] * p) for name in network.species for p in (2, 4)),
        ]
        self._rows = np.array([reading(network, grid, name, values) for name in names])
        self._size = reading(network, grid, "N")
        self._count, self._tolerance = len(variables), tolerance / (_TIGHTER if deep else 1)
        small = [_SMALL_CONTENT * each.highest for each in grid.axes]
        owners = [name if name in network.bulk else "N" for name in names]
        self._least = np.array([_NEGLIGIBLE * (DEPTH if o in deep else 1.0) for o in owners])
        powers = [network.exponents(name) for name in names]
        self._small = np.array(
            [math.prod(map(pow, small, p)) if p and any(p) else 0.0 for p in powers]
        )

    def __call__(self, packed: Array, packed_error: Array) -> float:
        state, error = State(packed), State(packed_error)
        size, count = abs(self._size @ state.mean_field), self._count
        means, errors = (np.abs(each.means @ self._rows.T) for each in (state, error))
        worst = (errors / (means + size * self._small + self._least)).max()
        if state.fluctuates:
            rows, (_, corrected) = self._rows[:count], means
            variances, errors = (
                np.abs(((rows @ each.covariance) * rows).sum(axis=1)) for each in (state, error)
            )
            floor = _SMALL_VARIANCE * corrected[:count] ** 2 + size * self._small[:count] ** 2
            relative = errors / (variances + (floor + self._least[:count]))
            worst = max(worst, relative.max() / _VARIANCE_SLACK)
        return float(worst / self._tolerance)
