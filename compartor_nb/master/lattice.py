"""The contents that the equation follows: each count from 0 up to a top, which can be raised.

What would pass the top stays on it, so no compartment is lost. The share of compartments on the
rim, the highest counts, then stands for all that the top has bent.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.blas import one_blas_thread
from compartor_nb.budget import Budget, OutOfWork, limited
from compartor_nb.errors import ModelError
from compartor_nb.locks import cached_property

#: The share of compartments that may lie on the rim. A million cells would not show it.
USUAL_ERROR = 1e-8
#: In the units of ``budget``: about half a minute.
USUAL_WORK = 3e10
TOO_LONG = "the master equation would take too long"
#: Factorising a square lattice of this size takes 500 MB, and a few seconds.
_MOST_POINTS = 400_000
#: The rim is this part of an axis, so that a long flat tail counts for more than its last point.
_RIM = 16
#: By the number of count species: the first size of an axis, and the most that it grows at once.
#: Along one axis a solve costs little more than its calls. With two, each spare row counts.
_ONE_AXIS, _TWO_AXES = (64, 4.0), (8, 2.0)
#: From this many points on, a spare row costs more than another try, so growth is slow.
_SMALL = 10_000
#: Sizes are rounded up to powers of this, so that nearby parameters share their cached tables.
_LADDER = 2**0.25


class Unsolvable(ModelError):
    """The master equation cannot give this. The message is a clause that says why."""


class Outgrown(Exception):
    """Too many compartments are on the rim. It holds their share, for each axis."""


@contextmanager
def bounded(work: float) -> Iterator[Budget]:
    try:
        with limited(Budget(work)) as budget, one_blas_thread():
            yield budget
    except OutOfWork:
        raise Unsolvable(TOO_LONG) from None


@dataclass(frozen=True)
class Lattice:
    species: tuple[str, ...]
    is_binary: tuple[bool, ...]
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        if self.size > _MOST_POINTS:
            raise Unsolvable(f"the counts spread over more than {_MOST_POINTS:,} contents")

    @classmethod
    def reaching(
        cls, species: tuple[str, ...], binary: tuple[str, ...], reach: Mapping[str, int]
    ) -> "Lattice":
        """The first to try. The counts in ``reach`` lie below its rim."""
        is_binary = tuple(name in binary for name in species)
        first, _ = _pace(is_binary)
        tops = [reach.get(name, 0) for name in species]
        if is_binary.count(False) == 1:
            # Some hundred cells show a tail down to 1e-3, and the rim lies up to twice as far.
            tops = [top + min(top, first) for top in tops]
        sizes = (max(first, (top + 2) * _RIM / (_RIM - 1)) for top in tops)
        shape = (2 if bit else _rounded(size) for bit, size in zip(is_binary, sizes, strict=True))
        return cls(species, is_binary, tuple(shape))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def counts(self) -> dict[str, Array]:
        """Each species' count at each point, in the order of a flat array."""
        return dict(zip(self.species, map(np.ravel, np.indices(self.shape, float)), strict=True))

    def part(self, axes: tuple[int, ...]) -> "Lattice":
        chosen = [(self.species[a], self.is_binary[a], self.shape[a]) for a in axes]
        return Lattice(*zip(*chosen, strict=True))

    def rim_shares(self, numbers: Array) -> Array:
        """For each axis, the share of the compartments that are at its highest counts."""
        grid, shares = numbers.reshape(self.shape), np.zeros(len(self.shape))
        if (total := numbers.sum()) > 0:
            for axis, size in enumerate(self.shape):
                if not self.is_binary[axis]:
                    shares[axis] = grid.swapaxes(0, axis)[-max(1, size // _RIM) :].sum() / total
        return shares

    def checked_rim(self, numbers: Array, error: float) -> float:
        if (worst := (shares := self.rim_shares(numbers)).max(initial=0)) > error:
            raise Outgrown(shares)
        return float(worst)

    def grown(self, shares: Array, error: float) -> "Lattice":
        """Under an exponential tail, the logarithm of the rim's share is linear in the size."""
        least, most = _LADDER**2, _pace(self.is_binary)[1]
        if self.size >= _SMALL:
            least, most = _LADDER, least
        shape = list(self.shape)
        for axis in np.flatnonzero(shares > error):
            factor = math.log(error) / math.log(min(shares[axis], 0.5))
            # A growing population would otherwise ask for one small step after another.
            shape[axis] = _rounded(shape[axis] * min(max(factor, least), most))
        return replace(self, shape=tuple(shape))

    def marginal(self, numbers: Array, species: tuple[str, ...]) -> Array:
        """Summed over the other species, with the axes in this order, and never negative."""
        kept = [self.species.index(name) for name in species]
        grid = np.moveaxis(numbers.reshape(self.shape), kept, range(len(kept)))
        return np.maximum(grid.sum(axis=tuple(range(len(kept), grid.ndim))), 0.0)


def padded(numbers: Array, shape: tuple[int, ...]) -> Array:
    larger = np.zeros(shape)
    larger[tuple(map(slice, numbers.shape))] = numbers
    return larger


def _pace(is_binary: tuple[bool, ...]) -> tuple[int, float]:
    return _TWO_AXES if is_binary.count(False) > 1 else _ONE_AXIS


def _rounded(size: float) -> int:
    # Less a twentieth of a rung, or a size that was itself rounded would climb to the next.
    return max(round(_LADDER ** math.ceil(math.log(size, _LADDER) - 0.05)), math.floor(size))
