"""Finds the events that can fire together and then affect each other, and what that takes."""

import itertools
from collections.abc import Iterator, Sequence

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.sbml.events import Event
from compartor_nb.sbml.identifiers import Identifiers


def timing(event: Event) -> tuple[object, ...]:
    """Events that are alike in this always fire together."""
    if event.time is None:
        return event.trigger, event.fires_at_start
    return event.time, event.is_late


class Order:
    def __init__(self, events: Sequence[Event], ids: Identifiers) -> None:
        self._ids = ids
        #: Highest priority first, and otherwise as in the file.
        self.events = sorted(events, key=lambda event: -self._rank(event))
        pairs = itertools.permutations(range(len(events)), 2)
        self._links = [(a, b) for a, b in pairs if self._affects(self.events[a], self.events[b])]

    def _rank(self, event: Event) -> float:
        return -float("inf") if event.priority is None else self._ids.published(event.priority)

    def changes(self, event: Event, *formulas: sp.Expr) -> bool:
        return not self._ids.inputs(*formulas).isdisjoint(event.assignments)

    def _affects(self, first: Event, second: Event) -> bool:
        read = [second.trigger, *second.assignments.values(), second.priority or sp.S.Zero]
        is_shared = not first.assignments.keys().isdisjoint(second.assignments)
        if not (is_shared or self.changes(first, *read)):
            return False
        if first.moments is None or second.moments is None or timing(first) == timing(second):
            return True
        return bool(first.moments & second.moments) or self._may_meet(first, second)

    def _may_meet(self, first: Event, second: Event) -> bool:
        """Whether other parameters could bring them together, with a wrong result and no error."""
        if not self._ids.ids_in(first.trigger, second.trigger):
            return False
        if first.is_late != second.is_late:
            return True
        has_priorities = first.priority is not None and second.priority is not None
        if _are_timed(first, second):
            is_read = self.changes(first, *second.assignments.values())
            return has_priorities and is_read and not second.keeps_values
        others = [v for name, v in second.assignments.items() if name not in first.assignments]
        return has_priorities or self.changes(first, *others)

    def queued(self) -> list[Event]:
        """Those that plain steps cannot follow, and all that are linked to them."""
        found = {a for a, b in self._links if self._is_intricate(self.events[a], self.events[b])}
        while more := {x for link in self._links if found & {*link} for x in link} - found:
            found |= more
        return [self.events[index] for index in sorted(found)]

    def _is_intricate(self, first: Event, second: Event) -> bool:
        priorities = [each.priority for each in (first, second) if each.priority is not None]
        if self.changes(first, second.trigger):
            return True
        if timing(first) == timing(second):
            return first.only_if != second.only_if or any(p.free_symbols for p in priorities)
        is_shared = not first.assignments.keys().isdisjoint(second.assignments)
        # A timed step is made before any ``when`` of its time, which a late event must not be.
        is_clash = is_shared and (_are_timed(first, second) or first.is_late or second.is_late)
        return bool(priorities) or is_clash or self.changes(first, *second.assignments.values())

    def ties(self) -> Iterator[str]:
        """Warnings for priorities that may turn out equal. Those that are equal are refused."""
        for first, second in ((self.events[a], self.events[b]) for a, b in self._links):
            if first.priority is None or second.priority is None:
                continue
            if _are_timed(first, second) and first.is_late != second.is_late:
                continue
            priorities, names = (first.priority, second.priority), (first.name, second.name)
            is_fixed = all(map(self._ids.is_fixed, priorities))
            is_equal = first.priority == second.priority or (
                is_fixed and self._rank(first) == self._rank(second)
            )
            both = "'{}' and '{}'".format(*sorted(names))
            if is_equal and self._order_matters(first, second):
                raise ModelError(
                    f"The events {both} have the same priority and affect each other, so their "
                    "order would be random. Give them different priorities."
                )
            if not is_fixed:
                yield f"Where {both} have equal priorities, their order is not drawn at random."

    def _order_matters(self, first: Event, second: Event) -> bool:
        shared = first.assignments.keys() & second.assignments.keys()
        return (
            any(first.assignments[name] != second.assignments[name] for name in shared)
            or (not second.keeps_values and self.changes(first, *second.assignments.values()))
            or (not second.is_persistent and self.changes(first, second.trigger))
        )


def _are_timed(*events: Event) -> bool:
    return all(event.time is not None for event in events)
