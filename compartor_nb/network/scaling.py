"""A model as it acts in a population without bound, seen in a sample of its compartments.

If a sample is the share 1/S of the whole, the totals are S times its own. A transition with r
reactants then has, in the sample, the rate g(S v) S^(r - 1). Bulk species that compartments make
or use grow with the population, and count as totals. Such a one has the flow f(S v) / S, and a
compartment's own flow is f(S v).
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import names_in, substituted
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap, Transition

#: Beyond any carrying capacity or half-saturation, while its powers still fit a float.
_WHOLE = 1e20
#: A rate that has a limit does not grow this much when S grows as much again.
_UNBOUNDED = 10
#: The counts at which that is tried, so that most conditions hold at one of them.
_TRIED = np.array([0, 1, 2, 3, 5, 10, 100, 1e4])


def can_multiply(network: Network) -> bool:
    return any(0 < len(each.reactants) < len(each.products) for each in network.transitions)


def growing_bulk(network: Network) -> list[str]:
    found: set[str] = set()
    for _ in network.bulk:
        for each in network.transitions:
            if _is_extensive(network, each, found):
                found |= {name for name in network.bulk if each.bulk_change(name) != 0}
        for name in network.flows.keys() & {*network.bulk}:
            if _totals_in(network, found, network.flows[name]):
                found.add(name)
    return sorted(found)


def _totals_in(network: Network, bulk: set[str], *expressions: sp.Expr) -> set[str]:
    return set(filter(network.is_variable, names_in(*expressions))) - ({*network.bulk} - bulk)


def _is_extensive(network: Network, transition: Transition, bulk: set[str]) -> bool:
    return bool(
        transition.reactants
        or transition.products
        or _totals_in(network, bulk, transition.rate)
        or any(transition.bulk_change(name) != 0 for name in bulk)
    )


def without_bound(network: Network, values: dict[str, float]) -> Network | None:
    """None if a rate has no limit, as with crowding, or if anything else depends on a total.

    That is an outcome, a condition or a wait. A flow must have a limit as a rate must.
    """
    bulk, transitions = set(growing_bulk(network)), []
    for each in network.transitions:
        if _totals_in(network, bulk, *each.expressions()[1:]):
            return None
        if _is_extensive(network, each, bulk):
            if (rate := _limit(network, each.rate, len(each.reactants), bulk, values)) is None:
                return None
            each = replace(each, rate=rate)
        transitions.append(each)
    flows = {}
    for name, flow in network.flows.items():
        if (limit := _limit(network, flow, int(name not in bulk), bulk, values)) is None:
            return None
        if name in bulk and _runs_out(network, name, limit, values):
            return None
        flows[name] = limit
    return replace(
        network,
        transitions=tuple(transitions),
        flows=FrozenMap(flows),
        written=(),
        written_flows=FrozenMap(),
    )


def _limit(
    network: Network, rate: sp.Expr, reactants: int, bulk: set[str], values: dict[str, float]
) -> sp.Expr | None:
    rates = [_in_a_sample(network, rate, reactants, bulk, _WHOLE**power) for power in (1, 1.25)]
    counts: dict[str, Any] = dict.fromkeys(names_in(rate), _TRIED)
    counts |= dict.fromkeys(_totals_in(network, bulk, rate), 1.0)
    near, far = (np.abs(values_of(each, counts | values)) for each in rates)
    return None if (far > _UNBOUNDED * near + 1 / math.sqrt(_WHOLE)).any() else rates[0]


def _runs_out(network: Network, name: str, flow: sp.Expr, values: dict[str, float]) -> bool:
    """Whether it is a nutrient: something reads it, and it is used up however little is left."""
    read = [part for each in network.transitions for part in each.expressions()]
    if name not in names_in(*read, *network.flows.values()):
        return False
    others = dict.fromkeys(names_in(flow), 1.0) | values
    scarce, plenty = (values_of(flow, others | {name: level}) for level in (1e-6, 1.0))
    return bool(scarce < -1e-3 * abs(plenty))


def usual_rate(network: Network, transition: Transition, values: Mapping[str, float]) -> float:
    """Its greatest rate for one compartment with small counts, where each total is 1."""
    names = sorted(names_in(transition.rate) - {*values})
    tried = np.random.default_rng(0).choice(_TRIED[:-2], (len(names), 1000))
    counts = {n: 1.0 if network.is_variable(n) else c for n, c in zip(names, tried, strict=True)}
    return float(np.max(np.nan_to_num(values_of(transition.rate, {**counts, **values}))))


def _in_a_sample(
    network: Network, rate: sp.Expr, reactants: int, bulk: set[str], whole: float
) -> sp.Expr:
    totals = map(sp.Symbol, _totals_in(network, bulk, rate))
    rate = substituted(rate, {total: whole * total for total in totals})
    return rate * whole ** (reactants - 1) if reactants != 1 else rate
