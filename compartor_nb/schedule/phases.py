"""What step changes do: the phase that follows, from the values just before them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.network.distributions.domains import FINITE, MEAN, PROBABILITY, Domain
from compartor_nb.network.network import Network
from compartor_nb.network.parts import STOP, FrozenMap, Step
from compartor_nb.network.steps import (
    conditions_of,
    differs_by_run,
    hangs_on_state,
    is_dose,
    is_endless,
    setting_of,
    step_key,
    step_text,
)
from compartor_nb.schedule.requirements import Requirement, parameter_order, transition_requirements
from compartor_nb.schedule.rounding import is_level, remainders, unrounded

_NOTHING = FrozenMap[Any]()


class Phase(NamedTuple):
    """A stretch of time with constant parameters, and what is done to the state at its start."""

    start: float
    values: Mapping[str, float]
    #: The bulk counts that are set, and what is added to others.
    bulk_counts: Mapping[str, float] = _NOTHING
    doses: Mapping[str, float] = _NOTHING
    #: The counts that are set in every compartment, and the probability that one stays. Within a
    #: run, these may be arrays over its compartments.
    contents: Mapping[str, Any] = _NOTHING
    kept: Any = 1.0
    #: The numbers of the timed steps that are due, for a run that must work them out itself.
    steps: tuple[int, ...] = ()
    #: Whether the run stands still from here on.
    stops: bool = False

    @property
    def acts_on_compartments(self) -> bool:
        return bool(self.contents) or bool(np.any(self.kept != 1))

    def followed_by(self, later: "Phase") -> "Phase":
        """One phase that does what these two, at one time, do in turn."""
        counts = {**self.bulk_counts, **later.bulk_counts}
        doses = {name: n for name, n in self.doses.items() if name not in later.bulk_counts}
        for name, amount in later.doses.items():
            target = counts if name in counts else doses
            target[name] = target.get(name, 0) + amount
        contents, kept = {**self.contents, **later.contents}, self.kept * later.kept
        steps, stops = self.steps + later.steps, self.stops or later.stops
        return Phase(self.start, later.values, counts, doses, contents, kept, steps, stops)


class Rules:
    """All symbolic work on a network's parameters and steps, done once."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._definitions = {
            name: Requirement(
                ("name", name), f"The parameter {name}", network.parameters[name], FINITE
            )
            for name in parameter_order(network)
        }
        self.of_transitions = transition_requirements(network)
        self.conditions = conditions_of(network)
        self.differs_by_run = differs_by_run(network)
        self.is_endless = any(map(is_endless, network.steps))
        #: For each step: the expression that it works out, and whether that is added.
        self.is_level = [is_level(network, step.name, step.value) for step in network.steps]
        self.settings = [
            unrounded(setting_of(network, step)) if is_exact else setting_of(network, step)
            for step, is_exact in zip(network.steps, self.is_level, strict=True)
        ]
        self.remainders = remainders(network)
        self.is_dose = [is_dose(network, step) for step in network.steps]
        self.hangs_on_state = [hangs_on_state(network, step) for step in network.steps]
        #: Empty for a step whose value ``params`` cannot set.
        self.keys = [
            "" if step.when is not None or hangs else step_key(step)
            for step, hangs in zip(network.steps, self.hangs_on_state, strict=True)
        ]

    def follow_links(self, fixed: Mapping[str, float]) -> dict[str, float]:
        values: dict[str, float] = {}
        for name, definition in self._definitions.items():
            values[name] = fixed[name] if name in fixed else definition.check(values)
        return values


class Settings:
    """The parameters as steps change them, in the schedule or in one run."""

    def __init__(self, rules: Rules, given: Mapping[str, float]) -> None:
        self._rules, self._fixed = rules, dict(given)
        self.values = rules.follow_links(given)
        #: Under its key, the value that each step had when it was first made.
        self.reported: dict[str, float] = {}

    def first(self) -> Phase:
        """Before any step. It gives the levels back what rounding their initial counts took."""
        lacking = {name: value_of(r, self.values) for name, r in self._rules.remainders.items()}
        return Phase(0.0, self.values, doses={name: r for name, r in lacking.items() if r})

    def make(self, steps: Sequence[int], time: float, state: Mapping[str, Any] = _NOTHING) -> Phase:
        """Simultaneous steps, each from the values just before. ``state`` is a run's."""
        rules, network = self._rules, self._rules.network
        known, kept = {**self.values, **state, "t": time}, 1.0
        changes, doses = dict[str, Any](), dict[str, float]()
        for index in steps:
            name, value = network.steps[index].name, self._value(index, known)
            if name in changes or (name in doses and not rules.is_dose[index]):
                problem = f"{name} is changed twice at t = {time:g}. Keep one of them."
                raise _about(index, problem)
            if name in network.bulk and not (rules.is_level[index] or name in network.real):
                value = round(value)
            if rules.is_dose[index]:
                doses[name] = doses.get(name, 0) + value
            elif name:
                changes[name] = value
            else:
                kept = kept * value
        counts = {name: changes.pop(name) for name in network.bulk if name in changes}
        contents = {name: changes.pop(name) for name in network.species if name in changes}
        contents |= {name: np.round(n) for name, n in contents.items() if name not in network.real}
        stops = bool(changes.pop(STOP, False))
        if changes:
            self._fixed |= changes
            self.values = rules.follow_links(self._fixed)
        return Phase(time, self.values, counts, doses, contents, kept, stops=stops)

    def _value(self, index: int, known: Mapping[str, Any]) -> Any:
        rules, step = self._rules, self._rules.network.steps[index]
        key, setting = rules.keys[index], rules.settings[index]
        value: Any
        if key in self._fixed and rules.keys.count(key) > 1:
            raise _about(index, f"{key} names two steps. Give each a parameter, and set that.")
        if key in self._fixed:
            value = self._fixed[key]
        elif rules.hangs_on_state[index] and step.name in ("", *rules.network.species):
            value = values_of(setting, known)
        else:
            value = value_of(setting, known)
        domain = MEAN if rules.is_level[index] else _domain(rules.network, step)
        with np.errstate(invalid="ignore"):
            valid = domain.contains(value)
        if valid is not True and not np.all(valid):
            wrong = float(np.ravel(value)[np.argmin(valid)])
            shown = "not a finite number" if math.isnan(wrong) else f"{wrong:g}"
            what = key or f"The value in '{step_text(step)}'"
            raise _about(index, f"{what} must be {domain.description}, but is {shown}.")
        if key:
            self.reported.setdefault(key, value)
        return value


def _domain(network: Network, step: Step) -> Domain:
    if step.name in (*network.parameters, STOP):
        return FINITE
    return network.domain(step.name) if step.name else PROBABILITY


def _about(step: int, problem: str) -> ModelError:
    error = ModelError(problem)
    error.subject = ("step", step)
    return error
