"""Chooses J, by regressing the drifts on the variables over runs.

That is the best linear account of the drift for the spread that the runs really have, where a
closure's Jacobian holds only near the mean. A poor J costs precision, and never biases.
"""

import math
from collections.abc import Sequence

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.corrected.control import Steps
from compartor_nb.corrected.grid import TimeGrid
from compartor_nb.expressions.symbols import moment_exponents
from compartor_nb.network.quantities import Product
from compartor_nb.schedule.phases import Phase

#: This many grid times share a J. It is fitted to them and to as many on either side, since a
#: few dozen runs at one time are too few for as many variables.
_WINDOW = 4
#: The weight of the stretch's earlier windows. It counts only where the runs have nearly stopped
#: varying, as when they die out, and the last few would give a wild J.
_MEMORY = 0.002
#: Added to the correlations' diagonal, for variables that a conservation law ties together.
_RIDGE = 1e-6
#: A spread below this share of a variable's size is rounding.
_ROUNDING = 1e-9
#: 1 / (k + 2)!, the series of φ₂. At a norm of 1/2 its next term is below 1e-8.
_SERIES = 1 / np.cumprod(np.arange(2, 9))


def _windows(grid: TimeGrid) -> tuple[np.ndarray, np.ndarray]:
    """Where each window starts, and the window of each time. None spans a jump."""
    is_first = (
        np.arange(len(grid.times)) - np.searchsorted(grid.stretches, grid.stretches)
    ) % _WINDOW == 0
    return np.flatnonzero(is_first), np.cumsum(is_first) - 1


def scatter(grid: TimeGrid, runs: Array) -> Array:
    """For each window, Σ δ (X, F)ᵀ over its times and the runs. Those of further runs add.

    The axes of ``runs`` are time, run, and X and then F.
    """
    means = runs.mean(axis=1, keepdims=True)
    deviations, size = runs - means, runs.shape[2] // 2
    sums = deviations[..., :size].transpose(0, 2, 1) @ deviations
    diagonal = np.arange(size)
    sums[:, diagonal, diagonal] += runs.shape[1] * (_ROUNDING * means[:, 0, :size]) ** 2
    return np.add.reduceat(sums, _windows(grid)[0])


@np.errstate(all="ignore")
def fitted_steps(grid: TimeGrid, sums: Array, variables: Sequence[Product]) -> Steps:
    (firsts, window_of), size = _windows(grid), len(variables)
    pooled, is_joined = sums.copy(), (np.diff(grid.stretches[firsts]) == 0)[:, None, None]
    pooled[1:] += sums[:-1] * is_joined
    pooled[:-1] += sums[1:] * is_joined
    stretches = grid.stretches[firsts]
    for stretch in np.unique(stretches):
        own = stretches == stretch
        pooled[own] += (
            _MEMORY * sums[own].cumsum(axis=0) / np.arange(1, own.sum() + 1)[:, None, None]
        )
    spreads = np.sqrt(pooled.diagonal(axis1=1, axis2=2))
    spreads = np.where(spreads > 0, spreads, 1.0)
    scaled = pooled / spreads[:, :, None] / np.tile(spreads, 2)[:, None, :]
    # In units of each variable's spread, where the norm of J is that of its rates.
    slopes = np.linalg.solve(scaled[..., :size] + _RIDGE * np.eye(size), scaled[..., size:])
    # Most intervals of a window are equally long, and so share their matrices.
    keys = window_of[:-1] + 1j * grid.lengths.astype(np.float32)
    _, examples, places = np.unique(keys, return_index=True, return_inverse=True)
    j, units = slopes[window_of[examples]].transpose(0, 2, 1), spreads[window_of[examples]]
    matrices = np.stack([j, *_exponentials(j * grid.lengths[examples, None, None])], axis=1)
    matrices *= (units[:, :, None] / units[:, None, :])[:, None]
    phases = grid.resets()
    # No event falls between the two times of a step change.
    resets = np.zeros((len(phases), 4, size, size))
    for reset, phase in zip(resets, phases.values(), strict=True):
        reset[1] = np.diag(
            [math.prod(_left_of(name, phase) for name in each) for each in variables]
        )
    places[list(phases)] = len(matrices) + np.arange(len(phases))
    return Steps(grid.lengths, places.astype(np.int64), np.concatenate([matrices, resets]))


def _left_of(variable: str, phase: Phase) -> float:
    """The share of its noise that outlasts a step. A count that is set forgets all of it."""
    if variable == "N" or moment_exponents(variable) is None:
        return phase.kept if variable == "N" else float(variable not in phase.bulk_counts)
    return 0.0 if phase.contents else phase.kept


def _exponentials(z: Array) -> tuple[Array, Array, Array]:
    """exp, φ₁ and φ₂ of a stack of matrices, by a series and doubling.

    ``scipy.linalg.expm`` gives the φ only from a matrix three times as wide, at 27 times the cost.
    """
    one, norms = np.eye(z.shape[1]), np.nan_to_num(np.abs(z).sum(axis=2).max(axis=1))
    doublings = np.maximum(np.frexp(norms)[1] + 1, 0)
    z = np.ldexp(z, -doublings[:, None, None])
    phi2 = _SERIES[-1] * z + _SERIES[-2] * one
    for coefficient in _SERIES[-3::-1]:
        phi2 = z @ phi2 + coefficient * one
    phi1 = z @ phi2 + one
    exp = z @ phi1 + one
    for done in range(doublings.max(initial=0)):
        left = np.flatnonzero(doublings > done)
        e, p1, p2 = exp[left], phi1[left], phi2[left]
        exp[left], phi1[left], phi2[left] = e @ e, (e @ p1 + p1) / 2, (p1 @ p1 + 2 * p2) / 4
    return exp, phi1, phi2


@np.errstate(all="ignore")
def grid_errors(grid: TimeGrid, steps: Steps, means: Array) -> tuple[Array, Array]:
    """The bias from taking the remainder to be linear: from each interval, and at each time.

    ``means`` has the mean of X and then of F at each time. As in the trapezoid rule, an interval
    is wrong by h³ r″ / 12, where r is the mean of F - J X. That error then fades as Z does.
    """
    h, size = grid.lengths[:, None], means.shape[1] // 2
    slopes = np.diff(means, axis=0) / h
    usable = (grid.has_length[1:] & grid.has_length[:-1])[:, None]
    bends = np.pad(
        np.where(usable, 2 * np.diff(slopes, axis=0) / (h[1:] + h[:-1]), 0), [(1, 1), (0, 0)]
    )
    counts = np.pad(usable.astype(int), [(1, 1), (0, 0)])
    bends = ((bends[1:] + bends[:-1]) / np.maximum(counts[1:] + counts[:-1], 1))[..., None]
    j, a, phi1, _ = steps.matrices[steps.places].transpose(1, 0, 2, 3)
    local = h**3 / 12 * (phi1 @ (bends[:, size:] - j @ bends[:, :size]))[..., 0]
    total = np.zeros((len(means), size))
    for step, error in enumerate(local):
        total[step + 1] = a[step] @ total[step] + error
    # A J that blows up has no say: the runs that it would correct stay plain.
    return np.nan_to_num(local, posinf=0, neginf=0), np.nan_to_num(total, posinf=0, neginf=0)
