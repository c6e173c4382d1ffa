"""What corrected runs record, and which products of it they estimate."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compartor_nb.corrected.rare import mortal_variables
from compartor_nb.errors import ModelError
from compartor_nb.lpac.initial import initial_state
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import (
    Product,
    main_variables,
    product_of,
    product_rank,
    splits,
)
from compartor_nb.network.schedule import Schedule
from compartor_nb.ode.course import Array
from compartor_nb.ssa.drift import Drift, drift_code

#: Third moments follow the shape of the contents, and spare up to half of the runs. Higher ones
#: spare more in most models, but ruin J where contents have a long tail.
_ORDER, _MOST_SPECIES_FOR_IT = 3, 3
#: The controls cost the cube of this, which is then more than the runs that they spare.
_MOST_VARIABLES = 100


class Columns(NamedTuple):
    moments: tuple[str, ...]
    #: The bulk counts, then the moments.
    variables: tuple[str, ...]
    #: Of each variable, and then each transition's total rate. Empty where runs stay plain.
    drifts: tuple[Drift, ...]
    #: Each variable alone, then pairs, then longer products; and the columns of their factors.
    products: tuple[Product, ...]
    factors: list[list[int]]
    #: The columns of N, the species and the bulk counts, and of those that can die out.
    main: list[int]
    mortal: list[int]


@lru_cache(maxsize=32)
def columns_for(network: Network, wanted: tuple[Product, ...]) -> Columns:
    main = list(main_variables(network).values())
    asked = {name for product in wanted for name in product}
    moments = product_of({*main, *asked, *_helping_moments(network)} - {*network.bulk})
    variables = (*network.bulk, *moments)
    squares = [product * 2 for product in (*wanted, *zip(main)) if len(product) == 1]
    parts = {part for product in (*wanted, *squares) for _, part, _ in splits(product) if part[1:]}
    products = (*zip(variables), *sorted(parts, key=product_rank))
    *factors, of_main, of_mortal = (
        [variables.index(name) for name in names]
        for names in (*products, main, mortal_variables(network))
    )
    drifts = _drifts(network, moments, variables)
    return Columns(moments, variables, drifts, products, factors, of_main, of_mortal)


def _helping_moments(network: Network) -> set[str]:
    species = network.species
    order = _ORDER if len(species) - len(network.binary) <= _MOST_SPECIES_FOR_IT else 2
    while order > 1 and math.comb(len(species) + order, order) > _MOST_VARIABLES:
        order -= 1
    choices = (itertools.combinations_with_replacement(species, n) for n in range(order + 1))
    return {network.total(*each) for each in itertools.chain(*choices)}


def _drifts(
    network: Network, moments: tuple[str, ...], variables: tuple[str, ...]
) -> tuple[Drift, ...]:
    rates = tuple(Drift((), index) for index in range(len(network.transitions)))
    drifts = (*(Drift((name,)) for name in variables), *rates)
    if len(variables) > _MOST_VARIABLES:
        return ()
    try:
        drift_code(network, moments, drifts)
    except ModelError:
        # Some outcome has no mean in closed form.
        return ()
    return drifts


class Start(NamedTuple):
    mean: Array
    covariance: Array


def exact_start(network: Network, schedule: Schedule, variables: tuple[str, ...]) -> Start | None:
    """None if the initial moments have no closed form."""
    size, is_random = len(variables), any(group.draws for group in network.initial)
    pairs = [product_of(pair) for pair in itertools.product(variables, repeat=2)] * is_random
    try:
        moments = initial_state(network, [*zip(variables), *pairs], schedule.params)
    except ModelError:
        return None
    start = Start(np.array(moments[:size]), np.zeros((size, size)))
    start.covariance.flat[: len(pairs)] = moments[size:]
    for name, count in schedule.phases[0].bulk_counts.items():
        start.mean[variables.index(name)] = count
    return start
