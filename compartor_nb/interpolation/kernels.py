"""The machine code that all models share, and the addresses of BLAS and LAPACK.

Every kernel takes whole numbers and addresses only, so that one loop can call any of them.
"""

import ctypes
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache

from llvmlite import ir
from scipy.linalg import cython_blas, cython_lapack

from compartor_nb.native.addresses import capsule_address
from compartor_nb.native.code import INT, INTS, REAL, REALS, Code, Memory, Number
from compartor_nb.native.jit import MachineCode

#: As many as ``dgemm`` takes. A C function ignores arguments beyond its own.
ARGUMENTS = 13
#: The nested loops of ``multiply_add``: enough for a matrix over a grid of two species.
LOOPS = 4
#: Four reals fill a vector register of most processors, and divide the usual lengths of an axis.
_WIDTH = 4
_LANES = ir.VectorType(REAL, _WIDTH)

#: Writes a function into a module.
Writer = Callable[[ir.Module], ir.Function]
#: Its address is handed out, so no shared code is ever freed.
_KEPT: list[MachineCode] = []


@cache
def compiled(write: Writer) -> int:
    """The address of the function, which is compiled once in a process."""
    name = write(module := ir.Module()).name
    _KEPT.append(code := MachineCode(module))
    return code.address(name)


@cache
def linear_algebra(name: str) -> int:
    """The address of a routine in SciPy's BLAS or LAPACK, from its interface for Cython."""
    return capsule_address({**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}[name])


#: The addresses of C's ``memset`` and ``memmove``.
FILL, COPY = (ctypes.cast(f, ctypes.c_void_p).value or 0 for f in (ctypes.memset, ctypes.memmove))


@cache
def caller() -> Callable[[int, int], int]:
    """Makes the calls in a table, given its address and length. A row is a function's address,
    and its arguments."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)(compiled(_call_each))


def _call_each(module: ir.Module) -> ir.Function:
    code = Code(module, "call_each", INT, [INTS, INT])
    table, count = code.arguments
    with code.range(0, count) as index:
        row = table + index * (1 + ARGUMENTS)
        code.run_at(row[0], [INT] * ARGUMENTS, *(row[1 + i] for i in range(ARGUMENTS)))
    return code.end()


def multiply_add(module: ir.Module) -> ir.Function:
    """target += scale * first * second. Each loop is its length, and its stride in these three."""
    code = Code(module, "multiply_add", INT, [INTS, REALS, REALS, REALS, REALS])
    loops, scale, *arrays = code.arguments
    *outer, (length, *strides) = ([loops[4 * i + j] for j in range(4)] for i in range(LOOPS))
    factor = scale[0]
    in_lanes = strides[0].equals(1) & strides[1].equals(1) & strides[2].equals(0)
    whole_lanes = in_lanes.choose(length >> _WIDTH.bit_length() - 1, 0)
    with ExitStack() as nest:
        for count, *steps in outer:
            index = nest.enter_context(code.range(0, count))
            arrays = [array + index * step for array, step in zip(arrays, steps, strict=True)]
        target, first, second = arrays
        repeated = _repeated(factor * second[0])
        with code.range(0, whole_lanes) as i:
            total = _lanes(target + i * _WIDTH) + _lanes(first + i * _WIDTH) * repeated
            code.builder.store(total.value, (target + i * _WIDTH).of_type(_LANES).value, align=8)
        with code.range(whole_lanes * _WIDTH, length) as i:
            target, first, second = (a + i * step for a, step in zip(arrays, strides, strict=True))
            target[0] = target[0] + first[0] * (factor * second[0])
    return code.end()


def _lanes(memory: Memory) -> Number:
    """Unlike those of ``native/lanes.py``, these may start at any entry of an array."""
    return Number(memory.code, memory.code.builder.load(memory.of_type(_LANES).value, align=8))


def _repeated(number: Number) -> Number:
    lanes = _LANES(None)
    for lane in range(_WIDTH):
        lanes = number.code.builder.insert_element(lanes, number.value, INT(lane))
    return Number(number.code, lanes)
