"""The exact means and central moments of the initial population."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache

from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of
from compartor_nb.expressions.symbols import Exponents, names_in
from compartor_nb.lpac.atoms import Atoms
from compartor_nb.lpac.outcomes import Outcome, content_power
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
        expressions += [group.count, *group.content]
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
    groups = []
    for index, group in enumerate(network.initial):
        with about(("initial", index), "The initial compartments"):
            cumulant = _cumulants_of_one(network, group, values)
        groups.append((round(value_of(group.count, values)), cumulant, bool(group.draws)))
    random = [group for group in groups if group[2]]

    @cache
    def total(product: Product) -> Exact:
        """Compartments are drawn independently, so their cumulants add."""
        if product[-1] in network.bulk:
            count = network.initial_bulk.get(product[0]) if len(product) == 1 else None
            if count is None:
                return 0
            return Fraction(mean_count(network, product[0], count, values))
        return sum(n * of_one(product) for n, of_one, _ in (random if product[1:] else groups))

    @cache
    def central(product: Product) -> Exact:
        if not product:
            return 1
        blocks = splits(product[1:])
        return sum(w * total((product[0], *a)) * central(b) for w, a, b in blocks if a)

    return [central(p) if p[1:] else total(p) for p in states]


def _cumulants_of_one(
    network: Network, group: Compartments, values: Mapping[str, float]
) -> Callable[[Product], Exact]:
    """The joint cumulants of what one compartment of the group adds to the moments."""
    content_moment = _content_moments(network, group, values)

    def raw(product: Product) -> Exact:
        columns = zip(*(network.exponents(name) or () for name in product), strict=True)
        return content_moment(tuple(map(sum, columns))) if product else 1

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
        counts = [Fraction(mean_count(network, *entry, values)) for entry in entries]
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
