"""Finds what is valid in a model, and yet usually a slip."""

from collections.abc import Iterator

import sympy as sp

from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.notation.advice.timing import timing_slips


def suspicions(network: Network, text: str = "") -> Iterator[str]:
    """``text`` is what the network was read from, if it was."""
    yield from timing_slips(network, text)
    for transition, label in zip(network.transitions, network.labels, strict=True):
        if split := _split_switches(network, transition):
            yield (
                f"{label} splits {' and '.join(split)} between the products, so only one of them "
                "keeps what is usually the state of a gene. To copy it to both, write:\n    "
                + _copying(network, transition, split)
            )


def _split_switches(network: Network, transition: Transition) -> list[str]:
    """The binary species that a draw shares out, so that the products' counts add up to one's."""
    drawn = {symbol.name for symbol in single_draws(transition.draws, network.species)}
    found = []
    for name in network.binary:
        place = network.species.index(name)
        entries = [product[place] for product in transition.products]
        own = [content[place] for content in network.reactant_contents(transition)]
        found += [name] * (bool(names_in(*entries) & drawn) and sp.Add(*entries) in own)
    return found


def _copying(network: Network, transition: Transition, split: list[str]) -> str:
    """A division in which each daughter has the mother's switches, and a share of the rest."""
    x, y = transition.reactants[0], next(iter(transition.draws))
    if len(split) == len(network.species):
        return f"[{x}] -> [{x}] + [{x}]"
    shared = [name for name in network.species if name not in split]
    draws = {name: f"{y}_{name}" if shared[1:] else y for name in shared}
    first = ", ".join(draws.get(name, f"{x}.{name}") for name in network.species)
    second = ", ".join(
        f"{x}.{s}" + (f" - {draws[s]}" if s in draws else "") for s in network.species
    )
    laws = ", ".join(f"{draws[name]} ~ Binomial({x}.{name}, 0.5)" for name in shared)
    return f"[{x}] -> [({first})] + [({second})] @ ... where {laws}"
