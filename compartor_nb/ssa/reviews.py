"""Code that works through the agenda, between events.

A body's *review* takes its next step if it needs one, starts and drops its waits, finds when its
conditions next change, bounds its values for the rates, and enters the first of these times in the
agenda. All reviews that are due at an instant come before any transition that is due then.
"""

import math
from collections.abc import Iterator

from compartor_nb.expressions.symbols import names_in
from compartor_nb.native.code import INT, Number
from compartor_nb.native.expressions import least
from compartor_nb.ssa.agenda import REVIEW, SAME_INSTANT, Agenda
from compartor_nb.ssa.crossings import Crossings
from compartor_nb.ssa.integration import RungeKuttaStep
from compartor_nb.ssa.layout import Count, Real, Status
from compartor_nb.ssa.machine import Body, Machine
from compartor_nb.ssa.molecules import Molecules
from compartor_nb.ssa.motion import Field, Listener
from compartor_nb.ssa.paths import Paths
from compartor_nb.ssa.population import Population
from compartor_nb.ssa.waits import count_instant, end_of_wait

#: The work of a review, in rates.
_COST = 24
#: In a common step, this many compartments (as a power of 2) count as one event.
_SHARE_OF_AN_EVENT = 2


class Reviews:
    def __init__(
        self,
        machine: Machine,
        population: Population,
        agenda: Agenda,
        molecules: Molecules,
    ) -> None:
        self._machine, self._code, self._motion = machine, machine.code, machine.motion
        self._population, self._agenda, self._thinning = population, agenda, population.thinning
        self._molecules, self._paths = molecules, Paths(machine)

    def pin_medium(self) -> None:
        """At the start, and after steps."""
        medium = self._machine.medium
        with self._code.when(medium(Field.PINNED).equals(0.0), likely=False):
            self._paths.pin(medium, False)
            with self._code.when(medium(Field.BEGUN).equals(0.0)):
                self._molecules.start_run()
                if self._motion.has_rivals:
                    medium(Field.SALT).set(self._machine.uniform())

    def catch_up(self) -> None:
        """Carries out all reviews that are due."""
        machine, code, count, medium = (
            self._machine,
            self._code,
            self._machine.count,
            self._machine.medium,
        )
        with machine.on_news(Listener.FLOWS):
            count[Count.IS_STEPPED].set(0)
        with machine.on_news(Listener.COMPARTMENTS):
            count[Count.REVIEWED].set(0)
        with machine.on_news(Listener.MEDIUM):
            self._agenda.ask_for_review(medium)
        is_due = count[Count.IS_STEPPED].equals(0)
        if self._motion.medium_steps:
            is_due |= machine.time >= medium(Field.END)
        with code.when(is_due, likely=False):
            self._step_medium()
        time, rank = self._agenda.of_medium()
        with code.when((time <= machine.time) & rank.equals(REVIEW), likely=False):
            self._review(medium)
        if self._motion.times_compartments:
            self._review_compartments()

    def _step_medium(self) -> None:
        machine, motion, medium = self._machine, self._motion, self._machine.medium
        machine.count[Count.IS_STEPPED].set(1)
        machine.count[Count.IS_WATCHED].set(0)
        if motion.is_joint:
            machine.count_towards_limit(Count.TRIALS, machine.size >> _SHARE_OF_AN_EVENT)
        for body in self._members():
            self._paths.show(body, machine.time.now())
            if body.part.flows:
                self._paths.pin(body, True)
        if motion.medium_steps:
            parts = [motion.medium, *[motion.compartments] * motion.is_joint]
            RungeKuttaStep(machine, medium, self._members, *parts).write()
        if motion.follows:
            machine.count[Count.REVIEWED].set(0)
        self._agenda.ask_for_review(medium)

    def _members(self) -> Iterator[Body]:
        yield self._machine.medium
        if self._motion.is_joint and self._motion.compartments.flows:
            yield from self._paths.compartments()

    def _review_compartments(self) -> None:
        """All of them in turn if something that they read has changed, and then those due."""
        machine, code, motion = self._machine, self._code, self._motion
        reviewed, start = machine.count[Count.REVIEWED], code.place(code.label())
        time, rank, first = self._agenda.of_compartments()
        is_in_turn, asked = reviewed < machine.size, machine.count[Count.ASKED]
        with code.when(
            is_in_turn | (asked > 0) | ((time <= machine.time) & rank.equals(REVIEW)), likely=False
        ):
            machine.leave_if(machine.count[Count.FAULT] >= 0, Status.BAD_RATE)
            machine.leave_if(machine.is_overworked(), Status.PAUSED)
            index = is_in_turn.choose(reviewed, (asked > 0).choose(asked - 1, first))
            body = machine.body(index)
            asked.set(asked.equals(index + 1).choose(0, asked))
            reviewed.add(is_in_turn.whole())
            if motion.inputs[Listener.COMPARTMENTS]:
                machine.count[Count.IS_WATCHED].set(0)
            if not motion.is_joint and body.part.flows:
                self._step_alone(body, is_in_turn)
            self._review(body)
            code.go_to(start)
        reviewed.set(2**62)

    def _step_alone(self, body: Body, has_news: Number) -> None:
        machine = self._machine
        if self._motion.inputs[Listener.COMPARTMENTS]:
            self._paths.show(body, machine.time.now())
            self._paths.pin(body, True)
        if body.part.integrated:
            with self._code.when(has_news | (machine.time >= body(Field.END))):
                RungeKuttaStep(machine, body, lambda: iter([body]), body.part).write()

    def _review(self, body: Body) -> None:
        machine, code, part, now = self._machine, self._code, body.part, self._machine.time.now()
        machine.work.add(_COST)
        holds = self._update_waits(body)
        firings = {i: holds[i].choose(now, math.inf) for i in part.whens}
        firings |= {index: body(Field.DUE, index).now() for index in part.waits}
        firings |= self._molecules.earliest(body)
        due, rank = code.constant(math.inf), code.constant(REVIEW)
        for index, time in sorted(firings.items()):
            due, rank = least([time, due]), (time < due).choose(index, rank)
        review = code.variable(math.inf)
        # One that fires now is reviewed again before any time passes.
        with code.when(due > now):
            review.set(self._next_review(body, holds, due))
        self._agenda.set(body, least([review.now(), due]), (review <= due).choose(REVIEW, rank))
        if body.reactants and part.bounded:
            with code.when(due > now):
                self._population.attach(body.reactants[0])

    def _next_review(self, body: Body, holds: dict[int, Number], due: Number) -> Number:
        machine, motion, part = self._machine, self._motion, body.part
        ends = [self._code.constant(math.inf)]
        if motion.medium_steps and (motion.is_joint or not body.reactants):
            ends.append(machine.medium(Field.END).now())
        elif part.integrated:
            ends.append(body(Field.END).now())
        latest = [self._thinning.longest(body)] if part.bounded else []
        horizon, crossings = (
            least([*ends, *latest, due, machine.real[Real.END]]),
            Crossings(machine, body),
        )
        for index, held in holds.items():
            condition = part.whens[index] if index in part.whens else part.waits[index].condition
            ends.append(crossings.next_look(condition, held, horizon))
        if not part.bounded:
            return least(ends)
        if body.reactants:
            self._population.detach(*body.reactants)
        end = self._thinning.open_window(body, least([*ends, *latest, due]))
        return least([*ends, (end < due).choose(end, math.inf)])

    def _update_waits(self, body: Body) -> dict[int, Number]:
        """Gives the truth of each condition, by its transition."""
        machine, code, part, now = self._machine, self._code, body.part, self._machine.time.now()
        waits = [
            *part.waits.values(),
            *(w for own in part.molecules.values() for w in own.values()),
        ]
        names = names_in(*part.conditions, *(each for wait in waits for each in wait.expressions()))
        self._paths.show_shared(now, names)
        if body.reactants:
            is_aged = machine.network.is_aged and part.waits
            self._paths.show(body, now, names | ({part.symbols[-1].name} if is_aged else set()))
        emit = machine.emitter(body.reactants)
        conditions = part.whens | {index: wait.condition for index, wait in part.waits.items()}
        holds = {i: emit(each) > 0 for i, each in conditions.items() if each is not None}
        for index, wait in part.waits.items():
            due, starts = body(Field.DUE, index), body(Field.BEGUN).equals(0.0)
            if index in holds:
                starts = holds[index] & body(Field.HOLDS, index).equals(0.0)
                body(Field.HOLDS, index).set(holds[index].choose(1.0, 0.0))
                due.set(holds[index].choose(due, math.inf))
            with code.when(starts):
                due.set(end_of_wait(machine, body, index, wait, index not in holds))
        if part.waits or not body.reactants:
            body(Field.BEGUN).set(1.0)
        self._molecules.match_counts(body)
        return holds

    def next_firing(self) -> tuple[Number, Number, Number]:
        """Whether a transition is due now; its place in ``plan.order``; and its reactant."""
        machine, code, plan = self._machine, self._code, self._machine.plan
        (time, rank), (own_time, own_rank, index) = (
            self._agenda.of_medium(),
            self._agenda.of_compartments(),
        )
        is_own = (own_time < time) | (own_time.equals(time) & (own_rank < rank))
        time, rank = is_own.choose(own_time, time), is_own.choose(own_rank, rank)
        # At the end of a phase the steps come first. After the last there are none.
        is_last = machine.times[machine.count[Count.LAST_OUTPUT]].equals(math.inf)
        end = machine.real[Real.END] * is_last.choose(1 + SAME_INSTANT, 1 - SAME_INSTANT)
        time = ((time < end) | (time.equals(end) & is_last)).choose(time, math.inf)
        self._agenda.soonest.set(time)
        is_due, case = (time <= machine.time) & (rank > REVIEW), code.variable(0)
        with code.when(is_due, likely=False):
            numbers = range(len(plan.order))
            case.set(code.table([plan.order.index(i) for i in numbers] or [0], INT)[rank])
            whens = {*self._motion.compartments.whens, *self._motion.medium.whens}
            with code.when(code.table([i in whens for i in numbers] or [0], INT)[rank] > 0):
                count_instant(machine, rank)
        return is_due, case.now(), index
