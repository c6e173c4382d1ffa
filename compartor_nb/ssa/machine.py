"""The compiled simulator's registers, memory and random numbers, while its code is written."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import sympy as sp
from llvmlite import ir

from compartor_nb.expressions.symbols import Content
from compartor_nb.native.code import INT, INTS, POINTER, REAL, REALS, Code, Memory, Number, Variable
from compartor_nb.native.expressions import Emitter
from compartor_nb.ssa.channels import ROLES, RatePlan, Strategy
from compartor_nb.ssa.drift import OBSERVER_TAKES, parameters_and_tables
from compartor_nb.ssa.layout import (
    BEFORE_REGISTERS,
    BINOMIAL_CACHE,
    WORK_IN_A_CALL,
    Count,
    RangeCheck,
    Real,
    Record,
    Status,
)
from compartor_nb.ssa.motion import BodyPlan, Field, Listener, Motion
from compartor_nb.ssa.samplers import call_sampler
from compartor_nb.ssa.streams import BATCH, Streams
from compartor_nb.ssa.totals import state_size

#: The simulator's arguments, in the order in which ``Machine`` names them.
TAKES = (POINTER, REALS, REALS, INTS, REALS, REALS, INTS, REALS)
#: Nearly every step uses these, so they are held in the processor. The others stay in memory.
_BUSY_COUNTS = (
    Count.SIZE,
    Count.EVENTS,
    Count.UNIFORMS_LEFT,
    Count.EXPONENTIALS_LEFT,
    Count.BITS_LEFT,
)
#: The waste that even the smallest population is allowed, and that for each compartment.
_WASTE_ALLOWED, _WASTE_FOR_EACH = 2000, 8
#: Up to here, tossing coins is faster than NumPy's binomial sampler.
_MOST_COINS = 1024
#: In words.
_CACHE_LINE, _LINES_FETCHED = 8, 6


class Body(NamedTuple):
    """A compartment or the medium, in the compiled code."""

    part: BodyPlan
    content: Memory
    fields: Memory
    #: A compartment's index, or nothing for the medium and for a product that has no place yet.
    reactants: Sequence[Number]

    def at(self, field: Field, key: object = None) -> Memory:
        return self.fields + self.part.columns[field, key]

    def __call__(self, field: Field, key: object = None) -> Variable:
        return self.at(field, key).cell(0)


class Machine:
    def __init__(self, plan: RatePlan) -> None:
        self.plan, self.network, self.motion = plan, plan.network, Motion(plan)
        self.record = Record(plan, self.motion)
        self.module = ir.Module()
        self.code = code = Code(self.module, "advance", INT, TAKES)
        self._generator, self._records, self.weights, self._counts, *arrays = code.arguments
        self._parameters, self.times, self.snapshots, tables = arrays
        self._reals = (self._counts + len(Count)).of_type(REAL)
        #: The bulk counts, then the tracked moments and their digits, and the medium's fields.
        self.state = self._reals + len(Real)
        self.shared = [*self.network.bulk, *plan.tracked]
        self.medium = Body(self.motion.medium, self.state, self.state + state_size(plan), [])
        #: What can go wrong in an outcome, by the number that the compiled code reports.
        self.checks: list[RangeCheck] = []
        self._streams = Streams(code, self._counts.of_type(REAL) + -BEFORE_REGISTERS)
        self.binomial_cache = self._counts.of_type(REAL) + -BINOMIAL_CACHE
        self.count = {name: self._counts.cell(name) for name in Count}
        self.count |= {name: code.variable(self._counts[name]) for name in _BUSY_COUNTS}
        self.real = {name: self._reals.cell(name) for name in Real}
        self.size, self.work = self.count[Count.SIZE], self.count[Count.WORK]
        self.time = code.variable(self._reals[Real.TIME])
        #: Once the events reach this number, the main loop tidies up.
        self.tidy_at = code.variable(0)
        #: How many places in the code so far can note a fault.
        self.fault_sites = 0
        #: Each asks for more of a compartment's memory: beside its record, and behind it.
        self.fetches_beside: list[Callable[[Number], None]] = []
        self.fetches_behind: list[Callable[[Number], None]] = []
        self._status, self._exit = code.variable(0), code.label()
        #: The start of the main loop. Going there lets time pass with no event.
        self.top = code.label()
        #: The same for less work, while no compartment has come or gone.
        self.again = code.label()
        self._places = {
            symbol.name: (role, index)
            for role, name in enumerate(ROLES)
            for index, symbol in enumerate(Content(name, self.network.species))
        }
        self._constants, self.tables = parameters_and_tables(
            self.network, self._parameters, tables, ROLES
        )

    def finish(self) -> None:
        code = self.code
        code.place(self._exit)
        for name in _BUSY_COUNTS:
            self._counts[name] = self.count[name]
        self._reals[Real.TIME] = self.time
        code.end(self._status)

    def leave_if(self, condition: Number, status: Status) -> None:
        with self.code.when(condition, likely=False):
            self.leave(status)

    def leave(self, status: Status) -> None:
        self._status.set(status)
        self.code.go_to(self._exit)

    def count_towards_limit(self, register: Count, amount: Number | int = 1) -> None:
        self.count[register].add(amount)
        self.leave_if(self.count[register] > self.count[Count.MAX_EVENTS], Status.TOO_MANY_EVENTS)

    def is_overworked(self) -> Number:
        return self.work > WORK_IN_A_CALL

    def pass_unless(self, condition: Number) -> None:
        with self.code.when(~condition, likely=False):
            self.code.go_to(self.top)

    def ask_for_tidying(self) -> None:
        self.tidy_at.set(0)

    def _made_up_for(self) -> Number:
        return self.count[Count.EVENTS] * self.count[Count.WASTE_PER_EVENT]

    def add_waste(self, steps: Any) -> None:
        """Events make up for past waste only, and build no credit."""
        waste, made_up_for = self.count[Count.WASTE], self._made_up_for()
        left = (waste > made_up_for).choose(waste - made_up_for, 0) + steps
        waste.set(made_up_for + left)
        with self.code.when(left > _WASTE_ALLOWED, likely=False):
            self.ask_for_tidying()

    def is_wasteful(self) -> Number:
        allowed = self.count[Count.STOCK] * _WASTE_FOR_EACH + _WASTE_ALLOWED
        return self.count[Count.WASTE] - self._made_up_for() > allowed

    def waste_step(self) -> None:
        self.add_waste(1)
        self.code.go_to(self.again)

    def compartment(self, index: Any) -> Memory:
        return self._records + index * self.record.width

    def prefetch(self, index: Number, with_rest: bool = True) -> None:
        """The first lines of a compartment's record, and what else is kept by its index."""
        last = min(self.record.width, _LINES_FETCHED * _CACHE_LINE) - 1
        for column in {*range(0, last, _CACHE_LINE), last}:
            (self.compartment(index) + column).prefetch()
        for fetch in self.fetches_beside * with_rest:
            fetch(index)

    def prefetch_behind(self, index: Number) -> None:
        """What a record points to. The record itself should have come by now."""
        for fetch in self.fetches_behind:
            fetch(index)

    def body(self, index: Number) -> Body:
        record = self.compartment(index)
        return Body(self.motion.compartments, record, record + self.record.species, [index])

    @contextmanager
    def on_news(self, listener: Listener) -> Iterator[None]:
        """The block runs if something that the listener reads has jumped since it last did."""
        emit, heard = self.emitter(), self.medium.at(Field.HEARD, listener)
        values = [emit(sp.Symbol(name)).same_bits() for name in self.motion.inputs[listener]]
        news = (heard.of_type(INT)[place].differs(value) for place, value in enumerate(values))
        with self.code.when(reduce(or_, news, self.code.constant(0).differs(0))):
            for place, value in enumerate(values):
                heard.of_type(INT)[place] = value
            yield

    def emitter(
        self, reactants: Sequence[Any] = (), known: Mapping[str, Number] | None = None
    ) -> Emitter:
        """Evaluates expressions for the compartments at these indices, and ``known`` names."""
        variables = self.shared

        def symbol(name: str) -> Number:
            if known is not None and name in known:
                return known[name]
            if name in self._places:
                role, index = self._places[name]
                return self.compartment(reactants[role])[index]
            if name in variables:
                return self.state[variables.index(name)]
            if name == "N":
                return self.size.real()
            return self.time if name == "t" else self._constants[name]

        return self.tables.emitter(symbol)

    def observe(self, time: Number, row: Memory) -> None:
        """Lets the run's ``DriftCode`` fill an output row."""
        population = self._records, self.record.width, self.size, self.state, self._parameters
        # Only drifts need it, and a run must not change with the sums that are recorded.
        uniform = self.code.variable(0.0)
        with self.code.when(self.count[Count.DRIFTS] > 0):
            uniform.set(self.uniform())
        tables = self.code.memory_at(self.count[Count.OBSERVER_TABLES])
        rest = tables, time, uniform.now(), row, self.count[Count.COLUMN_STRIDE]
        self.code.run_at(self.count[Count.OBSERVER], OBSERVER_TAKES, *population, *rest)

    def note_fault(self, fault: Any, value: Number, reactants: Sequence[Any]) -> None:
        self.fault_sites += 1
        self.ask_for_tidying()
        self.count[Count.FAULT].set(fault)
        self.real[Real.FAULTY_VALUE].set(value)
        for register, index in zip((Count.FIRST, Count.SECOND), (*reactants, -1, -1), strict=False):
            self.count[register].set(index)

    def checked_rate(self, rate: Number, transition: int, reactants: Sequence[Any] = ()) -> Number:
        """Notes a bad rate, for the main loop to report once the population is whole again."""
        with self.code.when(~is_rate(rate), likely=False):
            self.note_fault(transition, rate, reactants)
        return rate

    def sample(self, sampler: str, *arguments: Any) -> Number:
        code, drawn, done = self.code, self.code.variable(0), self.code.label()
        # The other strategies keep to NumPy's draws, so that saved runs can be repeated.
        if sampler == "binomial" and self.plan.strategy is Strategy.DARTS:
            probability, trials, _ = arguments
            with code.when(probability.equals(0.5) & (trials <= _MOST_COINS)):
                drawn.set(self._heads(trials))
                code.go_to(done)
        drawn.set(call_sampler(code, sampler, INT, self._generator, *arguments))
        code.place(done)
        return drawn.now()

    def _heads(self, coins: Number) -> Number:
        """Each random bit is a fair coin."""
        code, heads, left = self.code, self.code.variable(0), self.code.variable(coins)
        with code.repeat(lambda: left > 0):
            tossed = self.random_bits() >> (left < 64).choose(64 - left, 0)
            heads.add(code.call("llvm.ctpop.i64", INT, tossed))
            left.add(-64)
        return heads.now()

    def sample_real(self, sampler: str, *arguments: Any) -> Number:
        return call_sampler(self.code, sampler, REAL, self._generator, *arguments)

    def function(self, name: str, argument: Any) -> Number:
        return self.code.maths(name, argument)

    def uniform(self) -> Number:
        return self._from_batch(self._streams.uniforms, Count.UNIFORMS_LEFT)

    def exponential(self) -> Number:
        return self._from_batch(self._streams.exponentials, Count.EXPONENTIALS_LEFT)

    def random_bits(self, on_refill: Callable[[], None] = lambda: None) -> Number:
        return self._from_batch(self._streams.bits, Count.BITS_LEFT, on_refill).same_bits()

    def coming_bits(self, ahead: Number | int) -> Number:
        """Those of a later draw, as a hint. Past the end of the batch they are any others."""
        return self._streams.bits[(self.count[Count.BITS_LEFT] - ahead) & (BATCH - 1)].same_bits()

    def _from_batch(
        self, batch: Memory, register: Count, on_refill: Callable[[], None] = lambda: None
    ) -> Number:
        left = self.count[register]
        with self.code.when(left.equals(0), likely=False):
            self._streams.refill(batch)
            left.set(BATCH)
            on_refill()
        left.add(-1)
        return batch[left]

    def index_below(self, count: Number) -> Number:
        return (self.uniform() * count.real()).whole()


def is_rate(value: Number) -> Number:
    # Adding 0 turns -0 into +0.
    return (value + 0.0).is_within(sys.float_info.max)
