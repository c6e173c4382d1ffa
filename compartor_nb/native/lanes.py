"""Several numbers that the processor works on at once. ``Number``'s operators apply to each."""

from llvmlite import ir

from compartor_nb.native.code import INT, INT32, REAL, Memory, Number

WIDTH = 8
_BYTES = 8 * WIDTH


def aligned(memory: Memory) -> Memory:
    """The first place from here on at which lanes may lie, as an array of lanes.

    It is less than WIDTH numbers further.
    """
    address = Number(memory.code, memory.code.builder.ptrtoint(memory.value, INT))
    start = memory + (((0 - address) & (_BYTES - 1)) >> 3)
    return start.of_type(ir.VectorType(memory.value.type.pointee, WIDTH))


def in_every_lane(number: Number) -> Number:
    builder, value = number.code.builder, number.value
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, INT32(0))
    return Number(
        number.code, builder.shuffle_vector(first, first, ir.VectorType(INT32, WIDTH)(None))
    )


def same_bits(number: Number) -> Number:
    """Reals read as integers, or integers as reals, in lanes or not."""
    value = number.value
    has_lanes = isinstance(value.type, ir.VectorType)
    other = INT if (value.type.element if has_lanes else value.type) == REAL else REAL
    kind = ir.VectorType(other, WIDTH) if has_lanes else other
    return Number(number.code, number.code.builder.bitcast(value, kind))
