"""Emits bounds on an expression over a window of time, by the rules of interval arithmetic."""

import operator
from functools import reduce

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import FUNCTIONS, is_in_range, quotient
from compartor_nb.expressions.intervals import Interval, IntervalArithmetic
from compartor_nb.expressions.steep import in_logarithms
from compartor_nb.expressions.symbols import TIME
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import Emitter, function_value, relation_value

_Known = dict[sp.Expr, Interval]
_RULES = IntervalArithmetic(
    where=Number.choose,
    fmin=lambda a, b: ((b < a) | ~a.equals(a)).choose(b, a),
    fmax=lambda a, b: ((b > a) | ~a.equals(a)).choose(b, a),
    pow=lambda base, exponent: base.code.maths("pow", base, exponent),
    value=function_value,
    truth=relation_value,
)


def bounds(emit: Emitter, expression: sp.Expr, window: Interval) -> tuple[Number, Number]:
    return _bounds(emit, expression, window, {})


def _bounds(emit: Emitter, expression: sp.Expr, window: Interval, known: _Known) -> Interval:
    """Each part is bounded once, since powers are dear."""
    if expression not in known:
        known[expression] = _anew(emit, expression, window, known)
    return known[expression]


def _anew(emit: Emitter, expression: sp.Expr, window: Interval, known: _Known) -> Interval:
    if expression == TIME:
        return window
    if not expression.has(TIME):
        return emit(expression), emit(expression)
    plain = _of_parts(emit, expression, window, known)
    if (rescaled := in_logarithms(expression)) is None:
        return plain
    above, below = (
        reduce(_RULES.product, (_bounds(emit, f, window, known) for f in side or [sp.S.One]))
        for side in quotient(expression)
    )
    sizes = ([function_value("abs", [end]) for end in side] for side in (above, below))
    fits = reduce(operator.and_, map(is_in_range, *sizes))
    low, high = map(emit.code.variable, plain)
    with emit.code.when(~fits, likely=False):
        least, most = bounds(emit.for_branch(), rescaled, window)
        low.set(least)
        high.set(most)
    return low.now(), high.now()


def _of_parts(emit: Emitter, expression: sp.Expr, window: Interval, known: _Known) -> Interval:
    parts = [_bounds(emit, argument, window, known) for argument in expression.args]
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
