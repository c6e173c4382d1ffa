"""The value of an expression to many digits, for arrays of ``Decimal``."""

import math
import operator
from collections.abc import Mapping
from contextlib import AbstractContextManager
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import reduce
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import FUNCTIONS, values_of
from compartor_nb.expressions.symbols import names_in

#: No calculation keeps more digits than this.
MOST_DIGITS = 130
_MP = mpmath.MPContext()
_MP.dps = MOST_DIGITS
_EXACT: dict[type, Any] = {sp.Abs: np.abs, sp.Min: np.minimum, sp.Max: np.maximum}
#: Their values are whole numbers, which floating point holds exactly.
_STEPPED = (Relation, sp.floor, sp.ceiling, sp.Heaviside)
#: A Python number, or an array of them, digit for digit.
decimals: Any = np.frompyfunc(Decimal, 1, 1)


def digits(count: int) -> AbstractContextManager[Context]:
    """Inside, what has no value is NaN or infinite, as in floating point."""
    return localcontext(Context(prec=count, traps=[]))


def decimal_of(number: int | Fraction) -> Decimal:
    return Decimal(number.numerator) / number.denominator


def floats(values: Any) -> Any:
    return np.asarray(values, dtype=np.float64)


def decimal_values(expression: sp.Expr, known: Mapping[str, Any]) -> Any:
    """As ``values_of``. A decimal in the expression counts as it was typed."""
    if expression.is_Symbol:
        return known[expression.name]
    if expression.is_Rational:
        return Decimal(expression.p) / expression.q
    if expression.is_Atom:
        return Decimal(repr(float(values_of(expression, {}))))
    if isinstance(expression, _STEPPED):
        rounded = {name: floats(known[name]) for name in names_in(expression)}
        return decimals(values_of(expression, rounded))
    parts = [decimal_values(argument, known) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return reduce(operator.add if expression.is_Add else operator.mul, parts)
    if isinstance(expression, Choice):
        return np.where(floats(parts[0]) > 0, parts[1], parts[2])[()]
    if expression.is_Pow:
        return np.frompyfunc(_power, 2, 1)(*parts)
    if exact := _EXACT.get(expression.func):
        return reduce(exact, parts) if parts[1:] else exact(*parts)
    name, _ = FUNCTIONS[expression.func]
    return np.frompyfunc(lambda x: _by_mpmath(name, x), 1, 1)(*parts)


def _power(base: Decimal, exponent: Decimal) -> Decimal:
    if exponent == exponent.to_integral_value() or not base:
        return base**exponent if exponent else Decimal(1)
    return _by_mpmath("power", base, exponent)


def _by_mpmath(name: str, *arguments: Decimal) -> Decimal:
    if not all(each.is_finite() for each in arguments):
        return Decimal(math.nan)
    value = getattr(_MP, name)(*(_MP.mpf(str(each)) for each in arguments))
    return +Decimal(str(value)) if isinstance(value, _MP.mpf) else Decimal(math.nan)
