"""Code that picks a compartment in proportion to a weight by rejection sampling.

A trial, or dart, is a uniform compartment and a uniform level below a bound on all weights. The
first that lands under its compartment's weight is the pick. That takes bound / mean weight darts,
each far cheaper than an event, and a weight changes in O(1) however far it jumps. Where a few
compartments outweigh the rest, darts are wasteful, and the run goes on with another strategy.

Each weight is rounded up to a cover of whole units, so that their total never gathers a rounding
error. A dart between weight and cover lets time pass with no event, which is thinning, and exact.
"""

import itertools
import operator
from collections.abc import Callable, Mapping
from enum import IntEnum

from compartor_nb.native.code import INT, Number
from compartor_nb.native.expressions import greatest
from compartor_nb.ssa.channels import PickerNeeds
from compartor_nb.ssa.layout import IN_CACHE, Count, Status
from compartor_nb.ssa.machine import Machine
from compartor_nb.ssa.picker import Picker
from compartor_nb.ssa.streams import BATCH

#: The bound, in units: at least, after a rebuild, and at most. Next to no dart then falls between
#: a weight and its cover, and the covers of 2³¹ compartments still add up in one word.
_FEWEST_UNITS, _USUAL_UNITS, _MOST_UNITS = 2**24, 2**29, 2**32
_EXPONENT_BITS = 0x7FF << 52
#: The bound only rises by itself. It is found anew after this many darts for each compartment,
#: and some more, which makes that cost a small share of theirs.
_DARTS_FOR_EACH, _DARTS_BESIDES = 8, 256
#: This many darts, or weights that a rebuild visits, waste one step (as a power of 2). With three
#: steps allowed, a run moves on at twelve darts an event, where slots are about as fast.
_IN_A_STEP = 2
#: In a large population, memory is fetched this many darts early.
_AHEAD = 12
#: The same in stages, for compartments with flows or waits.
_COVER_AHEAD, _RECORD_AHEAD, _HEAP_AHEAD = 40, 24, 8
#: Where rates follow a size or an age, about half of all darts miss, and seldom more in a row.
_AT_ONCE = 3
#: In words, before the covers.
_HEADER = 8


class _DartHeader(IntEnum):
    #: Integers: the sum of the covers, the bound on them, the darts since the last rebuild, and 0
    #: if the next is due.
    TOTAL = 0
    BOUND = 1
    THROWN = 2
    IS_CURRENT = 3
    #: Reals: the unit, which is a power of 2; 2⁵² units; and the step between a dart's 2⁵³ levels.
    UNIT = 4
    OFFSET = 5
    STEP = 6


