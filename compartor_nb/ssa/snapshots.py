"""Records the contents of all compartments at some output times."""

from dataclasses import dataclass

import numpy as np

from compartor_nb.native.addresses import address_of
from compartor_nb.ssa.driver import Drive
from compartor_nb.ssa.layout import Count, Status
from compartor_nb.ssa.recorders import Recorder, Services
from compartor_nb.ssa.state import Counts, RunState

#: Each new piece of memory is twice the last, up to this many numbers: 8 MB.
_FIRST_PIECE, _LARGEST_PIECE = 2**13, 2**20


@dataclass
class Snapshots(Recorder):
    #: Places in the job's times.
    positions: tuple[int, ...] = ()

    def start(self, state: RunState) -> Services:
        self._state, self._species = state, len(state.plan.network.species)
        self._sizes = np.empty((len(state.out), len(self.positions)), np.int64)
        self._pieces = list[Counts]()
        state.snapshots[list(self.positions)] = 1
        state.drive[Drive.KEPT_SIZE] = address_of(self._sizes)
        self._begin_piece(_FIRST_PIECE)
        return {Status.SNAPSHOTS_FULL: self._make_room}

    def _begin_piece(self, size: int) -> None:
        self._pieces.append(piece := np.empty(size, np.int64))
        self._state.drive[Drive.KEPT] = start = address_of(piece)
        self._state.drive[Drive.KEPT_END] = start + piece.nbytes

    def _end_piece(self) -> None:
        used = (self._state.drive[Drive.KEPT] - address_of(self._pieces[-1])) // 8
        self._pieces[-1] = self._pieces[-1][:used]

    def _make_room(self) -> None:
        doubled = min(2 * len(self._pieces[-1]), _LARGEST_PIECE)
        self._end_piece()
        self._begin_piece(max(doubled, self._state.counts[Count.STOCK] * self._species))

    def finish(self) -> tuple[list[Counts], Counts]:
        """For each snapshot the contents, run after run, and how many there are in each run."""
        self._end_piece()
        sizes = self._sizes
        rows = np.concatenate(self._pieces).reshape(sizes.sum(), self._species)
        if sizes.shape[1] == 1:
            return [rows], sizes.T
        ends = sizes.cumsum().reshape(sizes.shape)
        # Each run's rows are moved from where they end now to where they will.
        places = (
            np.arange(own.sum()) + np.repeat(end - own.cumsum(), own)
            for own, end in zip(sizes.T, ends.T, strict=True)
        )
        return [rows[each] for each in places], sizes.T
