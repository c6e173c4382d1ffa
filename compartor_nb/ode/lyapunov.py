"""Solves X - γ (J X + X Jᵀ) = R for any γ and R, by the method of Bartels and Stewart.

With J = Q T Qᵀ in Schur's form and A = I/2 - γT, it is A Y + Y Aᵀ = Qᵀ R Q for Y = Qᵀ X Q. That
takes K³ operations for K variables, where the matrix of the K² unknowns would take K⁶.
"""

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl

from compartor_nb.arrays import Array

#: LAPACK substitutes entry by entry. Above this size, halving and matrix products are quicker.
_BLOCK = 32


class Lyapunov:
    def __init__(self, drift: Array, units: Array) -> None:
        """Rotations mix the variables, so each is first measured in a unit of its own."""
        scaled = drift * (units / units[:, None])
        # An entry that is not finite is for the step to fail on.
        self._triangle, rotation = schur(np.where(np.isfinite(scaled), scaled, 0.0))
        self._into, self._back = rotation.T / units, units[:, None] * rotation

    def solve(self, gamma: float, right: Array) -> Array:
        shifted = np.eye(len(right)) / 2 - gamma * self._triangle
        unknowns = self._into @ right @ self._into.T
        _substitute(shifted, shifted, unknowns)
        return self._back @ unknowns @ self._back.T


def _substitute(a: Array, b: Array, y: Array) -> None:
    """Replaces the right side y of a Y + Y bᵀ = y by Y, for a and b in Schur's form."""
    if max(y.shape) <= _BLOCK:
        solution, scale, _ = dtrsyl(a, b, y, tranb="T")
        y[:] = solution / scale
    elif len(a) < len(b):
        _substitute(b, a, y.T)
    else:
        half = len(a) // 2
        # A pair of complex eigenvalues is a block of 2 by 2, which stays together.
        half += bool(a[half, half - 1])
        _substitute(a[half:, half:], b, y[half:])
        y[:half] -= a[:half, half:] @ y[half:]
        _substitute(a[:half, :half], b, y[:half])
