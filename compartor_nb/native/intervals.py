"""Emits bounds on an expression over a window of time, by the rules of interval arithmetic."""

import operator
from functools import reduce

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import FUNCTIONS
from compartor_nb.expressions.intervals import Interval, IntervalArithmetic
from compartor_nb.expressions.symbols import TIME
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import Emitter, function_value, relation_value

_RULES = IntervalArithmetic(
    where=Number.choose,
    fmin=lambda a, b: ((b < a) | ~a.equals(a)).choose(b, a),
    fmax=lambda a, b: ((b > a) | ~a.equals(a)).choose(b, a),
    pow=lambda base, exponent: base.code.maths("pow", base, exponent),
    value=function_value,
    truth=relation_value,
)


def bounds(emit: Emitter, expression: sp.Expr, window: Interval) -> tuple[Number, Number]:
    if expression == TIME:
        return window
    if not expression.has(TIME):
        return emit(expression), emit(expression)
    parts = [bounds(emit, argument, window) for argument in expression.args]
    lows, highs = zip(*parts, strict=True)
    if expression.is_Add:
        return reduce(operator.add, lows), reduce(operator.add, highs)
    if expression.is_Mul:
        return reduce(_RULES.product, parts)
    if expression.is_Pow:
        return _RULES.power(parts[0], dict.fromkeys(parts[1]))
    if isinstance(expression, Relation):
        return _RULES.relation(expression, (lows[0] - highs[1], highs[0] - lows[1]))
    if isinstance(expression, Choice):
        truth, chosen, other = parts
        return _RULES.choice(truth, chosen, other, _RULES.hull(*chosen, *other))
    name = FUNCTIONS[expression.func][0]
    if name in ("min", "max"):
        return function_value(name, lows), function_value(name, highs)
    return _RULES.function(name, parts[0])
