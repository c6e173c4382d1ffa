"""Records calls of compiled kernels once, to be made on the numbers of many solves.

On a small grid, a call of NumPy costs many times its arithmetic. A recorded routine goes from
kernel to kernel without Python. It names its arrays by block and offset, so it depends on their
shapes only, and each ``Player`` gives it memory of its own.
"""

import struct
from array import array
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_ENTRY, PER_KERNEL, spend
from compartor_nb.interpolation.kernels import ARGUMENTS, COPY, FILL, caller
from compartor_nb.interpolation.tensors import Tensor
from compartor_nb.native.addresses import address_of

#: The first blocks. That for plain numbers starts at the address 0. The given arrays follow.
_PLAIN, _CONSTANTS, _KEPT, _SCRATCH, _FIRST_GIVEN = range(5)
_ENTRY_BYTES = 8
#: Arrays start at a cache line, so that BLAS rounds alike wherever the memory lies.
_LINE = 8


class Routine(NamedTuple):
    """A stretch of the recorded calls."""

    start: int
    stop: int
    work: float


class Recording(NamedTuple):
    """All that a player needs. Each call has a row of blocks, and one of distances in bytes."""

    blocks: Any
    distances: Any
    constants: Array
    kept: int
    scratch: int
    #: The key and the size of each given array.
    given: tuple[tuple[Hashable, int], ...]


class Tape:
    def __init__(self) -> None:
        self._blocks, self._distances = array("q"), array("q")
        self._constants, self._constant_at = bytearray(), dict[bytes, Tensor]()
        self._given: dict[Hashable, Tensor] = {}
        self._kept = self._scratch = self._most_scratch = 0
        self._start, self._work = 0, 0.0

    def array(self, lengths: Mapping[str, int]) -> Tensor:
        """It is 0 at first, and keeps its values from one routine to the next."""
        tensor = Tensor.packed(_KEPT, self._kept, lengths)
        self._kept += _whole_lines(tensor.size)
        return tensor

    @contextmanager
    def scope(self) -> Iterator[None]:
        """The scratch arrays that are made inside are free for reuse afterwards."""
        before = self._scratch
        yield
        self._scratch = before

    def scratch(self, lengths: Mapping[str, int], cleared: bool = True) -> Tensor:
        tensor = Tensor.packed(_SCRATCH, self._scratch, lengths)
        self._scratch += _whole_lines(tensor.size)
        self._most_scratch = max(self._most_scratch, self._scratch)
        if cleared:
            self.clear(tensor)
        return tensor

    def given(self, key: Hashable, lengths: Mapping[str, int]) -> Tensor:
        """An array that the player is given under this key, and only reads."""
        new = Tensor.packed(_FIRST_GIVEN + len(self._given), 0, lengths)
        return new._replace(block=self._given.setdefault(key, new).block)

    def reals(self, *values: float, label: str = "") -> Tensor:
        """Constants along an axis, or a single one."""
        first = self._constant(struct.pack(f"{len(values)}d", *values))
        return Tensor.packed(first.block, first.offset, {label: len(values)}) if label else first

    def integers(self, *values: int) -> Tensor:
        return self._constant(struct.pack(f"{len(values)}q", *values))

    def fortran(self, value: int | str) -> Tensor:
        """A number or a letter, as BLAS takes it."""
        return self._constant(value.encode() if isinstance(value, str) else struct.pack("i", value))

    def _constant(self, content: bytes) -> Tensor:
        if content not in self._constant_at:
            offset = len(self._constants) // _ENTRY_BYTES
            self._constant_at[content] = Tensor(_CONSTANTS, offset, {}, {})
            self._constants += content + bytes(-len(content) % _ENTRY_BYTES)
        return self._constant_at[content]

    def call(self, address: int, *arguments: Tensor | int, work: float) -> None:
        """A tensor is passed as the address of its first entry."""
        for each in (address, *arguments):
            self._blocks.append(_PLAIN if isinstance(each, int) else each.block)
            self._distances.append(each if isinstance(each, int) else _ENTRY_BYTES * each.offset)
        for column in (self._blocks, self._distances):
            column.extend([0] * (ARGUMENTS - len(arguments)))
        self._work += PER_KERNEL + work

    def clear(self, tensor: Tensor) -> None:
        """Sets a tensor without gaps to 0."""
        if size := tensor.size:
            self.call(FILL, tensor, 0, _ENTRY_BYTES * size, work=PER_ENTRY * size)

    def copy(self, target: Tensor, source: Tensor) -> None:
        """For two tensors without gaps, whose axes are in the same order."""
        self.call(COPY, target, source, _ENTRY_BYTES * source.size, work=PER_ENTRY * source.size)

    def routine(self) -> Routine:
        """The calls since the last routine."""
        done = Routine(self._start, len(self._blocks) // (1 + ARGUMENTS), self._work)
        self._start, self._work = done.stop, 0.0
        return done

    def repeat(self, routine: Routine) -> None:
        """Makes the calls of an earlier routine, which overwrite all scratch arrays."""
        for column in (self._blocks, self._distances):
            column += column[routine.start * (1 + ARGUMENTS) : routine.stop * (1 + ARGUMENTS)]
        self._work += routine.work

    def recording(self) -> Recording:
        """This ends the tape."""
        return Recording(
            np.frombuffer(self._blocks, np.int64),
            np.frombuffer(self._distances, np.int64),
            np.frombuffer(bytes(self._constants)),
            self._kept,
            self._most_scratch,
            tuple((key, tensor.size) for key, tensor in self._given.items()),
        )


def _whole_lines(entries: int) -> int:
    return entries + -entries % _LINE


class Player:
    """A recording with memory to work in. ``given`` gives the array for a key."""

    def __init__(self, recording: Recording, given: Callable[[Any], Array]) -> None:
        # The table of calls holds only addresses, so the arrays are kept alive here.
        self._given = [np.ascontiguousarray(given(key), float) for key, _ in recording.given]
        assert [each.size for each in self._given] == [size for _, size in recording.given]
        self._recording, memory = recording, np.zeros(recording.kept + recording.scratch + _LINE)
        self._memory = memory[-address_of(memory) // _ENTRY_BYTES % _LINE :]
        blocks = recording.constants, self._memory, self._memory[recording.kept :], *self._given
        starts = np.array([0, *(address_of(block) for block in blocks)], dtype=np.int64)
        self._calls = starts[recording.blocks] + recording.distances
        self._address, self._call = address_of(self._calls), caller()

    def view(self, tensor: Tensor) -> Array:
        """Of one of the tape's own arrays, which has no gaps."""
        assert tensor.block == _KEPT
        entries = self._memory[tensor.offset : tensor.offset + tensor.size]
        return entries.reshape(tuple(tensor.lengths.values()))

    def play(self, routine: Routine) -> None:
        start, stop, work = routine
        spend(work)
        self._call(self._address + start * (1 + ARGUMENTS) * _ENTRY_BYTES, stop - start)
