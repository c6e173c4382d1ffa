"""Rounds off a function that is finite at a count of 0 but has no derivatives there, like √x.

Counts are whole, so a rate's values between 0 and 1 are free to choose. Below 1, f becomes

    g(x) = T(x) + (f(0) - T(0)) (1 - x)³ (1 + x / 2),

with T the Taylor polynomial of degree 2 at 1. It has f's value at 0, and joins f at 1 with two
derivatives. The last factor gives g'(0) + g''(0) / 2 = f(1) - f(0), so the expanded mean of a count
that is rarely 1, and else 0, is right. The model is the same, and can now be expanded around 0.
"""

import math
from collections.abc import Callable

import sympy as sp

from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.slopes import derivative
from compartor_nb.expressions.symbols import names_in, substituted

#: A 0 that only the compiled code sees, where 1 / (1 + (K / 0)²) is 0. SymPy would make it NaN.
ZERO = sp.Symbol("zero count")
#: Each count that is rounded off makes a formula four times as long.
_MOST_COUNTS = 3
#: Stands for any other count or parameter: neither 0, nor 1, nor a whole exponent.
_GENERIC = 1.7


def rounded_off(function: sp.Expr, is_whole: Callable[[sp.Symbol], bool]) -> sp.Expr:
    """The function itself if it has no such point. A real has no values to spare, so it stays."""
    counts = sorted(filter(is_whole, function.free_symbols), key=str)
    rough = [count for count in counts if _is_rough(function, count, counts)]
    for count in rough if len(rough) <= _MOST_COUNTS else ():
        function = _smooth_below_one(function, count)
    return function


def _is_rough(function: sp.Expr, count: sp.Symbol, counts: list[sp.Symbol]) -> bool:
    def at(expression: sp.Expr, zeros: list[sp.Symbol]) -> float:
        values = dict.fromkeys(names_in(expression), _GENERIC) | {s.name: 0.0 for s in zeros}
        return float(values_of(expression, values))

    return math.isfinite(at(function, [count])) and any(
        not 0 < abs(at(power.base, zeros)) < math.inf
        for power in function.atoms(sp.Pow)
        if power.base.has(count) and not (power.exp.is_Integer and power.exp > 0)
        for zeros in ([count], counts)
    )


def _smooth_below_one(function: sp.Expr, count: sp.Symbol) -> sp.Expr:
    """With c = max(x, 1) and d = x - c, one formula serves on both sides of 1."""
    slope = derivative(function, count)
    derivatives = function, slope, derivative(slope, count)
    at_zero = substituted(function, {count: sp.S.Zero})
    if at_zero.has(sp.zoo, sp.nan, sp.oo):
        at_zero = substituted(function, {count: ZERO})
    value, first, second = (substituted(each, {count: sp.S.One}) for each in derivatives)
    lack = at_zero - (value - first + second / 2)
    point = sp.Max(count, 1, evaluate=False)
    value, first, second = (substituted(each, {count: point}) for each in derivatives)
    gap = count - point
    return value + first * gap + second * gap**2 / 2 - lack * gap**3 * (1 + count / 2)
