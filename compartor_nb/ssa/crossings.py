"""Code that finds when a condition on flowing values next changes, to the clock's last digit.

The time found is one at which the condition, worked out as anywhere else, reads as changed.
"""

import math
from collections.abc import Collection, Mapping

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.intervals import Interval
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.native.code import Number, Variable
from compartor_nb.native.expressions import Emitter, greatest, least
from compartor_nb.native.intervals import enclosure
from compartor_nb.ssa.machine import Body, Machine
from compartor_nb.ssa.motion import Field, linear_form
from compartor_nb.ssa.paths import Paths, size_of

#: Bounds cannot part two sides that run along each other. After this many windows, those up to
#: this share of the search are judged by their ends.
_PATIENCE, _JUDGED_BY_ENDS = 2000, 2.0**-12
#: A solved time is put off by 1, 2, 4 ... last digits, at most this often.
_NUDGES = 64
#: Each secant has 1.6 times the digits of the last, so a smooth root needs no more than these.
_SECANTS = 12
#: Two last digits, as a share of a number.
_BLUR = 2.0**-51


def just_after(time: Number) -> Number:
    """The next float, of a time that is finite and not negative."""
    return (time.same_bits() + 1).same_bits()


def just_before(time: Number) -> Number:
    return (time > 0).choose((time.same_bits() - 1).same_bits(), -1.0)


