"""Code that finds the exact time at which a condition on the population turns true."""

import math
from collections.abc import Callable

from compartor_nb.expressions.symbols import TIME
from compartor_nb.native.code import Number, Variable
from compartor_nb.native.expressions import larger, least, smaller
from compartor_nb.native.intervals import bounds
from compartor_nb.ssa.agenda import Agenda
from compartor_nb.ssa.crossings import Crossings, just_before
from compartor_nb.ssa.layout import Count, Real, Status
from compartor_nb.ssa.machine import Machine
from compartor_nb.ssa.motion import Listener
from compartor_nb.ssa.paths import Paths

#: A search goes this many times as far ahead as nothing has changed, so that few are needed.
_AHEAD = 64.0


class Watch:
    """A condition without a value, such as one on M(1) / N for N = 0, counts as false."""

    def __init__(self, machine: Machine, agenda: Agenda) -> None:
        self._machine, self._code, self._agenda = machine, machine.code, agenda
        self._flowing, self._crossings = machine.motion.watches, Crossings(machine, machine.medium)
        #: By the places of their bits, as are those that read flowing values.
        self._conditions = {
            place: condition
            for place, condition in enumerate(machine.plan.extras.watches)
            if place not in self._flowing
        }
        self._clock, self._holding = machine.real[Real.WATCHED], machine.count[Count.HOLDING]
        self._flowing_bits = sum(1 << place for place in self._flowing)

    def _truths(self, time: Number) -> Number:
        """With the flowing ones as they were."""
        return self._crossings.truths(self._conditions, time) | (self._holding & self._flowing_bits)

    def look(self) -> None:
        """After anything that may have changed a condition."""
        machine = self._machine
        if machine.plan.extras.watches:
            self._clock.set(larger(self._clock.now(), machine.time))
            truths = self._code.variable(self._truths(self._clock.now()))
            if self._flowing:
                self._look_at_flowing(truths)
            risen = truths & ~self._holding
            self._holding.set(truths)
            machine.count[Count.RISEN].set(risen)
            with self._code.when(risen.differs(0), likely=False):
                Paths(machine).show_all(self._clock.now())
                machine.leave(Status.RISEN)

    def _look_at_flowing(self, truths: Variable) -> None:
        """A total costs a pass over all compartments, so only after what can change it."""
        machine, is_watched = self._machine, self._machine.count[Count.IS_WATCHED]
        with machine.on_news(Listener.WATCH):
            is_watched.set(0)
        with self._code.when(is_watched.equals(0)):
            is_watched.set(1)
            found = self._crossings.truths(self._flowing, self._clock.now())
            truths.set((truths & ~self._flowing_bits) | found)
            machine.real[Real.SEARCHED_FROM].set(self._clock)
            machine.real[Real.SEARCHED].set(self._clock)
            machine.real[Real.CROSSING].set(math.inf)

    def until(self, stop: Number, record: Callable[[Number], None]) -> None:
        """If time alone changes a condition by then, records up to there and looks again."""
        if not self._flowing:
            self._follow_time(stop, record)
            return
        machine, crossing = self._machine, self._machine.real[Real.CROSSING]
        self._search_ahead(stop)
        self._follow_time(least([stop, just_before(crossing.now())]), record)
        with self._code.when(crossing <= stop, likely=False):
            record(just_before(crossing.now()))
            self._clock.set(crossing)
            machine.count[Count.IS_WATCHED].set(0)
            machine.count_towards_limit(Count.TRIALS)
            self._code.go_to(machine.again)

    def _search_ahead(self, stop: Number) -> None:
        real, motion = self._machine.real, self._machine.motion
        searched, crossing = real[Real.SEARCHED], real[Real.CROSSING]
        with self._code.when((searched < stop) & crossing.equals(math.inf)):
            ends = [stop + (stop - real[Real.SEARCHED_FROM]) * _AHEAD, real[Real.END].now()]
            if motion.compartments.integrated or motion.medium.integrated:
                ends.append(self._agenda.soonest.now())
            held, horizon = self._holding & self._flowing_bits, least(ends)
            crossing.set(self._crossings.search(self._flowing, held, searched.now(), horizon))
            searched.set(horizon)

    def _follow_time(self, stop: Number, record: Callable[[Number], None]) -> None:
        """A window is passed if interval bounds show that nothing changes in it, and else halved,
        down to two neighbouring floats.
        """
        timed = [condition for condition in self._conditions.values() if condition.has(TIME)]
        if not timed:
            return
        machine, code, clock = self._machine, self._code, self._clock
        length = code.variable(stop - clock)
        with code.repeat(lambda: clock < stop):
            machine.count_towards_limit(Count.TRIALS)
            machine.leave_if(machine.is_overworked(), Status.PAUSED)
            machine.work.add(len(timed))
            start = clock.now()
            end = smaller(larger(start + length, code.maths("nextafter", start, stop)), stop)
            emit, is_calm = machine.emitter(), code.constant(0).equals(0)
            for condition in timed:
                low, high = bounds(emit, condition, (start, end))
                is_calm &= ~(low < high)
            middle = 0.5 * (start + end)
            is_shortest = ~((start < middle) & (middle < end))
            has_changed = self._truths(end).differs(self._holding)
            with code.when(is_shortest & has_changed):
                record(start)
                clock.set(end)
                code.go_to(machine.again)
            is_passed = is_shortest | (is_calm & ~has_changed)
            clock.set(is_passed.choose(end, start))
            length.set((end - start) * is_passed.choose(2.0, 0.5))
