"""Emits bounds on an expression whose symbols vary within ranges, by interval arithmetic."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import FUNCTIONS, is_in_range, quotient
from compartor_nb.expressions.intervals import UNBOUNDED, Interval, IntervalArithmetic
from compartor_nb.expressions.steep import in_logarithms
from compartor_nb.expressions.symbols import TIME
from compartor_nb.native.code import Number
from compartor_nb.native.expressions import (
    Emitter,
    calls_library,
    function_value,
    greatest,
    least,
    relation_value,
)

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

    def power(number: Number, _: object = None) -> Number:
        product = reduce(operator.mul, [number] * abs(exponent))
        return product if exponent > 0 else 1.0 / product

    low, high = map(power, base if exponent > 0 else base[::-1])
    rules = _RULES._replace(pow=power)
    return _if_positive([base], (low, high), lambda: rules.power(base, [exponent]))


def _if_positive(parts: list[Interval], quick: Interval, rule: Callable[[], Interval]) -> Interval:
    """Parts are seldom negative, and else their ends give the rule's bounds with no comparison."""
    code = quick[0].code
    low, high = map(code.variable, quick)
    is_right = reduce(operator.and_, (part[0] >= 0 for part in parts), quick[0] <= quick[1])
    with code.when(~is_right, likely=False):
        for variable, end in zip((low, high), rule(), strict=True):
            variable.set(end)
    return low.now(), high.now()


def _of_product(emit: Emitter, product: sp.Expr, ranges: Ranges) -> Interval:
    if product.could_extract_minus_sign():
        low, high = enclosure(emit, -product, ranges)
        return 0.0 - high, 0.0 - low
    factors, parts = list(product.args), []
    for divisor in product.args:
        if (form := _saturating(divisor, ranges)) and form[0] in factors:
            factors.remove(divisor)
            factors.remove(form[0])
            parts.append(_of_saturation(enclosure(emit, form[0], ranges), *map(emit, form[1:])))
    parts += [enclosure(emit, factor, ranges) for factor in factors]
    low, high = (reduce(operator.mul, ends) for ends in zip(*parts, strict=True))
    return _if_positive(parts, (low, high), lambda: reduce(_RULES.product, parts))


def _saturating(divisor: sp.Expr, ranges: Ranges) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """The u, K and c of 1 / (K + c u), if only u varies."""
    if not (divisor.is_Pow and divisor.exp == -1 and divisor.base.is_Add):
        return None
    constant, rest = divisor.base.as_independent(*ranges, as_Add=True)
    factor, varying = rest.as_independent(*ranges, as_Add=False)
    is_plain = not (varying.is_Pow and varying.exp == -1)
    return (varying, constant, factor) if is_plain and constant != 0 else None


def _of_saturation(varying: Interval, constant: Number, factor: Number) -> Interval:
    """u / (K + c u), as in a Hill function, is monotone on each side of its pole.

    Bounds on its two parts would be far wider, since each has its extreme at the other end.
    """
    divisors = [constant + factor * end for end in varying]
    one, two = (end / divisor for end, divisor in zip(varying, divisors, strict=True))
    is_monotone = (divisors[0] > 0) & (divisors[1] > 0) | (divisors[0] < 0) & (divisors[1] < 0)
    has_ends = one.equals(one) & two.equals(two)
    return _RULES.either(
        is_monotone & has_ends, (least([one, two]), greatest([one, two])), UNBOUNDED
    )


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
        ends = enclosure(emit.for_branch(), rescaled, ranges)
        low.set(ends[0])
        high.set(ends[1])
    return low.now(), high.now()


def _of_parts(emit: Emitter, expression: sp.Expr, ranges: Ranges) -> tuple[Number, Number]:
    # Bounds in t alone keep their last digits, and a seed its runs.
    flows = expression.free_symbols & ranges.keys() != {TIME}
    if expression.is_Mul and flows:
        return _of_product(emit, expression, ranges)
    parts = [enclosure(emit, argument, ranges) for argument in expression.args]
    lows, highs = zip(*parts, strict=True)
    if expression.is_Add:
        return reduce(operator.add, lows), reduce(operator.add, highs)
    if expression.is_Mul:
        return reduce(_RULES.product, parts)
    if expression.is_Pow:
        if flows and expression.exp.is_Integer and not calls_library(expression):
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
