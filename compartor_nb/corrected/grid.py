"""The times at which runs record their moments and drifts."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from compartor_nb.network.network import Network
from compartor_nb.network.schedule import Schedule
from compartor_nb.ode.course import Array

#: No interval is longer than the time span over this. Fewer would lose the model's oscillations.
_INTERVALS = 100
#: A phase often starts with a quick transient, so its first intervals are cut at these shares.
_FIRST_CUTS = np.array([1 / 8, 1 / 4, 1 / 2])
#: Shorter than this share of the span, an interval comes from rounding or spans a step change.
_NO_LENGTH = 1e-9
#: A refinement cuts an interval into so many pieces at most, and the grid may grow by this many.
_MOST_PIECES, _MOST_ADDED = 8, 1500


class Grid:
    """Each step change has two times, since the drift jumps there: its own, and one just before."""

    def __init__(self, schedule: Schedule, outputs: Array, inner: Array) -> None:
        self._schedule, self._outputs = schedule, outputs
        changes = schedule.step_times(outputs[-1])
        self.times = np.unique(np.concatenate([inner, outputs, changes, np.nextafter(changes, 0)]))
        self.lengths = np.diff(self.times)
        #: Where the output times stand.
        self.rows = np.searchsorted(self.times, outputs)
        #: For each interval, whether a slope can be taken over it.
        self.has_length = self.lengths > _NO_LENGTH * self.times[1:]
        #: For each time, the number of its phase.
        self.phases = np.searchsorted(changes, self.times, side="right")

    def resets(self) -> dict[int, Sequence[str]]:
        """For each interval that spans a step change, the bulk counts that it sets."""
        return {
            int(step): list(self._schedule.phases[self.phases[step + 1]].bulk_counts)
            for step in np.flatnonzero(np.diff(self.phases))
        }

    def refined(self, errors: Array, share: float) -> "Grid | None":
        """A grid with about this share of the summed errors of the intervals, if one is allowed.

        p pieces leave 1 / p² of an error e, and p ∝ ∛e takes the fewest pieces for a given sum.
        """
        roots = np.cbrt(errors * self.has_length)
        pieces = roots * math.sqrt(roots.sum() / (share * (roots**3).sum() or 1.0))
        counts = np.clip(np.round(pieces), 1, _MOST_PIECES).astype(np.int64)
        added = counts.sum() + 1 - len(self._outputs)
        if counts.max(initial=1) == 1 or added > _MOST_ADDED:
            return None
        return Grid(self._schedule, self._outputs, _cut(self.times, counts))


def first_grid(network: Network, schedule: Schedule, outputs: Array) -> Grid:
    end = outputs[-1]
    starts = np.array([0.0, *schedule.step_times(end)])
    times = np.unique(np.concatenate([starts, outputs]))
    times = _cut(times, np.ceil(np.diff(times) * _INTERVALS / (end or 1) - 1e-6).astype(np.int64))
    starts = starts[starts < end]
    nexts = times[
        np.minimum(np.searchsorted(times, starts * (1 + _NO_LENGTH), "right"), len(times) - 1)
    ]
    cuts = starts[:, None] + (nexts - starts)[:, None] * _FIRST_CUTS
    return Grid(schedule, outputs, np.concatenate([times, cuts.ravel()]))


def _cut(times: Array, pieces: NDArray[np.int64]) -> Array:
    """Each interval in that many equal pieces."""
    places = np.concatenate([[0], np.cumsum(np.maximum(pieces, 1))])
    return np.interp(np.arange(places[-1] + 1), places, times)
