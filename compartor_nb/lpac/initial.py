"""The exact means and central moments of the initial population."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of
from compartor_nb.expressions.symbols import Exponents, names_in
from compartor_nb.lpac.atoms import Atoms
from compartor_nb.lpac.outcomes import Outcome, content_power
from compartor_nb.network.ages import aged_for
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments
from compartor_nb.network.quantities import Product, splits
from compartor_nb.notation.validation import about
from compartor_nb.schedule.rounding import mean_count

Exact = int | Fraction


def initial_parameters(network: Network) -> list[str]:
    """The parameters that the initial state depends on."""
    expressions = list(network.initial_bulk.values())
    for group in network.initial:
        count = group.count
        expressions += count.arguments if isinstance(count, Distribution) else [count]
        expressions += [*group.content, group.age]
        for law in group.draws.values():
            expressions += [argument for part in law.components() for argument in part.arguments]
    return sorted(names_in(*expressions) & network.parameters.keys())


def initial_state(
    network: Network, states: Sequence[Product], values: Mapping[str, float]
) -> list[float]:
    """The mean for each state of one factor, and the central moment for each other one."""
    try:
        return list(map(float, exact_initial_state(network, states, values)))
    except OverflowError:
        raise ModelError("The moments of the initial population are too large.") from None


def exact_initial_state(
    network: Network, states: Sequence[Product], values: Mapping[str, float]
) -> list[Exact]:
    network, groups = aged_for(network, {name for each in states for name in each}), []
    for index, group in enumerate(network.initial):
        with about(("initial", index), "The initial compartments"):
            cumulant = _cumulants_of_one(network, group, values)
        groups.append((_cumulants_of_all(group.count, cumulant, values), group.is_random))
    random = [group for group in groups if group[1]]

    @cache
    def total(product: Product) -> Exact:
        """Groups are drawn independently, so their cumulants add."""
        if any(name in network.bulk for name in product):
            count = network.initial_bulk.get(product[0]) if len(product) == 1 else None
            if count is None:
                return 0
            return _amount(network, product[0], count, values)
        return sum(of_all(product) for of_all, _ in (random if product[1:] else groups))

    @cache
    def central(product: Product) -> Exact:
        if not product:
            return 1
        blocks = splits(product[1:])
        return sum(w * total((product[0], *a)) * central(b) for w, a, b in blocks if a)

    return [central(p) if p[1:] else total(p) for p in states]


def _amount(network: Network, name: str, amount: sp.Expr, values: Mapping[str, float]) -> Exact:
    is_real = name in network.real
    return Fraction(
        value_of(amount, values) if is_real else mean_count(network, name, amount, values)
    )


def _cumulants_of_all(
    count: sp.Expr | Distribution, of_one: Callable[[Product], Exact], values: Mapping[str, float]
) -> Callable[[Product], Exact]:
    """Of a sum of n independent compartments, whose generating function is K_n(K_one(s)).

    By the chain rule, each way to part the factors into k blocks adds n's cumulant of order k
    times the blocks' own cumulants.
    """
    if not isinstance(count, Distribution):
        fixed = round(value_of(count, values))
        return lambda product: fixed * of_one(product)

    def raw(product: Product) -> Exact:
        arguments = [Fraction(value_of(a, values)) for a in count.moment_arguments(len(product))]
        return count.raw_moment(len(product), arguments) if product else 1

    of_number = _cumulants(raw)

    @cache
    def parted(product: Product, blocks: int = 0) -> Exact:
        if not product:
            return of_number(("N",) * blocks)
        rests = splits(product[1:])
        return sum(w * of_one((product[0], *a)) * parted(b, blocks + 1) for w, a, b in rests)

    return parted


def _cumulants_of_one(
    network: Network, group: Compartments, values: Mapping[str, float]
) -> Callable[[Product], Exact]:
    """The joint cumulants of what one compartment of the group adds to the moments."""
    content_moment = _content_moments(network, group, values)

    def raw(product: Product) -> Exact:
        columns = zip(*(network.exponents(name) or () for name in product), strict=True)
        return content_moment(tuple(map(sum, columns))) if product else 1

    return _cumulants(raw)


def _cumulants(raw: Callable[[Product], Exact]) -> Callable[[Product], Exact]:
    @cache
    def cumulant(product: Product) -> Exact:
        blocks = splits(product[1:])
        return raw(product) - sum(
            w * cumulant((product[0], *a)) * raw(b) for w, a, b in blocks if b
        )

    return cumulant


def _content_moments(
    network: Network, group: Compartments, values: Mapping[str, float]
) -> Callable[[Exponents], Exact]:
    if not group.draws:
        entries = zip(network.species, group.content, strict=True)
        counts = [_amount(network, *entry, values) for entry in entries]
        return lambda exponents: math.prod(map(pow, counts, exponents))
    atoms = Atoms(network)
    outcome = Outcome(atoms, group.draws)
    content = [outcome.polynomial(entry) for entry in group.content]
    # In fractions, because a variance is a small difference of these.
    constant = cache(lambda atom: Fraction(value_of(atoms[atom], values)))

    def mean(polynomial_of_draws: Mapping[tuple[int, ...], Exact]) -> Exact:
        terms = polynomial_of_draws.items()
        return sum(c * math.prod(map(constant, monomial)) for monomial, c in terms)

    for species, entry in zip(network.species, content, strict=True):
        if species in network.binary and mean(outcome.expected(entry * entry - entry)):
            raise ModelError(f"{species} is binary, but its draw is not always 0 or 1.")
    return cache(lambda exponents: mean(outcome.expected(content_power(content, exponents))))
