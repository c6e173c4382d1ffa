"""Where a Markov chain ends up, with every chance right to rounding however rare a switch is.

This solves (σ - Q) x = σ p for a vanishing σ. As in the algorithm of Grassmann, Taksar and Heyman,
each pivot is the sum of the rates that leave its state, so nothing is ever subtracted. An ordinary
factorisation loses a switch that is 10¹⁶ times slower than the fastest rate.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend

#: σ as a share of the largest rate. Its products with chances must not underflow too soon.
_VANISHING = 1e-200
#: For the budget: one stored number. That holds the band to a few hundred megabytes.
_PER_STORED = 100


def final_chances(rates: Any, start: Array) -> Array:
    """``rates[i, j]`` is that from j to i. The diagonal is not read."""
    size = len(start)
    order = reverse_cuthill_mckee(sparse.csr_matrix(abs(rates) + abs(rates.T)), True)
    moves = sparse.coo_array(sparse.csr_array(rates)[order][:, order])
    width = int(np.abs(moves.row - moves.col).max(initial=0))
    spend(size * (6 * PER_CALL + 2 * _PER_STORED * width + width**2))
    # Row i keeps the columns from i - width to i + width. The states past the last are empty.
    padded = size + width
    stored = np.zeros(padded * (2 * width + 1))
    band = as_strided(stored[width:], (padded, padded), (16 * width, 8))
    band[moves.row, moves.col] = moves.data
    leak = np.full(padded, _VANISHING * (np.abs(moves.data).max(initial=0) or 1.0))
    chances, pivots = np.append(start[order], np.zeros(width)), np.empty(size)
    for k in range(size):
        later = slice(k + 1, k + 1 + width)
        pivots[k] = leak[k] + band[later, k].sum()
        onward, inward = band[later, k] / pivots[k], band[k, later]
        band[later, later] += onward[:, None] * inward
        leak[later] += inward * (leak[k] / pivots[k])
        chances[later] += onward * chances[k]
    for k in reversed(range(size)):
        later = slice(k + 1, k + 1 + width)
        chances[k] = (chances[k] + band[k, later] @ chances[later]) / pivots[k]
    found = np.empty(size)
    found[order] = chances[:size]
    return found / found.sum()
