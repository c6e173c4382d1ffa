"""When the step changes come that are known before a run starts."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.expressions.polyline import corners
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.network.distributions.domains import BIT, NOT_NEGATIVE, POSITIVE, Domain
from compartor_nb.schedule.phases import Phase, Rules, Settings
from compartor_nb.schedule.requirements import Requirement

#: Finding one change of a condition takes about 100 windows, and it changes twice for each step.
_WINDOWS = 200 * limits.STEPS


class Timeline:
    """The phases for one set of parameters.

    Where some step hangs on the state, these hold only the timed steps that do not, and each run
    watches all conditions itself.
    """

    def __init__(self, rules: Rules, given: Mapping[str, float]) -> None:
        self.rules, self.given, self.is_endless = rules, given, rules.is_endless
        self.first_values = rules.follow_links(given)
        self._latest: tuple[float, tuple[Phase, ...]] = (-1.0, ())
        #: For each timed step: its first time, its interval and its last time.
        self._timings: dict[int, tuple[float, float, float]] = {}
        for index, step in enumerate(rules.network.steps):
            if step.when is None and self._number(index, "condition", step.only_if, BIT, 1.0):
                first = self._number(index, "time", step.time, NOT_NEGATIVE, 0.0)
                every = self._number(index, "interval", step.every, POSITIVE, 0.0)
                last = self._number(index, "end", step.until, NOT_NEGATIVE, math.inf)
                self._timings[index] = first, every, last if every else first

    def _number(
        self, index: int, what: str, value: sp.Expr | None, domain: Domain, default: float
    ) -> float:
        if value is None:
            return default
        name = self.rules.network.steps[index].name
        words = f"The {what} of the {f'step change of {name}' if name else 'passage'}"
        return Requirement(("step", index), words, value, domain).check(self.first_values)

    def first_phases(self) -> tuple[tuple[Phase, ...], dict[str, float]]:
        """Until each timed step has come, and each that ends has ended; and the steps' values."""
        ends = [first if last == math.inf else last for first, _, last in self._timings.values()]
        settings = Settings(self.rules, self.given)
        phases = self._followed(settings, max(ends, default=0.0))
        left_out = {
            key: self.given.get(key, float(setting))
            for key, setting in zip(self.rules.keys, self.rules.settings, strict=True)
            if key and key not in settings.reported and setting.is_number
        }
        return phases, settings.reported | left_out

    def phases(self, end: float) -> tuple[Phase, ...]:
        if (latest := self._latest)[0] != end:
            self._latest = latest = end, self._followed(Settings(self.rules, self.given), end)
        return latest[1]

    def _followed(self, settings: Settings, end: float) -> tuple[Phase, ...]:
        phases = [settings.first()]
        for count, phase in enumerate(self._changes(settings, end)):
            if count > limits.STEPS:
                raise _too_many(phase.start)
            if phase.start == phases[-1].start:
                phase = phases.pop().followed_by(phase)
            phases.append(phase)
        for values in {id(phase.values): phase.values for phase in phases}.values():
            for requirement in self.rules.of_transitions:
                requirement.check(values)
        return tuple(phases)

    def _changes(self, settings: Settings, end: float) -> Iterator[Phase]:
        rules, due, time = self.rules, self._due(end), 0.0
        held = dict.fromkeys(() if rules.differs_by_run else rules.conditions, False)
        while time <= end:
            if due and due[-1][0] == time:
                steps = due.pop()[1]
                known = [index for index in steps if not rules.hangs_on_state[index]]
                yield settings.make(known, time)._replace(steps=tuple(steps))
            while risen := _risen(held, {**settings.values, "t": time}):
                for condition in risen:
                    yield settings.make(rules.conditions[condition], time)
            later = [_next_change(each, settings.values, time, end) for each in held]
            time = min([*later, due[-1][0] if due else math.inf])

    def _due(self, end: float) -> list[tuple[float, list[int]]]:
        """The steps at each time, with the earliest last."""
        due: dict[float, list[int]] = {}
        for index, (first, every, last) in self._timings.items():
            stop = min(last, end)
            repeats = (stop - first) / every if every else 0.0
            if repeats > limits.STEPS:
                raise _too_many(stop)
            # To 15 digits, or three steps of 0.1 would miss an output at 0.3.
            later = (float(f"{first + n * every:.15g}") for n in range(1, int(repeats) + 2))
            for time in (first, *(later if every else ())):
                if time <= stop:
                    due.setdefault(time, []).append(index)
        return sorted(due.items(), reverse=True)


def _too_many(time: float) -> ModelError:
    return ModelError(f"There are more than {limits.STEPS:,} step changes by t = {time:g}.")


def _risen(held: dict[sp.Expr, bool], known: Mapping[str, float]) -> list[sp.Expr]:
    """The conditions that have turned true. ``held`` is brought up to date."""
    before = dict(held)
    held |= {condition: value_of(condition, known) > 0 for condition in held}
    return [condition for condition in held if held[condition] and not before[condition]]


def _next_change(condition: sp.Expr, values: Mapping[str, float], now: float, end: float) -> float:
    if not condition.has(TIME) or now >= end:
        return math.inf
    own = tuple((name, values[name]) for name in sorted(names_in(condition) - {TIME.name}))
    times = _change_times(condition, own, end)
    return float(times[np.searchsorted(times, now, "right")])


@lru_cache(maxsize=64)
def _change_times(
    condition: sp.Expr, own: tuple[tuple[str, float], ...], end: float
) -> NDArray[np.float64]:
    """The first time of each stretch in which a condition stays true, or false; then infinity."""
    if (times := corners(condition, dict(own), 0.0, end, _WINDOWS)) is None:
        raise _too_many(end)
    # A jump's corners are up to two floats apart, and an output may fall on the one between.
    times = np.unique(np.append(times, np.nextafter(times[:-1], math.inf)))
    holds = values_of(condition, {**dict(own), "t": times}) > 0
    return np.append(times[1:][holds[1:] != holds[:-1]], math.inf)
