"""The coefficients of the Adams-Moulton methods and of BDF, in Nordsieck's form.

A method of order q keeps the history zⱼ = hʲ y⁽ʲ⁾ / j! for j ≤ q. A step predicts it by Taylor's
formula, and adds lⱼ e to each zⱼ, where the correction e solves

    h f(t + h, z₀ + l₀ e) = z₁ + e.

The lⱼ are the coefficients of a polynomial, scaled to l₁ = 1:

    Adams: ∫₋₁ˣ (u + 1) ⋯ (u + q - 1) du,    BDF: (x + 1) ⋯ (x + q).

The step's error is C h^(q+1) y^(q+1), with

    Adams: C = |∫₋₁⁰ u (u + 1) ⋯ (u + q - 1) du| / q!,    BDF: C = 1 / (q + 1).

That derivative is q! l_q e. The next lower one is q! z_q, and the next higher one is the change
of q! l_q e from one step to the next. They give the errors that the neighbouring orders would make.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.polynomial import polynomial

from compartor_nb.arrays import Array

#: Above these orders, the regions of stability are too small to be of use.
HIGHEST_ADAMS, HIGHEST_BDF = 9, 5
#: The vectors of the longest history.
DEPTH = HIGHEST_ADAMS + 1


class MethodEntry(IntEnum):
    """A method's row holds the lⱼ, and then these. An order that does not exist has the error ∞."""

    #: The error for each unit of z_q, one order down.
    ERROR_BELOW = DEPTH
    #: The error for each unit of e.
    ERROR = DEPTH + 1
    #: The error for each unit of the change in e, one order up.
    ERROR_ABOVE = DEPTH + 2


ROW = max(MethodEntry) + 1


def method_table() -> Array:
    """The row of order q is at [0, q] for Adams, and at [1, q] for BDF."""
    table = np.zeros((2, DEPTH, ROW))
    for is_stiff, highest in enumerate((HIGHEST_ADAMS, HIGHEST_BDF)):
        found = [(_bdf if is_stiff else _adams)(order) for order in range(1, highest + 1)]
        constants = [math.inf, *(constant for _, constant in found), math.inf]
        for order, (weights, _) in enumerate(found, 1):
            weights, row = weights / weights[1], table[is_stiff, order]
            row[: order + 1] = weights
            units = math.factorial(order) * np.array([1.0, weights[-1], weights[-1]])
            row[MethodEntry.ERROR_BELOW :] = units * constants[order - 1 : order + 2]
    return table


def taylor_table() -> Array:
    """The prediction of zⱼ is Σₖ table[j, k] zⱼ₊ₖ."""
    return np.array([[math.comb(j + k, j) for k in range(DEPTH)] for j in range(DEPTH)], float)


def _adams(order: int) -> tuple[Array, float]:
    rising = polynomial.polyfromroots(-np.arange(1.0, order))
    area = polynomial.polyint(polynomial.polymulx(rising), lbnd=-1)[0]
    weights = np.asarray(polynomial.polyint(rising, lbnd=-1), np.float64)
    return weights, abs(area) / math.factorial(order)


def _bdf(order: int) -> tuple[Array, float]:
    return polynomial.polyfromroots(-np.arange(1.0, order + 1)), 1 / (order + 1)
