"""Finds what is valid in a model, and yet usually a slip."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from compartor_nb.expressions.symbols import Vector, names_in
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.notation.advice.misreadings import misreadings
from compartor_nb.notation.advice.timing import timing_slips
from compartor_nb.notation.writer import transition_text


def suspicions(network: Network, text: str = "") -> Iterator[str]:
    """``text`` is what the network was read from, if it was."""
    yield from misreadings(network, text)
    yield from timing_slips(network, text)
    for index, label in enumerate(network.labels):
        if split := _split_switches(network, network.transitions[index]):
            yield (
                f"{label} splits {' and '.join(split)} between the products, so only one of them "
                "keeps what is usually the state of a gene. To copy it to both, write:\n    "
                + _copying(network, index, split)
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


def _copying(network: Network, index: int, split: list[str]) -> str:
    """The same transition, in which each product has the mother's switches."""
    transition = (network.written or network.transitions)[index]
    mother = network.reactant_contents(transition)[0]
    products = [
        Vector(
            old if name in split else new
            for name, old, new in zip(network.species, mother, product, strict=True)
        )
        for product in transition.products
    ]
    draws = transition.draws if len(split) < len(network.species) else {}
    copying = replace(transition, products=tuple(products), draws=draws)
    return transition_text(replace(network, transitions=(copying,), written=()), 0, by_names=True)
