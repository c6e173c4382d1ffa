"""Smaller networks that give the same law for what a fit measures."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Greater
from compartor_nb.expressions.symbols import Vector, names_in, substituted
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.whole import as_one_compartment
from compartor_nb.network.descent import descents
from compartor_nb.network.lines import parts_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.notation.sums import term_of


@lru_cache(maxsize=32)
def without_idle(network: Network, measured: frozenset[str]) -> Network:
    """Without the transitions that change only species on which the measured ones never depend."""
    needed = set(measured) | {step.name for step in network.steps}
    needed |= _species_in(network, names_in(*(e for step in network.steps for e in parts_of(step))))
    kept: set[int] = set()
    while True:
        before = len(needed), len(kept)
        for place, each in enumerate(network.transitions):
            if _matters(network, each, needed):
                kept.add(place)
                needed |= _read_by(network, each, needed)
        flows = (flow for name, flow in network.flows.items() if name in needed)
        needed |= _species_in(network, names_in(*flows))
        if before == (len(needed), len(kept)):
            break
    if not 0 < len(kept) < len(network.transitions):
        return network
    named = [replace(network.transitions[i], name=network.labels[i]) for i in sorted(kept)]
    return replace(network, transitions=tuple(named), written=())


def _matters(network: Network, transition: Transition, needed: set[str]) -> bool:
    before, after = network.reactant_contents(transition), transition.products
    if len(before) != len(after) or transition.ages:
        return True
    if not all(each.lives_on for each in descents(network, transition)):
        return True
    places = [place for place, name in enumerate(network.species) if name in needed]
    return any(x[i] != y[i] for x, y in zip(before, after, strict=True) for i in places) or any(
        transition.bulk_change(name) != 0 for name in needed.intersection(network.bulk)
    )


def _read_by(network: Network, transition: Transition, needed: set[str]) -> set[str]:
    """The species that decide when it fires, and what becomes of the needed ones."""
    is_needed = [int(name in needed) for name in network.species]
    bare = replace(
        transition,
        products=tuple(
            Vector(v * keep for v, keep in zip(y, is_needed, strict=True))
            for y in transition.products
        ),
        draws={},
    )
    names = names_in(*bare.expressions()) | {transition.after.per if transition.after else ""}
    for symbol, law in reversed(single_draws(transition.draws, network.species).items()):
        names |= names_in(*law.arguments) if symbol.name in names else set()
    for content in network.reactant_contents(transition):
        names |= {
            s for entry, s in zip(content, network.species, strict=True) if entry.name in names
        }
    return _species_in(network, filter(None, names))


def _species_in(network: Network, names: Iterable[str]) -> set[str]:
    names = set(names)
    totals = filter(network.is_variable, names - {*network.bulk})
    return (names | names_in(*(term_of(network, name) for name in totals))) & {*network.variables}


@lru_cache(maxsize=32)
def stopped_at(network: Network, value: sp.Expr, top: int) -> Network:
    """Nothing more happens once ``value`` has reached ``top``, if it can only rise.

    The chance of each lower value is then the same, and no long tail need be followed. The value is
    that of a compartment, or else one in N and the bulk species.
    """
    read = names_in(value)
    is_own = read <= {*network.species}
    is_set = any(step.name in read or not step.name for step in network.steps)
    if is_set or not (is_own or read <= {"N", *network.bulk}) or not read.isdisjoint(network.real):
        return network
    transitions = []
    for label, each in zip(network.labels, network.transitions, strict=True):
        if each.reactants or not is_own:
            if not (values := _before_and_after(network, each, value, is_own)):
                return network
            # Every count is 0 or more, and so is a draw unless its least value is negative.
            rise, draws = (
                sp.expand(values[1] - values[0]),
                single_draws(each.draws, network.species),
            )
            counts = {
                s: sp.Dummy(nonnegative=s.name not in network.parameters or None)
                for s in rise.free_symbols
            }
            may_fall = any(
                a.could_extract_minus_sign() for d in draws.values() for a in d.arguments
            )
            if may_fall or not rise.xreplace(counts).is_nonnegative:
                return network
            if each.has_rate:
                each = replace(each, name=label, rate=Choice(Greater(top, values[0]), each.rate, 0))
        transitions.append(each)
    return replace(network, transitions=tuple(transitions), written=())


def _before_and_after(
    network: Network, transition: Transition, value: sp.Expr, is_own: bool
) -> list[sp.Expr]:
    """Empty if the transition ends a compartment whose value it is, or makes another."""
    before, after = network.reactant_contents(transition), transition.products
    if not is_own:
        changes = {z: transition.bulk_change(z) for z in network.bulk} | {
            "N": len(after) - len(before)
        }
        return [
            value,
            substituted(value, {sp.Symbol(z): sp.Symbol(z) + c for z, c in changes.items()}),
        ]
    species = list(map(sp.Symbol, network.species))
    contents = (*before, *after) if len(before) == len(after) == 1 else ()
    return [substituted(value, dict(zip(species, x, strict=True))) for x in contents]


@lru_cache(maxsize=32)
def as_one(network: Network, names: tuple[str, ...]) -> Network:
    """One compartment, whose content has these columns of a population."""
    read = {each.strip() for name in names for each in name.split("+")}
    is_single = [group.count for group in network.initial] == [1] and all(
        len(each.reactants) == len(each.products) for each in network.transitions
    )
    if is_single and read <= {*network.species} and all(step.name for step in network.steps):
        return network
    if not (one := as_one_compartment(network)) or not read <= {*one.species}:
        raise Unsolvable("two counts do not describe a whole population of this model")
    return one
