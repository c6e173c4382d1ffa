"""Several numbers that the processor works on at once. ``Number``'s operators apply to each."""

import math
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from compartor_nb.native.addresses import address_of
from compartor_nb.native.code import INT, INT32, Memory, Number

WIDTH = 8
_BYTES = 8 * WIDTH


def aligned(memory: Memory) -> Memory:
    """The first place from here on at which lanes may lie, as an array of lanes.

    It is less than WIDTH numbers further.
    """
    address = Number(memory.code, memory.code.builder.ptrtoint(memory.value, INT))
    start = memory + (((0 - address) & (_BYTES - 1)) >> 3)
    return start.of_type(ir.VectorType(memory.value.type.pointee, WIDTH))


def lane_array(
    shape: tuple[int, ...], make: Callable[[int], NDArray[np.float64]] = np.empty
) -> NDArray[np.float64]:
    """An array that starts at a place where lanes may lie."""
    room = make(math.prod(shape) + WIDTH)
    return room[-address_of(room) % _BYTES // 8 :][: math.prod(shape)].reshape(shape)


def in_every_lane(number: Number) -> Number:
    builder, value = number.code.builder, number.value
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, INT32(0))
    return Number(
        number.code, builder.shuffle_vector(first, first, ir.VectorType(INT32, WIDTH)(None))
    )
