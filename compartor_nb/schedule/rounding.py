"""Counts that a formula gives, and that need not come out whole: ``about(0.3 * volume)``.

Such a count is rounded to the nearest whole number. A bulk species that no transition changes is a
level and not a number of molecules, so it keeps the exact value.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import sympy as sp

from compartor_nb.expressions.functions import About, value_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.network import Network
from compartor_nb.schedule.requirements import parameter_order

#: Less than any rate constant is known to. Only a count below 50 can be rounded by more.
NOTICEABLE = 0.01


def unrounded(count: sp.Expr) -> sp.Expr:
    return count.replace(About, lambda amount: amount)


def is_rounded_by_much(amount: float) -> bool:
    return abs(round(amount) - amount) > NOTICEABLE * abs(amount)


def is_level(network: Network, name: str, count: sp.Expr) -> bool:
    """Whether this count of a species is taken without rounding."""
    return (
        name in network.bulk
        and count.has(About)
        and all(each.bulk_change(name) == 0 for each in network.transitions)
    )


def remainders(network: Network) -> dict[str, sp.Expr]:
    """What each level lacks at time 0, once its initial count is rounded."""
    counts = network.initial_bulk.items()
    return {name: unrounded(n) - n for name, n in counts if is_level(network, name, n)}


def rounded_counts(network: Network) -> Iterator[tuple[str, sp.Expr]]:
    """Each species whose initial count is rounded, and the amount before that."""
    counts = [pair for pair in network.initial_bulk.items() if not is_level(network, *pair)]
    for group in network.initial:
        counts += () if group.draws else zip(network.species, group.content, strict=True)
    return ((name, unrounded(count)) for name, count in counts if count.has(About))


def rounded_parameters(network: Network, at_start: bool) -> set[str]:
    """The parameters that move a count only in whole steps: by a step change, or ``at_start``."""
    counts = [step.value for step in network.steps if not is_level(network, step.name, step.value)]
    names = names_in(*(part for count in counts for part in count.atoms(About)))
    if at_start:
        names |= names_in(*(amount for _, amount in rounded_counts(network)))
    found: set[str] = set()
    while names := names & network.parameters.keys() - found:
        found |= names
        names = names_in(*(network.parameters[name] for name in names))
    return found


def newly_coarse(
    amounts: list[tuple[str, sp.Expr]], usual: Mapping[str, float], values: Mapping[str, float]
) -> list[str]:
    """The species that these values, unlike the usual ones, give an amount far from a count."""
    return [
        name
        for name, amount in amounts
        if is_rounded_by_much(value_of(amount, values))
        and not is_rounded_by_much(value_of(amount, usual))
    ]


def mean_count(network: Network, name: str, count: sp.Expr, values: Mapping[str, float]) -> float:
    """An initial count for equations. A rounded one would hide a small change from a derivative.

    It is whole at the model's own parameters, and within half a molecule of the amount at others.
    """
    if not count.has(About) or is_level(network, name, count):
        return round(value_of(count, values))

    def smooth(amount: sp.Expr) -> sp.Expr:
        now, usual = value_of(amount, values), value_of(amount, _usual_values(network))
        if not (now > 0 and usual > 0):
            return sp.Float(max(now, 0.0))
        return sp.Float(now + (round(usual) - usual) * min(now / usual, usual / now))

    return value_of(count.replace(About, smooth), values)


@lru_cache(maxsize=16)
def _usual_values(network: Network) -> Mapping[str, float]:
    values: dict[str, float] = {}
    for name in parameter_order(network):
        values[name] = value_of(network.parameters[name], values)
    return values
