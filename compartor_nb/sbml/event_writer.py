"""Step changes and doses as SBML events, in the order in which they act here.

The timed steps of one instant all read the values from before it, and their doses add up. Then
each condition that has turned true acts in the order written, on what it finds.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import AtLeast, AtMost, all_of
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Step
from compartor_nb.network.steps import conditions_of, is_dose, setting_of, step_text
from compartor_nb.sbml.builder import SbmlBuilder
from compartor_nb.sbml.naming import SbmlIds
from compartor_nb.schedule.rounding import is_level, unrounded

#: Without it, three intervals of 0.1 would not fit into 0.3.
_SLACK = 1e-9


class Override(NamedTuple):
    """What a step sets in place of a parameter that has a rule."""

    value: sp.Symbol
    is_set: sp.Symbol


class _Timing(NamedTuple):
    time: sp.Expr
    every: sp.Expr | None
    until: sp.Expr | None
    only_if: sp.Expr | None

    def may_meet(self, other: "_Timing") -> bool:
        are_single = all(each.every is None and each.time.is_number for each in (self, other))
        return not are_single or float(self.time) == float(other.time)


def changed_by(network: Network, steps: Iterable[Step]) -> set[str]:
    """What they set, and the parameters that follow those."""
    found, links = {step.name for step in steps}, network.parameters.items()
    while more := {name for name, value in links if names_in(value) & found} - found:
        found |= more
    return found


class EventWriter:
    def __init__(
        self, sbml: SbmlBuilder, ids: SbmlIds, network: Network, overrides: Mapping[str, Override]
    ) -> None:
        self._sbml, self._ids, self._network, self._overrides = sbml, ids, network, overrides
        self._changing = changed_by(network, network.steps)
        self._timed: dict[_Timing, list[Step]] = {}
        for step in (each for each in network.steps if each.when is None):
            timing = _Timing(step.time, step.every, step.until, step.only_if)
            self._timed.setdefault(timing, []).append(step)
        self._conditional = {
            condition: [network.steps[index] for index in indices]
            for condition, indices in conditions_of(network).items()
        }

    def write(self) -> None:
        parts = [(timing, *self._parted(timing)) for timing in self._timed]
        # These add to what they find, before any other event changes what they read.
        doses = [self._timed_event(timing, shared) for timing, shared, _ in parts if shared]
        timed = [self._timed_event(timing, own) for timing, _, own in parts if own]
        conditional = [self._event(*each) for each in self._conditional.items()]
        for event in (*doses, *conditional):
            event.setUseValuesFromTriggerTime(False)
        for event, condition in zip(conditional, self._conditional, strict=True):
            event.getTrigger().setPersistent(self._is_persistent(condition))
        events = [*doses, *timed, *conditional]
        if len(events) > 1 and (doses or conditional):
            for priority, event in enumerate(reversed(events), 1):
                self._sbml.set_maths(event.createPriority(), sp.Integer(priority))

    def _parted(self, timing: _Timing) -> tuple[list[Step], list[Step]]:
        """Its doses that another event's could meet, and its other steps."""
        others = {
            step.name
            for other, steps in self._timed.items()
            if other != timing and timing.may_meet(other)
            for step in steps
            if is_dose(self._network, step)
        }
        steps = self._timed[timing]
        shared = [step for step in steps if step.name in others and is_dose(self._network, step)]
        return shared, [step for step in steps if step not in shared]

    def _is_persistent(self, condition: sp.Expr) -> bool:
        """A timed step of the same instant can call it off here, and another condition's cannot."""
        network, read = self._network, names_in(condition)
        earlier = itertools.takewhile(lambda each: each != condition, self._conditional)
        steps = [step for each in earlier for step in self._conditional[each]]
        if read.isdisjoint(changed_by(network, steps)):
            return False
        for step in self._meeting(condition):
            if read & changed_by(network, [step]):
                raise ModelError(
                    f"SBML's events cannot follow '{step_text(self._conditional[condition][0])}': "
                    f"both '{step_text(step)}' and an earlier condition may change what it reads "
                    "at the instant when it turns true."
                )
        return True

    def _meeting(self, condition: sp.Expr) -> Iterator[Step]:
        """The timed steps that may come just as it turns true for another reason."""
        for timing, steps in self._timed.items():
            if condition.has(TIME) or not (timing.time.is_number and timing.time > 0):
                yield from steps

    def _timed_event(self, timing: _Timing, steps: Sequence[Step]) -> Any:
        time, every, until, only_if = map(self._at_start, timing)
        conditions, counting = [] if only_if is None else [only_if], {}
        if every is not None:
            done = self._added("repeats", 0.0)
            conditions += [] if until is None else [AtMost(done, (until - time) / every + _SLACK)]
            time, counting = time + done * every, {done.name: done + 1}
        return self._event(all_of(AtLeast(TIME, time), *conditions), steps, counting)

    def _at_start(self, formula: sp.Expr | None) -> sp.Expr | None:
        """A step's times come from the parameters' first values."""
        if formula is None or names_in(formula).isdisjoint(self._changing):
            return formula
        kept = self._added("at_start", None)
        self._sbml.initial_assignment(self._ids[kept.name], formula)
        return kept

    def _added(self, wanted: str, value: float | None) -> sp.Symbol:
        symbol = self._ids.symbol(f"{self._name()}_{wanted}")
        self._sbml.parameter(self._ids[symbol.name], value=value, constant=value is None)
        return symbol

    def _name(self) -> str:
        return f"step{self._sbml.model.getNumEvents() + 1}"

    def _event(
        self, trigger: sp.Expr, steps: Sequence[Step], more: Mapping[str, sp.Expr] | None = None
    ) -> Any:
        network, values = self._network, dict(more or {})
        for step in steps:
            name, value = step.name, setting_of(network, step)
            value = unrounded(value) if is_level(network, name, step.value) else value
            if name in self._overrides:
                held, is_held = self._overrides[name]
                values |= {held.name: value, is_held.name: sp.S.One}
            elif is_dose(network, step):
                values[name] = values.get(name, sp.Symbol(name)) + value
            else:
                values[name] = value
        by_id = {self._ids[name]: value for name, value in values.items()}
        event = self._sbml.event(self._ids.fresh(self._name()), trigger, by_id)
        event.setName("; ".join(map(step_text, steps)))
        return event
