"""Records the contents of all compartments at some output times."""

from dataclasses import dataclass, field, replace

import numpy as np

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import AGE
from compartor_nb.native.addresses import address_of
from compartor_nb.network.network import Network
from compartor_nb.ssa.driver import Drive
from compartor_nb.ssa.layout import Count, Status
from compartor_nb.ssa.recorders import Recorder, Services
from compartor_nb.ssa.state import Counts, RunState

#: Each new piece of memory is twice the last, up to this many numbers: 8 MB.
_FIRST_PIECE, _LARGEST_PIECE = 2**13, 2**20


def check_kept(values: float) -> None:
    if values > limits.OUTPUT_VALUES:
        raise ModelError(
            f"The contents kept would be more than {limits.OUTPUT_VALUES:,} values. "
            "Keep them at fewer times, or at none with snapshots=[]."
        )


@dataclass
class Snapshots(Recorder):
    #: Places in the job's times.
    positions: tuple[int, ...] = ()
    #: The size of each piece that any batch has filled, if all are kept. Batches share the list.
    filled: list[int] | None = field(default=None, compare=False)
    #: Whether the age is one more column.
    ages: bool = False
    #: Whether a last column has the labels that the job's ``Lineage`` gives.
    labels: bool = False

    def reads(self) -> list[str]:
        return [AGE] * self.ages

    def all_kept(self, network: Network, size: float, runs: int) -> "Snapshots":
        """One that refuses as soon as the runs hold too much, or at once if they are bound to."""
        can_shrink = any(len(each.products) < len(each.reactants) for each in network.transitions)
        if not (can_shrink or any(not step.name for step in network.steps)):
            check_kept(size * runs * len(self.positions) * len(network.species))
        return replace(self, filled=[])

    def start(self, state: RunState) -> Services:
        self._state, self._species = state, int(state.drive[Drive.KEPT_COLUMNS])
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
        if self.filled is not None:
            self.filled.append(used)
            check_kept(sum(self.filled))

    def _make_room(self) -> None:
        doubled = min(2 * len(self._pieces[-1]), _LARGEST_PIECE)
        self._end_piece()
        self._begin_piece(max(doubled, self._state.counts[Count.STOCK] * self._species))

    def finish(self) -> tuple[list[Counts], Counts]:
        """For each snapshot the contents, run after run, and how many there are in each run."""
        self._end_piece()
        sizes = self._sizes
        rows = np.concatenate(self._pieces).reshape(sizes.sum(), self._species)
        self._pieces.clear()
        if self._state.drive[Drive.KEEPS_REALS]:
            rows = rows.view(np.float64)
        if sizes.shape[1] == 1:
            return [rows], sizes.T
        ends = sizes.cumsum().reshape(sizes.shape)
        # Each run's rows are moved from where they end now to where they will.
        places = (
            np.arange(own.sum()) + np.repeat(end - own.cumsum(), own)
            for own, end in zip(sizes.T, ends.T, strict=True)
        )
        return [rows[each] for each in places], sizes.T
