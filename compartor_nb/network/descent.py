"""Who comes from whom in a transition, as far as its contents tell."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws


class Descent(NamedTuple):
    """Of one product."""

    #: Places among the reactants.
    parents: tuple[int, ...]
    #: Whether it is its one parent living on, rather than a new compartment.
    lives_on: bool


def descents(network: Network, transition: Transition) -> list[Descent]:
    """One whose age is set begins anew, whatever it comes from."""
    found = _by_contents(network, transition)
    for place, age in enumerate(transition.ages):
        found[place] = found[place]._replace(lives_on=found[place].lives_on and age is None)
    return found


def _by_contents(network: Network, transition: Transition) -> list[Descent]:
    """A product comes from the reactants whose content it has a part of."""
    reactants: Sequence[tuple[sp.Expr, ...]] = network.reactant_contents(transition)
    products: Sequence[tuple[sp.Expr, ...]] = transition.products
    if network.is_aged:
        # The ages follow from the descent.
        reactants, products = ([x[:-1] for x in side] for side in (reactants, products))
    sources = {symbol.name: {place} for place, x in enumerate(reactants) for symbol in x}
    direct = dict(sources)
    for symbol, law in single_draws(transition.draws, network.species).items():
        sources[symbol.name] = _traced(names_in(*law.arguments), sources)
    parents = [
        _traced(names_in(*product), direct) or _traced(names_in(*product), sources)
        for product in products
    ]
    if len(reactants) == len(products) == 2:
        # Two that exchange something both live on.
        for order in ((0, 1), (1, 0)):
            if all(place in own for place, own in zip(order, parents, strict=True)):
                return [Descent((place,), True) for place in order]
    # A product with a content of its own comes from the reactants that leave no other trace.
    spent = set(range(len(reactants))).difference(*parents)
    if len(products) == len(reactants) and not any(parents):
        parents = [{place} for place in spent]
    parents = [own or spent or set(range(len(reactants))) for own in parents]
    # One whose age is set differs from its mother, even with the same content.
    ages = transition.ages or [None] * len(products)
    unset = [product for product, age in zip(products, ages, strict=True) if age is None]
    found = []
    for product, own in zip(products, parents, strict=True):
        heirs = [other for other, theirs in zip(products, parents, strict=True) if theirs & own]
        # A mother that is left as she was outlives the birth of a child that differs from her.
        is_alone = 1 in (heirs.count(product), unset.count(product))
        is_mother = len(own) == 1 and product == reactants[min(own)] and is_alone
        found.append(Descent(tuple(sorted(own)), len(own) == 1 and (is_mother or not heirs[1:])))
    return found


def _traced(names: set[str], sources: dict[str, set[int]]) -> set[int]:
    return set().union(*(sources.get(name, ()) for name in names))
