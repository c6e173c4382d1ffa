"""Emits bounds on an expression over a window of time, by interval arithmetic.

The bounds hold wherever the expression is defined, and tighten as the window shrinks.
"""

import math
import operator
from collections.abc import Iterable
from functools import reduce

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import FUNCTIONS
from compartor_nb.expressions.symbols import TIME
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import Emitter, function_value, larger, relation_value, smaller

Interval = tuple[Number, Number]
_DOMAINS = {"log": (0.0, math.inf), "asin": (-1.0, 1.0), "acos": (-1.0, 1.0)}


def bounds(emit: Emitter, expression: sp.Expr, window: Interval) -> Interval:
    if expression == TIME:
        return window
    if not expression.has(TIME):
        return emit(expression), emit(expression)
    parts = [bounds(emit, argument, window) for argument in expression.args]
    lows, highs = zip(*parts, strict=True)
    if expression.is_Add:
        return reduce(operator.add, lows), reduce(operator.add, highs)
    if expression.is_Mul:
        return reduce(lambda a, b: _hull(x * y for x in a for y in b), parts)
    if expression.is_Pow:
        return _power(*parts)
    if isinstance(expression, Relation):
        # The difference of the sides decides, at its bounds and at 0 if that lies between them.
        low, high = lows[0] - highs[1], highs[0] - lows[1]
        gaps = low, high, smaller(larger(low, 0.0), high)
        return _hull(relation_value(expression, gap, 0.0) for gap in gaps)
    if isinstance(expression, Choice):
        (always, sometimes), chosen, other = parts
        options = zip(chosen, _hull([*chosen, *other]), other, strict=True)
        low, high = ((always > 0).choose(a, (sometimes > 0).choose(b, c)) for a, b, c in options)
        return low, high
    name = FUNCTIONS[expression.func][0]
    if name in ("min", "max"):
        return function_value(name, lows), function_value(name, highs)
    return _function(name, *parts[0])


def _hull(values: Iterable[Number]) -> Interval:
    """The smallest and the largest, leaving out NaN."""
    low, *others = values
    high = low
    for value in others:
        low = ((value < low) | ~low.equals(low)).choose(value, low)
        high = ((value > high) | ~high.equals(high)).choose(value, high)
    return low, high


def _power(base: Interval, exponent: Interval) -> Interval:
    low, high = base
    crosses = (low < 0) & (high >= 0)
    # Both zeros, since a negative power runs to infinity with either sign.
    points = [low, high, crosses.choose(0.0, low), crosses.choose(-0.0, low)]
    return _hull(
        low.code.maths("pow", x, power) for x in points for power in dict.fromkeys(exponent)
    )


def _function(name: str, low: Number, high: Number) -> Interval:
    def value(argument: Number) -> Number:
        return function_value(name, [argument])

    def reaches(point: float, period: float) -> Number:
        turns = low.code.maths("floor", (high - point) / period)
        return turns * period + point >= low

    if name in _DOMAINS:
        start, end = _DOMAINS[name]
        low, high = larger(low, start), smaller(high, end)
    least, most = _hull([value(low), value(high)])
    if name in ("abs", "cosh"):
        least = ((low < 0) & (high > 0)).choose(float(name == "cosh"), least)
    elif name in ("sin", "cos"):
        peak = math.pi / 2 if name == "sin" else 0.0
        most = reaches(peak, math.tau).choose(1.0, most)
        least = reaches(peak + math.pi, math.tau).choose(-1.0, least)
    elif name in ("tan", "cot"):
        pole = reaches(math.pi / 2 if name == "tan" else 0.0, math.pi)
        least, most = pole.choose(-math.inf, least), pole.choose(math.inf, most)
    return least, most