class RejectionSampler(Picker):
    needs = PickerNeeds(memory=(1, _HEADER))

    def __init__(self, machine: Machine, number: int) -> None:
        super().__init__(machine, number)
        self._reals = machine.weights + number * _HEADER
        self._wholes, pickers = self._reals.of_type(INT), len(machine.record.weights)
        start = machine.count[Count.CAPACITY] * number + pickers * _HEADER
        self._covers = machine.weights.of_type(INT) + start
        machine.fetches_beside.append(lambda index: (self._covers + index).prefetch())

    def total(self) -> Number:
        return self._wholes[_DartHeader.TOTAL].real() * self._reals[_DartHeader.UNIT]

    def _units(self, weight: Number) -> Number:
        """Enough to cover it, and none for 0. Added to 2⁵² units, it is rounded to whole ones."""
        rounded = (weight + self._reals[_DartHeader.OFFSET]).same_bits() - self._wholes[
            _DartHeader.OFFSET
        ]
        return rounded + (weight.same_bits() > 0).whole()

    def set(self, index: Number, weight: Number) -> None:
        code = self.code
        self.machine.compartment(index)[self.weight] = weight
        units = self._units(weight)
        with code.when(units > self._wholes[_DartHeader.BOUND], likely=False):
            self._set_bound(units)
            with code.when(~((units >= _FEWEST_UNITS) & (units <= _MOST_UNITS))):
                self._outdate()
        self._add_to_total(units - self._covers[index])
        self._covers[index] = units

    def move(self, source: Number, target: Number) -> None:
        self._add_to_total(0 - self._covers[target])
        self._covers[target] = self._covers[source]
        self._covers[source] = 0

    def _set_bound(self, units: Number) -> None:
        self._wholes[_DartHeader.BOUND] = units
        self._reals[_DartHeader.STEP] = units.real() * self._reals[_DartHeader.UNIT] * 2.0**-53

    def _add_to_total(self, change: Number) -> None:
        self._wholes[_DartHeader.TOTAL] = total = self._wholes[_DartHeader.TOTAL] + change
        # So no pick takes more than four darts for each compartment, on average.
        with self.code.when(total * 4 < self._wholes[_DartHeader.BOUND], likely=False):
            self._outdate()

    def _outdate(self) -> None:
        self._wholes[_DartHeader.IS_CURRENT] = 0
        self.machine.ask_for_tidying()

    def maintain(self) -> None:
        """Finds the bound and the unit anew."""
        machine, code = self.machine, self.code
        with code.when(self._wholes[_DartHeader.IS_CURRENT].equals(0), likely=False):
            heaviest, total = code.variable(0.0), code.variable(0)
            with code.range(0, machine.size) as index:
                heaviest.set(greatest([machine.compartment(index)[self.weight], heaviest]))
            size = (heaviest > 0).choose(heaviest, 1.0)
            machine.leave_if(~((size > 1e-200) & (size < 1e200)), Status.WASTEFUL)
            unit = (size.same_bits() & _EXPONENT_BITS).same_bits() / _USUAL_UNITS
            self._reals[_DartHeader.UNIT], self._reals[_DartHeader.OFFSET] = unit, unit * 2.0**52
            with code.range(0, machine.size) as index:
                cover = self._units(machine.compartment(index)[self.weight])
                self._covers[index] = cover
                total.add(cover)
            self._set_bound(self._units(heaviest))
            self._wholes[_DartHeader.TOTAL], self._wholes[_DartHeader.THROWN] = total, 0
            self._wholes[_DartHeader.IS_CURRENT] = 1
            machine.add_waste(machine.size >> _IN_A_STEP)
            machine.work.add(machine.size)

    def pick(self) -> tuple[Number, Number]:
        machine, code = self.machine, self.code
        throw = code.place(code.label())
        if machine.motion.compartments.bounded:
            self._skip_misses()
        index, share = machine.random_bits(self._count_darts).scaled(machine.size)
        with code.when(machine.size > IN_CACHE, likely=False):
            self._prefetch()
        with code.when(self._misses(index, share)):
            code.go_to(throw)
        level = (share >> 11).real() * self._reals[_DartHeader.STEP]
        with code.when(level >= machine.compartment(index)[self.weight], likely=False):
            machine.waste_step()
        return index, level

    def _misses(self, index: Number, share: Number) -> Number:
        return share.scaled(self._wholes[_DartHeader.BOUND])[0] >= self._covers[index]

    def _skip_misses(self) -> None:
        """Passes over the next darts while they miss, with no jump that could be mispredicted."""
        machine, left = self.machine, self.machine.count[Count.BITS_LEFT]
        with self.code.when((left >= _AT_ONCE) & (machine.size <= IN_CACHE), likely=True):
            darts = (machine.coming_bits(n + 1).scaled(machine.size) for n in range(_AT_ONCE))
            misses = [self._misses(*dart).whole() for dart in darts]
            left.set(left - sum(itertools.accumulate(misses, operator.and_)))

    def _stages(self) -> Mapping[int, Callable[[Number, Number], None]]:
        """What is fetched for a dart's compartment and share, by how many darts it is ahead."""
        machine, motion = self.machine, self.machine.motion

        def cover(index: Number, _: Number) -> None:
            (self._covers + index).prefetch()

        def everything(index: Number, share: Number) -> None:
            cover(index, share)
            machine.compartment(index).prefetch()
            (machine.compartment(index) + self.weight).prefetch()

        def hit(*dart: Number) -> Number:
            return self._misses(*dart).choose(0, dart[0], is_erratic=True)

        if not motion.times_compartments:
            return {_AHEAD: everything}
        # Such a compartment takes many lines, so they are fetched only for a dart that will hit.
        stages = {
            _COVER_AHEAD: cover,
            _RECORD_AHEAD: lambda *dart: machine.prefetch(hit(*dart), motion.is_upset_by_rates),
        }
        if motion.compartments.molecules:
            stages[_HEAP_AHEAD] = lambda *dart: machine.prefetch_behind(hit(*dart))
        return stages

    def _prefetch(self) -> None:
        machine, code, stages = self.machine, self.code, self._stages()
        if machine.motion.times_compartments:
            # The first darts of a batch could not be seen coming.
            with code.when(machine.count[Count.BITS_LEFT].equals(BATCH - 1), likely=False):
                for ahead, fetch in stages.items():
                    with code.range(1, ahead) as nearer:
                        fetch(*machine.coming_bits(nearer).scaled(machine.size))
        for ahead, fetch in stages.items():
            fetch(*machine.coming_bits(ahead).scaled(machine.size))

    def _count_darts(self) -> None:
        """A whole batch goes to the account of whoever finds it empty, which is fair on average."""
        machine = self.machine
        machine.add_waste(BATCH >> _IN_A_STEP)
        machine.work.add(BATCH)
        self._wholes[_DartHeader.THROWN] = thrown = self._wholes[_DartHeader.THROWN] + BATCH
        with self.code.when(thrown > machine.size * _DARTS_FOR_EACH + _DARTS_BESIDES):
            self._outdate()
