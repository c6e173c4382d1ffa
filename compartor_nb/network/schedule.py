"""Parameter values over time: links, a user's overrides, ratios and step changes."""

import bisect
import graphlib
import itertools
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from compartor_nb.errors import ModelError, suggestion
from compartor_nb.locks import cached_property
from compartor_nb.network.distributions import COUNT, FINITE, NOT_NEGATIVE
from compartor_nb.network.functions import value_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Step
from compartor_nb.network.requirements import (
    Requirement,
    initial_requirements,
    transition_requirements,
)
from compartor_nb.network.symbols import RESERVED, names_in
from compartor_nb.network.syntax import plain_name


class Phase(NamedTuple):
    """A stretch of time with constant parameters, and the bulk counts set at its start."""

    start: float
    values: Mapping[str, float]
    bulk_counts: Mapping[str, int]


@dataclass(frozen=True)
class Schedule:
    #: Every parameter before any step change, and every step value under its key.
    params: Mapping[str, float]
    #: The first starts at time 0, after any step change at that time.
    phases: tuple[Phase, ...]
    #: The values that the user set, from which all of this follows.
    given: Mapping[str, float]

    def stretches(self, times: Sequence[float] | Any) -> Iterator[tuple[Phase, float, slice]]:
        """Each phase up to the last of these output times, its end, and its outputs.

        An output at the very time of a step change shows the state after it.
        """
        phases = [phase for phase in self.phases if phase.start <= times[-1]]
        firsts = [bisect.bisect_left(times, phase.start) for phase in phases]
        ends = [*(phase.start for phase in phases[1:]), float(times[-1])]
        return zip(phases, ends, map(slice, firsts, [*firsts[1:], len(times)]), strict=True)

    def step_times(self, end: float) -> list[float]:
        return [phase.start for phase in self.phases[1:] if phase.start <= end]


def step_key(step: Step) -> str:
    """How ``params`` names the value of a step change: ``k_ref@200``."""
    time = f"{float(step.time):.15g}" if step.time.is_Number else str(step.time).replace(" ", "")
    return f"{step.name}@{time}"


def free_keys(network: Network) -> list[str]:
    """The parameters and step values that are given as numbers."""
    names = [name for name, value in network.parameters.items() if value.is_number]
    return names + [step_key(step) for step in network.steps if step.value.is_number]


def parameter_order(network: Network) -> list[str]:
    """Each parameter after those that it is defined from."""
    links = {name: sorted(names_in(value)) for name, value in network.parameters.items()}
    return list(graphlib.TopologicalSorter(links).static_order())


def schedule(network: Network, params: Mapping[str, float] | None = None) -> Schedule:
    return Scheduler(network)(params)


