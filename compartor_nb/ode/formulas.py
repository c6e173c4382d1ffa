"""Code for the part of a right-hand side that is no polynomial: the rates at x̂, and the like."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

import sympy as sp
from llvmlite import ir

from compartor_nb.expressions.symbols import substituted
from compartor_nb.lpac.flows import is_signed
from compartor_nb.lpac.roots import ZERO
from compartor_nb.lpac.system import Dynamics, state_symbol
from compartor_nb.native.code import INT, REAL, REALS, Code, Number
from compartor_nb.native.expressions import Emitter, larger, smaller
from compartor_nb.network.network import Network

#: Below this mean number of compartments, x̂ = ⟨M⟩/⟨N⟩ blends into its unit. It is 0/0 for an
#: empty population, where any point serves because every term that it enters vanishes.
NEARLY_EMPTY = 1e-6
#: Before the name of a real that stands under a root.
_ROOTED = "rooted "


class Meters(NamedTuple):
    """Numbers that follow the parameters in the compiled code's work array."""

    #: The work that is left, which each evaluation lowers by the price. Below 0 it gives NaN.
    allowance: float = inf
    price: float = 0.0
    #: t = min(origin + the integrator's time, latest). From a time of 0, steps can be far
    #: shorter than the rounding of t.
    origin: float = 0.0
    latest: float = inf
    #: The factor on ``NEARLY_EMPTY``, where smaller means are resolved.
    depth: float = 1.0


def define_formulas(
    module: ir.Module, network: Network, dynamics: Dynamics, parameters: Sequence[str]
) -> tuple[ir.Function, set[int]]:
    """``formulas(state, time, parameters, out)``, and the states that it reads.

    The parameters are followed by the ``Meters`` and, if there are reals, the states' units.
    """
    code, read = Code(module, "formulas", INT, [REALS, REAL, REALS, REALS]), set[int]()
    state, time, values, out = code.arguments
    means = {p[0]: i for i, p in enumerate(dynamics.states) if len(p) == 1}
    central = {state_symbol(p).name: i for i, p in enumerate(dynamics.states) if p[1:]}
    points = {symbol.name: ratio for symbol, ratio in dynamics.point.items()}
    signed = {name for name in means if network.real and is_signed(network, name)}
    signed |= {name for name, (total, _) in points.items() if total in signed}
    rooted = {sp.Symbol(name): sp.Symbol(_ROOTED + name) for name in signed}

    def state_at(column: int) -> Number:
        read.add(column)
        return state[column]

    def control(name: str) -> Number:
        return values[len(parameters) + Meters._fields.index(name)]

    def unit(variable: str) -> Number | float:
        first = len(parameters) + len(Meters._fields)
        return values[first + means[variable]] if network.real else 1.0

    def symbol(name: str) -> Number:
        if name.startswith(_ROOTED):
            # A real that is below 0 by no more than the integrator's error counts as 0.
            value = symbol(name := name.removeprefix(_ROOTED))
            noise = nearly_empty * unit(points.get(name, (name,))[0])
            return (value + noise > 0).choose(larger(value, 0.0), value)
        if name in means and name in signed:
            return state_at(means[name])
        if name in means:
            # The integrator may try a state a rounding error below 0, where roots fail.
            return larger(state_at(means[name]), 0.0)
        if name in central:
            return state_at(central[name])
        if name in points:
            total, size = map(symbol, points[name])
            lack = larger(nearly_empty - size, 0.0)
            return (total + lack * unit(points[name][0])) / (size + lack)
        if name == "t":
            return smaller(control("origin") + time, control("latest"))
        return code.constant(0.0) if name == ZERO.name else values[parameters.index(name)]

    nearly_empty, emit = NEARLY_EMPTY * control("depth"), Emitter(code, symbol)
    for index, formula in enumerate(dynamics.formulas.values()):
        out[index] = emit(under_roots(formula.expression, rooted))
    return code.end(), read


def under_roots(expression: sp.Expr, names: Mapping[sp.Symbol, sp.Symbol]) -> sp.Expr:
    """With these names in the base of each power that may not be a whole one."""
    powers = expression.atoms(sp.Pow) if names else ()
    roots = [each for each in powers if not (each.exp.is_Number and each.exp % 1 == 0)]
    return expression.xreplace({r: substituted(r.base, names) ** r.exp for r in roots})
