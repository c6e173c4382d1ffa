"""Flows among the transitions, and the variables that nothing random reaches.

A derivation numbers the flows after the transitions, and each has its own share of an equation.
"""

from functools import lru_cache

from compartor_nb.expressions.symbols import AGE, names_in
from compartor_nb.network.network import Network


def is_age(network: Network, name: str) -> bool:
    return network.is_aged and name == AGE


def share_labels(network: Network) -> tuple[str, ...]:
    """A name for each transition, and then for each flow."""
    flows = ("Ageing" if is_age(network, name) else f"Flow of {name}" for name in network.flows)
    return (*network.labels, *flows)


def flowing_name(network: Network, index: int) -> str | None:
    """The species whose flow has this number, or None for a transition."""
    first = len(network.transitions)
    return list(network.flows)[index - first] if index >= first else None


@lru_cache(maxsize=64)
def certain_variables(network: Network) -> frozenset[str]:
    """The bulk species that are the same in every run, and so stand in equations as t does.

    No moment is among them, since any solve may be given random founders. A model with no flow
    and no real in the medium keeps the paper's equations, in which every count is random.
    """
    flows = [name for name in network.flows if not is_age(network, name)]
    if not flows and set(network.real).isdisjoint(network.bulk):
        return frozenset()
    changed = {
        name
        for each in network.transitions
        for name in (*each.consumes, *each.produces)
        if each.bulk_change(name) != 0
    }
    certain = set(network.bulk) - changed
    read = {name: set(filter(network.is_variable, names_in(network.flows[name]))) for name in flows}
    while reached := {name for name in certain & read.keys() if not read[name] <= certain}:
        certain -= reached
    return frozenset(certain)


def real_powers(network: Network, variable: str) -> dict[str, int]:
    """The real species that a state variable is made of, each with its power."""
    if (exponents := network.exponents(variable)) is None:
        return {variable: 1} if variable in network.real else {}
    pairs = zip(network.species, exponents, strict=True)
    return {name: power for name, power in pairs if power and name in network.real}


def is_signed(network: Network, variable: str) -> bool:
    """Whether a state variable holds a real that may be negative, or pass through 0."""
    return any(not is_age(network, name) for name in real_powers(network, variable))
