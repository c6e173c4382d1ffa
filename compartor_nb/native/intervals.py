"""Emits bounds on an expression whose symbols vary within ranges, by interval arithmetic."""

import operator
from collections.abc import Mapping
from functools import reduce

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import FUNCTIONS, is_in_range, quotient
from compartor_nb.expressions.intervals import Interval, IntervalArithmetic
from compartor_nb.expressions.steep import in_logarithms
from compartor_nb.expressions.symbols import TIME
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import Emitter, calls_library, function_value, relation_value

_Known = dict[sp.Expr, Interval]
Ranges = Mapping[sp.Symbol, Interval]
_RULES = IntervalArithmetic(
    where=Number.choose,
    fmin=lambda a, b: ((b < a) | ~a.equals(a)).choose(b, a),
    fmax=lambda a, b: ((b > a) | ~a.equals(a)).choose(b, a),
    pow=lambda base, exponent: base.code.maths("pow", base, exponent),
    value=function_value,
    truth=relation_value,
)


def _multiplied_out(base: Interval, exponent: int) -> Interval:
    """The maths library would take longer than an event."""

    def power(number: Number, _: object) -> Number:
        product = reduce(operator.mul, [number] * abs(exponent))
        return product if exponent > 0 else 1.0 / product

    return _RULES._replace(pow=power).power(base, [exponent])


def bounds(emit: Emitter, expression: sp.Expr, window: Interval) -> tuple[Number, Number]:
    """Over a window of time."""
    return enclosure(emit, expression, {TIME: window})


def enclosure(emit: Emitter, expression: sp.Expr, ranges: Ranges) -> tuple[Number, Number]:
    """While these symbols stay within their ranges."""
    if expression in ranges:
        return ranges[expression]
    if expression.free_symbols.isdisjoint(ranges):
        return emit(expression), emit(expression)
    plain = _of_parts(emit, expression, ranges)
    if (rescaled := in_logarithms(expression)) is None:
        return plain
    above, below = (
        reduce(_RULES.product, (enclosure(emit, factor, ranges) for factor in side or [sp.S.One]))
        for side in quotient(expression)
    )
    sizes = ([function_value("abs", [end]) for end in side] for side in (above, below))
    fits = reduce(operator.and_, map(is_in_range, *sizes))
    low, high = map(emit.code.variable, plain)
    with emit.code.when(~fits, likely=False):
        least, most = enclosure(emit.for_branch(), rescaled, ranges)
        low.set(least)
        high.set(most)
    return low.now(), high.now()


def _of_parts(emit: Emitter, expression: sp.Expr, ranges: Ranges) -> tuple[Number, Number]:
    parts = [enclosure(emit, argument, ranges) for argument in expression.args]
    lows, highs = zip(*parts, strict=True)
    if expression.is_Add:
        return reduce(operator.add, lows), reduce(operator.add, highs)
    if expression.is_Mul:
        return reduce(_RULES.product, parts)
    if expression.is_Pow:
        # Bounds in t alone keep their last digits, and a seed its runs.
        is_short = expression.exp.is_Integer and not calls_library(expression)
        if is_short and expression.free_symbols & ranges.keys() != {TIME}:
            return _multiplied_out(parts[0], int(expression.exp))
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
