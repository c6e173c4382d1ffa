"""Tells at almost no cost that no transition can go wrong, in any state and at any time.

Most parameters decide that by their sign alone. So a finding is kept until one of the others moves.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
import sympy as sp

from compartor_nb.expressions.conditions import Choice, is_condition
from compartor_nb.expressions.enclosures import enclose
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.network.distributions.domains import NOT_NEGATIVE, Domain
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.notation.advice.trials import HUGE, any_counts, trial
from compartor_nb.schedule.requirements import is_never_negative
from compartor_nb.schedule.schedule import Schedule

_KEPT = 1024
_ALWAYS = np.zeros(1), np.full(1, HUGE)
#: Where t is mixed with counts, these stand for them.
_STAND_INS = (1.0, 0.0, 100.0)
#: The search in time splits each window into this many, in so many rounds, and follows so many.
_PARTS, _ROUNDS, _WINDOWS = 16, 10, 256


class TransitionScreen:
    def __init__(self, network: Network) -> None:
        self._network, parameters = network, network.parameters.keys()
        self._own = [sorted(names_in(*t.expressions()) & parameters) for t in network.transitions]
        #: The parameters whose sign does not tell enough.
        self.deciding = parameters & set().union(
            *(_deciding(network, transition) for transition in network.transitions)
        )
        self._of_all: dict[tuple[object, ...], frozenset[int]] = {}
        self._of_each: dict[tuple[object, ...], bool] = {}

    def suspects(self, schedule: Schedule) -> frozenset[int]:
        """The transitions that go wrong in some state, which may yet be out of reach."""
        found = frozenset[int]()
        for phase in schedule.phases:
            values = phase.values
            if (known := self._of_all.get(key := self._key(values, values))) is None:
                known = frozenset(i for i in range(len(self._own)) if self._is_suspect(i, values))
                remember(self._of_all, key, known)
            found |= known
        return found

    def _key(self, names: Mapping[str, float] | list[str], values: Mapping[str, float]) -> tuple:
        # A probability of 1 rules outcomes out, as one of 0 does.
        return tuple(
            [
                value if name in self.deciding or value <= 0 or value == 1 else None
                for name in names
                for value in [values[name]]
            ]
        )

    def _is_suspect(self, index: int, values: Mapping[str, float]) -> bool:
        if (
            known := self._of_each.get(key := (index, self._key(self._own[index], values)))
        ) is None:
            network = self._network
            found = trial(network, index, values, (0.0, HUGE), any_counts(network))
            known = found.senseless or bool(found.negative)
            known = known or any(
                _may_leave(domain, enclose(expression, others, _ALWAYS).value).any()
                for expression, domain, others in _in_time(network, index, values)
            )
            remember(self._of_each, key, known)
        return known


screen_for = lru_cache(maxsize=64)(TransitionScreen)


def remember(findings: dict, key: object, finding: object) -> None:
    if len(findings) > _KEPT:
        findings.clear()
    findings[key] = finding


def bad_times(
    network: Network, index: int, values: Mapping[str, float], start: float, stop: float
) -> Iterator[float]:
    """Times at which a rate or a draw's argument is out of range, however briefly."""
    for expression, domain, known in _in_time(network, index, values):
        starts, stops = np.array([start]), np.array([stop])
        for _ in range(_ROUNDS):
            edges = np.linspace(starts, stops, _PARTS + 1, axis=1)
            starts, stops = edges[:, :-1].ravel(), edges[:, 1:].ravel()
            found = enclose(expression, known, (starts, stops))
            ends = np.concatenate([np.broadcast_to(end, starts.shape) for end in found.ends])
            if (is_bad := (ends < domain.low) | (ends > domain.high)).any():
                yield float(np.concatenate([starts, stops])[is_bad].min())
                break
            doubtful = np.broadcast_to(_may_leave(domain, found.value), starts.shape)
            if not len(kept := np.flatnonzero(doubtful)[:_WINDOWS]):
                break
            starts, stops = starts[kept], stops[kept]


def _may_leave(domain: Domain, bounds: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return (bounds[0] < domain.low) | (bounds[1] > domain.high)


def _in_time(
    network: Network, index: int, values: Mapping[str, float]
) -> Iterator[tuple[sp.Expr, Domain, dict[str, float]]]:
    """What must stay in a range as t moves, with values for its other names."""
    transition = network.transitions[index]
    laws = single_draws(transition.draws, network.species).values()
    demands = [("", transition.rate, NOT_NEGATIVE._replace(high=math.inf))]
    for _, expression, domain in itertools.chain(demands, *(law.requirements() for law in laws)):
        if expression.has(TIME):
            counts = names_in(expression) - {TIME.name, *values}
            for count in _STAND_INS if counts else _STAND_INS[:1]:
                yield expression, domain, {**values, **dict.fromkeys(counts, count)}


def _deciding(network: Network, transition: Transition) -> set[str]:
    outputs = [*itertools.chain(*transition.products), *transition.produces.values()]
    names = names_in(*outputs, *transition.consumes.values())
    for law in single_draws(transition.draws, network.species).values():
        for _, argument, domain in law.requirements():
            # The schedule checks a bare probability or mean, whose size changes no range.
            if domain.whole or not argument.is_Symbol:
                names |= names_in(argument)
    only_adds = all(map(is_never_negative, outputs)) and not transition.consumes
    is_free = only_adds and not (transition.draws or network.binary)
    return names | _deciding_in(transition.rate, zeros_matter=not is_free)


def _deciding_in(rate: sp.Expr, zeros_matter: bool) -> set[str]:
    """The names whose size can make a rate negative or, if that matters, move its zeros."""
    if rate.is_Symbol or rate.func is sp.exp:
        return set()
    if rate.is_Add and not all(map(is_never_negative, rate.args)):
        return names_in(rate)
    if rate.is_Add or rate.is_Mul or rate.is_Pow:
        return set().union(*(_deciding_in(part, zeros_matter) for part in rate.args))
    if isinstance(rate, Choice) and is_never_negative(sp.Add(*rate.args[1:])):
        test = names_in(rate.args[0]) if zeros_matter else set()
        return test.union(*(_deciding_in(part, zeros_matter) for part in rate.args[1:]))
    is_clamped = is_condition(rate) or (rate.func is sp.Max and 0 in rate.args)
    return set() if is_clamped and not zeros_matter else names_in(rate)
