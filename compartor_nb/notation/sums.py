"""Totals of an expression over the compartments of one population: ``sum`` and ``count``.

A polynomial sums to moments. Anything else is a state variable of its own, whose name is its text,
such as ``count(A > 10)``. In a summand, each species' name stands for its count.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import Choice, is_condition, truth
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.source import Line, Node
from compartor_nb.expressions.symbols import (
    AGE,
    Content,
    Vector,
    is_formula,
    is_sum,
    names_in,
    substituted,
)
from compartor_nb.expressions.text import expression_text
from compartor_nb.network.ages import reads_age, with_age
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap
from compartor_nb.notation.meaning import PROBABILITY, Scope, Value
from compartor_nb.notation.syntax import parsed

#: A function of more binary species than this is not split into its 2ⁿ cases.
_MOST_SWITCHES = 6


def in_one_compartment(scope: Scope, node: Node) -> tuple[sp.Expr, sp.Expr]:
    """The argument of a call such as ``sum``, and the condition that picks the compartments."""
    network, (argument,) = scope.network, node.parts
    why = (
        f"Inside {node.token.text}(...) only the compartment's own species and parameters can "
        "stand."
    )
    others = ["N", "t", *network.bulk]
    names = compartment_names(network)
    inner = replace(scope, names=names, misplaced=dict.fromkeys(others, why), calls={}, units=())
    definition = network.definitions.get(argument.token.text)
    if argument.kind == "name" and definition and argument.token.text not in scope.arguments:
        # Read whole first, so that an error in it shows where it is used.
        inner.number(argument)
        return in_one_compartment(
            replace(inner, arguments={}), node._replace(parts=(definition.body,))
        )
    if argument.kind == "conditional" and len(argument.parts) == 2:
        found = inner.number(argument.parts[0]), inner.condition(argument.parts[1])
    else:
        found = inner.number(argument), sp.S.One
    if not names_in(*found) <= {*own_names(network), *network.parameters}:
        scope.fail(node, why)
    return found


def own_names(network: Network) -> tuple[str, ...]:
    """What a compartment has: its species, and its age."""
    return (*network.species, *[AGE] * network.knows_age)


def compartment_names(network: Network) -> dict[str, Value]:
    """The parameters and the species. A named expression may call the compartment ``x``."""
    counts = Vector(map(sp.Symbol, network.species))
    taken = {*network.bulk, *network.definitions}
    firsts = {"x", *(name for each in network.transitions for name in each.reactants[:1])} - taken
    names: dict[str, Value] = dict.fromkeys(firsts, counts[0] if len(counts) == 1 else counts)
    return names | {name: sp.Symbol(name) for name in (*own_names(network), *network.parameters)}


def _read_total(scope: Scope, node: Node) -> sp.Expr:
    value, picked = in_one_compartment(scope, node)
    value = truth(value) if node.token.text == "count" else value
    return total_of(scope.network, Choice(picked, value, 0))


TOTAL_CALLS = dict.fromkeys(["sum", "count"], _read_total)


def population_scope(line: Line, network: Network) -> Scope:
    """For expressions in one population's state, where a species' name is its total."""
    names = {name: sp.Symbol(name) for name in ("N", "t", *network.parameters, *network.bulk)}
    names |= {name: sp.Symbol(network.total(name)) for name in network.species}
    return Scope(line, network, names, calls=TOTAL_CALLS)


def total_of(network: Network, summand: sp.Expr) -> sp.Expr:
    """The sum over a population, in state variables and parameters."""
    if reads_age(network, names_in(summand)):
        network = with_age(network.skeleton)
    species = list(map(sp.Symbol, network.species))
    polynomial = _with_switches_linear(summand, list(map(sp.Symbol, network.binary)))
    if _degree(polynomial, set(species)) > limits.ORDER:
        word = "count" if is_condition(summand) else "sum"
        return sp.Symbol(f"{word}({expression_text(summand)})")
    used = [symbol for symbol in species if polynomial.has(symbol)]
    terms = sp.Poly(polynomial, *used, domain="EX").terms() if used else [((), polynomial)]
    return sp.Add(
        *(
            factor * sp.Symbol(network.total(*np.repeat([s.name for s in used], powers or 0)))
            for powers, factor in terms
        )
    )


def _with_switches_linear(summand: sp.Expr, switches: list[sp.Symbol]) -> sp.Expr:
    """A function of 0 or 1 is exactly the line through its two values."""
    switches = [switch for switch in switches if summand.has(switch)]
    if not 0 < len(switches) <= _MOST_SWITCHES:
        return summand
    first, *others = switches
    try:
        ends = [substituted(summand, {first: sp.Integer(bit)}) for bit in (0, 1)]
    except (TypeError, ValueError):
        return summand
    if any(end.has(sp.nan, sp.zoo, sp.oo, sp.I) for end in ends):
        return summand
    off, on = (_with_switches_linear(end, others) for end in ends)
    return off + (on - off) * first


def _degree(expression: sp.Expr, counts: set[sp.Symbol]) -> float:
    """Infinite for what is no polynomial in the counts."""
    if not expression.free_symbols & counts:
        return 0
    if expression.is_Symbol:
        return 1
    degrees = [_degree(argument, counts) for argument in expression.args]
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return degrees[0] * int(expression.exp)
    return max(degrees) if expression.is_Add else sum(degrees) if expression.is_Mul else np.inf


def term_of(network: Network, variable: str, content: str | None = None) -> sp.Expr:
    """What one compartment adds to a moment or another sum, in the species or as ``content``."""
    counts = list(map(sp.Symbol, network.species))
    if is_sum(variable):
        term = _term_of(network.species, tuple(network.parameters), variable)
    else:
        term = sp.Mul(*map(pow, counts, network.exponents(variable) or ()))
    if content is None:
        return term
    return substituted(term, dict(zip(counts, Content(content, network.species), strict=True)))


@lru_cache(maxsize=256)
def _term_of(species: tuple[str, ...], parameters: tuple[str, ...], variable: str) -> sp.Expr:
    network = Network(species, parameters=FrozenMap(dict.fromkeys(parameters, sp.S.Zero)))
    line, node = parsed(variable)
    return Scope(line, network, compartment_names(network)).number(node.parts[0])


def as_variable(total: sp.Expr) -> str:
    """The name of a state variable, or of a formula in them, which a run records like one."""
    return total.name if total.is_Symbol else f"value({expression_text(total)})"


def as_chance(condition: sp.Expr) -> str:
    """The name of a formula that is 1 where the condition holds, and whose mean is its chance."""
    return f"value({PROBABILITY}({expression_text(condition)}))"


def is_chance(variable: str) -> bool:
    return variable.startswith(f"value({PROBABILITY}(")


def formula_of(network: Network, variable: str) -> sp.Expr:
    """The reverse of ``as_variable``."""
    return _formula_of(network.bare, variable) if is_formula(variable) else sp.Symbol(variable)


@lru_cache(maxsize=256)
def _formula_of(network: Network, variable: str) -> sp.Expr:
    line, node = parsed(variable)
    node = node.parts[0] if is_chance(variable) else node
    return population_scope(line, network).number(node.parts[0])


def is_real(network: Network, variable: str) -> bool:
    """Whether it has the unit of a real or of the age, so that 1 and 0 are no sizes of note."""
    if is_formula(variable):
        inner = filter(network.is_variable, names_in(formula_of(network, variable)))
        return any(is_real(network, each) for each in inner)
    if variable in network.bulk or variable.startswith("count("):
        return variable in network.real
    if not network.real:
        return reads_age(network, [variable])
    read = names_in(term_of(network, variable))
    return reads_age(network, read) or not read.isdisjoint(network.real)


def undefined_sum(variable: str) -> ModelError:
    return ModelError(
        f"{variable} has no finite value for some contents, as when it divides by a count of 0. "
        "Pick the compartments with 'if', as in avg(B / (A + B) if A + B > 0)."
    )


def totals_in(
    network: Network, variables: Iterable[str], contents: NDArray[Any], values: Mapping[str, float]
) -> dict[str, float]:
    """Moments and other sums, from a row of ``contents`` for each compartment."""
    known = {**values, **dict(zip(network.species, contents.T.astype(float), strict=True))}
    terms = {name: values_of(term_of(network, name), known) for name in variables}
    return {name: float(np.broadcast_to(term, len(contents)).sum()) for name, term in terms.items()}