class Crossings:
    """Of one body. Conditions are given by the places of their bits."""

    def __init__(self, machine: Machine, body: Body) -> None:
        self._machine, self._code, self._paths = machine, machine.code, Paths(machine)
        self._body, self._varying = body, {TIME.name, *machine.plan.flowing}

    def _emitter_at(self, time: Number, names: Collection[str]) -> Emitter:
        self._paths.show_shared(time, names)
        if self._body.reactants:
            self._paths.show(self._body, time, names)
        return self._machine.emitter(self._body.reactants, {"t": time})

    def truths(self, conditions: Mapping[int, sp.Expr], time: Number) -> Number:
        emit, bits = self._emitter_at(time, names_in(*conditions.values())), self._code.constant(0)
        for place, condition in conditions.items():
            bits |= (emit(condition) > 0).whole() << place
        return bits

    def next_look(self, condition: sp.Expr, holds: Number, horizon: Number) -> Number:
        """From now on it does not change before this time, or else not up to the horizon."""
        now, relations = self._machine.time.now(), self._relations(condition)
        forms = [self._linear(relation) for relation in relations]
        if None in forms:
            return self.search({0: condition}, holds.whole(), now, horizon)
        times = [
            self._solved(r, *form, horizon)
            for r, form in zip(relations, forms, strict=True)
            if form
        ]
        return least([*times, self._code.constant(math.inf)])

    def _relations(self, condition: sp.Expr) -> list[sp.Expr]:
        """The parts of an 'and' or an 'or' that time can change."""
        if isinstance(condition, Choice):
            return [*dict.fromkeys(r for part in condition.args for r in self._relations(part))]
        return [condition] if names_in(condition) & self._varying else []

    def _linear(self, relation: sp.Expr) -> tuple[int | None, sp.Expr, sp.Expr] | None:
        """If it compares a + b V with 0, for the time or one closed form: its column, a and b."""
        if not _is_inequality(relation):
            return None
        part, (left, right) = self._body.part, relation.args
        columns = {TIME: None, **{part.symbols[column]: column for column in part.closed}}
        for symbol in relation.free_symbols & columns.keys():
            gap = left - right if relation.sign[0] == ">" else right - left
            if form := linear_form(gap, symbol, self._machine.plan.flowing):
                return columns[symbol], *form
        return None

    def _solved(
        self,
        relation: sp.Expr,
        column: int | None,
        constant: sp.Expr,
        factor: sp.Expr,
        horizon: Number,
    ) -> Number:
        code, now = self._code, self._machine.time.now()
        emit = self._machine.emitter(self._body.reactants)
        gain = emit(factor)
        time = target = (0.0 - emit(constant)) / gain
        if column is not None:
            time, slope = self._arrival(column, target)
            gain *= slope
        held, found = self.truths({0: relation}, now), code.variable(math.inf)
        is_coming = (held > 0).choose(gain < 0, gain > 0)
        with code.when(is_coming & (time < math.inf)):
            found.set(greatest([time, just_after(now)]))
            with code.when(found <= horizon):
                self._nudge(found, relation, held)
        return found.now()

    def _arrival(self, column: int, target: Number) -> tuple[Number, Number]:
        """When a closed form has this value, or NaN if never; and its slope at its start."""
        code, body = self._code, self._body
        (a, b), base = self._paths.coefficients(body, column), body(Field.BASE, column).now()
        slope = a + b * base
        passed = (target - base) / slope
        if body.part.closed[column][1] != 0:
            growth, logarithm = b * passed, code.variable(0.0)
            with code.when(growth < -0.5):
                logarithm.set(code.maths("log", (a + b * target) / slope))
            with code.when(~(growth < -0.5)):
                logarithm.set(code.maths("log1p", growth))
            passed = growth.equals(0.0).choose(passed, logarithm / b)
        return body(Field.STAMP, column) + passed, slope

    def _nudge(self, time: Variable, relation: sp.Expr, held: Number) -> None:
        code = self._code
        step, left = code.variable(just_after(time.now()) - time), code.variable(_NUDGES)
        with code.repeat(lambda: self.truths({0: relation}, time.now()).equals(held) & (left > 0)):
            time.add(step)
            step.add(step)
            left.add(-1)

    def search(
        self, conditions: Mapping[int, sp.Expr], held: Number, start: Number, horizon: Number
    ) -> Number:
        """The first time up to the horizon at which the truths are not those held, or infinity.

        A window is passed if bounds show that nothing changes in it, and else halved.
        """
        machine, code, names = self._machine, self._code, names_in(*conditions.values())
        clock, length, tries = (
            code.variable(start),
            code.variable(horizon - start),
            code.variable(0),
        )
        found = code.variable(math.inf)
        relations = [part for each in conditions.values() for part in self._relations(each)]
        with code.repeat(lambda: (clock < horizon) & (just_after(clock.now()) < found)):
            tries.add(1)
            early = clock.now()
            end = early + (early + length < found).choose(length, (found - early) * 0.5)
            end = greatest([least([end, horizon]), just_after(early)])
            ranges = self._paths.shared_ranges((early, end), names)
            if self._body.reactants:
                ranges |= self._paths.own_ranges(self._body, (early, end), names)
            emit, is_calm = machine.emitter(self._body.reactants), code.constant(0).equals(0)
            for condition in conditions.values():
                low, high = enclosure(emit, condition, ranges)
                is_calm &= ~(low < high)
            is_calm |= end.equals(just_after(early))
            is_calm |= (tries > _PATIENCE) & (end - early <= (horizon - start) * _JUDGED_BY_ENDS)
            has_changed = self.truths(conditions, end).differs(held)
            is_passed, is_first = is_calm & ~has_changed, has_changed & found.equals(math.inf)
            found.set(has_changed.choose(end, found))
            clock.set(is_passed.choose(end, early))
            length.set((end - early) * is_passed.choose(2.0, 0.5))
            if len(relations) == 1 and _is_inequality(relations[0]):
                with code.when(is_first):
                    before, after = self._around_root(relations[0], early, end)
                    with code.when((before > early) & (after < end)):  # noqa: SIM117
                        with code.when(self.truths(conditions, after).differs(held)):
                            found.set(after)
                            length.set(before - early)
        machine.work.add(tries * 4)
        return found.now()

    def _around_root(self, relation: sp.Expr, start: Number, end: Number) -> Interval:
        """Two times on either side of where its sides meet, by the secant method.

        This is only a guess, which spares the search some fifty halvings if it proves right.
        """
        code, turn = self._code, self._code.variable(0)
        time, last_time, last_gap = (code.variable(each) for each in (start, end, 0.0))
        margin, again = code.variable(0.0), code.place(code.label())
        left, right = map(self._emitter_at(time.now(), names_in(relation)), relation.args)
        gap = left - right
        pace = (time - last_time) / (gap - last_gap)
        step = turn.equals(0).choose(end - start, 0.0 - gap * pace)
        # The rounding of the clock, and that of the sides over the slope of the first secant.
        blur = end + (size_of(left) + size_of(right)) * size_of(pace)
        margin.set(turn.equals(1).choose(blur * _BLUR, margin))
        last_time.set(time)
        last_gap.set(gap)
        time.add(step)
        turn.add(1)
        with code.when((size_of(step) > margin) & (turn < _SECANTS)):
            code.go_to(again)
        return time - margin, time + margin


def _is_inequality(relation: sp.Expr) -> bool:
    return isinstance(relation, Relation) and relation.sign[0] in "<>"
