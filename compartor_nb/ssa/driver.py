"""Compiled code that takes a model's simulator through a batch of runs, with the GIL released.

It starts each run and each phase, moves the compartments to new memory, changes the strategy and
keeps the snapshots. For anything else it returns a ``Status``, and goes on when called again.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum, auto
from functools import cache

from llvmlite import ir

from compartor_nb.locks import fork_safe_lock
from compartor_nb.native.code import INT, INT32, INTS, REAL, Code, Memory, Number
from compartor_nb.native.jit import MachineCode
from compartor_nb.ssa.channels import Strategy
from compartor_nb.ssa.layout import (
    BEFORE_REGISTERS,
    BRANCHES,
    COARSE,
    FINE,
    WORK_IN_A_CALL,
    Count,
    Real,
    Status,
)
from compartor_nb.ssa.machine import TAKES
from compartor_nb.ssa.seeding import STATE_WORDS, define_seeding
from compartor_nb.ssa.streams import seed_streams

#: The reals in each of the two places that hold a population in turn. They are cleared for each
#: use, so a larger population gets fresh memory, of which only the part in use is ever touched.
ROOM = 2**18
#: With more compartments a sum tree falls out of the cache, and slots are faster.
_TREE_FITS_CACHE = 4000
#: Clearing this many reals (as a power of 2) is about the work of one rate.
_CLEARED_FOR_A_RATE = 4
_LOCK = fork_safe_lock()


class Next(IntEnum):
    """What the driver does when it is called."""

    RUN = 0
    PHASE = auto()
    LOAD = auto()
    ADVANCE = auto()
    SNAPSHOT = auto()


class Drive(IntEnum):
    """The driver's registers."""

    NEXT = 0
    RUN = auto()
    RUNS = auto()
    STRETCH = auto()
    STRETCHES = auto()
    STRATEGY = auto()
    FIRST_STRATEGY = auto()
    #: The columns that a compartment takes along to new memory.
    CARRIED = auto()
    #: 1 if a label follows each content.
    TRACES = auto()
    #: 1 to return at the start and the end of each run.
    ATTENDED = auto()
    #: The address of the simulator's counts, reals and state; that of their values at the start
    #: of a run; their size; and where among them the sums over the compartments lie.
    REGISTERS = auto()
    AT_START = auto()
    REGISTER_WORDS = auto()
    FIRST_SUM = auto()
    SUMS_END = auto()
    #: The addresses of the simulator's other arguments.
    GENERATOR = auto()
    PARAMETERS = auto()
    TIMES = auto()
    SNAPSHOTS = auto()
    WEIGHTS = auto()
    #: Where the compartments are now, the width of one's record, and the column of its label.
    RECORDS = auto()
    WIDTH = auto()
    LABEL = auto()
    #: The addresses of rows: a ``Stretch`` for each phase, a ``Variant`` for each strategy, and
    #: for each run its generator's state and its number of events.
    STRETCH_ROWS = auto()
    VARIANTS = auto()
    SEEDS = auto()
    EVENTS = auto()
    #: The first run's initial contents, how many compartments, and the bytes to the next run's.
    INITIAL = auto()
    INITIAL_SIZE = auto()
    INITIAL_STRIDE = auto()
    #: The first run's output, and the bytes to the next run's.
    OUT = auto()
    OUT_STRIDE = auto()
    #: The place that is not in use, and the other.
    FREE = auto()
    TAKEN = auto()
    #: The reals that are needed after NO_ROOM, and the address of as many zeros once given.
    NEEDED = auto()
    FRESH = auto()
    #: Where the next snapshot's contents go, the end of that memory, and where its size goes.
    KEPT = auto()
    KEPT_END = auto()
    KEPT_SIZE = auto()
    #: The columns of a snapshot, and 1 if it holds reals instead of integers.
    KEPT_COLUMNS = auto()
    KEEPS_REALS = auto()
    #: 1 if its last column is the label.
    KEEPS_LABELS = auto()


class Stretch(IntEnum):
    #: The bits of a real.
    END = 0
    LAST_OUTPUT = auto()
    #: An address, or 0 if the phase starts with steps that the driver cannot take.
    PARAMETERS = auto()


class Variant(IntEnum):
    """The simulator for one strategy."""

    #: 0 until it is compiled.
    ADDRESS = 0
    TABLES = auto()
    WIDTH = auto()
    LABEL = auto()
    MOST_PRODUCTS = auto()
    NEXT_IF_SMALL = auto()
    #: The reals for the weights: for each place, and besides.
    WEIGHTS_EACH = auto()
    WEIGHTS_FIXED = auto()


class Driver:
    def __init__(self) -> None:
        module = ir.Module()
        define_seeding(module)
        _DriverWriter(Code(module, "drive", INT, [INTS])).write()
        self._code = MachineCode(module)
        whole, pointer = ctypes.c_int64, ctypes.c_void_p
        seed, drive = map(self._code.address, ("seed", "drive"))
        self.seed = ctypes.PYFUNCTYPE(whole, pointer, whole, whole, pointer)(seed)
        #: Releases the GIL, so that threads simulate side by side.
        self.drive = ctypes.CFUNCTYPE(whole, pointer)(drive)
        #: Keeps it. Handing it over costs more than very little work.
        self.drive_briefly = ctypes.PYFUNCTYPE(whole, pointer)(drive)


