"""Quantities: state variables such as ``N``, ``M(1,1)`` or a bulk count, and their products."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache

import sympy as sp

from compartor_nb.expressions.symbols import moment_exponents, names_in
from compartor_nb.network.ages import reads_age, with_age
from compartor_nb.network.network import Network

#: The names of the factors, in the order of ``variable_rank``; a square names one twice.
Product = tuple[str, ...]


@cache
def variable_rank(name: str) -> tuple[float, tuple[int, ...], str]:
    """N, then moments by order and species, then bulk species."""
    exponents = moment_exponents(name)
    if exponents is None:
        return math.inf, (), name
    return sum(exponents), tuple(-power for power in exponents), name


def product_of(factors: Iterable[str]) -> Product:
    return tuple(sorted(factors, key=variable_rank))


def product_rank(product: Product) -> tuple[int, list[tuple[float, tuple[int, ...], str]]]:
    return len(product), [variable_rank(name) for name in product]


def product_text(product: Product) -> str:
    powers = Counter(product).items()
    return "*".join(name if power == 1 else f"{name}^{power}" for name, power in powers)


def splits(product: Product) -> Iterator[tuple[int, Product, Product]]:
    """Each way to part the factors in two, with its binomial weight."""
    powers = Counter(product).items()
    for taken in itertools.product(*(range(power + 1) for _, power in powers)):
        weight, first, second = 1, Product(), Product()
        for (name, power), count in zip(powers, taken, strict=True):
            weight *= math.comb(power, count)
            first += (name,) * count
            second += (name,) * (power - count)
        yield weight, first, second


def pearson_moments(network: Network, first: str, second: str) -> list[str]:
    """N, the two totals, the two sums of squares and the sum of products."""
    total = (with_age(network.skeleton) if reads_age(network, [first, second]) else network).total
    return [
        "N",
        total(first),
        total(second),
        total(first, first),
        total(second, second),
        total(first, second),
    ]


def main_variables(network: Network) -> dict[str, str]:
    """N, the species totals and the bulk counts, under the names that users know them by."""
    has_compartments = bool(network.species or network.initial) or any(
        c.reactants or c.products for c in network.transitions
    )
    return {
        **({"N": "N"} if has_compartments or not network.bulk else {}),
        **{name: network.total(name) for name in network.species},
        **{name: name for name in network.bulk},
    }


def bent_in_the_state(network: Network) -> tuple[int, ...]:
    """The transitions whose total rate is not linear in the sums over the population."""
    found = []
    for index, transition in enumerate(network.transitions):
        variables = [sp.Symbol(v) for v in names_in(transition.rate) if network.is_variable(v)]
        rate = transition.rate.as_poly(*variables) if variables else None
        degree = rate.total_degree() if rate else 2 * bool(variables)
        found += [index] * (len(transition.reactants) + degree > 1)
    return tuple(found)
