"""The corners of a polyline that follows a function of time, with no feature of it left out.

On a window of width h, a function whose slope lies in [a, b] leaves its chord by at most
h (b - a) / 4, and by no more than its own bounds are apart. Windows are split until that is small,
and then merged again where their values allow it.
"""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.expressions.enclosures import enclose

#: The gap to the chord, as a share of the function's range.
_GAP = 0.01
#: The gap times the width, as a share of ∫|f|. Without it, the foot of a narrow pulse would be
#: joined to the far end of the span, under a chord with far more area than the pulse.
_AREA = 1e-3
#: Splitting uses this share of both, and leaves the rest for merging.
_FOR_SPLITTING = 0.5
#: A change below this share of the function's size is rounding.
_NOISE = 1e-9
#: Floats are ever denser towards 0, so splitting also ends at this share of the span.
_FINEST = 1e-20
#: A round costs about the same up to this many windows, so few windows are split more finely.
_ROUND = 256
#: At a time, which keeps the arrays in the processor's cache.
_BATCH = 16_384
#: Each round of merging halves a run of spare corners; two rounds try every corner once.
_MERGES = 32


def corners(
    expression: sp.Expr, values: Mapping[str, float], start: float, stop: float, most_windows: int
) -> Array | None:
    """From ``start`` to ``stop``, with both sides of each jump. None past ``most_windows``."""
    windows, done = np.array([[start], [stop]]), []
    least, most, area = np.inf, -np.inf, 0.0
    with np.errstate(all="ignore"):
        while windows.size:
            count = max(4, _ROUND // windows.shape[1])
            if (most_windows := most_windows - count * windows.shape[1]) < 0:
                return None
            windows = _split(windows, count)
            batches = np.array_split(windows, 1 + windows.shape[1] // _BATCH, axis=1)
            first, last, gap, lowest, steep = np.hstack(
                [_measured(expression, values, batch) for batch in batches]
            )
            seen = np.concatenate([first[np.isfinite(first)], last[np.isfinite(last)]])
            least, most = seen.min(initial=least), seen.max(initial=most)
            noise = _NOISE * max(most, -least, 0.0)
            # Both are lower bounds, so a window that passes now would also pass in the end.
            widths = windows[1] - windows[0]
            height, whole = max(most - least, 0.0), area + widths @ lowest
            allowed = _FOR_SPLITTING * np.minimum(_GAP * height, _AREA * whole / widths)
            fits = (gap <= noise) | ((gap <= allowed) & (steep == 0))
            finest = widths <= np.maximum(2 * np.spacing(windows[1]), _FINEST * (stop - start))
            jumps = finest & ~fits & ~(np.abs(last - first) <= noise)
            rows = np.array([windows[0], first, np.where(finest, 0.0, gap), jumps])
            if (at_end := windows[1] == stop).any():
                end = [[stop], last[at_end], [0.0], [0.0]]
            ended = fits | finest
            done.append(rows[:, ended])
            area, windows = area + widths[ended] @ lowest[ended], windows[:, ~ended]
        table = np.hstack([*done, end])
        return _merged(table[:, table[0].argsort()], max(_GAP * height, noise), _AREA * area)


def _split(windows: Array, count: int) -> Array:
    starts, stops = windows[:, :, None]
    edges = np.minimum(starts + (stops - starts) * (np.arange(count + 1) / count), stops)
    edges[:, -1:] = stops
    parts = np.array([edges[:, :-1].ravel(), edges[:, 1:].ravel()])
    return parts[:, parts[0] < parts[1]]


def _measured(expression: sp.Expr, values: Mapping[str, float], windows: Array) -> Array:
    """The values at both ends, the gap to the chord, the least |f|, and whether f may jump."""
    (first, last), (low, high), slope = enclose(expression, values, (windows[0], windows[1]))
    bend = (windows[1] - windows[0]) * (slope[1] - slope[0]) / 4
    gap = np.fmin(high - low, bend)
    # Where the function has no value there is nothing to follow, but the edge of that is a jump.
    defined = np.isfinite(first), np.isfinite(last)
    gap = np.where(defined[0] & defined[1], gap, np.where(defined[0] | defined[1], np.inf, 0.0))
    lowest = np.nan_to_num(np.maximum(np.maximum(low, -high), 0.0), posinf=0.0)
    return np.array(np.broadcast_arrays(first, last, gap, lowest, ~np.isfinite(bend)))


def _merged(table: Array, most_gap: float, most_area: float) -> Array:
    """Drops every other corner in turn. The gap then grows by the corner's own gap at most.

    The rows are the times, the values, and for the window that follows, its gap and if it jumps.
    """
    idle = 0
    for turn in range(_MERGES):
        times, heights, gaps, jumps = table
        own = np.arange(1 + turn % 2, len(times) - 1, 2)
        before, after = own - 1, own + 1
        width = times[after] - times[before]
        rise = (heights[after] - heights[before]) * ((times[own] - times[before]) / width)
        off = np.abs(heights[own] - heights[before] - rise)
        gap = np.maximum(gaps[before], gaps[own]) + np.nan_to_num(off)
        spare = (gap <= most_gap) & (gap * width <= most_area) & (jumps[before] + jumps[own] == 0)
        gaps[before[spare]] = gap[spare]
        table = np.delete(table, own[spare], axis=1)
        if (idle := 0 if spare.any() else idle + 1) == 2:
            break
    return table[0]
