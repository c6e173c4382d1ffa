"""Writes events as step changes, with parameters of their own where they need a memory."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import (
    AtLeast,
    Choice,
    Equal,
    Greater,
    all_of,
    any_of,
    negation,
    truth,
)
from compartor_nb.expressions.symbols import TIME, substituted
from compartor_nb.network.parts import Step
from compartor_nb.sbml.events import Event
from compartor_nb.sbml.identifiers import Identifiers, element
from compartor_nb.sbml.operators import only_where
from compartor_nb.sbml.order import Order, timing
from compartor_nb.sbml.species import Species


class EventSteps:
    def __init__(self, order: Order, ids: Identifiers, species: Species) -> None:
        self._order, self._ids, self._species = order, ids, species
        #: The names of the parameters that remember something, and start at 0.
        self.memory: list[str] = []
        queued = order.queued()
        together: dict[object, list[Event]] = {}
        for event in order.events:
            if event not in queued:
                together.setdefault((timing(event), event.only_if), []).append(event)
        self.steps = [step for events in together.values() for step in self._plain(events)]
        self.steps += self._queue(queued) if queued else ()
        if len({step.when for step in self.steps} - {None}) > limits.CONDITIONS:
            raise ModelError(
                f"Its events need more than {limits.CONDITIONS} conditions. Events at fixed times "
                "need none."
            )

    def _remembered(self, wanted: str) -> sp.Symbol:
        self.memory.append(name := self._ids.fresh(wanted))
        self._ids.set_by_events.add(name)
        return self._ids.symbol(name)

    def _made(
        self, event: Event, values: Mapping[str, sp.Expr], time: sp.Expr = sp.S.Zero, **when: Any
    ) -> Iterator[Step]:
        for name, value in values.items():
            with element("The event", event.name):
                if self._ids.is_state(name):
                    value = self._species.after_event(name, value)
            yield Step(time, self._ids.name(name), value, **when)

    def _plain(self, events: Sequence[Event]) -> Iterator[Step]:
        """Events that always fire together become one, whose values are all from just before."""
        values: dict[str, sp.Expr] = {}
        for event in events:
            before = {} if event.keeps_values else self._after(values)
            values |= {name: substituted(v, before) for name, v in event.assignments.items()}
        first = events[0]
        if first.time is None:
            condition, arming = self._condition(first)
            yield from (*self._made(first, values, when=condition), *arming)
        else:
            values = {name: substituted(v, {TIME: first.time}) for name, v in values.items()}
            only_if = None if first.only_if == 1 else first.only_if
            yield from self._made(first, values, first.time, only_if=only_if)

    def _after(self, values: Mapping[str, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        """What symbols stand for once these values are set, with the rules that follow them."""
        ids = self._ids
        found = {ids.symbol(name): value for name, value in values.items()}
        following = [name for name in ids.rules if ids.inputs(ids.symbol(name)) & values.keys()]
        # A rule has more inputs than any rule that it reads.
        for name in sorted(following, key=lambda name: len(ids.inputs(ids.symbol(name)))):
            found[ids.symbol(name)] = substituted(ids.definition(name), found)
        return found

    def _condition(self, event: Event) -> tuple[sp.Expr, list[Step]]:
        """A ``when`` fires at time 0 if it holds. Where SBML's must not, it first has to fail."""
        if event.fires_at_start or substituted(event.trigger, {TIME: sp.S.Zero}) == 0:
            return event.trigger, []
        is_armed = self._remembered(f"{event.name}_armed")
        arming = Step(0, is_armed.name, 1, when=negation(event.trigger))
        return all_of(truth(is_armed), event.trigger), [arming]

    def _queue(self, events: Sequence[Event]) -> list[Step]:
        """SBML's own procedure: an event that is set off waits, and one is carried out at a time.

        ``busy`` holds the next one back for a round, in which the triggers see what has changed.
        """
        busy = self._remembered("events_busy")
        waiting = [self._remembered(f"{event.name}_waiting") for event in events]
        joining, leaving, turns = list[Step](), list[Step](), list[Step]()
        for place, (event, count) in enumerate(zip(events, waiting, strict=True)):
            condition, arming = self._condition(event)
            values, kept = self._kept_values(event, events, count)
            joining += [Step(0, count.name, count + 1, when=condition), *arming]
            joining += [Step(0, name, value, when=condition) for name, value in kept.items()]
            if not event.is_persistent:
                is_lost = all_of(truth(count), negation(event.trigger))
                leaving.append(Step(0, count.name, 0, when=is_lost))
            ahead = [
                Choice(truth(waiting[other]), _goes_first(events, other, place), 0)
                for other in range(len(events))
                if other != place
            ]
            turn = all_of(negation(truth(busy)), truth(count), negation(truth(sp.Add(*ahead))))
            turns += self._made(event, values, when=turn)
            turns += [Step(0, count.name, count - 1, when=turn), Step(0, busy.name, 1, when=turn)]
        return [*joining, *leaving, *turns, Step(0, busy.name, 0, when=truth(busy))]

    def _kept_values(
        self, event: Event, events: Sequence[Event], waiting: sp.Symbol
    ) -> tuple[dict[str, sp.Expr], dict[str, sp.Expr]]:
        """Its assignments, and what must be remembered for them since events could change it."""
        changes, others = self._order.changes, [each for each in events if each is not event]
        may_wait_twice = event.is_persistent and any(changes(e, event.trigger) for e in others)
        values, kept = dict(event.assignments), {}
        for name, value in event.assignments.items() if event.keeps_values else ():
            if not any(changes(each, value) for each in (events if may_wait_twice else others)):
                continue
            if set(self._ids.ids_in(value)) & {*self._species.inside}:
                raise ModelError(
                    f"The event '{event.name}' would have to remember a value for '{name}' in "
                    "each compartment while other events fire. Join the events into one."
                )
            values[name] = memory = self._remembered(f"{event.name}_{name}")
            if may_wait_twice:
                # There is room for one value, so a second and different one must be an error.
                value = only_where(any_of(Equal(waiting, 0), Equal(memory, value)), value)
            kept[memory.name] = value
        return values, kept


def _goes_first(events: Sequence[Event], one: int, other: int) -> sp.Expr:
    mine, theirs = events[one].priority, events[other].priority
    if mine is None or theirs is None:
        return sp.Integer(one < other)
    return (AtLeast if one < other else Greater)(mine, theirs)
