"""The not-a-knot cubic spline. SciPy's takes longer to check its input than a small solve takes.

With the widths hᵢ and the secants dᵢ of the intervals, the slopes sᵢ at the knots solve

    hᵢ sᵢ₋₁ + 2 (hᵢ₋₁ + hᵢ) sᵢ + hᵢ₋₁ sᵢ₊₁ = 3 (hᵢ dᵢ₋₁ + hᵢ₋₁ dᵢ).

At each end, the first two intervals share one cubic:

    h₁ s₀ + (h₀ + h₁) s₁ = ((3h₀ + 2h₁) h₁ d₀ + h₀² d₁) / (h₀ + h₁).
"""

import numpy as np
from scipy.linalg.lapack import dgtsv

from compartor_nb.arrays import Array


def spline_at(times: Array, knots: Array, values: Array) -> Array:
    """``values`` has a row for each of two or more knots. NaN after the last knot."""
    widths = knots[1:] - knots[:-1]
    secants = (values[1:] - values[:-1]) / widths[:, None]
    slopes = _slopes(widths, secants)
    before, after = slopes[:-1] - secants, slopes[1:] - secants
    interval = knots[1:-1].searchsorted(times, side="right")
    passed = np.where(times > knots[-1], np.nan, times - knots[interval])[:, None]
    share = passed / widths[interval, None]
    bend = (1 - share) * ((1 - share) * before[interval] - share * after[interval])
    return values[interval] + passed * (secants[interval] + bend)


def _slopes(h: Array, secants: Array) -> Array:
    if len(h) == 1:
        return secants[[0, 0]]
    if len(h) == 2:
        # Three knots give a parabola.
        middle = (h[1] * secants[0] + h[0] * secants[1]) / (h[0] + h[1])
        return np.array([2 * secants[0] - middle, middle, 2 * secants[1] - middle])
    sums, right = h[:-1] + h[1:], np.empty((len(h) + 1, secants.shape[1]))
    right[1:-1] = 3 * (h[1:, None] * secants[:-1] + h[:-1, None] * secants[1:])
    for end, inner in ((0, 1), (-1, -2)):
        own = (3 * h[end] + 2 * h[inner]) * h[inner]
        right[end] = (own * secants[end] + h[end] ** 2 * secants[inner]) / sums[end]
    below, above = np.concatenate([h[1:], sums[-1:]]), np.concatenate([sums[:1], h[:-1]])
    return dgtsv(below, np.concatenate([h[1:2], 2 * sums, h[-2:-1]]), above, right)[3]
