"""MathML's functions and logic, put together from what the notation has.

A condition is 1 or 0. What has no value is NaN, which matters only where its branch is taken.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import sympy as sp

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import (
    RELATIONS,
    Choice,
    Less,
    Unequal,
    all_of,
    any_of,
    negation,
    truth,
)
from compartor_nb.expressions.functions import FUNCTIONS, value_of
from compartor_nb.expressions.symbols import applied, as_expression

#: Each piece of a chain nests once more, and its parts need the rest of the notation's depth.
_MOST_IN_A_CHAIN = limits.NESTING // 2
#: Stirling's series for log Γ(z), in odd powers of 1/z. From z = 9 on, it is right to 13 digits.
_STIRLING, _SHIFT = ((1, 12), (-1, 360), (1, 1260), (-1, 1680), (1, 1188)), 9
#: The factorial of the next number overflows.
_LARGEST_FACTORIAL = 170


def number(value: float) -> sp.Expr:
    """Whole numbers are exact as far as floating point holds them."""
    is_whole = math.isfinite(value) and value == int(value) and abs(value) < 2**53
    return as_expression(int(value) if is_whole else value)


def has_value(expression: sp.Expr) -> bool:
    return not expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo)


def _call(function: type, *arguments: sp.Expr) -> sp.Expr:
    if not all(map(has_value, arguments)):
        return sp.nan
    if any(argument.free_symbols for argument in arguments):
        return applied(function, arguments)
    try:
        return number(FUNCTIONS[function][1](*(value_of(each, {}) for each in arguments)))
    except (ArithmeticError, ValueError):
        return sp.nan


_log, _floor = partial(_call, sp.log), partial(_call, sp.floor)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if not (has_value(base) and has_value(exponent)):
        return sp.nan
    if base.is_number and exponent.is_number:
        return number(value_of(sp.Pow(base, exponent, evaluate=False), {}))
    if exponent.is_number and not abs(value_of(exponent, {})) <= limits.EXPONENT:
        raise ModelError(f"An exponent may be at most {limits.EXPONENT}.")
    return base**exponent


def only_where(condition: sp.Expr, value: sp.Expr) -> sp.Expr:
    """Elsewhere it divides by zero, which no result can hide."""
    return value + 1 / condition - 1 if value.is_zero else value / condition


def _choice(condition: sp.Expr, chosen: sp.Expr, other: sp.Expr) -> sp.Expr:
    if condition.is_number or (has_value(chosen) and has_value(other)):
        return Choice(condition, chosen, other)
    if has_value(chosen):
        return only_where(condition, chosen)
    return only_where(negation(condition), other)


def _piecewise(*parts: sp.Expr) -> sp.Expr:
    pieces = list(zip(map(truth, parts[1::2]), parts[::2], strict=False))
    return _first_of(pieces, parts[-1] if len(parts) % 2 else sp.nan)


def _first_of(pieces: Sequence[tuple[sp.Expr, sp.Expr]], otherwise: sp.Expr) -> sp.Expr:
    if len(pieces) <= _MOST_IN_A_CHAIN:
        return reduce(
            lambda rest, piece: _choice(piece[0], piece[1], rest), reversed(pieces), otherwise
        )
    early, late = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
    is_early = truth(sp.Add(*(condition for condition, _ in early)))
    return _choice(is_early, _first_of(early[:-1], early[-1][1]), _first_of(late, otherwise))


def _compared(sign: str, *parts: sp.Expr) -> sp.Expr:
    def pair(left: sp.Expr, right: sp.Expr) -> sp.Expr:
        if has_value(left) and has_value(right):
            return RELATIONS[sign](left, right)
        # Against infinity or NaN, all finite numbers compare alike.
        sides = (
            0.0 if has_value(side) else float(side) if side in (sp.oo, -sp.oo) else math.nan
            for side in (left, right)
        )
        return sp.Integer(RELATIONS[sign].holds(*sides))

    return all_of(*itertools.starmap(pair, itertools.pairwise(parts)))


def _joined(join: Callable[..., sp.Expr], *parts: sp.Expr) -> sp.Expr:
    conditions = list(map(truth, parts))
    if len(conditions) <= _MOST_IN_A_CHAIN:
        return join(*conditions)
    return truth(sp.Mul(*conditions) if join is all_of else sp.Add(*conditions))


def _quotient(above: sp.Expr, below: sp.Expr) -> sp.Expr:
    """Rounded towards zero."""
    if not has_value(ratio := above / below):
        return sp.nan
    return _choice(Less(ratio, 0), _call(sp.ceiling, ratio), _floor(ratio))


def _factorial(n: sp.Expr) -> sp.Expr:
    if n.is_number:
        fits = has_value(n) and float(n).is_integer() and 0 <= n <= _LARGEST_FACTORIAL
        return number(float(math.factorial(int(n)))) if fits else sp.nan
    z = n + _SHIFT
    series = sum(sp.Rational(*c) / z ** (2 * k + 1) for k, c in enumerate(_STIRLING))
    logarithm = (z - sp.S.Half) * sp.log(z) - z + math.log(math.tau) / 2 + series
    gamma = sp.exp(logarithm, evaluate=False) / sp.Mul(*(n + k for k in range(1, _SHIFT)))
    return sp.floor(gamma + sp.S.Half)


def _arcsinh(x: sp.Expr) -> sp.Expr:
    """By symmetry, since the sum would cancel for a large negative x."""
    root = _power(x**2 + 1, sp.S.Half)
    return _choice(Less(x, 0), -_log(root - x), _log(root + x))


def _of_inverse(function: Callable[[sp.Expr], sp.Expr]) -> Callable[[sp.Expr], sp.Expr]:
    return lambda x: function(1 / x)


def _inverse_of(function: type) -> Callable[[sp.Expr], sp.Expr]:
    return lambda x: 1 / _call(function, x)


_ARCS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    "arcsin": partial(_call, sp.asin),
    "arccos": partial(_call, sp.acos),
    "arctan": partial(_call, sp.atan),
    "arcsinh": _arcsinh,
    "arccosh": lambda x: _log(x + _power(x**2 - 1, sp.S.Half)),
    "arctanh": lambda x: _log((1 + x) / (1 - x)) / 2,
}
_SIGNS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}

#: Under libSBML's name for each.
OPERATORS: dict[str, Callable[..., sp.Expr]] = {
    **{name: partial(_call, f) for f, (name, _) in FUNCTIONS.items() if name != "step"},
    **{name: partial(_compared, sign) for name, sign in _SIGNS.items()},
    **_ARCS,
    "plus": sp.Add,
    "times": sp.Mul,
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": lambda a, b: a / b,
    "power": _power,
    "root": lambda degree, x: _power(x, 1 / degree),
    "ln": _log,
    "log": lambda base, x: _log(x) / _log(base),
    "ceiling": partial(_call, sp.ceiling),
    "min": lambda first, *rest: _call(sp.Min, first, *rest) if rest else first,
    "max": lambda first, *rest: _call(sp.Max, first, *rest) if rest else first,
    "quotient": _quotient,
    "rem": lambda a, b: a - b * _quotient(a, b),
    "factorial": _factorial,
    "sec": _inverse_of(sp.cos),
    "csc": _inverse_of(sp.sin),
    "sech": _inverse_of(sp.cosh),
    "csch": _inverse_of(sp.sinh),
    "coth": _inverse_of(sp.tanh),
    "arcsec": _of_inverse(_ARCS["arccos"]),
    "arccsc": _of_inverse(_ARCS["arcsin"]),
    "arccot": lambda x: _choice(truth(x), _ARCS["arctan"](1 / x), number(math.pi / 2)),
    "arcsech": _of_inverse(_ARCS["arccosh"]),
    "arccsch": _of_inverse(_arcsinh),
    "arccoth": _of_inverse(_ARCS["arctanh"]),
    "piecewise": _piecewise,
    "and": partial(_joined, all_of),
    "or": partial(_joined, any_of),
    "not": lambda part: negation(truth(part)),
    "xor": lambda *parts: reduce(Unequal, map(truth, parts)) if parts else sp.S.Zero,
    "implies": lambda premise, result: any_of(negation(truth(premise)), truth(result)),
}
