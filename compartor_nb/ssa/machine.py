"""The compiled simulator's registers, memory and random numbers, while its code is written."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from llvmlite import ir

from compartor_nb.native.code import INT, INTS, POINTER, REAL, REALS, Code, Memory, Number
from compartor_nb.native.expressions import Emitter
from compartor_nb.network.symbols import Content
from compartor_nb.ssa.channels import ROLES, RatePlan
from compartor_nb.ssa.drift import TAKES
from compartor_nb.ssa.layout import Count, Real, Record, Status
from compartor_nb.ssa.samplers import call_sampler
from compartor_nb.ssa.streams import BATCH, Streams

#: Rate evaluations in one call: some tens of milliseconds, so that an interrupt is prompt.
_WORK = 4_000_000


class Machine:
    def __init__(self, plan: RatePlan) -> None:
        self.plan, self.network, self.record = plan, plan.network, Record(plan)
        self.module = ir.Module()
        takes = [POINTER, REALS, REALS, INTS, *[REALS] * 6, INTS, INTS, REALS]
        self.code = code = Code(self.module, "advance", INT, takes)
        self._generator, self._records, self.weights, *arrays = code.arguments
        #: ``state`` holds the bulk counts, then the tracked moments and their digits.
        self._counts, self._reals, self._parameters, self.state, *arrays = arrays
        random, self.binomial_cache, self.times, self.snapshots, self.recorded, self.out = arrays
        self._streams = Streams(code, random)
        self.count = {name: code.variable(self._counts[name]) for name in Count}
        self.real = {name: code.variable(self._reals[name]) for name in Real}
        self.size, self.time = self.count[Count.SIZE], self.real[Real.TIME]
        #: Roughly the rates evaluated so far in this call.
        self.work = code.variable(0)
        self._status, self._exit = code.variable(0), code.label()
        #: The start of the main loop. Going there lets time pass with no event.
        self.top = code.label()
        #: The same for less work, while no compartment has come or gone and no bulk count changed.
        self.again = code.label()
        self._places = {
            symbol.name: (role, index)
            for role, name in enumerate(ROLES)
            for index, symbol in enumerate(Content(name, self.network.species))
        }
        self._constants = {n: self._parameters[i] for i, n in enumerate(self.network.parameters)}

    def finish(self) -> None:
        code = self.code
        code.place(self._exit)
        for count, variable in self.count.items():
            self._counts[count] = variable
        for real, variable in self.real.items():
            self._reals[real] = variable
        code.end(self._status)

    def leave_if(self, condition: Number, status: Status) -> None:
        with self.code.when(condition, likely=False):
            self.leave(status)

    def leave(self, status: Status) -> None:
        self._status.set(status)
        self.code.go_to(self._exit)

    def count_towards_limit(self, register: Count) -> None:
        self.count[register].add(1)
        self.leave_if(self.count[register] > self.count[Count.MAX_EVENTS], Status.TOO_MANY_EVENTS)

    def is_overworked(self) -> Number:
        return self.work > _WORK

    def pass_unless(self, condition: Number) -> None:
        with self.code.when(~condition, likely=False):
            self.code.go_to(self.top)

    def waste_step(self) -> None:
        self.count[Count.WASTE].add(1)
        self.code.go_to(self.again)

    def compartment(self, index: Any) -> Memory:
        return self._records + index * self.record.width

    def emitter(
        self, reactants: Sequence[Any] = (), known: Mapping[str, Number] | None = None
    ) -> Emitter:
        """Evaluates expressions for the compartments at these indices, and ``known`` names."""
        variables = [*self.network.bulk, *self.plan.tracked]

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

        return Emitter(self.code, symbol)

    def observe(self, time: Number, row: Memory) -> None:
        """Lets the run's ``DriftCode`` fill an output row."""
        population = self._records, self.record.width, self.size, self.state, self._parameters
        # Only drifts need it, and a run must not change with the sums that are recorded.
        uniform = self.code.variable(0.0)
        with self.code.when(self.count[Count.DRIFTS] > 0):
            uniform.set(self.uniform())
        self.code.run_at(self.count[Count.OBSERVER], TAKES, *population, time, uniform.now(), row)

    def note_fault(self, fault: Any, value: Number, reactants: Sequence[Any]) -> None:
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
        return call_sampler(self.code, sampler, INT, self._generator, *arguments)

    def sample_real(self, sampler: str, *arguments: Any) -> Number:
        return call_sampler(self.code, sampler, REAL, self._generator, *arguments)

    def uniform(self) -> Number:
        return self._from_batch(self._streams.uniforms, Count.UNIFORMS_LEFT)

    def exponential(self) -> Number:
        return self._from_batch(self._streams.exponentials, Count.EXPONENTIALS_LEFT)

    def _from_batch(self, batch: Memory, register: Count) -> Number:
        left = self.count[register]
        with self.code.when(left.equals(0), likely=False):
            self._streams.refill(batch)
            left.set(BATCH)
        left.add(-1)
        return batch[left]

    def index_below(self, count: Number) -> Number:
        return (self.uniform() * count.real()).whole()


def is_rate(value: Number) -> Number:
    return (value >= 0) & (value <= sys.float_info.max)
