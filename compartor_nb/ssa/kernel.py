"""Writes and compiles a model's simulator: Gillespie's direct method, resumable at any point."""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache

from compartor_nb.expressions.symbols import names_in
from compartor_nb.locks import fork_safe_lock
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import greatest, larger, least, smaller
from compartor_nb.native.jit import MachineCode
from compartor_nb.network.ages import aged_for
from compartor_nb.network.network import Network
from compartor_nb.network.parts import STOP
from compartor_nb.network.steps import conditions_of, differs_by_run
from compartor_nb.ssa.agenda import SAME_INSTANT, Agenda
from compartor_nb.ssa.channels import Channel, Extras, RatePlan, Strategy, plan
from compartor_nb.ssa.crossings import just_before
from compartor_nb.ssa.firing import Firing
from compartor_nb.ssa.layout import LOG_ROWS, Count, Real, Status
from compartor_nb.ssa.machine import Machine
from compartor_nb.ssa.molecules import Molecules
from compartor_nb.ssa.paths import Paths
from compartor_nb.ssa.picker import Picker
from compartor_nb.ssa.population import Population
from compartor_nb.ssa.rejection import RejectionSampler
from compartor_nb.ssa.reviews import Reviews
from compartor_nb.ssa.selection import Selection
from compartor_nb.ssa.slots import SlotTable
from compartor_nb.ssa.trees import SumTree
from compartor_nb.ssa.watching import Watch

PICKERS: dict[Strategy, type[Picker]] = {
    Strategy.DARTS: RejectionSampler,
    Strategy.SLOTS: SlotTable,
    Strategy.TREES: SumTree,
    Strategy.UNFACTORED: SumTree,
}
#: A window is halved until its bound on the rates promises no more events than this.
_EVENTS_IN_A_WINDOW = 8
#: While nothing asks for it, the main loop tidies up after this many events of a fixed cost.
_CALM_EVENTS = 512
#: Rounding to a clock's step h biases waits by (rate h)² / 24. Up to this product of the total
#: rate and the time, that is below 1e-7. Past it, what the rounding leaves is carried along.
_RESOLVED = 2.0**42
_LOCK = fork_safe_lock()


class Kernel:
    def __init__(self, rates: RatePlan) -> None:
        machine = Machine(rates)
        loop = _MainLoop(machine)
        loop.write()
        self.plan, self.record, self.motion = rates, machine.record, machine.motion
        self.checks, self.most_products = machine.checks, loop.firing.most_products
        #: The cost of the dearest events grows as N to this power.
        self.cost_exponent = max(rates.cost_exponent, int(machine.motion.is_joint))
        self._code = MachineCode(machine.module)
        self.address, self.table_size = self._code.address("advance"), machine.tables.size


def kernel_for(
    network: Network, strategy: Strategy = Strategy.DARTS, extras: Extras | None = None
) -> Kernel:
    """It watches the network's own conditions first, unless the schedule has seen to them."""
    extras = extras or Extras()
    stops = any(step.name == STOP for step in network.steps)
    own = conditions_of(network) if differs_by_run(network) else ()
    extras = extras._replace(watches=(*own, *extras.watches), stops=stops)
    with _LOCK:
        return _compiled(aged_for(network).bare, strategy, extras)


@lru_cache(maxsize=32)
def _compiled(network: Network, strategy: Strategy, extras: Extras) -> Kernel:
    return Kernel(plan(network, strategy, PICKERS[strategy].needs, extras))


