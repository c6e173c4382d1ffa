"""Distributions as histograms, for the live figures and the static ones."""

import math
from collections.abc import Sequence

import numpy as np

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
    """All with the same bins. A bin's height is the share of one count, as in the table."""
    bins = _COARSE if len(names) > 1 or found[0].method == SIMULATION else _SMOOTH
    edges = tuple(_edges(found, level, bins) for level in range(len(names)))
    counts_in_a_bin = math.prod(each[1] - each[0] for each in edges)
    histograms = []
    for each in found:
        points = each.table.index.to_frame().to_numpy(float)
        shares, _ = np.histogramdd(points, edges, weights=each.table.to_numpy())
        labels = tuple(map(unicode_name, names))
        title = distribution_title(names)
        histograms.append(Histogram(title, edges, shares / counts_in_a_bin, labels, None))
    return histograms


def _edges(found: Sequence[Shares], level: int, bins: int) -> Array:
    ends = []
    for each in found:
        below = each.table.groupby(level=level).sum().cumsum()
        ends += [(below > share).idxmax() for share in (_TAIL, 1 - _TAIL) if len(below)]
    low, high = min(ends, default=0), max(ends, default=0)
    # From 0, unless that would leave most of the axis empty.
    low = 0 if low <= high - low or high < bins else low
    width = math.ceil((high - low + 1) / bins)
    return low - 0.5 + width * np.arange(max(math.ceil((high - low + 1) / width), 2) + 1.0)
