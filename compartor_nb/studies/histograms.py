"""Histograms. For whole numbers, each bin holds equally many of them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartor_nb.arrays import Array

_BINS = 40


class Histogram(NamedTuple):
    title: str
    #: The bin edges of each axis: one for a bar chart, two for a map.
    edges: tuple[Array, ...]
    #: The share of the sample in each bin.
    shares: Array
    #: What each axis counts.
    labels: tuple[str, ...]
    #: Where the moment equations put the mean, if they were given.
    marker: tuple[float, ...] | None


def histogram(
    title: str, columns: NDArray[Any], labels: tuple[str, ...], marker: tuple[float, ...] | None
) -> Histogram:
    columns = columns[np.isfinite(columns).all(axis=1)]
    bins = min(_BINS, max(8, round(2 * math.sqrt(len(columns)))))
    edges: list[Any] = []
    for column in columns.T:
        low, high = (float(column.min()), float(column.max())) if len(column) else (0.0, 0.0)
        if (column != column.round()).any():
            edges.append(np.histogram_bin_edges(column, bins))
            continue
        width = math.ceil((high - low + 1) / bins)
        edges.append(low - 0.5 + width * np.arange(math.ceil((high - low + 1) / width) + 1))
    counts, _ = np.histogramdd(columns.astype(float), edges)
    if marker is not None and not np.isfinite(marker).all():
        marker = None
    return Histogram(title, tuple(edges), counts / max(len(columns), 1), labels, marker)
