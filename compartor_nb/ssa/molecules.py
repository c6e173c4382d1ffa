"""Code for molecules that each have waits of their own.

A body keeps those of one species in a binary heap, with the earliest end first. An entry has one
end for each transition that waits per that species. Being an array, a heap also gives a random
molecule in O(log n). All heaps lie in one pool, in blocks whose sizes are powers of 2.
"""

import ctypes
import weakref
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from llvmlite import ir

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.native.code import INT, INTS, REALS, Code, Memory, Number, Variable
from compartor_nb.native.expressions import least
from compartor_nb.ssa.layout import Count, Status
from compartor_nb.ssa.machine import Body, Machine
from compartor_nb.ssa.motion import Field
from compartor_nb.ssa.waits import end_of_wait

_SIZES = 40
_free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))
_resize = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)(
    ("PyMem_RawRealloc", ctypes.pythonapi)
)


class _Pool(IntEnum):
    ADDRESS = 0
    #: In words.
    CAPACITY = 1
    #: The words that hold the founders' molecules, and all that are in use.
    GIVEN = 2
    USED = 3
    #: For each size: 1 more than the start of a free block, or 0. Each block names the next so.
    FREE = 4


class _Heap(IntEnum):
    START = 0
    COUNT = 1
    #: The block has 2 to this power words, and there is none at 0.
    SIZE = 2


class MoleculePool:
    """The compiled code grows its memory, which is freed with this object."""

    def __init__(self) -> None:
        self.header = header = np.zeros(_Pool.FREE + _SIZES, np.int64)
        weakref.finalize(self, lambda: _free(int(header[_Pool.ADDRESS])))

    def release(self, heaps: Array) -> None:
        """The blocks of compartments that a step takes out. A row has the columns of one heap."""
        header = self.header
        for start, _, size in np.ascontiguousarray(heaps).view(np.int64).tolist():
            if size:
                word = ctypes.c_int64.from_address(int(header[_Pool.ADDRESS]) + 8 * start)
                word.value, header[_Pool.FREE + size] = header[_Pool.FREE + size], start + 1


def _header_at(address: int) -> np.ndarray:
    return np.ctypeslib.as_array((ctypes.c_int64 * _Pool.FREE).from_address(address))


def _words(header: np.ndarray) -> Array:
    kind = ctypes.c_double * int(header[_Pool.CAPACITY])
    return np.asarray(kind.from_address(int(header[_Pool.ADDRESS]) or header.ctypes.data))


def read_heaps(pool: int, heaps: Array, width: int) -> list[Array]:
    """Views of the entries of these heaps, in the pool whose header has this address."""
    words, rows = _words(_header_at(pool)), np.ascontiguousarray(heaps).view(np.int64).tolist()
    return [words[start : start + count * width] for start, count, _ in rows]