def driver() -> Driver:
    """One for all models."""
    with _LOCK:
        return _compiled()


_compiled = cache(Driver)


class _DriverWriter:
    def __init__(self, code: Code) -> None:
        self._code = code
        self._own = {name: code.arguments[0].cell(name) for name in Drive}
        self._counts = self._at(Drive.REGISTERS, INT)
        self._count = {name: self._counts.cell(name) for name in Count}
        self._reals = (self._counts + len(Count)).of_type(REAL)

    def _at(self, register: Drive, kind: ir.Type = REAL) -> Memory:
        return self._code.memory_at(self._own[register], kind)

    def write(self) -> None:
        code, work = self._code, self._count[Count.WORK]
        steps = self._start_run, self._start_phase, self._load, self._advance, self._keep_snapshot
        work.set(0)
        with code.repeat(lambda: work <= WORK_IN_A_CALL):
            for step in code.cases(self._own[Drive.NEXT], len(steps)):
                steps[step]()
        code.end(Status.PAUSED)

    def _give_if(self, condition: Number, status: Status | Number) -> None:
        with self._code.when(condition):
            self._code.give(status)

    def _start_run(self) -> None:
        code, own, run = self._code, self._own, self._own[Drive.RUN]
        self._give_if(run.equals(own[Drive.RUNS]), Status.DONE)
        work = self._count[Count.WORK] + own[Drive.REGISTER_WORDS]
        with code.range(0, own[Drive.REGISTER_WORDS]) as word:
            self._counts[word] = self._at(Drive.AT_START, INT)[word]
        state = code.memory_at(self._at(Drive.GENERATOR, INT)[0], INT)
        for place in range(STATE_WORDS):
            state[place] = self._at(Drive.SEEDS, INT)[run * STATE_WORDS + place]
        seed_streams(self._counts + -BEFORE_REGISTERS, state)
        self._count[Count.WORK].set(work)
        self._count[Count.OUT].set(own[Drive.OUT] + run * own[Drive.OUT_STRIDE])
        self._count[Count.STOCK].set(own[Drive.INITIAL_SIZE])
        own[Drive.RECORDS].set(own[Drive.INITIAL] + run * own[Drive.INITIAL_STRIDE])
        own[Drive.WIDTH].set(own[Drive.CARRIED])
        own[Drive.STRETCH].set(0)
        own[Drive.STRATEGY].set(own[Drive.FIRST_STRATEGY])
        own[Drive.NEXT].set(Next.PHASE)
        self._give_if(own[Drive.ATTENDED] > 0, Status.RUN_BEGUN)

    def _start_phase(self) -> None:
        own = self._own
        row = self._at(Drive.STRETCH_ROWS, INT) + own[Drive.STRETCH] * len(Stretch)
        self._reals[Real.END] = row.of_type(REAL)[Stretch.END]
        self._reals[Real.CARRY] = 0.0
        self._count[Count.LAST_OUTPUT].set(row[Stretch.LAST_OUTPUT])
        own[Drive.PARAMETERS].set(row[Stretch.PARAMETERS])
        own[Drive.NEXT].set(Next.LOAD)
        self._give_if(own[Drive.PARAMETERS].equals(0), Status.STEPS_DUE)

    def _variant(self) -> Memory:
        return self._at(Drive.VARIANTS, INT) + self._own[Drive.STRATEGY] * len(Variant)

    def _load(self) -> None:
        """Puts the compartments in stock, in other memory with room to grow."""
        code, own, count, variant = self._code, self._own, self._count, self._variant()
        self._give_if(variant[Variant.ADDRESS].equals(0), Status.UNCOMPILED)
        capacity, width = code.variable(BRANCHES**3), variant[Variant.WIDTH]
        with code.repeat(lambda: capacity < count[Count.STOCK] + variant[Variant.MOST_PRODUCTS]):
            capacity.set(capacity * BRANCHES)
        place = self._zeros(
            capacity * (width + variant[Variant.WEIGHTS_EACH]) + variant[Variant.WEIGHTS_FIXED]
        )
        with self._each_compartment() as (index, record):
            moved = code.memory_at(place, REAL) + index * width
            with code.range(0, own[Drive.CARRIED]) as column:
                moved[column] = record[column]
            with code.when(own[Drive.TRACES] > 0):
                moved[variant[Variant.LABEL]] = record[own[Drive.LABEL]]
        own[Drive.RECORDS].set(place)
        own[Drive.WIDTH].set(width)
        own[Drive.LABEL].set(variant[Variant.LABEL])
        own[Drive.WEIGHTS].set(place + capacity * width * 8)
        count[Count.CAPACITY].set(capacity)
        for register in (
            Count.SIZE,
            Count.WASTE,
            Count.REVIEWED,
            Count.ASKED,
            Count.IS_STEPPED,
            Count.IS_WATCHED,
        ):
            count[register].set(0)
        count[Count.FAULT].set(-1)
        self._reals[Real.PENDING] = -1.0
        with code.range(own[Drive.FIRST_SUM], own[Drive.SUMS_END]) as word:
            self._counts[word] = 0
        own[Drive.NEXT].set(Next.ADVANCE)

    def _zeros(self, needed: Number) -> Number:
        code, own = self._code, self._own
        place = code.variable(own[Drive.FRESH])
        own[Drive.FRESH].set(0)
        own[Drive.NEEDED].set(needed)
        with code.when(place.equals(0)):
            self._give_if(needed > ROOM, Status.NO_ROOM)
            place.set(own[Drive.FREE])
            own[Drive.FREE].set(own[Drive.TAKEN])
            own[Drive.TAKEN].set(place)
            code.call("memset", INT, place, Number(code, INT32(0)), needed * 8)
            self._count[Count.WORK].add(needed >> _CLEARED_FOR_A_RATE)
        return place.now()

    @contextmanager
    def _each_compartment(self) -> Iterator[tuple[Number, Memory]]:
        self._count[Count.WORK].add(self._count[Count.STOCK])
        with self._code.range(0, self._count[Count.STOCK]) as index:
            yield index, self._at(Drive.RECORDS) + index * self._own[Drive.WIDTH]

    def _advance(self) -> None:
        code, own, variant = self._code, self._own, self._variant()
        registers = Drive.GENERATOR, Drive.RECORDS, Drive.WEIGHTS, Drive.REGISTERS, Drive.PARAMETERS
        addresses = [own[each] for each in (*registers, Drive.TIMES, Drive.SNAPSHOTS)]
        arguments = zip([*addresses, variant[Variant.TABLES]], TAKES, strict=True)
        typed = (code.memory_at(address, kind.pointee) for address, kind in arguments)
        status = code.run_at(variant[Variant.ADDRESS], TAKES, *typed)
        with code.when(status.equals(Status.DONE)):
            self._end_phase()
        for handled, following in ((Status.SNAPSHOT, Next.SNAPSHOT), (Status.FULL, Next.LOAD)):
            with code.when(status.equals(handled)):
                own[Drive.NEXT].set(following)
        with code.when(status.equals(Status.WASTEFUL) | status.equals(Status.BAD_RATE)):
            self._change_strategy(status)
        self._give_if(own[Drive.NEXT].equals(Next.ADVANCE), status)

    def _end_phase(self) -> None:
        own = self._own
        own[Drive.STRETCH].add(1)
        own[Drive.NEXT].set(Next.PHASE)
        with self._code.when(own[Drive.STRETCH].equals(own[Drive.STRETCHES])):
            self._at(Drive.EVENTS, INT)[own[Drive.RUN]] = self._count[Count.EVENTS]
            own[Drive.RUN].add(1)
            own[Drive.NEXT].set(Next.RUN)
            self._give_if(own[Drive.ATTENDED] > 0, Status.RUN_ENDED)

    def _change_strategy(self, status: Number) -> None:
        code, count, strategy = self._code, self._count, self._own[Drive.STRATEGY]
        is_large = count[Count.STOCK] > _TREE_FITS_CACHE
        is_fine = strategy.equals(Strategy.SLOTS) & count[Count.SLOTS].equals(FINE.slots)
        coarsens = status.equals(Status.WASTEFUL) & is_large & is_fine
        with code.when(coarsens):
            for register, number in enumerate(COARSE, Count.SLOTS):
                self._counts[register] = number
        with code.when(~coarsens):
            # A bad factor need not mean a bad rate, so only this strategy reports one.
            self._give_if(strategy.equals(Strategy.UNFACTORED), status)
            strategy.set(is_large.choose(strategy + 1, self._variant()[Variant.NEXT_IF_SMALL]))
        self._own[Drive.NEXT].set(Next.LOAD)

    def _keep_snapshot(self) -> None:
        own, stock = self._own, self._count[Count.STOCK]
        end = own[Drive.KEPT] + stock * own[Drive.KEPT_COLUMNS] * 8
        self._give_if(end > own[Drive.KEPT_END], Status.SNAPSHOTS_FULL)
        with self._each_compartment() as (index, record):
            kept = self._at(Drive.KEPT, INT) + index * own[Drive.KEPT_COLUMNS]
            with self._code.range(0, own[Drive.KEPT_COLUMNS]) as column:
                is_label = column + own[Drive.KEEPS_LABELS] >= own[Drive.KEPT_COLUMNS]
                value = record[is_label.choose(own[Drive.LABEL], column)]
                kept[column] = (own[Drive.KEEPS_REALS] > 0).choose(value.same_bits(), value.whole())
        own[Drive.KEPT].set(end)
        self._at(Drive.KEPT_SIZE, INT)[0] = stock
        own[Drive.KEPT_SIZE].add(8)
        own[Drive.NEXT].set(Next.ADVANCE)
