"""The age as one more real species, which is how every method follows it.

A model's own network leaves it out, so that contents and ``M(...)`` have only the user's species.
Moments have the same names in both.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from compartor_nb.expressions.symbols import (
    AGE,
    Content,
    Vector,
    age_moment_exponents,
    age_of,
    names_in,
    substituted,
)
from compartor_nb.network.descent import descents
from compartor_nb.network.lines import has_own_waits
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, FrozenMap, Transition, single_draws

#: In the name of a symbol, a sum or a formula.
_AGE = re.compile(rf"(?<![\w']){AGE}(?![\w'])")


def reads_age(network: Network, names: Iterable[str]) -> bool:
    """Whether one of these symbols or variables needs the age."""
    return network.knows_age and any(map(_AGE.search, names))


def is_age_moment(network: Network, variable: str) -> bool:
    """Whether this sum is a moment of the network with the age."""
    species = network.species if network.is_aged else (*network.species, AGE)
    return (network.is_aged or network.knows_age) and bool(age_moment_exponents(species, variable))


def only_marks_beginnings(transition: Transition) -> bool:
    """Whether each age that it sets is 0, or that of its one reactant."""
    return {*transition.ages} <= {None, 0, *map(age_of, transition.reactants[:1])}


@lru_cache(maxsize=64)
def uses_age(network: Network) -> bool:
    """Whether the model reads or sets it. A wait alone does not, nor does a new beginning."""
    read = [each for c in network.transitions for each in replace(c, ages=()).expressions()]
    read += [each for step in network.steps for each in (step.value, step.when) if each is not None]
    return network.knows_age and (
        reads_age(network, names_in(*read, *network.flows.values()))
        or not all(map(only_marks_beginnings, network.transitions))
        or (has_own_waits(network) and any(any(each.ages) for each in network.transitions))
        or any(group.age != 0 for group in network.initial)
    )


def aged_for(network: Network, variables: Iterable[str] = ()) -> Network:
    """With the age if the model uses it, or one of these variables does."""
    return with_age(network) if uses_age(network) or reads_age(network, variables) else network


@lru_cache(maxsize=64)
def with_age(network: Network) -> Network:
    """Each product has the age that is set, or that of the compartment that lives on, or 0."""
    species = (*network.species, AGE)

    def aged(transition: Transition) -> Transition:
        names = {
            old: new
            for x in transition.reactants
            for old, new in zip(
                (*Content(x, network.species), age_of(x)), Content(x, species), strict=True
            )
        }
        renamed = transition.mapped(lambda each: substituted(each, names), network.species)
        ages = list(renamed.ages or [None] * len(transition.products))
        for place, (parents, lives_on) in enumerate(descents(network, transition)):
            if ages[place] is None:
                ages[place] = names[age_of(transition.reactants[parents[0]])] if lives_on else 0
        products = tuple(Vector([*y, age]) for y, age in zip(renamed.products, ages, strict=True))
        return replace(renamed, products=products)

    def founders(group: Compartments) -> Compartments:
        draws = {s.name: law for s, law in single_draws(group.draws, network.species).items()}
        return replace(group, content=Vector([*group.content, group.age]), draws=draws)

    return replace(
        network,
        species=species,
        real=(*network.real, AGE),
        flows=FrozenMap({**network.flows, AGE: sp.S.One}),
        transitions=tuple(map(aged, network.transitions)),
        initial=tuple(map(founders, network.initial)),
        written=(),
        is_aged=True,
        unaged=network,
    )
