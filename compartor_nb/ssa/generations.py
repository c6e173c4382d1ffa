"""Records one generation: newborns live until they divide, and their daughters are set aside."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.native.addresses import address_of
from compartor_nb.ssa.channels import Extras
from compartor_nb.ssa.driver import Drive
from compartor_nb.ssa.layout import LOG_ROWS, Count, LogColumn, Status
from compartor_nb.ssa.molecules import read_heaps, write_heaps
from compartor_nb.ssa.motion import HEAP_WORDS, BodyPlan, Field
from compartor_nb.ssa.recorders import Recorder, Services
from compartor_nb.ssa.state import RunState

Places = NDArray[np.intp]
#: What a mother who lives on takes into her next cycle.
_WAITING = Field.BEGUN, Field.DUE, Field.HOLDS
BARREN = Extras(traces=True, is_barren=True)


class Newborns(NamedTuple):
    """Their waits end at times that count from their birth."""

    #: The content and the fields of each.
    rows: Array
    #: For each one and each species whose molecules wait: an array of the ends of those waits.
    molecules: NDArray[np.object_]

    def at(self, places: Places) -> "Newborns":
        return Newborns(self.rows.take(places, axis=0), self.molecules[places])


class Lives(NamedTuple):
    """The first three have an entry for each newborn."""

    #: NaN for one that was still there at the end of the run.
    lifetimes: Array
    at_end: Array
    litters: Places
    #: In the order of their mothers.
    daughters: Newborns


@dataclass
class Generation(Recorder):
    """For one run, whose own founders it replaces."""

    newborns: Newborns
    part: BodyPlan

    def extras(self) -> Extras:
        return BARREN

    def start(self, state: RunState) -> Services:
        self._state, self._logs = state, list[Array]()
        rows = LOG_ROWS + limits.PRODUCT_COMPARTMENTS + 2
        self._buffer = np.empty((rows, len(LogColumn) + state.drive[Drive.CARRIED]))
        state.at_start[Count.LOG] = address_of(self._buffer)
        return {
            Status.RUN_BEGUN: self._begin,
            Status.LOG_FULL: self._empty,
            Status.RUN_ENDED: self._empty,
        }

    def _column(self, key: tuple[Field, object]) -> int:
        return len(self.part.names) + self.part.columns[key]

    def _heaps(self) -> list[tuple[slice, int]]:
        """For each species whose molecules wait: the columns of its heap, and their waits."""
        firsts = {self._column((Field.HEAP, c)): len(w) for c, w in self.part.molecules.items()}
        return [(slice(first, first + HEAP_WORDS), width) for first, width in firsts.items()]

    def _begin(self) -> None:
        (rows, molecules), counts = self.newborns, self._state.counts
        rows = np.column_stack([rows, np.arange(len(rows))])
        for (columns, width), ends in zip(self._heaps(), molecules.T, strict=True):
            rows[:, columns] = write_heaps(int(counts[Count.POOL]), ends, width)
        counts[Count.LABEL] = len(rows)
        self._state.replace(rows)

    def _empty(self) -> None:
        self._logs.append(self._buffer[: self._state.counts[Count.LOGGED]].copy())
        self._state.counts[Count.LOGGED] = 0

    def finish(self) -> Lives:
        log, size, species = np.concatenate(self._logs), len(self.newborns.rows), self.part.names
        is_birth = log[:, LogColumn.BEGINS] > 0
        ends, born = log.compress(~is_birth, axis=0), np.flatnonzero(is_birth)
        ended = ends[:, LogColumn.LABEL].astype(int)
        lifetimes, at_end = np.full(size, np.nan), np.full((size, len(species)), np.nan)
        lifetimes[ended] = ends[:, LogColumn.TIME]
        at_end[ended] = ends[:, len(LogColumn) :][:, : len(species)]
        # NumPy sorts short integers in linear time.
        mothers = log[:, LogColumn.PARENT][born].astype(np.min_scalar_type(size))
        births = log.take(born[mothers.argsort(kind="stable")], axis=0)
        litters = np.bincount(mothers, minlength=size)
        daughters = self._newborns(births[:, len(LogColumn) :], births[:, LogColumn.TIME])
        return Lives(lifetimes, at_end, litters, daughters)

    def _newborns(self, logged: Array, times: Array) -> Newborns:
        rows, species = np.zeros(logged.shape), len(self.part.names)
        rows[:, :species] = logged[:, :species]
        for key in self.part.columns:
            if key[0] in _WAITING:
                column = self._column(key)
                rows[:, column] = logged[:, column] - times * (key[0] is Field.DUE)
        molecules = np.empty((len(rows), len(self.part.molecules)), object)
        for place, (columns, width) in enumerate(self._heaps()):
            heaps = read_heaps(int(self._state.counts[Count.POOL]), logged[:, columns], width)
            for row, ends in enumerate(heaps):
                molecules[row, place] = ends - times[row]
        return Newborns(rows, molecules)
