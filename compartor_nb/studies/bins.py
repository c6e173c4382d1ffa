"""Equal bins for reals, with round edges, so that a tally of them takes bounded memory."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartor_nb.arrays import Array

#: About so many bins cover the bulk of the first values: alone, and in a joint table.
_ALONE, _JOINT = 80, 40
#: The share in each tail that does not count as the bulk.
_TAIL = 0.005
#: Bins are merged in pairs once later values lie so many of them from 0, or fill so many.
_FARTHEST, _MOST = 2.0**40, 2000
#: Values that agree to this share are one value, and one within it of an edge lies on that edge.
_ROUNDING = 1e-7


class Bins:
    """Bin i of an axis is [i w, (i + 1) w). A count is its own bin, with the width 1."""

    def __init__(self, is_real: Sequence[bool]) -> None:
        self.is_real = list(is_real)
        #: NaN while all values have been 0, which lies in bin 0 whatever the width.
        self.widths = np.where(is_real, np.nan, 1.0)

    def fit(self, rows: NDArray[Any]) -> None:
        """Makes room for these. A width that has been set only ever doubles."""
        for axis in np.flatnonzero(self.is_real):
            if not (largest := np.abs(rows[:, axis]).max(initial=0)):
                continue
            if math.isnan(self.widths[axis]):
                self.widths[axis] = _width(rows[:, axis], _JOINT if self.is_real[1:] else _ALONE)
            while largest > _FARTHEST * self.widths[axis]:
                self.widths[axis] *= 2

    def fit_weighted(self, rows: NDArray[Any], weights: Array) -> None:
        """As ``fit`` on a sample in which each row is as common as its weight says."""
        if len(rows):
            # Evenly spaced quantiles, enough to place the tails.
            marks = np.arange(_TAIL / 4, 1, _TAIL / 2) * weights.sum()
            orders = np.argsort(rows, axis=0)
            places = [order[np.searchsorted(weights[order].cumsum(), marks)] for order in orders.T]
            self.fit(np.take_along_axis(rows, np.transpose(places), 0))
            self.fit(rows)

    @classmethod
    def like(cls, indexes: Sequence[pd.Index]) -> "Bins | None":
        """Those in which these tables are. None if all are empty."""
        if (index := next((each for each in indexes if len(each)), None)) is None:
            return None
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        bins = cls([isinstance(each, pd.IntervalIndex) for each in levels])
        for axis in np.flatnonzero(bins.is_real):
            # A width has few digits, and the others are rounding in the edges.
            bins.widths[axis] = float(f"{levels[axis][0].length:.6g}")
        return bins

    def thin(self, places: pd.Index) -> None:
        """Widens the bins of each axis along which a tally holds too many."""
        for axis in np.flatnonzero(self.is_real):
            held = places.unique(axis + 1).to_numpy()
            while len(held) > _MOST:
                held, self.widths[axis] = np.unique(held // 2), 2 * self.widths[axis]

    def places(self, rows: NDArray[Any]) -> NDArray[np.int64]:
        if not any(self.is_real):
            return rows.astype(np.int64)
        return np.floor(rows / np.nan_to_num(self.widths, nan=1.0) + _ROUNDING).astype(np.int64)

    def intervals(self, axis: int, places: pd.Index) -> pd.Index:
        if not self.is_real[axis]:
            return places
        width = np.nan_to_num(self.widths[axis], nan=1.0)
        # Through text, so that an edge is 0.3 and not 0.30000000000000004.
        left, right = ([float(f"{i * width:.15g}") for i in places + shift] for shift in (0, 1))
        return pd.IntervalIndex.from_arrays(
            np.array(left, float), np.array(right, float), "left", name=places.name
        )


def _width(values: Array, count: int) -> float:
    """1, 2 or 5 times a power of ten."""
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    largest = np.abs(values).max()
    extent = next(
        each
        for each in (high - low, np.ptp(values), largest)
        if each > _ROUNDING * max(abs(low), abs(high))
    )
    power = 10.0 ** math.floor(math.log10(extent / count))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= extent / count)
