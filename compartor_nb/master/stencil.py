"""The recurrence Fₖ₊₁ = M Fₖ - r Fₖ₋₁ in compiled code, for a matrix M of a few diagonals."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.native.addresses import address_of
from compartor_nb.native.code import INT, INTS, REAL, Code, Number
from compartor_nb.native.jit import MachineCode
from compartor_nb.native.lanes import WIDTH, in_every_lane, lane_array
from compartor_nb.native.vectors import LANES, VECTOR, blocks_for, magnitudes

#: Smaller numbers are dropped before they become subnormal, which processors are slow at.
_VANISHING = 1e-200


class Recurrence:
    """``diagonals[d, i]`` multiplies entry i + ``offsets[d]``. It is 0 where there is none."""

    def __init__(
        self, diagonals: Array, offsets: NDArray[np.int64], ratio: float, terms: int
    ) -> None:
        count, size = diagonals.shape
        blocks = blocks_for(size)
        # The compiled code trusts its arguments. A read past a row's end stays in the next row.
        assert len(offsets) == count and np.abs(offsets).max(initial=0) < size
        padded = np.zeros((count, blocks * WIDTH))
        padded[:, :size] = diagonals
        self._diagonals = lane_array((blocks, count, WIDTH))
        self._diagonals[:] = padded.reshape(count, blocks, WIDTH).swapaxes(0, 1)
        self._sizes = np.array([blocks, count, *offsets], np.int64)
        #: A term in each row, with zeros after it.
        self.rows = lane_array((terms, blocks * WIDTH))
        self.rows[:] = 0.0
        self._arguments = *map(address_of, (self.rows, self._diagonals, self._sizes)), ratio
        # Of two threads that both compile, the cache keeps the code of only one.
        self._fill, self._code = _compiled()

    def fill(self, first: int, stop: int) -> None:
        """Works out these rows, each from the two before it."""
        assert 2 <= first <= stop <= len(self.rows)
        self._fill(first, stop, *self._arguments)


@cache
def _compiled() -> tuple[Callable[..., Any], MachineCode]:
    """Once for all models."""
    module = ir.Module()
    code = Code(module, "recur", INT, [INT, INT, VECTOR, VECTOR, INTS, REAL])
    first, stop, rows, diagonals, sizes, ratio = code.arguments
    blocks, count, offsets, back = sizes[0], sizes[1], sizes + 2, in_every_lane(0.0 - ratio)
    least = in_every_lane(code.constant(_VANISHING)).same_bits()
    with code.range(first, stop) as term, code.range(0, blocks) as block:
        place = rows + (term * blocks + block)
        total, last = code.variable(back * place[-2 * blocks]), (place + (0 - blocks)).of_type(REAL)
        with code.range(0, count) as each:
            shifted = code.builder.load((last + offsets[each]).of_type(LANES).value, align=8)
            total.add(diagonals[block * count + each] * Number(code, shifted))
        place[0] = (magnitudes(total).same_bits() > least).choose(total, 0.0)
    code.end()
    machine, whole, address = MachineCode(module), ctypes.c_int64, ctypes.c_void_p
    signature = ctypes.CFUNCTYPE(whole, whole, whole, address, address, address, ctypes.c_double)
    return signature(machine.address("recur")), machine
