"""Parameter values over time: links, a user's overrides, ratios and step changes."""

import bisect
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartor_nb.errors import ModelError, ModelWarning, suggestion, warn
from compartor_nb.expressions.greek import spelt_out
from compartor_nb.expressions.symbols import RESERVED, plain_name
from compartor_nb.locks import cached_property
from compartor_nb.network.network import Network
from compartor_nb.network.parts import STOP
from compartor_nb.network.steps import setting_of, step_key
from compartor_nb.schedule.phases import Phase, Rules
from compartor_nb.schedule.requirements import initial_requirements
from compartor_nb.schedule.rounding import NOTICEABLE, newly_coarse, rounded_counts
from compartor_nb.schedule.timeline import Timeline


@dataclass(frozen=True)
class Schedule:
    #: Every parameter before any step change, and every step value under its key.
    params: Mapping[str, float]
    #: The first starts at time 0, after any step change at that time. Where steps repeat without
    #: end these are only the first few, and ``phases_until`` has them all.
    phases: tuple[Phase, ...]
    #: The values that the user set, from which all of this follows.
    given: Mapping[str, float]
    timeline: Timeline = field(compare=False, repr=False)

    def phases_until(self, end: float) -> Sequence[Phase]:
        if self.timeline.is_endless:
            return self.timeline.phases(float(end))
        return [phase for phase in self.phases if phase.start <= end]

    def stretches(self, times: Sequence[float] | Any) -> Iterator[tuple[Phase, float, slice]]:
        """Each phase up to the last of these output times, its end, and its outputs.

        An output at the very time of a step change shows the state after it.
        """
        phases = self.phases_until(times[-1])
        firsts = [bisect.bisect_left(times, phase.start) for phase in phases]
        ends = [*(phase.start for phase in phases[1:]), float(times[-1])]
        return zip(phases, ends, map(slice, firsts, [*firsts[1:], len(times)]), strict=True)

    def step_times(self, end: float) -> list[float]:
        return [phase.start for phase in self.phases_until(end)[1:]]

    def values_at(self, times: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """Each parameter at each of these times, and the times themselves as ``t``."""
        phases = self.phases_until(times.max())
        places = np.searchsorted([phase.start for phase in phases], times, "right") - 1
        columns = {name: [phase.values[name] for phase in phases] for name in phases[0].values}
        return {"t": times, **{name: np.array(column)[places] for name, column in columns.items()}}


def free_keys(network: Network) -> list[str]:
    """The parameters and step values that are given as numbers."""
    names = [name for name, value in network.parameters.items() if value.is_number]
    timed = [step for step in network.steps if step.when is None and step.name != STOP]
    steps = [step for step in timed if setting_of(network, step).is_number]
    return names + list(dict.fromkeys(map(step_key, steps)))


def schedule(network: Network, params: Mapping[str, float] | None = None) -> Schedule:
    return Scheduler(network)(params)


class Scheduler:
    """Turns ``params`` into a ``Schedule``. All symbolic work is done once, on construction."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._rules = Rules(network)
        self._step_keys = list(filter(None, self._rules.keys))
        self._of_initial = initial_requirements(network)
        self._rounded = list(rounded_counts(network))

    def __call__(self, params: Mapping[str, float] | None = None) -> Schedule:
        return self._usual if params is None else self._with(self.plain(params))

    @cached_property
    def _usual(self) -> Schedule:
        return self._with({})

    def _with(self, given: dict[str, float]) -> Schedule:
        timeline = Timeline(self._rules, given)
        for requirement in self._of_initial:
            requirement.check(timeline.first_values)
        if given and self._rounded:
            self._warn_of_rounding(timeline.first_values)
        phases, settings = timeline.first_phases()
        values = {name: timeline.first_values[name] for name in self._network.parameters}
        return Schedule(values | settings, phases, given, timeline)

    def _warn_of_rounding(self, values: Mapping[str, float]) -> None:
        if names := newly_coarse(self._rounded, self._usual.params, values):
            warn(
                f"With these parameters, rounding to whole molecules changes the initial count of "
                f"{', '.join(dict.fromkeys(names))} by more than {NOTICEABLE:.0%}.",
                ModelWarning,
            )

    def split(self, key: str) -> list[str]:
        """The parameter or step value that a key names, or the two parameters of a ratio."""
        key = "/".join(map(plain_name, "".join(str(key).split()).split("/")))
        known = [*self._network.parameters, *self._step_keys]
        parts = [key] if key in known else key.split("/")
        parts = [f"{part}_" if part in RESERVED and f"{part}_" in known else part for part in parts]
        # The views print a name such as lambda as its letter.
        parts = [spelt_out(p) if p not in known and spelt_out(p) in known else p for p in parts]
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
            values = self._rules.follow_links(fixed)
            wanted = {below: values[above] / ratio for above, below, ratio in ratios}
            if all(fixed.get(name) == value for name, value in wanted.items()):
                return fixed
            fixed = fixed | wanted
        names = ", ".join(f"{above}/{below}" for above, below, _ in ratios)
        raise ModelError(f"Cannot set {names}: the numerator follows the denominator.")
