"""The times at which runs record their moments and drifts."""

import math

import numpy as np
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.network.features import JUMP_PROCESS, Feature, Support
from compartor_nb.network.network import Network
from compartor_nb.schedule.phases import Phase
from compartor_nb.schedule.pulses import resolving_times
from compartor_nb.schedule.schedule import Schedule

#: No interval is longer than the time span over this. Fewer would lose the model's oscillations.
_INTERVALS = 100
#: The start, and any jump, is often followed by a quick transient. So the next interval is cut at
#: these shares, which also lets its curvature be seen.
_FIRST_CUTS = np.array([1 / 8, 1 / 4, 1 / 2])
#: Shorter than this share of the span, an interval comes from rounding or spans a jump.
_NO_LENGTH = 1e-9
#: A refinement cuts an interval into so many pieces at most, and the grid may grow by this many.
_MOST_PIECES, _MOST_ADDED = 8, 1500
#: Runs of any other model stay plain.
CORRECTION = Support("The correction", JUMP_PROCESS | {Feature.SUMS})


class TimeGrid:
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
        #: For each time, the number of its stretch without a jump, and that of its phase.
        self.stretches = np.append(0, np.cumsum(~self.has_length))
        self._phases = np.searchsorted(changes, self.times, side="right")

    def resets(self) -> dict[int, Phase]:
        """For each interval that spans a step change, the phase that it starts."""
        phases, steps = self._schedule.phases_until(self.times[-1]), np.diff(self._phases)
        return {int(step): phases[self._phases[step + 1]] for step in np.flatnonzero(steps)}

    def refined(self, errors: Array, share: float) -> "TimeGrid | None":
        """A grid with about this share of the summed errors of the intervals, if one is allowed.

        p pieces leave 1 / p² of an error e, and p ∝ ∛e takes the fewest pieces for a given sum.
        """
        roots = np.cbrt(errors * self.has_length)
        pieces = roots * math.sqrt(roots.sum() / (share * (roots**3).sum() or 1.0))
        counts = np.clip(np.round(pieces), 1, _MOST_PIECES).astype(np.int64)
        added = counts.sum() + 1 - len(self._outputs)
        if counts.max(initial=1) == 1 or added > _MOST_ADDED:
            return None
        return TimeGrid(self._schedule, self._outputs, _cut(self.times, counts))


def first_grid(network: Network, schedule: Schedule, outputs: Array) -> TimeGrid | None:
    """None if the rates or the state change in a way that no grid is sure to follow."""
    if CORRECTION.obstacle(network):
        return None
    end, marks = outputs[-1], [outputs, np.zeros(1)]
    for phase, stop, _ in schedule.stretches(outputs):
        found = resolving_times(network, phase.values, phase.start, stop)
        if found is None:
            return None
        marks.append(found)
    if sum(map(len, marks[1:])) > _MOST_ADDED:
        return None
    coarse = TimeGrid(schedule, outputs, np.concatenate(marks))
    times = _cut(coarse.times, np.ceil(coarse.lengths * _INTERVALS / (end or 1) - 1e-6).astype(int))
    grid = TimeGrid(schedule, outputs, times)
    firsts = np.flatnonzero(grid.has_length & ~np.append(False, grid.has_length[:-1]))
    cuts = grid.times[firsts, None] + grid.lengths[firsts, None] * _FIRST_CUTS
    return TimeGrid(schedule, outputs, np.append(grid.times, cuts))


def _cut(times: Array, pieces: NDArray[np.int64]) -> Array:
    """Each interval in that many equal pieces."""
    places = np.concatenate([[0], np.cumsum(np.maximum(pieces, 1))])
    return np.interp(np.arange(places[-1] + 1), places, times)