def write_heaps(pool: int, entries: Sequence[Array] | np.ndarray, width: int) -> Array:
    """The reverse, before the pool's only run. It gives the columns of each heap."""
    header, lengths = _header_at(pool), np.array([len(each) for each in entries])
    sizes = np.maximum(np.frexp(lengths)[1], width.bit_length() + 1).astype(np.int64)
    ends = header[_Pool.GIVEN] + (1 << sizes).cumsum()
    if not (address := _resize(int(header[_Pool.ADDRESS]), 8 * int(ends[-1]))):
        raise MemoryError
    header[[_Pool.ADDRESS, _Pool.CAPACITY, _Pool.GIVEN]] = address, ends[-1], ends[-1]
    words, starts = _words(header), ends - (1 << sizes)
    for start, each in zip(starts.tolist(), entries, strict=True):
        words[start : start + len(each)] = each
    return np.column_stack([starts, lengths // width, sizes]).view(np.float64)


class Molecules:
    def __init__(self, machine: Machine) -> None:
        self._machine, self._code, motion = machine, machine.code, machine.motion
        parts = motion.compartments, motion.medium
        widths = sorted({len(waits) for part in parts for waits in part.molecules.values()})
        self._pushes = {width: _define_push(machine.module, width) for width in widths}
        self._takes = {width: _define_take(machine.module, width) for width in widths}
        self._entry = self._code.scratch(max(widths, default=0))
        machine.fetches_behind.append(self._prefetch)

    def _prefetch(self, index: Number) -> None:
        """Both ends of each heap."""
        body = self._machine.body(index)
        for column, waits in body.part.molecules.items():
            heap = _heap(body, column)
            for place in (0, heap[_Heap.COUNT] * len(waits)):
                (_entries(self._pool, heap) + place).prefetch()

    @property
    def _pool(self) -> Memory:
        return self._code.memory_at(self._machine.count[Count.POOL], INT)

    def start_run(self) -> None:
        if self._pushes:
            self._pool[_Pool.USED] = self._pool[_Pool.GIVEN]
            with self._code.range(_Pool.FREE, _Pool.FREE + _SIZES) as word:
                self._pool[word] = 0

    def _push(self, heap: Memory, width: int) -> None:
        fits = self._code.run(self._pushes[width], self._pool, heap, self._entry)
        self._machine.leave_if(fits.equals(0), Status.TOO_MANY_MOLECULES)
        self._machine.work.add(2)

    def _take(self, heap: Memory, width: int, place: Number | int) -> None:
        self._code.run(self._takes[width], self._pool, heap, place, self._entry)

    def _take_any(self, heap: Memory, width: int) -> None:
        self._take(heap, width, self._machine.index_below(heap[_Heap.COUNT]))
        self._machine.work.add(2)

    def match_counts(self, body: Body) -> None:
        """A surplus of molecules is new, and a shortfall is lost at random."""
        machine, code = self._machine, self._code
        for column, waits in body.part.molecules.items():
            heap, count = _heap(body, column), body.content[column].whole()
            held = heap.cell(_Heap.COUNT)
            machine.leave_if(count * len(waits) > limits.WAITS, Status.TOO_MANY_MOLECULES)
            with code.repeat(lambda: held > count):  # noqa: B023
                self._take_any(heap, len(waits))
            with code.repeat(lambda: held < count):  # noqa: B023
                for place, (index, wait) in enumerate(waits.items()):
                    self._entry[place] = end_of_wait(machine, body, index, wait, False)
                self._push(heap, len(waits))

    def earliest(self, body: Body) -> dict[int, Number]:
        """For each transition: the end of that wait of the first molecule, or infinity."""
        code, ends = self._code, dict[int, Number]()
        for column, waits in body.part.molecules.items():
            heap, found = _heap(body, column), [code.variable(np.inf) for _ in waits]
            with code.when(heap[_Heap.COUNT] > 0):
                for place, end in enumerate(found):
                    end.set(_entries(self._pool, heap)[place])
            ends |= {index: end.now() for index, end in zip(waits, found, strict=True)}
        return ends

    def end_wait(self, body: Body, column: int, index: int, stays: Number) -> None:
        """The first molecule is lost, or waits anew for this transition."""
        heap, waits = _heap(body, column), body.part.molecules[column]
        self._take(heap, len(waits), 0)
        with self._code.when(stays):
            end = end_of_wait(self._machine, body, index, waits[index], False)
            self._entry[list(waits).index(index)] = end
            self._push(heap, len(waits))

    def deal(self, reactants: Sequence[Body], products: Sequence[Body]) -> None:
        """Each place in a product gets an old molecule with the chance that is left for one.

        The first product takes the heap with the rest, which its review cuts or fills up.
        """
        machine, code = self._machine, self._code
        for column, waits in machine.motion.compartments.molecules.items():
            heaps = [_heap(body, column) for body in reactants]
            for product in products:
                for word in _Heap:
                    _heap(product, column)[word] = 0
            if not products:
                for heap in heaps:
                    _release(self._pool, heap)
            elif heaps:
                self._merge(heaps, len(waits))
                places = code.variable(sum(body.content[column].whole() for body in products))
                for product in products[1:]:
                    self._share(heaps[0], product, column, places)
                for word in _Heap:
                    _heap(products[0], column)[word] = heaps[0][word]

    def _merge(self, heaps: list[Memory], width: int) -> None:
        for heap in heaps[1:]:
            with self._code.range(0, heap[_Heap.COUNT]):
                self._take(heap, width, heap[_Heap.COUNT] - 1)
                self._push(heaps[0], width)
            _release(self._pool, heap)

    def _share(self, heap: Memory, product: Body, column: int, places: Variable) -> None:
        machine, code, width = self._machine, self._code, len(product.part.molecules[column])
        count = product.content[column].whole()
        machine.leave_if(count * width > limits.WAITS, Status.TOO_MANY_MOLECULES)
        with code.range(0, count):
            with code.when(machine.index_below(places) < heap[_Heap.COUNT]):
                self._take_any(heap, width)
                self._push(_heap(product, column), width)
            places.add(-1)


def _heap(body: Body, column: int) -> Memory:
    return body.at(Field.HEAP, column).of_type(INT)


def _entries(pool: Memory, heap: Memory) -> Memory:
    return pool.code.memory_at(pool[_Pool.ADDRESS]) + heap[_Heap.START]


def _release(pool: Memory, heap: Memory) -> None:
    with pool.code.when(heap[_Heap.SIZE] > 0):
        free = pool.cell(heap[_Heap.SIZE] + _Pool.FREE)
        _entries(pool, heap).of_type(INT)[0] = free
        free.set(heap[_Heap.START] + 1)


def _key(entry: Memory, width: int) -> Number:
    return least([entry[place] for place in range(width)])


def _copy(source: Memory, target: Memory, width: int) -> None:
    for place in range(width):
        target[place] = source[place]


def _rise(entries: Memory, hole: Number, key: Number, width: int) -> Number:
    """Moves later parents down into the hole, and gives the place that is left."""
    code = entries.code
    place, done = code.variable(hole), code.label()
    with code.repeat(lambda: place > 0):
        parent = (place - 1) >> 1
        with code.when(_key(entries + parent * width, width) <= key):
            code.go_to(done)
        _copy(entries + parent * width, entries + place * width, width)
        place.set(parent)
    code.place(done)
    return place.now()


def _define_push(module: ir.Module, width: int) -> ir.Function:
    """``push(pool, heap, entry)`` gives 0 if there is no room."""
    code = Code(module, f"push_{width}", INT, [INTS, INTS, REALS])
    pool, heap, entry = code.arguments
    count, size = heap[_Heap.COUNT], heap[_Heap.SIZE]
    with code.when(size.equals(0) | ((count + 1) * width > (code.constant(1) << size))):
        larger = size.equals(0).choose(width.bit_length() + 1, size + 1)
        start = _allocate(pool, larger)
        block = code.memory_at(pool[_Pool.ADDRESS]) + start
        with code.range(0, count * width) as word:
            block[word] = _entries(pool, heap)[word]
        _release(pool, heap)
        heap[_Heap.START], heap[_Heap.SIZE] = start, larger
    entries = _entries(pool, heap)
    _copy(entry, entries + _rise(entries, count, _key(entry, width), width) * width, width)
    heap[_Heap.COUNT] = count + 1
    return code.end(1)


def _allocate(pool: Memory, size: Number) -> Number:
    code, free = pool.code, pool.cell(size + _Pool.FREE)
    start = code.variable(free - 1)
    with code.when(start >= 0):
        free.set(code.memory_at(pool[_Pool.ADDRESS], INT)[start])
    with code.when(start < 0):
        start.set(pool[_Pool.USED])
        pool[_Pool.USED] = used = start + (code.constant(1) << size)
        with code.when(used > pool[_Pool.CAPACITY]):
            # A block may be half empty, and has left as much again behind as it grew.
            with code.when(used > 4 * limits.WAITS):
                code.give(0)
            address = code.call(
                "PyMem_RawRealloc", INT, pool[_Pool.ADDRESS], used * 16, library=ctypes.pythonapi
            )
            with code.when(address.equals(0)):
                code.give(0)
            pool[_Pool.ADDRESS], pool[_Pool.CAPACITY] = address, used * 2
    return start.now()


def _define_take(module: ir.Module, width: int) -> ir.Function:
    """``take(pool, heap, place, entry)``. The hole sinks to a leaf, and the last entry rises."""
    code = Code(module, f"take_{width}", INT, [INTS, INTS, INT, REALS])
    pool, heap, place, entry = code.arguments
    entries, hole = _entries(pool, heap), code.variable(place)
    _copy(entries + place * width, entry, width)
    heap[_Heap.COUNT] = count = heap[_Heap.COUNT] - 1
    with code.when(place < count):
        with code.repeat(lambda: hole * 2 + 1 < count):
            left = hole * 2 + 1
            # The hole's sixteen descendants four levels down lie side by side.
            for offset in (15, 23, 30):
                (entries + (hole * 16 + offset) * width).prefetch()
            keys = [_key(entries + child * width, width) for child in (left, left + 1)]
            child = left + ((left + 1 < count) & (keys[1] < keys[0])).whole()
            _copy(entries + child * width, entries + hole * width, width)
            hole.set(child)
        last = entries + count * width
        _copy(last, entries + _rise(entries, hole.now(), _key(last, width), width) * width, width)
    return code.end()
