"""Code for slot tables, which pick a compartment in proportion to a weight in O(1).

Each compartment owns enough slots of one size to cover its weight. A slot is picked uniformly,
and the pick stands with probability weight / cover; otherwise time passes and nothing happens.
That is thinning, and exact. Slots are added when a weight outgrows them, and a surplus slot
is dropped when it is picked. Weights that jump by large factors make this wasteful, and the
run then goes on with coarser slots or with sum trees.
"""

from enum import IntEnum

from compartor_nb.native.code import INT, INT32, Number
from compartor_nb.ssa.channels import PickerNeeds
from compartor_nb.ssa.layout import IN_CACHE, Count, Status
from compartor_nb.ssa.machine import Machine
from compartor_nb.ssa.picker import Picker

#: A table's room for each compartment, in 32-bit slots, and its header, in reals.
_PER_PLACE, _HEADER = 24, 40
_MARGIN = 1 / 512
#: The waste of rebuilding even the smallest table.
_REBUILD = 8
_AHEAD = _HEADER - 8


class _SlotHeader(IntEnum):
    USED = 0
    SIZE = 1
    OUTDATED = 2
    #: Picks fall below this, which is USED or a little more. It changes seldom, so that the
    #: slot that was fetched early is the one that is picked.
    SPAN = 3
    TURN = 4
    #: A ring of the uniform numbers for the coming picks, whose memory is fetched early.
    RING = 8


class SlotTable(Picker):
    needs = PickerNeeds(memory=(_PER_PLACE // 2, _HEADER), columns=1)

    def __init__(self, machine: Machine, number: int) -> None:
        super().__init__(machine, number)
        self._owned = machine.record.owned + number
        self._room = machine.count[Count.CAPACITY] * _PER_PLACE
        self._header = machine.weights + (self._room / 2 + _HEADER) * number
        self._slots = (self._header + _HEADER).of_type(INT32)

    def total(self) -> Number:
        return self._header[_SlotHeader.SPAN] * self._header[_SlotHeader.SIZE]

    def set(self, index: Number, weight: Number) -> None:
        machine, code, header = self.machine, self.code, self._header
        record = machine.compartment(index)
        record[self.weight] = weight
        with code.when(weight > record[self._owned] * header[_SlotHeader.SIZE], likely=False):
            added = weight / header[_SlotHeader.SIZE] - record[self._owned] + 1.0
            fits = header[_SlotHeader.USED] + added < (machine.size * (_PER_PLACE - 1)).real()
            with code.when(fits):
                self._add(index, added.whole())
                machine.add_waste(added.whole() >> 2)
            with code.when(~fits):
                self._outdate()

    def _outdate(self) -> None:
        self._header[_SlotHeader.OUTDATED] = 1.0
        self.machine.ask_for_tidying()

    def move(self, source: Number, target: Number) -> None:
        """Slots stay with their place. Those of an empty place are dropped as they come up."""
        record = self.machine.compartment(source)
        self.set(target, record[self.weight])
        record[self.weight] = 0.0

    def _add(self, index: Number, count: Number) -> None:
        header, record = self._header, self.machine.compartment(index)
        used = header[_SlotHeader.USED].whole()
        with self.code.range(used, used + count) as slot:
            self._slots[slot] = index.as_int32()
        self._set_used((used + count).real())
        record[self._owned] = record[self._owned] + count.real()

    def _set_used(self, used: Number) -> None:
        header, margin = self._header, (used * _MARGIN).whole().real()
        header[_SlotHeader.USED] = used
        with self.code.when(
            (used > header[_SlotHeader.SPAN]) | (used + 2.0 * margin < header[_SlotHeader.SPAN])
        ):
            header[_SlotHeader.SPAN] = used + margin

    def maintain(self) -> None:
        """Chooses the slots' size anew, if the weights have moved far from it."""
        machine, code, header = self.machine, self.code, self._header
        with code.when(header[_SlotHeader.OUTDATED] > 0, likely=False):
            with code.range(0, header[_SlotHeader.USED].whole()) as slot:
                machine.compartment(self._slots[slot].whole())[self._owned] = 0.0
            total = code.variable(0.0)
            with code.range(0, machine.size) as index:
                total.add(machine.compartment(index)[self.weight])
            size = (total > 0).choose(
                total / (machine.size * machine.count[Count.SLOTS]).real(), 0.0
            )
            machine.leave_if((total > 0) & ~((size > 1e-200) & (size < 1e200)), Status.WASTEFUL)
            with code.when(header[_SlotHeader.SIZE].equals(0.0)), code.range(0, _AHEAD) as turn:
                header[turn + _SlotHeader.RING] = machine.uniform()
            header[_SlotHeader.SIZE], header[_SlotHeader.OUTDATED] = size, 0.0
            self._set_used(code.constant(0.0))
            with code.range(0, machine.size) as index:
                weight = machine.compartment(index)[self.weight]
                self._add(index, (weight > 0).choose(weight / size + 1.0, 0.0).whole())
            machine.add_waste(machine.size * 2 + _REBUILD)
            machine.work.add(machine.size * 4)

    def pick(self) -> tuple[Number, Number]:
        machine, code, header = self.machine, self.code, self._header
        used, size = header[_SlotHeader.USED], header[_SlotHeader.SIZE]
        place = self._place(header[_SlotHeader.SPAN])
        machine.pass_unless(place < used)
        slot = place.whole()
        index = self._slots[slot].whole()
        record = machine.compartment(index)
        owned, weight = record[self._owned], record[self.weight]
        level = (place - slot.real()) * (owned * size)
        with code.when(level >= weight, likely=False):
            with code.when(
                (weight <= (owned - machine.count[Count.SPARE_SLOTS].real() - 1.0) * size)
                | weight.equals(0.0)
            ):
                self._slots[slot] = self._slots[used.whole() - 1]
                record[self._owned] = owned - 1.0
                self._set_used(used - 1.0)
            with code.when(
                used * 1.5 < (machine.size * machine.count[Count.SLOTS]).real(), likely=False
            ):
                self._outdate()
            machine.waste_step()
        return index, level

    def _place(self, span: Number) -> Number:
        """Uniform below the span."""
        machine, header = self.machine, self._header
        later = machine.uniform()
        share = self.code.variable(later)
        with self.code.when(machine.size > IN_CACHE, likely=False):
            turns, ring = (header + _SlotHeader.TURN).of_type(INT), header + _SlotHeader.RING
            turn = turns[0]
            turns[0] = (turn + 1) & (_AHEAD - 1)
            share.set(ring[turn])
            ring[turn], upcoming = later, ring[(turn + _AHEAD // 2) & (_AHEAD - 1)]
            (self._slots + (later * span).whole()).prefetch()
            coming = self._slots[(upcoming * span).whole()].whole()
            if machine.motion.times_compartments:
                machine.prefetch(coming, machine.motion.is_upset_by_rates)
            else:
                machine.compartment(coming).prefetch()
        return share * span
