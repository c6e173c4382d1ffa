"""Vectors and small matrices of any size, worked on in lanes.

A vector fills whole blocks of lanes, with zeros after its last entry. A matrix is a vector for
each row, one after the other.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from compartor_nb.native.code import INT, REAL, REALS, Code, Memory, Number
from compartor_nb.native.expressions import function_value
from compartor_nb.native.lanes import WIDTH, in_every_lane

LANES = ir.VectorType(REAL, WIDTH)
VECTOR = LANES.as_pointer()
_ALL_BUT_SIGN = 2**63 - 1


def blocks_for(size: Any) -> Any:
    return (size + (WIDTH - 1)) >> (WIDTH.bit_length() - 1)


def magnitudes(lanes: Number) -> Number:
    return (lanes.same_bits() & _ALL_BUT_SIGN).same_bits()


def largest_magnitude(code: Code, blocks: Number, block: Callable[[Number], Number]) -> Number:
    """NaN if any entry is. Read as integers, magnitudes keep their order, and NaN is above all."""
    largest = code.variable(in_every_lane(code.constant(0)))
    with code.range(0, blocks) as index:
        bits = block(index).same_bits() & _ALL_BUT_SIGN
        largest.set((bits > largest).choose(bits, largest))
    return code.call(f"llvm.vector.reduce.smax.v{WIDTH}i64", INT, largest).same_bits()


def define_combination(module: ir.Module) -> ir.Function:
    """``combine(out, matrix, weights, rows, blocks)``: out = Σ weights[j] matrix[j], last first."""
    code = Code(module, "combine", INT, [VECTOR, VECTOR, REALS, INT, INT])
    out, matrix, weights, rows, blocks = code.arguments
    with code.range(0, blocks) as block:
        total, row = code.variable(in_every_lane(code.constant(0.0))), code.variable(rows)
        with code.repeat(lambda: row > 0):
            row.add(-1)
            total.add(in_every_lane(weights[row]) * matrix[row * blocks + block])
        out[block] = total
    return code.end()


def define_inversion(module: ir.Module) -> ir.Function:
    """``invert(matrix, swaps, size)``, in place, by Gauss-Jordan elimination with row pivoting.

    ``swaps`` is room for ``size`` integers. A singular matrix gives entries that are not finite.
    """
    code = Code(module, "invert", INT, [VECTOR, INT.as_pointer(), INT])
    matrix, swaps, size = code.arguments
    blocks, entries = blocks_for(size), matrix.of_type(REAL)
    width = blocks * WIDTH
    with code.range(0, size) as k:
        best, largest = code.variable(k), code.variable(0.0)
        with code.range(k, size) as row:
            magnitude = function_value("abs", [entries[row * width + k]])
            best.set((magnitude > largest).choose(row, best))
            largest.set((magnitude > largest).choose(magnitude, largest))
        swaps[k] = best
        pivot, other = matrix + k * blocks, matrix + best * blocks
        reciprocal = 1.0 / entries[best * width + k]
        with code.range(0, blocks) as block:
            scaled = other[block] * in_every_lane(reciprocal)
            other[block] = pivot[block]
            pivot[block] = scaled
        # Column k of the identity takes the place of the column that is eliminated.
        entries[k * width + k] = reciprocal
        with code.range(0, size) as row:
            factor, target = entries[row * width + k], matrix + row * blocks
            with code.when(row.differs(k) & ~factor.equals(0.0)):
                with code.range(0, blocks) as block:
                    target[block] = target[block] - in_every_lane(factor) * pivot[block]
                entries[row * width + k] = 0.0 - factor * reciprocal
    with code.range(0, size) as undone:
        k = size - 1 - undone
        with code.when(swaps[k].differs(k)), code.range(0, size) as row:
            _swap(entries + row * width, k, swaps[k])
    return code.end()


def _swap(entries: Memory, first: Number, second: Number) -> None:
    entries[first], entries[second] = entries[second], entries[first]
