"""Code for the part of a right-hand side that is no polynomial: the rates at x̂, and the like."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from llvmlite import ir

from compartor_nb.lpac.roots import ZERO
from compartor_nb.lpac.system import Dynamics, state_symbol
from compartor_nb.native.code import INT, REAL, REALS, Code, Number
from compartor_nb.native.expressions import Emitter, larger, smaller

#: Below this mean number of compartments, x̂ = ⟨M⟩/⟨N⟩ blends into 1. It is 0/0 for an empty
#: population, where any point serves because every term that it enters vanishes.
NEARLY_EMPTY = 1e-6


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
    module: ir.Module, dynamics: Dynamics, parameters: Sequence[str]
) -> tuple[ir.Function, set[int]]:
    """``formulas(state, time, parameters, out)``, and the states that it reads."""
    code, read = Code(module, "formulas", INT, [REALS, REAL, REALS, REALS]), set[int]()
    state, time, values, out = code.arguments
    means = {p[0]: i for i, p in enumerate(dynamics.states) if len(p) == 1}
    central = {state_symbol(p).name: i for i, p in enumerate(dynamics.states) if p[1:]}
    points = {symbol.name: ratio for symbol, ratio in dynamics.point.items()}

    def state_at(column: int) -> Number:
        read.add(column)
        return state[column]

    def control(name: str) -> Number:
        return values[len(parameters) + Meters._fields.index(name)]

    def symbol(name: str) -> Number:
        if name in means:
            # The integrator may try a state a rounding error below 0, where roots fail.
            return larger(state_at(means[name]), 0.0)
        if name in central:
            return state_at(central[name])
        if name in points:
            total, size = map(symbol, points[name])
            lack = larger(nearly_empty - size, 0.0)
            return (total + lack) / (size + lack)
        if name == "t":
            return smaller(control("origin") + time, control("latest"))
        return code.constant(0.0) if name == ZERO.name else values[parameters.index(name)]

    nearly_empty, emit = NEARLY_EMPTY * control("depth"), Emitter(code, symbol)
    for index, formula in enumerate(dynamics.formulas.values()):
        out[index] = emit(formula.expression)
    return code.end(), read
