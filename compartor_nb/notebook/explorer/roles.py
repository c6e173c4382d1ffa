"""What a parameter does in a model of size and timing, which decides its slider's range."""

from collections.abc import Iterator

import sympy as sp

from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.network import Network
from compartor_nb.network.parts import single_draws
from compartor_nb.schedule.requirements import parameter_order


def pace_parameters(network: Network) -> set[str]:
    """Those in flows, conditions, waits and real draws, and those that they are defined from."""
    parts = [*network.flows.values(), *(value for _, value in _real_arguments(network))]
    for transition in network.transitions:
        parts += [] if transition.when is None else [transition.when]
        parts += transition.after.expressions() if transition.after else []
    names = names_in(*parts)
    for name in reversed(parameter_order(network)):
        if name in names:
            names |= names_in(network.parameters[name])
    return names & network.parameters.keys()


def spread_parameters(network: Network) -> set[str]:
    """Those that are a draw's CV. Their natural range is from no noise to an exponential's."""
    return {
        value.name for name, value in _real_arguments(network) if name == "cv" and value.is_Symbol
    }


def _real_arguments(network: Network) -> Iterator[tuple[str, sp.Expr]]:
    waits = [each.after for each in network.transitions if each.after]
    every = [each.draws for each in network.transitions] + [each.draws for each in waits]
    for draws in every + [group.draws for group in network.initial]:
        for law in single_draws(draws, network.species).values():
            yield from zip(law.forms()[0], law.arguments, strict=True) if law.is_real else ()
