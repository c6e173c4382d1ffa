"""Solves (σ - A) n = b. The last entry of n is the source's, which never changes by itself."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import LinearOperator, gmres, splu

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, PER_ENTRY, PER_PRODUCT, spend
from compartor_nb.master.generator import Generator
from compartor_nb.master.lattice import Lattice
from compartor_nb.master.stepping import factorising_cost
from compartor_nb.master.transfers import Mask

#: The residual that counts as none, as a share of the largest rate: a hundred roundings.
RESIDUAL = 1e-14
#: GMRES keeps this many vectors, or this many numbers (160 MB), and starts again so many times.
_VECTORS, _NUMBERS, _RESTARTS = 300, 20_000_000, 4

Solve = Callable[[Array], Array]


def resolvent(
    linear: Generator, lattice: Lattice, source: Array, shift: float, scale: float
) -> Solve:
    """Applies (σ - A)⁻¹. It gives NaN if that does not exist."""
    inverse = _dense(linear, shift) if linear.is_dense else _sparse(linear, lattice, shift, scale)

    def solve(right: Array) -> Array:
        if inverse is None:
            return np.full_like(right, np.nan)
        entering = right[-1] / shift if right[-1] else 0.0
        return np.append(inverse(right[:-1] + entering * source), entering)

    return solve


def reachable(linear: Generator, start: Array) -> Mask:
    """False where a solve's result is rounding, at contents that nothing leads to.

    Only a dense solve leaves any there, if it pivots. That takes a σ below some content's growth.
    """
    if not (linear.is_dense and np.ptp(linear.growth)):
        return np.ones(linear.size, bool)
    origins = np.flatnonzero((start > 0) | (linear.source > 0))
    moves = sparse.csr_matrix(linear.dense.T != 0)
    return np.isfinite(dijkstra(moves, indices=origins, unweighted=True, min_only=True))


def _dense(linear: Generator, shift: float) -> Solve | None:
    spend(2 * PER_CALL + PER_PRODUCT * linear.size**3)
    matrix = np.negative(linear.dense, order="F")
    matrix.flat[:: linear.size + 1] += shift
    factors, pivots, is_singular = dgetrf(matrix, overwrite_a=True)

    def solve(vector: Array) -> Array:
        spend(2 * PER_CALL + PER_ENTRY * linear.size**2)
        return dgetrs(factors, pivots, vector)[0]

    return None if is_singular else solve


def _sparse(linear: Generator, lattice: Lattice, shift: float, scale: float) -> Solve | None:
    """The local part is factorised, and GMRES takes care of wide jumps."""
    size, cost = lattice.size, factorising_cost(lattice)
    spend(cost)
    (values, *places), diagonal = linear.entries, np.arange(size)
    rows, columns = (np.append(each, diagonal) for each in places)
    entries = np.append(-values, np.full(size, shift)), (rows, columns)
    try:
        # Pivots on the diagonal are stable here, and leave an exact 0 at what cannot be reached.
        factors = splu(
            sparse.csc_array(entries, (size, size)),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            # Columns of a lattice are too unlike to gain from being worked on together.
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None

    def preconditioned(vector: Array) -> Array:
        spend(10 * PER_CALL + cost / 20)
        return vector - linear.wide_part(factors.solve(vector))

    def solve(vector: Array) -> Array:
        if linear.wide:
            vector, _ = gmres(
                LinearOperator((size, size), preconditioned, dtype=float),
                vector,
                rtol=RESIDUAL,
                atol=RESIDUAL * scale / 4,
                restart=min(_VECTORS, _NUMBERS // size),
                maxiter=_RESTARTS,
            )
        return factors.solve(vector)

    return solve
