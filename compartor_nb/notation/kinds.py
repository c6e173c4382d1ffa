"""Checks that counts stay whole, that only reals flow, and that conditions and waits can fire."""

from collections.abc import Collection

import sympy as sp

from compartor_nb.errors import ModelError, suggestion
from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import About
from compartor_nb.expressions.symbols import AGE, age_of, is_sum
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.notation.statements import PER_AND_IF
from compartor_nb.notation.sums import term_of

_ALWAYS_WHOLE = (sp.floor, sp.ceiling, sp.Heaviside, Relation, About)


def check_flowing(network: Network, name: str) -> None:
    if name in network.real:
        return
    if name not in network.variables:
        raise ModelError(f"'{name}' is no species.")
    kind = "0 or 1" if name in network.binary else "a whole number"
    raise ModelError(f"{name} is {kind}, which only transitions can change. Only a real flows.")


def real_names(network: Network) -> set[str]:
    return {*network.real, *[AGE] * network.knows_age}


def _real_part(network: Network, expression: sp.Expr, real: Collection[str]) -> str:
    """The name of a real that reaches the value without being rounded, or an empty string."""
    if isinstance(expression, _ALWAYS_WHOLE):
        return ""
    if not expression.is_Symbol:
        parts = expression.args[isinstance(expression, Choice) :]
        return next(filter(None, (_real_part(network, part, real) for part in parts)), "")
    name = expression.name
    if is_sum(name) or network.exponents(name):
        return name * bool(_real_part(network, term_of(network, name), real_names(network)))
    return name * (name in real)


def check_whole(network: Network, species: str, value: sp.Expr, real: Collection[str]) -> None:
    if species not in network.real and (name := _real_part(network, value, real)):
        raise ModelError(
            f"{species} is a whole number, but {name} is a real one. Round it with floor(...), or "
            "draw a count from it with Poisson(...)."
        )


def check_counts(network: Network, transition: Transition) -> None:
    real = {
        *network.real,
        *(age_of(name).name for name in transition.reactants if network.knows_age),
    }
    for content in network.reactant_contents(transition):
        real |= {x.name for x, s in zip(content, network.species, strict=True) if s in network.real}
    for symbol, law in single_draws(transition.draws, network.species).items():
        for what, argument, domain in law.requirements():
            if domain.whole and (name := _real_part(network, argument, real)):
                raise ModelError(
                    f"{what} is a whole number, but {name} is a real one. Draw each count by "
                    "itself, as in: [V = x.V / 2, R = y] where y ~ Binomial(x.R, 0.5)"
                )
        real |= {symbol.name} if law.is_real else set()
    for product in transition.products:
        for species, entry in zip(network.species, product, strict=True):
            check_whole(network, species, entry, real)
    for species, amount in (*transition.consumes.items(), *transition.produces.items()):
        check_whole(network, species, amount, real)


def check_trigger(network: Network, transition: Transition) -> None:
    if transition.has_rate:
        return
    if transition.reactants[1:]:
        raise ModelError("Two compartments meet at a rate. 'when' and 'after' take one at most.")
    if not (wait := transition.after):
        return
    if not wait.per:
        if not transition.reactants and wait.condition is None:
            raise ModelError(
                "Nothing waits here. A wait is that of a compartment, of each molecule as in "
                "'Z -> 0 after 5', or one that starts on a condition, as in 'after 5 if N > 10'."
            )
        return
    if wait.condition is not None:
        raise ModelError(PER_AND_IF)
    _check_molecules(network, transition, wait.per)


def _check_molecules(network: Network, transition: Transition, name: str) -> None:
    if name not in network.variables:
        raise ModelError(f"'{name}' is no species.{suggestion(name, network.variables)}")
    if name in network.real:
        raise ModelError(f"{name} is a real number, so it has no molecules that could wait.")
    if name in network.bulk and transition.reactants:
        raise ModelError(f"A molecule of {name} is in the medium, and cannot pick a compartment.")
    if name in network.species and not transition.reactants:
        raise ModelError(f"{name} lives inside compartments: write [x] -> [x - {name}].")
