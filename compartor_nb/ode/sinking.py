"""Finds means that sink below what the integrator resolves, and are then amplified again.

An absolute error is harmless in a mean that stays small. But where the equations of the sunken
means have an eigenvalue λ > 0, it grows by exp ∫λ dt along with the mean. This is judged from the
equations, since a stiff method may damp away a growth that it does not resolve.

``Amplification`` is the judge for every integrator. Each brings the Jacobian of its sunken means.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.network.quantities import Product
from compartor_nb.ode.right_hand_side import Meters, RightHandSide
from compartor_nb.schedule.phases import Phase

#: Below this, the usual absolute tolerance of 1e-9 is more than 0.01 % of a mean.
SUNKEN = 1e-5
#: The factors on the absolute tolerance, in the order tried. Each decade costs steps, and past the
#: last one LSODA, where it takes over, overflows in squaring a slope over its tolerance.
DEPTHS = (1e-15, 1e-50, 1e-130)
#: Growth by a smaller exponent leaves an error about as small as it was.
_HARMLESS = 1.0
#: The states at which λ is found in one phase. A rate in t can change it far more often.
_SAMPLES, _SAMPLES_WITH_TIME = 8, 256
#: Of a difference quotient, as a share of the level of sinking.
_STEP = 1e-3


def growth_rate(jacobians: Array) -> Array:
    """λ, for one matrix or a stack of them."""
    return np.linalg.eigvals(jacobians).real.max(axis=-1)


class Amplification:
    """The largest ∫λ dt over any span so far, since an error may arise at any time."""

    def __init__(self) -> None:
        self._exponent = self._largest = 0.0

    def add(self, rate: float, span: float) -> None:
        self._exponent = max(self._exponent + rate * span, 0.0)
        self._largest = max(self._largest, self._exponent)

    def is_harmful(self, error: float = 1.0) -> bool:
        """``error`` is its size at first, as a share of one that would just show."""
        return self._largest > _HARMLESS - math.log(error)


class ValidRows(NamedTuple):
    """The valid rows of one phase, at the first times of its grid."""

    phase: Phase
    grid: Array
    rows: Array


class Dip(NamedTuple):
    #: The last time before any mean sank, and the variables that sank.
    start: float
    variables: tuple[str, ...]
    #: The factor on their absolute tolerance from then on.
    depth: float = 1.0


def amplified_dip(
    system: RightHandSide,
    columns: Mapping[Product, int],
    stretches: Sequence[ValidRows],
    depth: float,
    uses_time: bool,
) -> Dip | None:
    """For a solve whose absolute tolerance had the factor ``depth``."""
    means = {column: product[0] for product, column in columns.items() if not product[1:]}
    places, level = np.array(list(means)), SUNKEN * depth
    sizes = np.abs(np.concatenate([each.rows[:, places] for each in stretches]))
    sizes /= system.state_units[places]
    # A mean that was only ever exactly 0 has no error.
    sunken = (sizes < level) & np.logical_or.accumulate((sizes < level) & (sizes > 0))
    if not sunken.any():
        return None
    first, amplification = 0, Amplification()
    for stretch in stretches:
        own, first = sunken[first : first + len(stretch.rows)], first + len(stretch.rows)
        samples = _SAMPLES_WITH_TIME if uses_time else _SAMPLES
        for rate, span in _rates(system.means, stretch, places, own, depth, samples):
            amplification.add(rate, span)
    rises_again = (sunken[:-1] & ~sunken[1:]).any()
    if not amplification.is_harmful(1.0 if rises_again else depth):
        return None
    times = np.concatenate([each.grid[: len(each.rows)] for each in stretches])
    start = times[max(int(sunken.any(axis=1).argmax()) - 1, 0)]
    return Dip(float(start), tuple(means[place] for place in places[sunken.any(axis=0)]))


def _rates(
    system: RightHandSide, stretch: ValidRows, places: Array, sunken: Array, depth: float, most: int
) -> list[tuple[float, float]]:
    """λ and the time that follows, for some of the rows with a sunken mean."""
    phase, grid, rows = stretch
    low = np.flatnonzero(sunken[: len(grid) - 1].any(axis=1))
    if not len(low):
        return []
    firsts = np.arange(0, len(low), -(-len(low) // most))
    spans = np.add.reduceat(grid[low + 1] - grid[low], firsts)
    picked = low[(firsts + np.append(firsts[1:], len(low))) // 2]
    moving = sunken[picked].any(axis=0)
    block, step = places[moving], _STEP * SUNKEN * depth
    units = system.state_units[block]
    arguments = system.arguments(phase.values, controls=Meters(depth=depth))
    # For each row: the slopes at the state, and with each mean of the block moved.
    moves, own = step * np.eye(len(block) + 1, len(block), -1), sunken[picked][:, moving]
    slopes = np.empty((len(picked), *moves.shape))
    for time, state, found in zip(grid[picked].tolist(), rows[picked], slopes, strict=True):
        for slope, moved in zip(found, np.abs(state[block]) + moves * units, strict=True):
            state[block] = moved
            slope[:] = system.function(state, time, *arguments)[block] / units
    with np.errstate(all="ignore"):
        matrices = (slopes[:, 1:] - slopes[:, :1]) / step
    matrices[~(np.isfinite(matrices) & own[:, None] & own[:, :, None])] = 0.0
    return list(zip(growth_rate(matrices).tolist(), spans.tolist(), strict=True))
