"""Distributions as histograms, for the live figures and the static ones."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.display.names import unicode_name
from compartor_nb.errors import ModelError
from compartor_nb.studies.distribution import SIMULATION, Names, Shares
from compartor_nb.studies.histograms import Histogram

#: Bins along an axis. Runs get wider ones, which even out their noise, and so does a map.
_SMOOTH, _COARSE = 250, 70
#: The share in each tail that is left off the axis, since it would not be seen.
_TAIL = 5e-4


def check_drawable(names: Names) -> None:
    if len(names) > 2:
        raise ModelError("A figure shows the distribution of one species, or of two together.")


def distribution_title(names: Names) -> str:
    return f"Distribution of {' and '.join(map(unicode_name, names))}"


def binned(found: Sequence[Shares], names: Names) -> list[Histogram]:
    """All with the same bins. A height is the share of one count, or of one unit of a real."""
    bins = _COARSE if len(names) > 1 or found[0].method == SIMULATION else _SMOOTH
    edges = tuple(_edges(found, level, bins) for level in range(len(names)))
    bin_size = math.prod(each[1] - each[0] for each in edges)
    histograms = []
    for each in found:
        shares = _shares(each.table, edges)
        labels = tuple(map(unicode_name, names))
        title = distribution_title(names)
        histograms.append(Histogram(title, edges, shares / bin_size, labels, None))
    return histograms


def is_whole(edges: Array) -> bool:
    """Whether each bin holds whole counts."""
    return bool((edges % 1 == 0.5).all())


def _shares(table: pd.Series, edges: Sequence[Array]) -> Array:
    """The share in an interval is spread evenly over it."""
    if table.empty:
        return np.zeros([len(each) - 1 for each in edges])
    codes, parts = [], []
    for level, own in enumerate(edges):
        values = table.index.get_level_values(level)
        if isinstance(values, pd.IntervalIndex):
            rows, intervals = values.factorize()
            left, width = (
                np.asarray(each, float)[:, None] for each in (intervals.left, intervals.length)
            )
            with np.errstate(all="ignore"):
                below = np.where(width > 0, np.clip((own - left) / width, 0, 1), own > left)
            parts.append(np.diff(below))
        else:
            # The two rows at the ends are for counts off the axis.
            rows = np.searchsorted(own, values)
            parts.append(np.eye(len(own) + 1)[:, 1:-1])
        codes.append(rows)
    shares = np.zeros([len(each) for each in parts])
    np.add.at(shares, tuple(codes), table.to_numpy())
    for part in parts:
        shares = np.tensordot(shares, part, (0, 0))
    return shares


def _real_edges(ends: Sequence[pd.Interval], bins: int) -> Array:
    """As wide as the table's own bins, unless that would make too many."""
    low, high = min(each.left for each in ends), max(each.right for each in ends)
    width = max(min(each.length for each in ends), (high - low) / bins) or abs(low) / bins or 1.0
    count = math.ceil((high - low) / width - 1e-6)
    # From 0 as for counts, in whole bins.
    before = math.floor(low / width + 1e-6) if 0 < low <= high - low else int(count < 2)
    return low + width * np.arange(-before, max(count, 2) + 1.0)


def _edges(found: Sequence[Shares], level: int, bins: int) -> Array:
    ends = []
    for each in found:
        below = each.table.groupby(level=level).sum().cumsum()
        ends += [(below > share).idxmax() for share in (_TAIL, 1 - _TAIL) if len(below)]
    if ends and isinstance(ends[0], pd.Interval):
        return _real_edges(ends, bins)
    low, high = min(ends, default=0), max(ends, default=0)
    # From 0, unless that would leave most of the axis empty.
    low = min(low, 0) if low <= high - low or high < bins else low
    width = math.ceil((high - low + 1) / bins)
    return low - 0.5 + width * np.arange(max(math.ceil((high - low + 1) / width), 2) + 1.0)
