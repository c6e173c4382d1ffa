"""What corrected runs record, and which products of it they estimate."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.corrected.rare import mortal_variables
from compartor_nb.errors import ModelError
from compartor_nb.lpac.initial import initial_state
from compartor_nb.lpac.request import count_order
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import (
    Product,
    bent_in_the_state,
    main_variables,
    product_of,
    product_rank,
    product_text,
    splits,
)
from compartor_nb.schedule.schedule import Schedule
from compartor_nb.ssa.drift import Drift, drift_code

#: Third moments follow the shape of the contents, and spare up to half of the runs. Higher ones
#: spare more, but what noise they leave has so long a tail that its size is misjudged.
_ORDER, _MOST_SPECIES_FOR_IT = 3, 3
#: Where a rate bends with N or a bulk count, products of two such totals follow that bend, and
#: spare two runs in three. They are added up to this many variables, while they cost little.
_MOST_WITH_PAIRS = 16
#: The controls cost the cube of this, which is then more than the runs that they spare.
_MOST_VARIABLES = 100


class Columns(NamedTuple):
    moments: tuple[str, ...]
    #: The bulk counts, the moments, and products of two that help; and the factors of each.
    variables: tuple[str, ...]
    meanings: tuple[Product, ...]
    #: What is recorded after the moments: those products, the drift of each variable, and each
    #: transition's total rate. Empty where runs stay plain.
    drifts: tuple[Drift, ...]
    #: Each variable alone, then pairs, then longer products; and the columns of their factors.
    products: tuple[Product, ...]
    factors: list[list[int]]
    #: The columns of N, the species and the bulk counts, and of those that can die out.
    main: list[int]
    mortal: list[int]
    #: The places of the products that an estimate gives. The others only help.
    given: list[int]


@lru_cache(maxsize=32)
def columns_for(network: Network, wanted: tuple[Product, ...], has_drift: bool = True) -> Columns:
    main = list(main_variables(network).values())
    asked = {name for product in wanted for name in product}
    moments = product_of({*main, *asked, *_helping_moments(network, has_drift)} - {*network.bulk})
    singles = (*network.bulk, *moments)
    pairs = [product_of(pair) for pair in itertools.combinations_with_replacement(main, 2)]
    if not (has_drift and bent_in_the_state(network)) or len([*singles, *pairs]) > _MOST_WITH_PAIRS:
        pairs = []
    drifts = _drifts(network, moments, list(zip(singles)), pairs) if has_drift else ()
    meanings = (*zip(singles), *(pairs if drifts else ()))
    variables = tuple(map(product_text, meanings))
    squares = [product * 2 for product in (*wanted, *zip(main)) if len(product) == 1]
    parts = {part for product in (*wanted, *squares) for _, part, _ in splits(product) if part[1:]}
    products = (*zip(variables), *sorted(parts, key=product_rank))
    *factors, of_main, of_mortal = (
        [variables.index(name) for name in names]
        for names in (*products, main, mortal_variables(network))
    )
    orders = [0 if name in asked else count_order(network, name) for name in singles]
    orders += [_ORDER] * (len(variables) - len(singles))
    given = [place for place, each in enumerate(factors) if each[1:] or orders[each[0]] <= 2]
    lists = factors, of_main, of_mortal, given
    return Columns(moments, variables, meanings, drifts, products, *lists)


def _helping_moments(network: Network, has_drift: bool) -> set[str]:
    species = network.species
    order = (
        _ORDER if has_drift and len(species) - len(network.binary) <= _MOST_SPECIES_FOR_IT else 2
    )
    while order > 1 and math.comb(len(species) + order, order) > _MOST_VARIABLES:
        order -= 1
    choices = (itertools.combinations_with_replacement(species, n) for n in range(order + 1))
    return {network.total(*each) for each in itertools.chain(*choices)}


def _drifts(
    network: Network, moments: tuple[str, ...], singles: list[Product], pairs: list[Product]
) -> tuple[Drift, ...]:
    if len(singles) > _MOST_VARIABLES:
        return ()
    drifts = (
        *(Drift(pair, is_value=True) for pair in pairs),
        *map(Drift, singles + pairs),
        *(Drift((), index) for index in range(len(network.transitions))),
    )
    try:
        drift_code(network, moments, drifts)
    except ModelError:
        # Some outcome has no mean in closed form.
        return ()
    return drifts


class Start(NamedTuple):
    mean: Array
    covariance: Array


def exact_start(network: Network, schedule: Schedule, meanings: Sequence[Product]) -> Start | None:
    """None if the initial moments have no closed form.

    A product is Σ weight (means of some factors) (deviations of the others), which gives its mean
    and its covariances from the central moments.
    """
    first = schedule.phases[0]
    if first.acts_on_compartments:
        return None
    is_random = any(group.draws for group in network.initial)
    ways = [[way for way in splits(product) if is_random or not way[1]] for product in meanings]
    parts = {part for each in ways for _, part, _ in each}
    needed = {product_of(a + b) for a in parts for b in parts} | {p for p in meanings if not p[1:]}
    states = sorted(needed - {()})
    try:
        known = dict(zip(states, initial_state(network, states, schedule.params), strict=True))
    except ModelError:
        return None
    known |= {(name,): known[name,] + amount for name, amount in first.doses.items()}
    known |= {(name,): count for name, count in first.bulk_counts.items()}
    listed = sorted(parts)
    weights = np.zeros((len(meanings), len(listed)))
    for row, each in zip(weights, ways, strict=True):
        for weight, part, rest in each:
            row[listed.index(part)] += weight * math.prod(known[name,] for name in rest)
    sums = ([product_of(a + b) for b in listed] for a in listed)
    second = np.array([[known[p] if p[1:] else 1.0 - len(p) for p in row] for row in sums])
    # The empty part sorts first, so its row holds the central moments themselves.
    central = second[0]
    return Start(weights @ central, weights @ (second - np.outer(central, central)) @ weights.T)
