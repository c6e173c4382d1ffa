"""An SBML event as plain data: what sets it off, what it assigns, and its place among others."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import (
    AtLeast,
    AtMost,
    Equal,
    Greater,
    Less,
    Relation,
    truth,
)
from compartor_nb.expressions.symbols import TIME
from compartor_nb.sbml.identifiers import Identifiers, element, with_maths
from compartor_nb.sbml.species import Species

#: Each relation that turns true as its left side grows, and the same with the sides swapped.
_RISING: dict[type, type] = {AtLeast: AtMost, Greater: Less, Equal: Equal}


class Event(NamedTuple):
    name: str
    trigger: sp.Expr
    #: Whether a trigger that holds at time 0 sets it off then.
    fires_at_start: bool
    #: Whether it is still carried out if another event makes its trigger false first.
    is_persistent: bool
    #: Whether its values are those from when it was set off, and not from its turn.
    keeps_values: bool
    priority: sp.Expr | None
    #: Under each id, the new value of its symbol.
    assignments: Mapping[str, sp.Expr]
    #: For a trigger that is a fixed time: that time, and the condition for it to fire at all.
    time: sp.Expr | None
    only_if: sp.Expr
    #: The times at which it can fire with the file's parameters. None if they are not known.
    moments: frozenset[float] | None

    @property
    def is_late(self) -> bool:
        """Whether it fires just after its fixed time, and so after all that fire at that time."""
        return self.time is not None and self.trigger.func in (Greater, Less)


def read_events(model: Any, ids: Identifiers, species: Species) -> Iterator[Event]:
    for place, event in enumerate(model.getListOfEvents(), 1):
        name, trigger = event.getId() or f"event{place}", event.getTrigger()
        # SBML says that an event without a trigger never fires.
        if trigger is not None and trigger.isSetMath():
            with element("The event", name):
                found = _read(name, event, ids, species)
            if found.assignments and found.trigger != 0 and found.only_if != 0:
                yield found


def _read(name: str, event: Any, ids: Identifiers, species: Species) -> Event:
    def formula(part: Any) -> sp.Expr | None:
        has_one = part is not None and part.isSetMath()
        return ids.written_out(ids.maths(part.getMath())) if has_one else None

    if formula(event.getDelay()) not in (None, 0):
        raise ModelError("It has a delay. Only events that act at once are supported.")
    trigger, priority = truth(formula(event.getTrigger())), formula(event.getPriority())
    _refuse_contents("Its trigger", trigger, ids, species)
    if priority is not None:
        _refuse_contents("Its priority", priority, ids, species)
    fires_at_start = not event.getTrigger().getInitialValue()
    time, only_if = _fixed_time(trigger, fires_at_start, ids)
    values = {
        assignment.getVariable(): formula(assignment)
        for assignment in with_maths(event.getListOfEventAssignments())
    }
    return Event(
        name,
        trigger,
        fires_at_start,
        event.getTrigger().getPersistent(),
        event.getUseValuesFromTriggerTime(),
        priority,
        _assignments(values, ids, species),
        time,
        only_if,
        _moments(trigger, ids),
    )


def _assignments(
    values: Mapping[str, sp.Expr], ids: Identifiers, species: Species
) -> dict[str, sp.Expr]:
    found = {}
    for name, value in values.items():
        if name in ids.rules:
            raise ModelError(f"It sets '{name}', which an assignment rule sets too.")
        value = ids.written_out(ids.as_count(name, value))
        if name not in species.inside:
            _refuse_contents(f"Its value for '{name}'", value, ids, species)
        found[name] = value
    return found


def _refuse_contents(what: str, formula: sp.Expr, ids: Identifiers, species: Species) -> None:
    for name in ids.ids_in(formula):
        if name in species.inside:
            raise ModelError(
                f"{what} reads '{name}', which differs from one compartment to the next. Read the "
                "file without compartments=, or leave the event out of it."
            )


def _threshold(relation: sp.Expr, ids: Identifiers) -> sp.Expr | None:
    """What a relation compares the time with, if that never changes."""
    if not (isinstance(relation, Relation) and TIME in relation.args):
        return None
    other = relation.args[relation.args[0] == TIME]
    return other if ids.is_fixed(other) else None


def _fixed_time(
    trigger: sp.Expr, fires_at_start: bool, ids: Identifiers
) -> tuple[sp.Expr | None, sp.Expr]:
    time = _threshold(trigger, ids)
    if time is None or trigger.func not in (
        _RISING if trigger.args[0] == TIME else _RISING.values()
    ):
        return None, sp.S.One
    if not fires_at_start:
        return time, (AtLeast if trigger.func in (Greater, Less) else Greater)(time, 0)
    if trigger.func is Equal:
        return time, AtLeast(time, 0)
    if ids.published(time) < 0:
        return sp.S.Zero if time.is_number else sp.Max(time, 0, evaluate=False), sp.S.One
    return time, sp.S.One


def _moments(trigger: sp.Expr, ids: Identifiers) -> frozenset[float] | None:
    """A trigger that only compares the time with fixed ones can turn true only at these, or 0."""
    clocks = {each: _threshold(each, ids) for each in trigger.atoms(Relation) if TIME in each.args}
    rest = trigger.xreplace(dict.fromkeys(clocks, sp.Dummy()))
    if None in clocks.values() or not ids.is_fixed(rest):
        return None

    def holds(time: float) -> bool:
        return time >= 0 and ids.published(trigger, time) > 0

    def rises(time: float) -> bool:
        before, after = (holds(math.nextafter(time, side)) for side in (-math.inf, math.inf))
        return before < holds(time) or holds(time) < after

    return frozenset(filter(rises, {0.0, *map(ids.published, clocks.values())}))
