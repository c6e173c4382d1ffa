"""Code for the values that flow: where each is at a time, and where it can be within a window.

The path is what counts. A flowing value's column in the content only shows it at some time, for
the code that reads contents, so showing a body never changes a run.

dV/dt = a + b V has the closed form V₀ + (a + b V₀) (exp(b τ) - 1) / b. Any other value follows the
polynomial of its last step, V₀ + c₁ θ + ... + c₄ θ⁴, where θ goes from 0 to 1.
"""

import sys
from collections.abc import Collection, Iterator
from contextlib import nullcontext
from functools import reduce
from operator import or_

import sympy as sp

from compartor_nb.expressions.intervals import Interval
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import function_value, larger, smaller
from compartor_nb.native.intervals import enclosure
from compartor_nb.notation.sums import term_of
from compartor_nb.ssa.channels import ROLES
from compartor_nb.ssa.layout import Count, Status
from compartor_nb.ssa.machine import Body, Machine
from compartor_nb.ssa.motion import Field

DEGREE = 4
Ranges = dict[sp.Symbol, Interval]


def size_of(value: Number) -> Number:
    return function_value("abs", [value])


def is_finite(value: Number) -> Number:
    return size_of(value) <= sys.float_info.max


class Paths:
    def __init__(self, machine: Machine) -> None:
        self._machine, self._code, self._plan = machine, machine.code, machine.plan

    def coefficients(self, body: Body, column: int) -> list[Number]:
        """The a and b of a closed form, as they were at its start."""
        fields = zip((Field.CONSTANT, Field.FACTOR), body.part.closed[column], strict=True)
        return [
            self._code.constant(float(part)) if part.is_Number else body(field, column).now()
            for field, part in fields
        ]

    def value(self, body: Body, column: int, time: Number) -> Number:
        code, base = self._code, body(Field.BASE, column).now()
        if column not in body.part.closed:
            share, terms = self._share(body, time), body.at(Field.SLOPES, column)
            rest = reduce(lambda s, n: terms[n] + share * s, range(DEGREE - 2, -1, -1), terms[3])
            return base + share * rest
        (constant, factor), (a, b) = body.part.closed[column], self.coefficients(body, column)
        passed = time - body(Field.STAMP, column)
        if factor == 0:
            return passed.equals(0.0).choose(base, base + a * passed)
        power, found = b * passed, code.variable(base)
        if constant == 0:
            with code.when(~passed.equals(0.0) & ~base.equals(0.0)):
                found.set(base * code.maths("exp", power))
            return found.now()
        slope = a + b * base
        # Once most of the way is gone, the distance that is left has the better digits.
        with code.when(power < -0.5):
            found.set((base + a / b) * code.maths("exp", power) - a / b)
        with code.when(~(power < -0.5) & ~passed.equals(0.0) & ~slope.equals(0.0)):
            found.set(base + slope * power.equals(0.0).choose(passed, self._grown(power, b)))
        return found.now()

    def _grown(self, power: Number, factor: Number) -> Number:
        return self._code.maths("expm1", power) / factor

    def _share(self, body: Body, time: Number) -> Number:
        return (time - body(Field.START)) * body(Field.PACE)

    def span(self, body: Body, column: int, start: Number, end: Number) -> Interval:
        """A closed form is monotone. With |p''| ≤ m, a polynomial is so over a width w if its ends
        differ by m w², and else it strays from them by m w² / 8 at most."""
        one, two = (self.value(body, column, time) for time in (start, end))
        low, high = smaller(one, two), larger(one, two)
        if column in body.part.closed:
            return low, high
        terms, width = body.at(Field.SLOPES, column), (end - start) * body(Field.PACE)
        bend = sum(size_of(terms[n - 1]) * float(n * (n - 1)) for n in range(2, DEGREE + 1))
        reach = bend * width * width
        margin = (high - low >= reach).choose(0.0, reach * 0.125)
        return low - margin, high + margin

    def show(self, body: Body, time: Number, names: Collection[str] | None = None) -> None:
        """Puts its flowing values, or those of them that have these names, into its content."""
        for column in self._columns(body, names):
            body.content[column] = self.value(body, column, time)

    def _columns(self, body: Body, names: Collection[str] | None) -> list[int]:
        part = body.part
        return [c for c in part.flows if names is None or part.symbols[c].name in names]

    def compartments(self) -> Iterator[Body]:
        """Write the code for one, and it runs for each."""
        machine = self._machine
        machine.work.add(machine.size * 4)
        with self._code.range(0, machine.size) as index:
            yield machine.body(index)

    def _terms(self, names: Collection[str]) -> dict[str, sp.Expr]:
        plan = self._plan
        totals = (name for name in plan.tracked if name in names and name in plan.flowing)
        return {name: term_of(plan.network, name, ROLES[0]) for name in totals}

    def show_shared(self, time: Number, names: Collection[str]) -> None:
        """Those of the medium's values and of the flowing totals that have these names."""
        self.show(self._machine.medium, time, names)
        self.add_up(names, time)

    def add_up(self, names: Collection[str], time: Number | None = None) -> None:
        """The flowing totals among these. Without a time, of the contents as they are shown."""
        machine, terms = self._machine, self._terms(names)
        if not terms:
            return
        sums = {name: self._code.variable(0.0) for name in terms}
        for body in self.compartments():
            if time is not None:
                self.show(body, time, names_in(*terms.values()))
            emit = machine.emitter(body.reactants)
            for name, term in terms.items():
                sums[name].add(emit(term))
        for name, total in sums.items():
            machine.state[machine.shared.index(name)] = total

    def show_all(self, time: Number) -> None:
        """For an output, or for the steps that Python takes."""
        machine, motion = self._machine, self._machine.motion
        if not machine.network.flows:
            return
        if self._plan.extras.stops:
            time = (machine.count[Count.STOPPED] > 0).choose(machine.time, time)
        self._show_finite(machine.medium, time)
        for body in self.compartments() if motion.compartments.flows else ():
            self._show_finite(body, time)

    def _show_finite(self, body: Body, time: Number) -> None:
        self.show(body, time)
        for column in body.part.flows:
            with self._code.when(~is_finite(body.content[column]), likely=False):
                self._machine.time.set(time)
                self.fail(body, column)

    def fail(self, body: Body, column: int) -> None:
        machine = self._machine
        number = [*machine.network.variables].index(body.part.names[column])
        machine.note_fault(number, body.content[column], body.reactants)
        machine.leave(Status.BAD_FLOW)

    def own_ranges(self, body: Body, window: Interval, names: Collection[str]) -> Ranges:
        symbols = body.part.symbols
        return {symbols[c]: self.span(body, c, *window) for c in self._columns(body, names)}

    def shared_ranges(self, window: Interval, names: Collection[str]) -> Ranges:
        """Those of the time, of the medium's values and of the flowing totals."""
        machine, terms = self._machine, self._terms(names)
        ranges = {TIME: window, **self.own_ranges(machine.medium, window, names)}
        sums = {name: (self._code.variable(0.0), self._code.variable(0.0)) for name in terms}
        for body in self.compartments() if terms else ():
            own = self.own_ranges(body, window, names_in(*terms.values()))
            emit = machine.emitter(body.reactants)
            for name, term in terms.items():
                for total, end in zip(sums[name], enclosure(emit, term, own), strict=True):
                    total.add(end)
        return ranges | {sp.Symbol(name): (a.now(), b.now()) for name, (a, b) in sums.items()}

    def pin(self, body: Body, is_checked: bool) -> None:
        """Makes its paths go through its content now. One that does so already is left as it is,
        which keeps an age exact. Totals that a flow reads may be unfinished unless it is checked.
        """
        machine, code, part = self._machine, self._code, body.part
        now, emit = machine.time.now(), machine.emitter(body.reactants)
        for column, form in part.closed.items():
            fields = zip((Field.CONSTANT, Field.FACTOR), form, strict=True)
            fresh = {field: emit(each) for field, each in fields if not each.is_Number}
            changes = [~body(field, column).equals(new) for field, new in fresh.items()]
            # A flow that is no longer the same needs no look at its old path.
            is_off = code.variable(reduce(or_, changes, code.constant(0).differs(0)))
            with code.when(~is_off) if changes else nullcontext():
                is_off.set(~self.value(body, column, now).equals(body.content[column]))
            with code.when(is_off):
                body(Field.BASE, column).set(body.content[column])
                body(Field.STAMP, column).set(now)
                for field, new in fresh.items():
                    body(field, column).set(new)
            for new in fresh.values() if is_checked else ():
                with code.when(~is_finite(new), likely=False):
                    self.fail(body, column)
        if part.integrated:
            offs = (~self.value(body, c, now).equals(body.content[c]) for c in part.integrated)
            with code.when(reduce(or_, offs)):
                body(Field.START).set(now)
                for column in part.integrated:
                    body(Field.BASE, column).set(body.content[column])
        body(Field.PINNED).set(1.0)
