"""Code for each channel's total rate, and for picking its reactants.

Pairs are ordered, and each order has half the rate: that is the fair coin for the roles.
Rates that depend on time are bounded over a window, and an event is kept with probability
rate / bound (Lewis and Shedler's thinning), which is exact.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import reduce
from operator import and_

import sympy as sp

from compartor_nb.expressions.symbols import TIME
from compartor_nb.native.code import Number, Variable
from compartor_nb.native.intervals import bounds
from compartor_nb.ssa.channels import Channel, Summation
from compartor_nb.ssa.layout import IN_CACHE, Real
from compartor_nb.ssa.machine import Machine
from compartor_nb.ssa.population import Population


class Selection:
    def __init__(self, machine: Machine, population: Population) -> None:
        self._machine, self._code, self._population = machine, machine.code, population
        #: The window's ends. ``first`` and ``second`` receive the reactants.
        self.window = self._code.variable(0.0), self._code.variable(0.0)
        self.first, self.second = self._code.variable(0), self._code.variable(0)

    def total_rate(self, channel: Channel) -> Number:
        """The channel's rate for the whole population; a bound on it, if it depends on time."""
        total, choices = self._code.variable(0.0), self._sum_over_reactants(channel)
        conditions = [self._machine.size >= channel.reactants] * bool(channel.reactants)
        conditions += [choices.differs(0.0)] * any(each != 1 for each in channel.functions)
        # With nothing to act on, a factor such as k / N need not even be defined.
        with self._code.when(reduce(and_, conditions)) if conditions else nullcontext():
            shared = self._bound(channel, channel.shared, [], checked=True)
            total.set(shared * choices * (0.5 if channel.reactants == 2 else 1.0))
        return total.now()

    def _bound(
        self, channel: Channel, rate: sp.Expr, reactants: Sequence[Number], checked: bool = False
    ) -> Number:
        emit = self._machine.emitter(reactants)
        times, thinning = (self.window[0].now(), self.window[1].now()), self._population.thinning
        if thinning.applies_to(rate):
            is_whole = not channel.reactants
            return thinning.bounds(emit, rate, channel.transition, reactants, is_whole, times)[1]
        bound = bounds(emit, rate, times)[1]
        if checked:
            self._machine.checked_rate(emit(rate), channel.transition, reactants)
        return bound

    def _sum_over_reactants(self, channel: Channel) -> Number:
        machine, code, size = self._machine, self._code, self._machine.size.real()
        if channel.method is not Summation.FACTORS:
            total = code.variable(0.0)
            machine.work.add(machine.size)
            with code.range(0, machine.size) as index:
                row = machine.compartment(index) + machine.record.rows[channel]
                if channel.method is Summation.SCAN:
                    row[0] = self._scanned_row(channel, index)
                total.add(row[0])
            return total.now()
        picker = self._population.picker
        if channel.reactants == 2 and 1 not in channel.functions:
            one, two = map(picker, channel.functions)
            return one.pair_total(two, lambda: picker(sp.Mul(*channel.functions)))
        sums = [size if f == 1 else picker(f).total() for f in channel.functions]
        if channel.reactants == 2:
            return sums[channel.functions[0] == 1] * (size - 1)
        return sums[0] if sums else code.constant(1.0)

    def _scanned_row(self, channel: Channel, index: Number) -> Number:
        if channel.reactants == 1:
            return self._bound(channel, channel.functions[0], [index], checked=True)
        total = self._code.variable(0.0)
        with self._population.others(index) as other:
            total.add(self._bound(channel, channel.functions[0], [index, other], checked=True))
        return total.now()

    def pick(self, channel: Channel) -> None:
        if channel.method is not Summation.FACTORS:
            self._pick_by_rows(channel)
        elif channel.reactants == 2 and 1 not in channel.functions:
            one, two = map(self._population.picker, channel.functions)
            self.first.set(one.pick()[0])
            self.second.set(two.pick()[0])
            with self._code.when(self.first.equals(self.second)):
                one.picked_twice(two, self.first, self.second)
        elif channel.reactants:
            lead = channel.reactants == 2 and channel.functions[0] == 1
            leader, follower = (self.second, self.first) if lead else (self.first, self.second)
            if channel.functions[lead] == 1:
                leader.set(self._any_below(self._machine.size, Real.COMING_FIRST))
            else:
                leader.set(self._population.picker(channel.functions[lead]).pick()[0])
            if channel.reactants == 2:
                other = self._any_below(self._machine.size - 1, Real.COMING_SECOND)
                follower.set(other + (other >= leader).whole())
        reactants = [self.first.now(), self.second.now()][: channel.reactants]
        for rate in (channel.shared, *channel.functions):
            if self._population.thinning.applies_to(rate):
                continue
            if rate.has(TIME):
                now = self._machine.emitter(reactants)(rate)
                self._machine.checked_rate(now, channel.transition, reactants)
                self._machine.pass_unless(
                    self._machine.uniform() * self._bound(channel, rate, reactants) < now
                )
        self._thin_flowing(channel, reactants)

    def _any_below(self, count: Number, register: Real) -> Number:
        """Among many compartments with flows or waits, it is drawn and fetched one pick early."""
        machine, code, coming = self._machine, self._code, self._machine.real[register]
        share = code.variable(machine.uniform())
        if machine.motion.times_compartments:
            with code.when(machine.size > IN_CACHE, likely=False):
                later = share.now()
                with code.when(coming.equals(0.0), likely=False):
                    coming.set(machine.uniform() + 1.0)
                share.set(coming - 1.0)
                coming.set(later + 1.0)
                machine.prefetch((later * count.real()).whole())
        return (share * count.real()).whole()

    def _thin_flowing(self, channel: Channel, reactants: list[Number]) -> None:
        """Below a factor's lower bound its value is not needed, which may be a costly total."""
        machine, thinning = self._machine, self._population.thinning
        is_factored = channel.method is Summation.FACTORS
        owners = [[each] for each in reactants] if is_factored else [reactants]
        for rate, own in zip((channel.shared, *channel.functions), ([], *owners), strict=True):
            if thinning.applies_to(rate):
                times = self.window[0].now(), self.window[1].now()
                low, high = thinning.limits(machine.emitter(own), rate, own, times)
                level = machine.uniform() * high
                with self._code.when(~(level < low)):
                    thinning.thin(level, rate, channel.transition, own)
                    thinning.count_waste(rate, own)

    def _pick_by_rows(self, channel: Channel) -> None:
        machine, code, column = self._machine, self._code, self._machine.record.rows[channel]
        total = code.variable(0.0)
        with code.range(0, machine.size) as index:
            total.add(machine.compartment(index)[column])
        amount = self._start_search(self.first, total)
        with code.range(0, machine.size) as index:
            self._search(self.first, amount, index, machine.compartment(index)[column])
        self._machine.pass_unless(self.first >= 0)
        if channel.reactants == 2:
            first = self.first.now()
            amount = self._start_search(self.second, machine.compartment(first)[column])
            with self._population.others(first) as other:
                self._search(
                    self.second,
                    amount,
                    other,
                    self._bound(channel, channel.functions[0], [first, other]),
                )
            self._machine.pass_unless(self.second >= 0)

    def _start_search(self, found: Variable, total: Number) -> Variable:
        found.set(-1)
        return self._code.variable(self._machine.uniform() * total)

    def _search(self, found: Variable, amount: Variable, index: Number, weight: Number) -> None:
        with self._code.when((amount >= 0) & (amount < weight)):
            found.set(index)
        amount.set(amount - weight)
