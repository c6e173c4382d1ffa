"""Code that finds the exact time at which a condition on the population turns true."""

from collections.abc import Callable

from compartor_nb.expressions.symbols import TIME
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import larger, smaller
from compartor_nb.native.intervals import bounds
from compartor_nb.ssa.layout import Count, Real, Status
from compartor_nb.ssa.machine import Machine


class Watch:
    """A condition without a value, such as one on M(1) / N for N = 0, counts as false."""

    def __init__(self, machine: Machine) -> None:
        self._machine, self._code = machine, machine.code
        self._conditions = machine.plan.extras.watches
        self._clock, self._holding = machine.real[Real.WATCHED], machine.count[Count.HOLDING]

    def _truths(self, time: Number) -> Number:
        emit, bits = self._machine.emitter(known={"t": time}), self._code.constant(0)
        for place, condition in enumerate(self._conditions):
            bits |= (emit(condition) > 0).whole() << place
        return bits

    def look(self) -> None:
        """After anything that may have changed a condition."""
        if self._conditions:
            self._clock.set(larger(self._clock.now(), self._machine.time))
            truths = self._truths(self._clock.now())
            risen = truths & ~self._holding
            self._holding.set(truths)
            self._machine.count[Count.RISEN].set(risen)
            self._machine.leave_if(risen.differs(0), Status.RISEN)

    def until(self, stop: Number, record: Callable[[Number], None]) -> None:
        """If time alone changes a condition by then, records up to there and looks again.

        A window is passed if interval bounds show that nothing changes in it, and else halved,
        down to two neighbouring floats.
        """
        timed = [condition for condition in self._conditions if condition.has(TIME)]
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
