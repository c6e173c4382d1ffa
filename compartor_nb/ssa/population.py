"""Code that keeps every sum over the population right as compartments come, change and go."""

import itertools
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import sympy as sp

from compartor_nb.expressions.symbols import Content
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import Emitter, least
from compartor_nb.notation.sums import term_of
from compartor_nb.ssa.agenda import Agenda
from compartor_nb.ssa.channels import ROLES, Channel, Summation
from compartor_nb.ssa.layout import Count
from compartor_nb.ssa.machine import Machine
from compartor_nb.ssa.picker import Picker
from compartor_nb.ssa.thinning import Thinning
from compartor_nb.ssa.totals import Totals

#: A row sum that has fallen to this share of its peak has lost its digits, and is redone.
_CANCELLED = 1e-6


class Population:
    def __init__(self, machine: Machine, kind: type[Picker], agenda: Agenda) -> None:
        self._agenda, self.thinning = agenda, Thinning(machine, agenda)
        self._machine, self._code, self._plan = machine, machine.code, machine.plan
        #: One for each feature, and last the one for the local rates.
        self.pickers = [kind(machine, n) for n in range(len(machine.record.weights))]
        self._kernels = [c for c in machine.plan.channels if c.method is Summation.ROWS]
        self._totals = Totals(machine.code, machine.state, machine.plan)
        #: Whether ``detach`` has anything to do.
        self.keeps_sums = bool(self._kernels or {*machine.plan.tracked} - machine.plan.flowing)

    def picker(self, feature: sp.Expr) -> Picker:
        return self.pickers[self._plan.features.index(feature)]

    @contextmanager
    def others(self, index: Number) -> Iterator[Number]:
        """A loop over all compartments but this one."""
        self._machine.work.add(self._machine.size)
        with (
            self._code.range(0, self._machine.size) as other,
            self._code.when(other.differs(index)),
        ):
            yield other

    def attach(self, index: Number, content: Sequence[Number] = (), kept: int = 0) -> None:
        """Adds a compartment's new content to all sums. Giving it spares reading it back.

        The first ``kept`` local rates are known to be as they were.
        """
        machine, plan = self._machine, self._plan
        names = (symbol.name for symbol in Content(ROLES[0], plan.network.species))
        emit = machine.emitter([index], dict(zip(names, content, strict=False)))
        record = machine.compartment(index)
        local, start = plan.local[kept:], machine.record.carried + kept
        ranges = [self._bounds(emit, rate, transition, [index], True) for transition, rate in local]
        rates = [high for _, high in ranges]
        weights = [self._bounds(emit, feature, 0, [index], False)[1] for feature in plan.features]
        self._track(index, +1)
        # Adding 0 turns -0 into +0, so that the sums sort as their bits do.
        before = record[start - 1] if kept else self._code.constant(0.0)
        sums = list(itertools.accumulate(rates, initial=before))
        for column, running in enumerate(sums[1:], start):
            record[column] = running
        for column, below, (low, _) in zip(
            machine.record.floors[kept:], sums, ranges, strict=False
        ):
            record[column] = below + low
        if rates:
            # One test for all: NaN and infinity show in the sum.
            is_sound = (least(rates) >= 0) & sums[-1].is_within(sys.float_info.max)
            with self._code.when(~is_sound, likely=False):
                for (transition, _), rate in zip(local, rates, strict=True):
                    machine.checked_rate(rate, transition, [index])
        for weight in weights:
            # No one transition is to blame yet: the unfactored code will find out which.
            machine.checked_rate(weight, 0)
        for picker, weight in zip(
            self.pickers, weights + sums[-1:] * bool(plan.local), strict=True
        ):
            picker.set(index, weight)
        for channel in self._kernels:
            self.sum_row(channel, index)
            with self.others(index) as other:
                row = machine.compartment(other) + machine.record.rows[channel]
                row[0] = row[0] + self.kernel(channel, other, index)

    def _bounds(
        self, emit: Emitter, rate: sp.Expr, transition: int, reactants: list[Number], is_whole: bool
    ) -> tuple[Number, Number]:
        if self.thinning.applies_to(rate):
            return self.thinning.bounds(emit, rate, transition, reactants, is_whole)
        return emit(rate), emit(rate)

    def detach(self, index: Number) -> None:
        """Takes a compartment's content out of the sums that ``attach`` would not overwrite."""
        self._track(index, -1)
        for channel in self._kernels:
            with self.others(index) as other:
                row = self._machine.compartment(other) + self._machine.record.rows[channel]
                peak = self._machine.compartment(other) + self._machine.record.peaks[channel]
                lost, before = self.kernel(channel, other, index), row[0]
                with self._code.when(before > peak[0], likely=False):
                    peak[0] = before
                least, row[0] = _CANCELLED * peak[0], before - lost
                with self._code.when(row[0] < least, likely=False):
                    self.sum_row(channel, other, without=index)

    def remove(self, index: Number) -> None:
        """The last compartment takes the place of this one."""
        machine = self._machine
        self.detach(index)
        machine.size.add(-1)
        machine.count[Count.STOCK].add(-1)
        last = machine.size.now()
        with self._code.range(0, machine.record.owned) as column:
            machine.compartment(index)[column] = machine.compartment(last)[column]
        for picker in self.pickers:
            picker.move(last, index)
        self._agenda.move(last, index)

    def kernel(self, channel: Channel, first: Number, second: Number) -> Number:
        emit, pair = self._machine.emitter([first, second]), [first, second]
        rate = self._bounds(emit, channel.functions[0], channel.transition, pair, False)[1]
        return self._machine.checked_rate(rate, channel.transition, pair)

    def sum_row(self, channel: Channel, index: Number, without: Number | None = None) -> None:
        total = self._code.variable(0.0)
        with (
            self.others(index) as other,
            self._code.when(other.differs(index if without is None else without)),
        ):
            total.add(self.kernel(channel, index, other))
        self._machine.compartment(index)[self._machine.record.rows[channel]] = total
        self._machine.compartment(index)[self._machine.record.peaks[channel]] = total

    def _track(self, index: Number, sign: int) -> None:
        machine, network = self._machine, self._plan.network
        emit = machine.emitter([index])
        for position, name in enumerate(self._plan.tracked):
            if name in self._plan.flowing:
                continue
            add = self._totals.add_real if name in self._plan.real_totals else self._totals.add
            add(position, emit(term_of(network, name, ROLES[0])), sign)