class _MainLoop:
    def __init__(self, machine: Machine) -> None:
        self._machine, self._code, self._plan = machine, machine.code, machine.plan
        self._agenda, self._paths, molecules = Agenda(machine), Paths(machine), Molecules(machine)
        self._population = Population(machine, PICKERS[machine.plan.strategy], self._agenda)
        self._reviews = Reviews(machine, self._population, self._agenda, molecules)
        self._is_timed = machine.motion.is_timed
        self._selection = Selection(machine, self._population)
        self.firing, self._watch = (
            Firing(machine, self._population, self._agenda, molecules),
            Watch(machine, self._agenda),
        )
        self._cost = 4 + len(self._plan.local) + 4 * len(self._plan.channels)
        #: Until then there is nothing to record, and the phase goes on.
        self._next_stop = self._code.variable(0.0)
        #: 0 while an event may be pending, so that no total rate passes for a usual one.
        self._usual_bits = self._code.variable(0)

    def write(self) -> None:
        machine, code = self._machine, self._code
        code.place(machine.top)
        self._take_in_stock()
        if self._is_timed:
            self._reviews.pin_medium()
        if self._plan.extras.stops:
            with code.when(machine.count[Count.STOPPED] > 0, likely=False):
                self._watch.look()
                self._stop_at(machine.real[Real.END].now())
        steady = {
            channel: self._selection.total_rate(channel)
            for channel in self._plan.steady_channels
            if not names_in(channel.shared) & self.firing.shifted_bulk
        }
        tidying = code.place(code.label())
        if self._is_timed:
            self._reviews.catch_up()
        self._watch.look()
        self._tidy_up()
        case, firing = code.variable(0), code.label()
        if self._is_timed:
            is_due, place, reactant = self._reviews.next_firing()
            with code.when(is_due, likely=False):
                case.set(place)
                self._selection.first.set(reactant)
                code.go_to(firing)
        step = code.place(code.label())
        sums = self._running_sums(steady)
        self._advance_time(sums)
        case.set(self._choose(sums))
        code.place(firing)
        machine.count_towards_limit(Count.EVENTS)
        self.firing.fire(case.now(), [self._selection.first.now(), self._selection.second.now()])
        code.go_to(machine.top)
        code.place(machine.again)
        has_listeners = any(machine.motion.inputs.values())
        if not (self._plan.extras.watches or self._plan.cost_exponent or has_listeners):
            with code.when(machine.count[Count.EVENTS] < machine.tidy_at, likely=True):
                code.go_to(step)
            machine.work.add((machine.tidy_at > 0).choose(_CALM_EVENTS * self._cost, 0))
        code.go_to(tidying)
        machine.finish()

    def _take_in_stock(self) -> None:
        machine, count = self._machine, self._machine.count
        stock = count[Count.STOCK]
        with self._code.repeat(lambda: machine.size < stock, likely=False):
            machine.leave_if(stock > count[Count.MAX_COMPARTMENTS], Status.TOO_MANY_COMPARTMENTS)
            machine.leave_if(stock + self.firing.most_products > count[Count.CAPACITY], Status.FULL)
            self._leave_on_bad_rate()
            machine.leave_if(machine.is_overworked(), Status.PAUSED)
            machine.size.add(1)
            machine.work.add(self._cost)
            self.firing.enter(machine.size - 1, is_loaded=True)
            self._population.attach(machine.size - 1)
        self._leave_on_bad_rate()

    def _tidy_up(self) -> None:
        machine, count = self._machine, self._machine.count
        machine.work.add(self._cost)
        self._leave_on_bad_rate()
        machine.leave_if(machine.is_overworked(), Status.PAUSED)
        if self._plan.extras.traces:
            machine.leave_if(count[Count.LOGGED] >= LOG_ROWS, Status.LOG_FULL)
        for picker in self._population.pickers:
            picker.maintain()
        machine.leave_if(machine.is_wasteful(), Status.WASTEFUL)
        machine.tidy_at.set(count[Count.EVENTS] + _CALM_EVENTS)

    def _leave_on_bad_rate(self) -> None:
        self._machine.leave_if(self._machine.count[Count.FAULT] >= 0, Status.BAD_RATE)

    @contextmanager
    def _checking_rates(self) -> Iterator[None]:
        """Leaves after the block if that has met a bad rate. Most blocks cannot."""
        before = self._machine.fault_sites
        yield
        if self._machine.fault_sites > before:
            self._leave_on_bad_rate()

    def _running_sums(self, known: Mapping[Channel, Number]) -> list[Number]:
        """The local rates' total, then each channel's added on."""
        machine, code, selection = self._machine, self._code, self._selection
        length = machine.real[Real.WINDOW]
        if self._plan.uses_time:
            selection.window[0].set(machine.time)
            end = greatest([machine.time + length, machine.time * (1 + sys.float_info.epsilon)])
            selection.window[1].set(smaller(end, machine.real[Real.END]))
        sums = [self._population.pickers[-1].total() if self._plan.local else code.constant(0.0)]
        with self._checking_rates():
            for channel in self._plan.channels:
                rate = known[channel] if channel in known else selection.total_rate(channel)
                sums.append(sums[-1] + rate)
        if self._plan.uses_time:
            with code.when(~(sums[-1] * length <= _EVENTS_IN_A_WINDOW)):
                with code.when(machine.time + length * 0.5 > machine.time):
                    length.set(length * 0.5)
                    code.go_to(machine.top)
                # The clock allows no shorter window. Any finite bound will do, if it is affordable.
                with code.when(~(sums[-1] * length <= machine.count[Count.MAX_EVENTS].real())):
                    self._blame_largest(sums)
        return sums

    def _blame_largest(self, sums: list[Number]) -> None:
        machine, plan = self._machine, self._plan
        owners = [plan.local[0][0] if plan.local else 0, *(c.transition for c in plan.channels)]
        for owner, total in reversed(list(zip(owners, sums, strict=True))):
            with self._code.when(~(total < 0.5 * sums[-1]) & ~(total < 1)):
                machine.note_fault(owner, total.equals(total).choose(math.inf, total), [])
        machine.leave(Status.BAD_RATE)

    def _arrival(self, sums: list[Number]) -> Number:
        """The time of the next event. The usual case takes one test."""
        machine, code, total = self._machine, self._code, sums[-1]
        arrival, pending = code.variable(math.inf), machine.real[Real.PENDING]
        drawn = code.label()
        # Slow enough for the clock, and above 0, since the bits of 0 wrap around.
        is_usual = ~self._usual_bits.is_within(total.same_bits() - 1)
        with code.when(~is_usual, likely=False):
            with code.when(~(total <= sys.float_info.max)):
                self._blame_largest(sums)
            with code.when((pending >= 0) | ~(total > 0)):
                arrival.set((pending >= 0).choose(pending, math.inf))
                pending.set(-1.0)
                code.go_to(drawn)
            with code.when(total * machine.time > _RESOLVED):
                arrival.set(self._carried(machine.exponential() / total))
                code.go_to(drawn)
            fastest = least([_RESOLVED / machine.real[Real.END], code.constant(sys.float_info.max)])
            self._usual_bits.set(fastest.same_bits())
        arrival.set(machine.time + machine.exponential() / total)
        code.place(drawn)
        return arrival.now()

    def _carried(self, wait: Number) -> Number:
        """The time after a wait, rounded down, so that it is before a stop just if the event is."""
        time, carry = self._machine.time, self._machine.real[Real.CARRY]
        wait = wait + carry
        nearest = time + wait
        arrival = (nearest.same_bits() - (nearest - time > wait).whole()).same_bits()
        carry.set(wait - (arrival - time))
        return arrival

    def _advance_time(self, sums: list[Number]) -> None:
        """Moves to the next event, and records every output time on the way."""
        machine, code, real = self._machine, self._code, self._machine.real
        reached = arrival = self._arrival(sums)
        total, horizon = sums[-1], real[Real.END]
        if self._plan.uses_time or self._plan.extras.watches:
            horizon = self._selection.window[1] if self._plan.uses_time else horizon
            reached = least([arrival, horizon])
        due = self._agenda.soonest.now()
        if self._plan.extras.watches:
            with self._pending(arrival):
                self._watch.until(
                    least([reached, due]) if self._is_timed else reached, self._stop_at
                )
        soonest = least([due, self._next_stop.now()]) if self._is_timed else self._next_stop
        with code.when(reached >= soonest, likely=False):
            if self._is_timed:
                is_next = (due <= reached) | (reached >= real[Real.END])
                with code.when(is_next & (due < math.inf)):
                    self._turn_to_agenda(due, arrival)
            with self._pending(arrival):
                self._stop_at(least([reached, horizon]))
        happens = arrival < horizon
        machine.time.set(reached)
        if self._plan.uses_time:
            machine.count_towards_limit(Count.TRIALS)
            length = real[Real.WINDOW]
            with code.when(total * length < _EVENTS_IN_A_WINDOW / 4):
                length.set(smaller(larger(length * 2.0, 1e-300), real[Real.LONGEST_WINDOW]))
            with code.when(~happens, likely=False):
                real[Real.CARRY].set(0.0)
                code.go_to(machine.top)

    def _turn_to_agenda(self, due: Number, arrival: Number) -> None:
        """The event that was drawn is dropped, which is exact since its wait has no memory."""
        machine = self._machine
        with self._code.when(due > self._next_stop, likely=False), self._pending(arrival):
            self._stop_at(just_before(due * (1 - 2 * SAME_INSTANT)))
        machine.time.set(due)
        machine.real[Real.CARRY].set(0.0)
        machine.count_towards_limit(Count.TRIALS)
        self._code.go_to(machine.top)

    @contextmanager
    def _pending(self, arrival: Number) -> Iterator[None]:
        """Keeps the next event's time, so that no pause or snapshot changes a run."""
        self._machine.real[Real.PENDING].set(arrival)
        self._usual_bits.set(0)
        yield
        self._machine.real[Real.PENDING].set(-1.0)

    def _stop_at(self, reached: Number) -> None:
        machine, code, end = self._machine, self._code, self._machine.real[Real.END]
        output, last = machine.count[Count.OUTPUT], machine.count[Count.LAST_OUTPUT]
        first = output.now()
        with code.repeat(lambda: (output < last) & (machine.times[output] <= reached)):
            self._record(output.now(), (output > first) & (machine.count[Count.STILL] > 0))
            output.add(1)
            machine.leave_if(machine.snapshots[output - 1] > 0, Status.SNAPSHOT)
            machine.leave_if(machine.is_overworked(), Status.PAUSED)
        with code.when(reached >= end):
            self._paths.show_all(larger(reached, machine.time.now()))
            machine.time.set(reached)
            machine.leave(Status.DONE)
        self._next_stop.set(smaller(machine.times[output], end))

    def _record(self, output: Number, is_as_before: Number) -> None:
        machine, code, count = self._machine, self._code, self._machine.count
        columns, stride = count[Count.COLUMNS].now(), count[Count.COLUMN_STRIDE].now()
        row = code.memory_at(count[Count.OUT]) + output * count[Count.TIME_STRIDE]
        before = row + (0 - count[Count.TIME_STRIDE])
        with code.when(is_as_before), code.range(0, columns) as column:
            row[column * stride] = before[column * stride]
        with code.when(~is_as_before):
            self._paths.show_all(larger(machine.times[output], machine.time.now()))
            machine.observe(machine.times[output], row)
            machine.work.add(machine.size * columns)
        machine.work.add(columns)

    def _choose(self, sums: list[Number]) -> Number:
        """What fires, by its place in ``plan.order``. Its reactants are left in the selection."""
        machine, code, selection, plan = self._machine, self._code, self._selection, self._plan
        case, is_local, chosen = code.variable(0), code.label(), code.label()
        with self._checking_rates():
            if plan.channels:
                with code.when(~(sums[0] < sums[-1])):
                    code.go_to(is_local)
                amount = machine.uniform() * sums[-1]
                with code.when(amount < sums[0]):
                    code.go_to(is_local)
                number = sum(((amount >= bound).whole() for bound in sums[1:]), code.constant(0))
                machine.pass_unless(number < len(plan.channels))
                for place in code.cases(number, len(plan.channels)):
                    selection.pick(plan.channels[place])
                    case.set(plan.order.index(plan.channels[place].transition))
                code.go_to(chosen)
            code.place(is_local)
            if plan.local:
                case.set(self._choose_local())
            code.place(chosen)
        return case.now()

    def _choose_local(self) -> Number:
        machine, local = self._machine, self._plan.local
        index, level = self._population.pickers[-1].pick()
        self._selection.first.set(index)
        sums, column = machine.compartment(index) + machine.record.carried, self._code.constant(0)
        for before in range(len(local) - 1):
            column += sums[before].is_within(level).whole()
        thinning, floors = self._population.thinning, machine.record.floors
        if floors:
            # Only a level between a floor and its sum is in doubt. One test finds that for all.
            doubts = sum(
                machine.compartment(index)[floor].is_within(level).whole()
                - sums[place].is_within(level).whole()
                for place, floor in enumerate(floors)
            )
            with self._code.when(self._code.constant(0) < doubts):
                for place in self._code.cases(column, len(floors)):
                    transition, rate = local[place]
                    thinning.thin(
                        level - sums[place - 1] if place else level, rate, transition, [index]
                    )
        return column
