"""Finds the transitions that can fire where they would make a count negative.

Each species gets the range and the stride of the counts that it can reach, by firing the
transitions in trial states until nothing new appears. Species are followed one by one, so a state
that only a link between two of them rules out still counts as possible.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.expressions.functions import value_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap, Transition
from compartor_nb.notation.advice.trials import (
    HUGE,
    SIGNED,
    UNSIGNED,
    CountRange,
    Trial,
    any_counts,
    can_flow_below_zero,
    trial,
)
from compartor_nb.notation.writer import transition_text
from compartor_nb.schedule.phases import Phase
from compartor_nb.schedule.schedule import Schedule

#: The ranges settle in a few rounds, or in one for each link of a chain of species.
_SPARE_ROUNDS = 10


class _Faults(NamedTuple):
    #: For each transition at fault, a species that it would make negative.
    negative: dict[int, str]
    senseless: set[int]


def impossible_transitions(network: Network, schedule: Schedule) -> list[int]:
    """The transitions whose rate is positive in a state where a count would turn negative."""
    return sorted(_faults(network, *_frozen(schedule)).negative)


def senseless_transitions(network: Network, schedule: Schedule) -> list[int]:
    """Those, and the ones with a rate or a draw that is out of range at some whole counts."""
    faults = _faults(network, *_frozen(schedule))
    return sorted({*faults.negative, *faults.senseless})


def impossible_in_words(network: Network, schedule: Schedule) -> str:
    """A paragraph for each impossible transition, or an empty string."""
    return "\n".join(
        f"{network.labels[index]} can fire where it would make {species} negative. Make its rate "
        f"0 there.\n    {transition_text(network, index)}"
        for index, species in sorted(_faults(network, *_frozen(schedule)).negative.items())
    )


def _frozen(schedule: Schedule) -> tuple[FrozenMap[float], tuple[Phase, ...]]:
    phases = (
        Phase(
            p.start,
            FrozenMap(p.values),
            FrozenMap(p.bulk_counts),
            FrozenMap(p.doses),
            FrozenMap(p.contents),
        )
        for p in schedule.phases
    )
    return FrozenMap(schedule.params), tuple(phases)


@lru_cache(maxsize=64)
def _faults(network: Network, params: FrozenMap[float], phases: tuple[Phase, ...]) -> _Faults:
    anything = any_counts(network)
    everything = range(len(network.transitions))
    suspects = {
        index
        for index in everything
        if any(
            each.negative or each.senseless for each in _trials(network, index, phases, anything)
        )
    }
    faults = _Faults({}, set())
    reached = _reached(network, params, phases, anything) if suspects else {}
    for index in suspects:
        for each in _trials(network, index, phases, reached):
            if each.negative:
                faults.negative.setdefault(index, each.negative[0])
            if each.senseless:
                faults.senseless.add(index)
    return faults


def _trials(
    network: Network, index: int, phases: tuple[Phase, ...], counts: Mapping[str, CountRange]
) -> Iterator[Trial]:
    """One for each phase, unless there is no compartment for it to act on."""
    if network.transitions[index].reactants and not counts.keys() >= set(network.species):
        return
    for phase, stop in zip(phases, [*(each.start for each in phases[1:]), HUGE], strict=True):
        yield trial(network, index, phase.values, (phase.start, max(phase.start, stop)), counts)


def _reached(
    network: Network,
    params: Mapping[str, float],
    phases: tuple[Phase, ...],
    anything: Mapping[str, CountRange],
) -> dict[str, CountRange]:
    reached = _at_start(network, params, phases)
    for _ in range(len(anything) + _SPARE_ROUNDS):
        before = dict(reached)
        for name in network.flows:
            if any(can_flow_below_zero(network, name, p.values, reached) for p in phases):
                reached[name] = SIGNED
        for index in range(len(network.transitions)):
            for each in list(_trials(network, index, phases, reached)):
                for name, counts in each.after.items():
                    old = reached.get(name)
                    _include(network, reached, name, counts, anything[name].high)
                    if old and name not in network.real and (new := reached[name]) != old:
                        # Rather than creep on count by count, fire from all counts on that side.
                        low = new.low % new.stride if new.low < old.low else new.low
                        high = anything[name].high if new.high > old.high else new.high
                        wider = {**reached, name: CountRange(low, high, new.stride)}
                        for far in _trials(network, index, phases, wider):
                            _include(network, reached, name, far.after[name], anything[name].high)
        if reached == before:
            return reached
    # What still creeps may get anywhere.
    return reached | {name: anything[name] for name in reached if reached[name] != before.get(name)}


def _at_start(
    network: Network, params: Mapping[str, float], phases: tuple[Phase, ...]
) -> dict[str, CountRange]:
    reached: dict[str, CountRange] = {}
    for name in network.bulk:
        counts = [phase.bulk_counts[name] for phase in phases if name in phase.bulk_counts]
        given = name in network.initial_bulk
        first = value_of(network.initial_bulk[name], params) if given else 0.0
        # Doses may add up without bound.
        doses = [first + p.doses[name] * n for p in phases if name in p.doses for n in (1, HUGE)]
        _include(network, reached, name, np.array([first, *counts, *doses]), HUGE)
    arrivals = dict.fromkeys(
        Transition([], [group.content], 1, draws=group.draws)
        for group in network.initial
        if value_of(group.mean_count, params) > 0
    )
    for arrival in arrivals:
        if arrival.draws:
            alone = replace(network, transitions=(arrival,))
            after = trial(alone, 0, params, (0.0, 0.0), {}).after
        else:
            entries = (np.array([value_of(entry, params)]) for entry in arrival.products[0])
            after = dict(zip(network.species, entries, strict=True))
        for name, column in after.items():
            _include(network, reached, name, column, HUGE)
    for name, count in (each for phase in phases for each in phase.contents.items()):
        _include(network, reached, name, np.array([count]), HUGE)
    return reached


def _include(
    network: Network, reached: dict[str, CountRange], name: str, counts: Array, most: float
) -> None:
    """Widens a species' range to hold those of these counts that are not negative."""
    if name in network.real:
        reached[name] = SIGNED if (counts < 0).any() else reached.get(name, UNSIGNED)
        return
    whole = [round(count) for count in counts.tolist() if count > -0.5]
    if not whole:
        return
    low, high, stride = reached.get(name, CountRange(whole[0], whole[0], 0))
    stride = math.gcd(stride, *(count - round(low) for count in whole))
    low = min(low, *whole)
    reached[name] = CountRange(low, max(low, min(max(high, *whole), most)), stride)
