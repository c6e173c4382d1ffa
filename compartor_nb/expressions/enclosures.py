"""Bounds on a function of time and on its slope over many windows at once, by interval arithmetic.

Slopes follow the chain rule, with an interval for each factor. A window that may hold a jump or a
pole has an unbounded slope. The bounds hold wherever the function is defined.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import FUNCTIONS, is_in_range, quotient, value_of
from compartor_nb.expressions.intervals import UNBOUNDED, Interval, IntervalArithmetic
from compartor_nb.expressions.steep import in_logarithms
from compartor_nb.expressions.symbols import TIME

#: The functions that NumPy lacks, or knows by another name.
_VALUES: dict[str, Callable[..., Any]] = {
    "cot": lambda x: 1 / np.tan(x),
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "min": np.minimum,
    "max": np.maximum,
    "step": lambda x: np.heaviside(x, 1.0),
}
#: Each bound is a number, or an array with an entry for each window.
_RULES = IntervalArithmetic(
    where=np.where,
    fmin=np.fmin,
    fmax=np.fmax,
    pow=np.power,
    value=lambda name, arguments: (_VALUES.get(name) or getattr(np, name))(*arguments),
    truth=lambda relation, left, right: 1.0 * type(relation).holds(left, right),
)
_where, _hull, _range = _RULES.either, _RULES.hull, _RULES.function


class Enclosure(NamedTuple):
    #: The values at the start and at the end of each window.
    ends: tuple[Any, Any]
    value: Interval
    slope: Interval


def enclose(expression: sp.Expr, values: Mapping[str, float], windows: Interval) -> Enclosure:
    """For an expression in ``t`` and the names in ``values``."""
    with np.errstate(all="ignore"):
        return _enclosed(expression, values, windows)


def _enclosed(expression: sp.Expr, values: Mapping[str, float], windows: Interval) -> Enclosure:
    def inner(part: sp.Expr) -> Enclosure:
        return _enclosed(part, values, windows)

    if expression == TIME:
        return Enclosure(windows, windows, (1.0, 1.0))
    if not expression.has(TIME):
        both = (np.float64(value_of(expression, values)),) * 2
        return Enclosure(both, both, (0.0, 0.0))
    if expression.is_Add:
        return _tightened(reduce(_sum, map(inner, expression.args)))
    if (rescaled := in_logarithms(expression)) is not None or expression.is_Mul:
        above, below = quotient(expression)
        top = reduce(_product, map(inner, above or [sp.S.One]))
        if not below:
            return _tightened(top)
        found = _tightened(_ratio(top, bottom := reduce(_product, map(inner, below))))
        if rescaled is None:
            return found
        fits = np.logical_and(*_each(is_in_range, _each(abs, top.value), _each(abs, bottom.value)))
        return (
            found if fits.all() else Enclosure(*map(partial(_where, fits), found, inner(rescaled)))
        )
    if expression.is_Pow:
        base, exponent = map(inner, expression.args)
        if expression.exp.has(TIME):
            return _function("exp", _product(exponent, _function("log", base)))
        power = exponent.ends[0]
        slope = _times((power, power), _power(base.value, power - 1))
        ends = base.ends[0] ** power, base.ends[1] ** power
        return Enclosure(ends, _power(base.value, power), _times(slope, base.slope))
    if isinstance(expression, Relation):
        return _relation(expression, *map(inner, expression.args))
    if isinstance(expression, Choice):
        return _choice(*map(inner, expression.args))
    name = FUNCTIONS[expression.func][0]
    if name in ("min", "max"):
        return reduce(lambda a, b: _extreme(name, a, b), map(inner, expression.args))
    return _function(name, inner(expression.args[0]))


def _each(function: Callable[..., Any], *pairs: Interval) -> Interval:
    return function(*(pair[0] for pair in pairs)), function(*(pair[1] for pair in pairs))


def _times(a: Interval, b: Interval) -> Interval:
    """Here 0 times infinity is 0, since an infinite bound stands for a large number."""
    low, high = _RULES.product(a, b)
    return _where(np.isnan(low), (0.0, 0.0), (low, high))


def _power(base: Interval, power: float) -> Interval:
    low, high = base
    if power % 1:
        low = np.where(high >= 0, np.maximum(low, 0.0), low)
    return _RULES.power((low, high), [power])


def _sum(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(*(_each(np.add, *pairs) for pairs in zip(a, b, strict=True)))


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    slope = _each(np.add, _times(a.slope, b.value), _times(a.value, b.slope))
    return Enclosure(_each(np.multiply, a.ends, b.ends), _times(a.value, b.value), slope)


def _ratio(a: Enclosure, b: Enclosure) -> Enclosure:
    """(a / b)' = (a' - b' a / b) / b."""
    has_pole = (b.value[0] <= 0) & (b.value[1] >= 0)
    value = _where(has_pole, UNBOUNDED, _hull(*(x / y for x in a.value for y in b.value)))
    least, most = _times(value, b.slope)
    slope = _times((a.slope[0] - most, a.slope[1] - least), _power(b.value, -1.0))
    return Enclosure(_each(np.divide, a.ends, b.ends), value, slope)