class Scheduler:
    """Turns ``params`` into a ``Schedule``. All symbolic work is done once, on construction."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._order = parameter_order(network)
        self._definitions = [
            Requirement(("name", name), f"The parameter {name}", network.parameters[name], FINITE)
            for name in self._order
        ]
        self._step_keys = [step_key(step) for step in network.steps]
        self._of_transitions = transition_requirements(network)
        self._of_initial = initial_requirements(network)

    def __call__(self, params: Mapping[str, float] | None = None) -> Schedule:
        return self._usual if params is None else self._with(self.plain(params))

    @cached_property
    def _usual(self) -> Schedule:
        return self._with({})

    def _with(self, given: dict[str, float]) -> Schedule:
        fixed = given
        values = self._follow_links(fixed)
        for requirement in self._of_initial:
            requirement.check(values)
        reported = {name: values[name] for name in self._network.parameters}
        phases = [Phase(0.0, values, {})]
        for time, steps in itertools.groupby(self._timed_steps(values), key=lambda pair: pair[0]):
            changes = self._changes([index for _, index in steps], fixed, values)
            reported |= {self._step_keys[index]: value for index, value in changes.items()}
            named = {self._network.steps[index].name: value for index, value in changes.items()}
            bulk = {name: round(named.pop(name)) for name in self._network.bulk if name in named}
            fixed = fixed | named
            values = self._follow_links(fixed)
            phases.append(Phase(time, values, bulk))
        if len(phases) > 1 and phases[1].start == 0:
            del phases[0]
        for phase in phases:
            for requirement in self._of_transitions:
                requirement.check(phase.values)
        return Schedule(reported, tuple(phases), given)

    def split(self, key: str) -> list[str]:
        """The parameter or step value that a key names, or the two parameters of a ratio."""
        key = "/".join(map(plain_name, "".join(str(key).split()).split("/")))
        known = [*self._network.parameters, *self._step_keys]
        parts = [key] if key in known else key.split("/")
        parts = [f"{part}_" if part in RESERVED and f"{part}_" in known else part for part in parts]
        for part in parts:
            if part not in known:
                hint = suggestion(part, known) or f" The model has: {', '.join(known) or 'none'}."
                if part in self._network.bulk:
                    hint = f" To change its initial count, pass initial={{'{part}': ...}}."
                raise ModelError(f"'{part}' is not a parameter of this model.{hint}")
        if len(parts) > 2 or len(set(parts)) < len(parts) or (len(parts) == 2 and "@" in key):
            raise ModelError(f"'{key}' is no ratio of two different parameters, such as a/b.")
        return parts

    def plain(self, params: Mapping[str, float] | None) -> dict[str, float]:
        """``params`` checked, and with each ratio turned into a value of its denominator."""
        if params is None:
            return {}
        if not hasattr(params, "items"):
            raise ModelError(f"params maps names to numbers, as in {{'k': 0.5}}; got {params!r}.")
        fixed: dict[str, float] = {}
        ratios: list[tuple[str, str, float]] = []
        for key, value in params.items():
            parts = self.split(key)
            if not isinstance(value, numbers.Real) or math.isnan(value):
                raise ModelError(f"The value of {key} must be a number, not {value!r}.")
            if len(parts) == 2:
                ratios.append((parts[0], parts[1], float(value)))
            elif math.isinf(value):
                raise ModelError(f"The value of {key} must be finite, not {value}.")
            else:
                fixed[parts[0]] = float(value)
        return self._with_ratios(fixed, ratios) if ratios else fixed

    def _with_ratios(
        self, fixed: dict[str, float], ratios: list[tuple[str, str, float]]
    ) -> dict[str, float]:
        moved = [denominator for _, denominator, _ in ratios]
        for numerator, denominator, ratio in ratios:
            if denominator in fixed or moved.count(denominator) > 1:
                raise ModelError(
                    f"{numerator}/{denominator} moves {denominator}, which is also set. "
                    "Give only one of the two."
                )
            if ratio == 0:
                raise ModelError(f"{numerator}/{denominator} moves {denominator}: it cannot be 0.")
        # One ratio's denominator may be another's numerator, so repeat until all hold.
        for _ in range(len(ratios) + 1):
            values = self._follow_links(fixed)
            wanted = {below: values[above] / ratio for above, below, ratio in ratios}
            if all(fixed.get(name) == value for name, value in wanted.items()):
                return fixed
            fixed = fixed | wanted
        names = ", ".join(f"{above}/{below}" for above, below, _ in ratios)
        raise ModelError(f"Cannot set {names}: the numerator follows the denominator.")

    def _follow_links(self, fixed: Mapping[str, float]) -> dict[str, float]:
        values: dict[str, float] = {}
        for name, definition in zip(self._order, self._definitions, strict=True):
            values[name] = fixed[name] if name in fixed else definition.check(values)
        return values

    def _timed_steps(self, values: Mapping[str, float]) -> list[tuple[float, int]]:
        timed = []
        for index, step in enumerate(self._network.steps):
            what = f"The time of the step change of {step.name}"
            time = Requirement(("step", index), what, step.time, NOT_NEGATIVE).check(values)
            timed.append((time, index))
        return sorted(timed)

    def _changes(
        self, indices: list[int], fixed: Mapping[str, float], before: Mapping[str, float]
    ) -> dict[int, float]:
        """The new values of simultaneous step changes, each from the values just before."""
        changes: dict[int, float] = {}
        for index in indices:
            step, key = self._network.steps[index], self._step_keys[index]
            value = fixed[key] if key in fixed else value_of(step.value, before)
            domain = COUNT if step.name in self._network.bulk else FINITE
            if any(self._network.steps[other].name == step.name for other in changes):
                error = ModelError(f"{step.name} is changed twice at one time. Keep one of them.")
            elif not domain.contains(value):
                error = ModelError(f"{key} must be {domain.description}, but is {value:g}.")
            else:
                changes[index] = value
                continue
            error.subject = ("step", index)
            raise error
        return changes
