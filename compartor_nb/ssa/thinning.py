"""Code for rates that read flowing values.

Each body keeps bounds on its values over a window of time, and interval arithmetic makes of them
a bound on a rate. That bound is picked as any rate is, and the event is kept with the probability
rate / bound, which is exact for any window. A window's length decides only the cost: it is halved
where darts are wasted, and doubled where it ends with few wasted. A dart below the rate's lower
bound is kept without a look at the rate, which is Marsaglia's squeeze.
"""

import math
import sys
from collections.abc import Sequence

import sympy as sp

from compartor_nb.expressions.intervals import Interval
from compartor_nb.expressions.symbols import TIME, Content, names_in
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import Emitter, greatest, least
from compartor_nb.native.intervals import enclosure
from compartor_nb.ssa.agenda import Agenda
from compartor_nb.ssa.channels import ROLES, Strategy
from compartor_nb.ssa.crossings import just_after
from compartor_nb.ssa.layout import Count, Real
from compartor_nb.ssa.machine import Body, Machine
from compartor_nb.ssa.motion import Field
from compartor_nb.ssa.paths import Paths, Ranges, is_finite

#: A new window costs about as much as this many darts. The gap between a compartment's bounds on
#: its rates, times the window's length, stays below it, and twice as many wasted darts halve it.
_DARTS_FOR_A_WINDOW = 6.0
#: The work of a wasted dart, in rates.
_DART = 8
#: A rate is below 0 only by rounding if that makes fewer events than this in a whole run.
_ROUNDED_AWAY = 1e-7
#: As shares of the run: the first window, and those down to which one is halved while a rate may
#: be negative in it, while a factor of a rate may be, and while either has no finite bound.
_FIRST, _FOR_A_RATE, _FOR_A_FACTOR, _FOR_A_BOUND = 2.0**-4, 2.0**-8, 2.0**-16, 2.0**-48


