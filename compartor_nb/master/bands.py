"""The product of a table with many columns in compiled code, where the table is a slanting band.

BLAS would take a call for each block of rows, and wide blocks hold many zeros.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from compartor_nb.arrays import Array
from compartor_nb.native.addresses import address_of
from compartor_nb.native.code import INT, INTS, REAL, REALS, Code
from compartor_nb.native.expressions import least
from compartor_nb.native.jit import MachineCode
from compartor_nb.native.lanes import WIDTH, aligned, in_every_lane

#: Rows whose sums are kept in registers: twelve of the sixteen that older processors have.
_ROWS = 6


class Band:
    """Blocks of rows, each cut to the columns that it uses. Empty rows at the end are left out."""

    def __init__(self, table: Any) -> None:
        table = table.tocoo()
        self.size, self.height = table.shape[1], int(table.row.max()) + 1
        owners, count = table.row // _ROWS, -(-self.height // _ROWS)
        lows, highs = np.full(count, self.size), np.zeros(count, np.int64)
        np.minimum.at(lows, owners, columns := table.col.astype(np.int64))
        np.maximum.at(highs, owners, columns + 1)
        widths = np.maximum(highs - lows, 0)
        #: For each block: its columns, and where its column 0 would stand among the entries.
        self._blocks = np.column_stack([lows, highs, widths.cumsum() - widths - lows])
        places = (self._blocks[owners, 2] + columns) * _ROWS + table.row % _ROWS
        self.entries = np.bincount(places, table.data, widths.sum() * _ROWS)

    def times(self, numbers: Array) -> Array:
        """Along the middle one of three axes."""
        numbers = np.ascontiguousarray(numbers, np.float64)
        before, size, after = numbers.shape
        # The compiled code trusts its arguments.
        assert size == self.size
        moved = np.empty((before, self.height, after))
        work = np.empty((size + _ROWS * len(self._blocks) + 1) * WIDTH)
        arrays = self.entries, self._blocks, numbers, moved, work
        # Held through the call, since the cache keeps only one of two threads' code.
        multiply, _code = _compiled()
        multiply(before * after, after, size, self.height, *map(address_of, arrays))
        return moved


@cache
def _compiled() -> tuple[Callable[..., Any], MachineCode]:
    """Once for all models. Each lane is a column, and the last one is repeated to fill up."""
    module, takes = ir.Module(), [*[INT] * 4, REALS, INTS, *[REALS] * 3]
    code = Code(module, "band", INT, takes)
    columns, after, size, height, entries, blocks, numbers, moved, work = code.arguments
    given = aligned(work)
    found = given + size
    with code.range(0, (columns + WIDTH - 1) / WIDTH) as turn:
        own = [least([turn * WIDTH + lane, columns - 1]) for lane in range(WIDTH)]
        places = [(each / after, each - each / after * after) for each in own]
        sources = [numbers + (outer * size * after + inner) for outer, inner in places]
        targets = [moved + (outer * height * after + inner) for outer, inner in places]
        with code.range(0, size) as k:
            for lane, source in enumerate(sources):
                (given + k).of_type(REAL)[lane] = source[k * after]
        with code.range(0, (height + _ROWS - 1) / _ROWS) as block:
            low, high, start = (blocks[3 * block + field] for field in range(3))
            totals = [code.variable(in_every_lane(code.constant(0.0))) for _ in range(_ROWS)]
            with code.range(low, high) as k:
                lanes, column = given[k], entries + (start + k) * _ROWS
                for row, total in enumerate(totals):
                    total.add(in_every_lane(column[row]) * lanes)
            for row, total in enumerate(totals):
                found[block * _ROWS + row] = total
        with code.range(0, height) as k:
            for lane, target in enumerate(targets):
                target[k * after] = (found + k).of_type(REAL)[lane]
    code.end()
    machine = MachineCode(module)
    types = [ctypes.c_int64 if kind == INT else ctypes.c_void_p for kind in takes]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(machine.address("band")), machine
