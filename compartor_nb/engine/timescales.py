"""How long a model takes to do something, from its waits, flows and rates alone.

It serves where no equations can tell. All is worked out for a typical first compartment, so it
is only a first guess.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from compartor_nb.engine.conditions import Conditions
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import single_draws
from compartor_nb.notation.sums import term_of

#: A rate that is this much slower than all else, as of a mutation, does not set the time.
_RARE = 1e3
_SPANS = np.logspace(-20, 20, 161)

Values = dict[str, float]


def longest_time(conditions: Conditions) -> float:
    """After the last step change. 1 if nothing tells."""
    network, state = conditions.network, _typical_state(conditions)
    clocks = _sensible([*_of_flows(network, state), *_of_waits(network, state)])
    rates = _sensible(list(_of_rates(network, state)))
    limit = _RARE * max(clocks, default=min(rates, default=0.0))
    return max([*clocks, *(time for time in rates if time < limit)], default=1.0)


def _sensible(times: list[float]) -> list[float]:
    return [time for time in times if 0 < time < math.inf]


def _value(expression: sp.Expr, known: Mapping[str, float]) -> float:
    """What is not known, such as the age, counts as 1."""
    return float(values_of(expression, {**dict.fromkeys(names_in(expression), 1.0), **known}))


def _inverse(rate: float) -> float:
    return 1 / abs(rate) if rate else math.inf


def _at_means(network: Network, draws: Mapping[str, Distribution], known: Values) -> Values:
    known = dict(known)
    for symbol, law in single_draws(draws, network.species).items():
        known[symbol.name] = _value(sp.sympify(law.raw_moment(1, law.moment_arguments(1))), known)
    return known


def _typical_state(conditions: Conditions) -> Values:
    """The parameters, the species by their names and as reactants have them, and the totals."""
    network, schedule = conditions
    state, first = dict(schedule.phases[-1].values), dict(schedule.params)
    start = {name: _value(value, first) for name, value in network.initial_bulk.items()}
    for group in network.initial[:1]:
        drawn = _at_means(network, group.draws, first)
        start |= {n: _value(v, drawn) for n, v in zip(network.species, group.content, strict=True)}
    for name in network.variables:
        state[name] = start.get(name, 0.0) or float(name not in network.real)
    for content in (x for each in network.transitions for x in network.reactant_contents(each)):
        state |= {s.name: state[name] for s, name in zip(content, network.species, strict=True)}
    size = sum(_value(group.mean_count, first) for group in network.initial) or 1.0
    state["N"] = size
    read = [part for each in network.transitions for part in each.expressions()]
    for name in filter(network.is_variable, names_in(*read, *network.flows.values()) - {*state}):
        state[name] = size * _value(term_of(network, name), state)
    return state


def _of_waits(network: Network, state: Values) -> Iterator[float]:
    for wait in filter(None, (each.after for each in network.transitions)):
        yield _value(wait.length, _at_means(network, wait.draws, state))


def _of_flows(network: Network, state: Values) -> Iterator[float]:
    """To cover its own size or a threshold's distance, or else to relax, whichever is sooner."""
    conditions = [each.when for each in network.transitions] + [step.when for step in network.steps]
    conditions += [each.after.condition for each in network.transitions if each.after]
    for name, flow in network.flows.items():
        own = {name, network.total(name)} if name in network.species else {name}
        for x in (x for each in network.transitions for x in network.reactant_contents(each)):
            own |= {s.name for s, each in zip(x, network.species, strict=True) if each == name}
        levels = [
            abs(_value(side, state))
            for condition in conditions
            if condition is not None and names_in(condition) & own
            for side in condition.args
        ]
        speed, size = _value(flow, state), max([abs(state[name]), *levels])
        # The flow relaxes once going on at its first speed would change that speed by as much.
        ahead = {**dict.fromkeys(names_in(flow), 1.0), **state, name: state[name] + speed * _SPANS}
        is_changed = np.abs(values_of(flow, ahead) - speed) >= abs(speed)
        relaxing = _SPANS[np.argmax(is_changed)] if speed and is_changed.any() else math.inf
        yield min(_sensible([size * _inverse(speed), float(relaxing)]), default=0.0)


def _of_rates(network: Network, state: Values) -> Iterator[float]:
    for each in network.transitions:
        rate = _value(each.rate, state)
        # What counts for a bulk species is the rate for one of its molecules.
        used = [abs(state[name]) for name in each.consumes if not each.reactants]
        if len(each.reactants) < 2:
            yield max(used, default=1.0) * _inverse(rate)
        else:
            yield _inverse(rate * state["N"])