def _tightened(found: Enclosure) -> Enclosure:
    """A function whose slope keeps its sign lies between its ends, however often t occurs in it."""
    least, most = found.slope
    monotone = ((least >= 0) | (most <= 0)) & np.isfinite(most - least + sum(found.ends))
    return found._replace(value=_where(monotone, _hull(*found.ends), found.value))


def _extreme(name: str, a: Enclosure, b: Enclosure) -> Enclosure:
    pick = _VALUES[name]
    above, below = a.value[0] >= b.value[1], a.value[1] <= b.value[0]
    a_wins, b_wins = (above, below) if name == "max" else (below, above)
    slope = _where(a_wins, a.slope, _where(b_wins, b.slope, _hull(*a.slope, *b.slope)))
    return Enclosure(_each(pick, a.ends, b.ends), _each(pick, a.value, b.value), slope)


def _relation(relation: Relation, left: Enclosure, right: Enclosure) -> Enclosure:
    opposite = Enclosure(
        _each(np.negative, right.ends), _negated(right.value), _negated(right.slope)
    )
    value = _RULES.relation(relation, _tightened(_sum(left, opposite)).value)
    return _stepwise(_each(partial(_RULES.truth, relation), left.ends, right.ends), value)


def _stepwise(ends: Interval, value: Interval) -> Enclosure:
    return Enclosure(ends, value, _where(value[0] == value[1], (0.0, 0.0), UNBOUNDED))


def _choice(truth: Enclosure, chosen: Enclosure, other: Enclosure) -> Enclosure:
    return Enclosure(
        _each(np.where, truth.ends, chosen.ends, other.ends),
        _RULES.choice(truth.value, chosen.value, other.value, _hull(*chosen.value, *other.value)),
        _RULES.choice(truth.value, chosen.slope, other.slope, UNBOUNDED),
    )


def _function(name: str, inner: Enclosure) -> Enclosure:
    value, ends = _range(name, inner.value), _each(lambda x: _RULES.value(name, [x]), inner.ends)
    if name in ("step", "floor", "ceil"):
        return _stepwise(ends, value)
    slope = _times(_SLOPES[name](inner.value, value), inner.slope)
    if name in ("tan", "cot"):
        slope = _where(np.isinf(value[1]), UNBOUNDED, slope)
    return Enclosure(ends, value, slope)


def _quadratic(sign: float, x: Interval) -> Interval:
    """1 + sign x²."""
    return _hull(*(1 + sign * square for square in _power(x, 2.0)))


def _negated(x: Interval) -> Interval:
    return -x[1], -x[0]


#: Bounds on f'(x), from those on x and on y = f(x).
_SLOPES: dict[str, Callable[[Interval, Interval], Interval]] = {
    "exp": lambda x, y: y,
    "log": lambda x, y: _power(x, -1.0),
    "sin": lambda x, y: _range("cos", x),
    "cos": lambda x, y: _negated(_range("sin", x)),
    "tan": lambda x, y: _quadratic(1, y),
    "cot": lambda x, y: _negated(_quadratic(1, y)),
    "asin": lambda x, y: _power(_quadratic(-1, x), -0.5),
    "acos": lambda x, y: _negated(_power(_quadratic(-1, x), -0.5)),
    "atan": lambda x, y: _power(_quadratic(1, x), -1.0),
    "sinh": lambda x, y: _range("cosh", x),
    "cosh": lambda x, y: _range("sinh", x),
    "tanh": lambda x, y: _quadratic(-1, y),
    "abs": lambda x, y: (np.where(x[0] >= 0, 1.0, -1.0), np.where(x[1] > 0, 1.0, -1.0)),
}