class Thinning:
    def __init__(self, machine: Machine, agenda: Agenda) -> None:
        self._machine, self._code, self._plan = machine, machine.code, machine.plan
        self._paths, self._agenda = Paths(machine), agenda

    def applies_to(self, rate: sp.Expr) -> bool:
        return bool(names_in(rate) & self._plan.flowing)

    def _read(self, rate: sp.Expr, reactants: Sequence[Number]) -> list[tuple[Body, Ranges]]:
        """The bodies whose flowing values it reads, with their bounds as the rate names them."""
        machine, found = self._machine, []
        species = machine.network.species
        bodies = [
            (machine.body(i), Content(r, species)) for i, r in zip(reactants, ROLES, strict=False)
        ]
        for body, symbols in [*bodies, (machine.medium, machine.medium.part.symbols)]:
            named = dict(zip((each.name for each in body.part.symbols), symbols, strict=True))
            ranges = {
                symbol: (body(Field.LOW, name).now(), body(Field.HIGH, name).now())
                for name in body.part.bounded
                if (symbol := named.get(name, sp.Symbol(name))) in rate.free_symbols
            }
            found += [(body, ranges)] * bool(ranges)
        return found

    def limits(
        self, emit: Emitter, rate: sp.Expr, reactants: Sequence[Number], times: Interval | None
    ) -> Interval:
        ranges = {s: ends for _, own in self._read(rate, reactants) for s, ends in own.items()}
        return enclosure(emit, rate, ranges | ({TIME: times} if times else {}))

    def bounds(
        self,
        emit: Emitter,
        rate: sp.Expr,
        transition: int,
        reactants: Sequence[Number],
        is_whole: bool,
        times: Interval | None = None,
    ) -> Interval:
        """On a whole rate or a factor of one. They are 0 if shorter windows must come first."""
        machine, code = self._machine, self._code
        low, high = self.limits(emit, rate, reactants, times)
        is_bounded, bound = high <= sys.float_info.max, code.variable(high)
        floor = code.variable(low)
        with code.when(~((low >= 0) & is_bounded), likely=False):
            floor.set(0.0)
            # The window of the time is halved by the main loop, while the total is infinite.
            bound.set(is_bounded.choose(greatest([high, code.constant(0.0)]), 0.0))
            if rate.has(TIME):
                bound.set(is_bounded.choose(bound, math.inf))
            with code.when(~(self._is_about_positive(low) & is_bounded)):
                self.value(rate, transition, reactants)
                is_whole = is_whole or rate.has(TIME) or self._plan.strategy is Strategy.UNFACTORED
                share = is_bounded.choose(_FOR_A_RATE if is_whole else _FOR_A_FACTOR, _FOR_A_BOUND)
                is_stuck = code.constant(0).equals(0)
                for body, _ in self._read(rate, reactants):
                    is_stuck &= ~self._narrow(body, share)
                if not rate.has(TIME):
                    # After a factor that may be negative, the run goes on with whole rates.
                    with code.when(is_stuck & ~is_bounded if is_whole else is_stuck):
                        machine.note_fault(transition, is_bounded.choose(low, high), reactants)
        return floor.now(), bound.now()

    def _is_about_positive(self, rate: Number) -> Number:
        return rate * self._machine.real[Real.LAST] >= -_ROUNDED_AWAY

    def _narrow(self, body: Body, share: Number | float) -> Number:
        """Whether its window is longer than this share of the run, and so is halved."""
        is_wide = body(Field.WIDTH) > self._machine.real[Real.LAST] * share
        with self._code.when(is_wide):
            body(Field.LENGTH).set(body(Field.WIDTH) * 0.5)
            body(Field.EXPIRY).set(math.inf)
            self._agenda.ask_for_review(body)
        return is_wide

    def value(self, rate: sp.Expr, transition: int, reactants: Sequence[Number]) -> Number:
        """The rate now."""
        machine, now, names = self._machine, self._machine.time.now(), names_in(rate)
        self._paths.show_shared(now, names)
        for index, role in zip(reactants, ROLES, strict=False):
            own = {name.replace(role, ROLES[0]) for name in names if name.startswith(role)}
            self._paths.show(machine.body(index), now, own)
        value = machine.emitter(reactants)(rate)
        with self._code.when(~(self._is_about_positive(value) & is_finite(value)), likely=False):
            machine.note_fault(transition, value, reactants)
        return value

    def thin(
        self, level: Number, rate: sp.Expr, transition: int, reactants: Sequence[Number]
    ) -> None:
        """Lets time pass with no event, unless the level lies under the rate."""
        machine, code = self._machine, self._code
        value = self.value(rate, transition, reactants)
        with code.when(~((level < value) & (value <= sys.float_info.max))):
            machine.count_towards_limit(Count.TRIALS)
            self.count_waste(rate, reactants)
            # So the main loop still tidies up, and can pause, while no dart is kept.
            machine.tidy_at.add(-1)
            machine.work.add(_DART)
            code.go_to(machine.again)

    def count_waste(self, rate: sp.Expr, reactants: Sequence[Number]) -> None:
        for body, _ in self._read(rate, reactants):
            body(Field.WASTE).add(1.0)
            with self._code.when(body(Field.WASTE) > 2 * _DARTS_FOR_A_WINDOW, likely=False):
                body(Field.WASTE).set(0.0)
                self._narrow(body, _FOR_A_BOUND)

    def collapse(self, body: Body) -> None:
        """A compartment that has just changed has the window of this instant, until its review."""
        for symbol, column in ((body.part.symbols[c].name, c) for c in body.part.flows):
            for field in (Field.LOW, Field.HIGH) if symbol in body.part.bounded else ():
                body(field, symbol).set(body.content[column])
        if body.part.bounded:
            body(Field.WIDTH).set(0.0)
            body(Field.EXPIRY).set(math.inf)

    def longest(self, body: Body) -> Number:
        """The latest end of its next window."""
        machine, length = self._machine, body(Field.LENGTH)
        with self._code.when(machine.time >= body(Field.EXPIRY)):
            length.set(length * (body(Field.WASTE) < _DARTS_FOR_A_WINDOW).choose(2.0, 1.0))
            body(Field.WASTE).set(0.0)
        length.set((length > 0).choose(length, machine.real[Real.LAST] * _FIRST))
        return greatest([machine.time + length, just_after(machine.time.now())])

    def open_window(self, body: Body, latest: Number) -> Number:
        """Bounds its values from now on, and gives the time up to which that holds."""
        machine, code, now = self._machine, self._code, self._machine.time.now()
        end, names = code.variable(latest), body.part.bounded
        attempt = code.place(code.label())
        window = now, end.now()
        if body.reactants:
            ranges = self._paths.own_ranges(body, window, names)
        else:
            ranges = self._paths.shared_ranges(window, names)
        for name in names:
            low, high = ranges[sp.Symbol(name)]
            body(Field.LOW, name).set(low)
            body(Field.HIGH, name).set(high)
        width, gap, emit = end - now, code.constant(0.0), machine.emitter(body.reactants)
        for _, rate in self._plan.local if body.reactants else ():
            if self.applies_to(rate):
                low, high = enclosure(emit, rate, ranges)
                gap += high - low
        waste = gap * width
        can_halve = width > machine.real[Real.LAST] * _FOR_A_BOUND
        with code.when(~(waste <= _DARTS_FOR_A_WINDOW) & can_halve):
            body(Field.LENGTH).set(width * 0.5)
            end.set(least([now + width * 0.5, latest]))
            code.go_to(attempt)
        body(Field.WIDTH).set(width)
        # Twice the length wastes four times as much.
        may_grow = waste * 4.0 <= _DARTS_FOR_A_WINDOW
        body(Field.EXPIRY).set(may_grow.choose(now + body(Field.LENGTH), math.inf))
        return end.now()
