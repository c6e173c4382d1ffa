"""Python's view of the memory in which the runs of a batch take turns."""

import ctypes
import sys

import numpy as np
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.native.addresses import address_of
from compartor_nb.native.lanes import lane_array
from compartor_nb.ssa.channels import RatePlan
from compartor_nb.ssa.driver import Drive
from compartor_nb.ssa.layout import BEFORE_REGISTERS, Count, Real

Counts = NDArray[np.int64]
#: Stands for memory of any size.
_REALS = ctypes.c_double * (sys.maxsize // 8)


def parts_of(registers: Counts) -> tuple[Counts, Array, Array]:
    """The kernel's counts, its reals, and the bulk counts with the tracked sums."""
    rest = registers[len(Count) :].view(np.float64)
    return registers[: len(Count)], rest[: len(Real)], rest[len(Real) :]


class RunState:
    """``drive`` holds the driver's registers, and ``at_start`` the kernel's as each run begins."""

    def __init__(self, plan: RatePlan, drive: Counts, at_start: Counts, out: Array) -> None:
        self.plan, self.drive, self.at_start, self.out = plan, drive.copy(), at_start.copy(), out
        registers = lane_array((BEFORE_REGISTERS + len(at_start),)).view(np.int64)
        registers[:BEFORE_REGISTERS], registers[BEFORE_REGISTERS:] = 0, at_start
        self.counts, self.reals, self.bulk = parts_of(registers[BEFORE_REGISTERS:])
        #: 1 for each output time at which the driver copies the contents.
        self.snapshots, self._held = np.zeros(out.shape[1], np.int64), dict[Drive, NDArray]()
        self.point({Drive.REGISTERS: self.counts, Drive.AT_START: self.at_start})
        self.point({Drive.OUT: out, Drive.SNAPSHOTS: self.snapshots})

    def point(self, arrays: dict[Drive, NDArray]) -> None:
        """Gives the driver their addresses, and keeps each alive until the next takes its place."""
        self._held |= arrays
        for register, array in arrays.items():
            self.drive[register] = address_of(array)

    def records(self) -> Array:
        shape = int(self.counts[Count.STOCK]), int(self.drive[Drive.WIDTH])
        memory = memoryview(_REALS.from_address(int(self.drive[Drive.RECORDS])))
        return np.ndarray(shape, np.float64, memory)

    def contents(self) -> Array:
        """A copy of what a compartment takes along to new memory: content, fields and any label."""
        labels = [self.drive[Drive.LABEL]] * self.plan.extras.traces
        return self.records().take([*range(self.drive[Drive.CARRIED]), *labels], axis=1)

    def replace(self, contents: Array) -> None:
        """These become the compartments that are loaded next."""
        self.point({Drive.RECORDS: np.ascontiguousarray(contents)})
        self.counts[Count.STOCK], self.drive[Drive.WIDTH] = contents.shape
        self.drive[Drive.LABEL] = contents.shape[1] - 1
