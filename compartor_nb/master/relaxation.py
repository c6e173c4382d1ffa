"""How a function f of the contents forgets its value, in the stationary law π of dn/dt = A n.

With f less its mean and v = π f, the autocovariance and the one-sided spectrum are

    C(τ) = f · exp(τ A) v,        S(ν) = 4 Re f · (2πiν - A)⁻¹ v.

Both are taken in the Krylov space of (σ - A)⁻¹ from v. That needs one factorisation, however stiff
the rates and however many the lags. In the inner product Σ a b / π no solution grows, so neither
does one of the small system.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from compartor_nb.arrays import Array
from compartor_nb.master.balance import started
from compartor_nb.master.generator import Generator
from compartor_nb.master.lattice import USUAL_ERROR, Lattice, Unsolvable, bounded
from compartor_nb.master.long_run import LongRun
from compartor_nb.master.resolvent import resolvent
from compartor_nb.network.network import Network
from compartor_nb.schedule.schedule import Schedule
from compartor_nb.workers import stop_if_abandoned

#: The sizes of the space. One serves if it agrees with the one before to the second number.
_SIZES, _AGREED = (6, 12, 24, 48, 96, 192), 1e-7
#: Shares count as at least this in the inner product, or their rounding would dominate it.
_LEAST_SHARE = 1e-14
#: A new direction that is a smaller part of its vector is rounding: the space is complete.
_COMPLETE = 1e-11
#: A solve that leaves a larger part of its right-hand side has failed.
_RESIDUAL = 1e-8


class Relaxation(NamedTuple):
    """C(τ) = out · exp(τ matrix) e₁."""

    matrix: Array
    out: Array

    def covariance(self, lags: Array) -> Array:
        return np.array([self.out @ expm(lag * self.matrix)[:, 0] for lag in lags])

    def spectrum(self, frequencies: Array) -> Array:
        one = np.eye(len(self.out))
        solved = (np.linalg.solve(2j * np.pi * f * one - self.matrix, one[0]) for f in frequencies)
        return np.array([4 * (self.out @ each).real for each in solved])


def relaxed(
    network: Network,
    schedule: Schedule,
    law: LongRun,
    deviations: Array,
    read: Callable[[Relaxation], Array],
    floor: float,
    work: float,
) -> Array:
    """What ``read`` gives, once that has converged as a share of itself or of ``floor``.

    ``deviations`` is f less its mean, at each of the law's contents.
    """
    with bounded(work), np.errstate(all="ignore"):
        population = started(network, schedule, law.species, {}, USUAL_ERROR)
        population.lattice = lattice = replace(population.lattice, shape=law.shares.shape)
        linear, before = population.equation().constant, None
        for small, is_complete in _projections(linear, lattice, law.shares.ravel(), deviations):
            try:
                found = read(small)
            except np.linalg.LinAlgError:
                break
            gaps = np.inf if before is None else np.abs(found - before)
            if is_complete or np.all(gaps <= _AGREED * np.maximum(np.abs(found), floor)):
                return found
            before = found
    raise Unsolvable("its times are too far apart for the master equation")


def _projections(
    linear: Generator, lattice: Lattice, shares: Array, deviations: Array
) -> Iterator[tuple[Relaxation, bool]]:
    """Ever larger ones by Arnoldi's method, and whether each is complete."""
    start, units = shares * deviations, np.sqrt(shares + _LEAST_SHARE)
    scale = linear.leaving.max() or 1.0
    # The rate at which C first falls, unless it does not fall at all.
    shift = -float(deviations @ linear.change(start) / (deviations @ start))
    if shift < _COMPLETE * _COMPLETE * scale:
        yield Relaxation(np.zeros((1, 1)), np.array([deviations @ start])), True
        return
    solve = resolvent(linear, lattice, linear.source, shift, scale)
    size = np.linalg.norm(start / units)
    basis, steps = (start / units / size)[None], np.zeros((_SIZES[-1] + 1, _SIZES[-1]))
    for count in range(1, _SIZES[-1] + 1):
        stop_if_abandoned()
        right = basis[-1] * units
        moved = solve(np.append(right * scale, 0.0))[:-1] / scale
        left = np.abs(shift * moved - linear.change(moved) - right).sum()
        if not left < _RESIDUAL * np.abs(right).sum():
            return
        # Rounding adds a little of π, which would never decay.
        vector = (moved - shares * moved.sum()) / units
        length = np.linalg.norm(vector)
        for _ in range(2):
            steps[: len(basis), count - 1] += (parts := basis @ vector)
            vector -= parts @ basis
        steps[count, count - 1] = rest = np.linalg.norm(vector)
        if (is_complete := bool(rest < _COMPLETE * length)) or count in _SIZES:
            matrix = shift * np.eye(count) - np.linalg.inv(steps[:count, :count])
            yield Relaxation(matrix, size * basis @ (units * deviations)), is_complete
        if is_complete:
            return
        basis = np.vstack([basis, vector / rest])
