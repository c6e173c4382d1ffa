"""Arrays with named axes, by their place in memory that does not exist yet."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

#: For the axes of a grid, a letter for its role and the number of its species: i and j are the
#: two reactants, and k and l are the rows and the columns of a result.
Labels = tuple[str, ...]


def labels_of(role: str, species: int) -> Labels:
    return tuple(f"{role}{index}" for index in range(species))


class Tensor(NamedTuple):
    """Its methods give views of the same memory. All distances are counted in entries."""

    #: The number of the block of memory that it lies in.
    block: int
    offset: int
    lengths: Mapping[str, int]
    strides: Mapping[str, int]

    @classmethod
    def packed(cls, block: int, offset: int, lengths: Mapping[str, int]) -> "Tensor":
        return cls(block, offset, lengths, _packed_strides(lengths, 1))

    @property
    def size(self) -> int:
        return math.prod(self.lengths.values())

    def renamed(self, names: Mapping[str, str]) -> "Tensor":
        """Two axes that get one name become their diagonal."""
        if not names:
            return self
        lengths, strides = {}, dict[str, int]()
        for label, length in self.lengths.items():
            name = names.get(label, label)
            lengths[name], strides[name] = length, strides.get(name, 0) + self.strides[label]
        return Tensor(self.block, self.offset, lengths, strides)

    def at(self, label: str, index: int) -> "Tensor":
        return self.split(label, {}, index)

    def cut(self, label: str, start: int, stop: int) -> "Tensor":
        return self.split(label, {label: stop - start}, start)

    def split(self, label: str, parts: Mapping[str, int], start: int = 0) -> "Tensor":
        """One axis from ``start`` on, read as several."""
        lengths, strides = dict(self.lengths), dict(self.strides)
        del lengths[label]
        stride = strides.pop(label)
        strides.update(_packed_strides(parts, stride))
        return Tensor(self.block, self.offset + start * stride, {**lengths, **parts}, strides)

    def joint_stride(self, labels: Sequence[str]) -> int | None:
        """The stride of these axes read as one, if they can be."""
        stride = expected = self.strides[labels[-1]] if labels else 1
        for label in reversed(labels):
            if self.strides[label] != expected:
                return None
            expected *= self.lengths[label]
        return stride


def _packed_strides(lengths: Mapping[str, int], stride: int) -> dict[str, int]:
    strides = {}
    for label in reversed(list(lengths)):
        strides[label], stride = stride, stride * lengths[label]
    return strides
