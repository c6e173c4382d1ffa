"""Code for each channel's total rate, and for picking its reactants.

Pairs are ordered, and each order has half the rate: that is the fair coin for the roles.
Rates that depend on time are bounded over a window, and an event is kept with probability
rate / bound (Lewis and Shedler's thinning), which is exact.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import reduce
from operator import and_
from typing import Any

import sympy as sp

from compartor_nb.expressions.symbols import TIME
from compartor_nb.native.code import Number, Variable
from compartor_nb.native.intervals import bounds
from compartor_nb.ssa.channels import Channel, Strategy, Summation
from compartor_nb.ssa.machine import Machine
from compartor_nb.ssa.population import Population
from compartor_nb.ssa.trees import Tree

#: A difference that is this share of its terms has fewer than seven good digits.
_CANCELLED = 1e-9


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
        bound = bounds(emit, rate, (self.window[0].now(), self.window[1].now()))[1]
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
        sums = [size if f == 1 else picker(f).total() for f in channel.functions]
        if channel.reactants < 2:
            choices = sums[0] if sums else code.constant(1.0)
        elif 1 in channel.functions:
            choices = sums[channel.functions[0] == 1] * (size - 1)
        elif machine.plan.strategy <= Strategy.SLOTS:
            choices = sums[0] * sums[1]
        else:
            choices = self._distinct_pairs(
                *map(picker, (*channel.functions, sp.Mul(*channel.functions)))
            )
            choices = (choices < 0).choose(0.0, choices)
        return choices

    def _distinct_pairs(self, one: Tree, two: Tree, both: Tree) -> Number:
        """The weight of all pairs, less those of a compartment with itself."""
        pairs = self._code.variable(one.total() * two.total() - both.total())
        with self._code.when(pairs < _CANCELLED * both.total(), likely=False):
            # Only one compartment that outweighs all others can do this, so it is set apart.
            heavy = both.dominant()
            ones, twos, own = (tree.total_without(heavy) for tree in (one, two, both))
            pairs.set(one.leaf(heavy) * twos + ones * two.leaf(heavy) + (ones * twos - own))
        return pairs.now()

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
            self._pick_pair(*map(self._population.picker, channel.functions))
        elif channel.reactants:
            lead = channel.reactants == 2 and channel.functions[0] == 1
            leader, follower = (self.second, self.first) if lead else (self.first, self.second)
            if channel.functions[lead] == 1:
                leader.set(self._machine.index_below(self._machine.size))
            else:
                leader.set(self._population.picker(channel.functions[lead]).pick()[0])
            if channel.reactants == 2:
                other = self._machine.index_below(self._machine.size - 1)
                follower.set(other + (other >= leader).whole())
        reactants = [self.first.now(), self.second.now()][: channel.reactants]
        for rate in (channel.shared, *channel.functions):
            if rate.has(TIME):
                now = self._machine.emitter(reactants)(rate)
                self._machine.checked_rate(now, channel.transition, reactants)
                self._machine.pass_unless(
                    self._machine.uniform() * self._bound(channel, rate, reactants) < now
                )

    def _pick_pair(self, one: Any, two: Any) -> None:
        self.first.set(one.pick()[0])
        self.second.set(two.pick()[0])
        with self._code.when(self.first.equals(self.second)):
            if isinstance(one, Tree):
                self._pick_again(one, two)
            else:
                self._machine.waste_step()

    def _pick_again(self, one: Tree, two: Tree) -> None:
        """Independent picks until they differ.

        A compartment picked twice probably outweighs all others, as in gelation, so its pair
        with itself is left out of the next tries.
        """
        code, first, second = self._code, self.first, self.second
        heavy = first.now()
        own = [one.leaf(heavy), two.leaf(heavy)]
        one.set(heavy, 0.0)
        two.set(heavy, 0.0)
        as_first, as_second = own[0] * two.total(), one.total() * own[1]
        total = as_first + as_second + one.total() * two.total()
        with code.repeat(lambda: first.equals(second) & (total > 0)):
            amount = self._machine.uniform() * total
            picks = [tree.find()[0] for tree in (one, two)]
            first.set((amount < as_first).choose(heavy, picks[0]))
            second.set(
                ((amount >= as_first) & (amount < as_first + as_second)).choose(heavy, picks[1])
            )
        one.set(heavy, own[0])
        two.set(heavy, own[1])
        self._machine.pass_unless(
            first.differs(second) & (one.leaf(first) > 0) & (two.leaf(second) > 0)
        )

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
