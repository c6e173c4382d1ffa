"""What moves a network on: chance, or clocks that may keep its compartments in step."""

import sympy as sp

from compartor_nb.network.ages import uses_age
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition


def is_random(network: Network) -> bool:
    """False only if all runs are bound to be the same."""
    return (
        any(each.has_rate or each.draws for each in network.transitions)
        or any(each.after and (each.after.draws or each.after.per) for each in network.transitions)
        or any(group.is_random for group in network.initial)
        or not all(step.name for step in network.steps)
    )


def has_clocks(network: Network) -> bool:
    """Whether time acts on its state between events, by a flow, the age, a condition or a wait."""
    has_triggers = not all(each.has_rate for each in network.transitions)
    return bool(network.flows) or has_triggers or uses_age(network)


def activity(network: Network, transition: Transition) -> sp.Expr:
    """The rate, or else something that is above 0 just where it may fire."""
    if not (wait := transition.after):
        return transition.rate if transition.when is None else transition.when
    if wait.per in network.species:
        return network.reactant_contents(transition)[0][network.species.index(wait.per)]
    if wait.per:
        return sp.Symbol(wait.per)
    return sp.S.One if wait.condition is None else wait.condition
