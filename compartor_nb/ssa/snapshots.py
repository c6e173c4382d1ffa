"""Memory for the contents that a batch of runs keeps."""

import numpy as np
from numpy.typing import NDArray

from compartor_nb.native.addresses import address_of
from compartor_nb.ssa.driver import Drive

Counts = NDArray[np.int64]
#: Each new piece of memory is twice the last, up to this many numbers: 8 MB.
_FIRST_PIECE, _LARGEST_PIECE = 2**13, 2**20


class Snapshots:
    def __init__(self, drive: Counts, runs: int, snapshots: int) -> None:
        self._drive, self._species = drive, int(drive[Drive.SPECIES])
        self._sizes, self._pieces = np.empty((runs, snapshots), np.int64), list[Counts]()
        drive[Drive.KEPT_SIZE] = address_of(self._sizes)
        self._begin_piece(_FIRST_PIECE)

    def _begin_piece(self, size: int) -> None:
        self._piece = np.empty(size, np.int64)
        self._drive[Drive.KEPT] = start = address_of(self._piece)
        self._drive[Drive.KEPT_END] = start + self._piece.nbytes

    def _end_piece(self) -> None:
        unused = (self._drive[Drive.KEPT_END] - self._drive[Drive.KEPT]) // 8
        self._pieces.append(self._piece[: len(self._piece) - unused])

    def make_room(self, compartments: int) -> None:
        self._end_piece()
        doubled = min(2 * len(self._piece), _LARGEST_PIECE)
        self._begin_piece(max(doubled, compartments * self._species))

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
