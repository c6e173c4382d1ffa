"""Quotients such as uⁿ / (Kⁿ + uⁿ), whose parts overflow although their value is harmless.

Each part is written as m eˢ. A product adds the s, and a sum takes the largest s out as a factor.
That costs a few digits and several calls, so it serves only where the plain form is out of range.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from compartor_nb.expressions.conditions import Greater, Less

#: A denominator from 1 / SAFE to SAFE leaves room for the factors of a slope or a bound.
SAFE = 1e150
#: Up to this power, no count (at most 1e15) overflows.
_GENTLE = 16
#: Stands for 0 under a logarithm. The sign is then 0 too, which makes the part vanish.
_TINY = sp.Float(1e-300)
#: As a plain number, since SymPy would turn exp(n log u) back into uⁿ.
_E = sp.Float(math.e)
_ZERO, _ONE = sp.S.Zero, sp.S.One


def _degree(part: sp.Expr) -> float:
    """How fast it can grow or shrink, as a power of its symbols."""
    if part.is_Pow and part.base.has(Less):
        # A power of signs stays small.
        return 1.0
    if part.is_Pow and part.exp.is_Number:
        return abs(float(part.exp)) * _degree(part.base)
    if part.is_Pow or part.func is sp.exp:
        return math.inf
    if part.is_Add or part.is_Mul:
        return max(map(_degree, part.args))
    return 1.0


def _is_steep_divisor(factor: sp.Expr) -> bool:
    is_divisor = factor.is_Pow and factor.base.is_Add and factor.exp.is_Number and factor.exp < 0
    return bool(is_divisor) and _degree(factor) > _GENTLE


def steep_factors(product: sp.Expr) -> list[sp.Expr]:
    """Those that must be worked out together, since each alone may overflow. Mostly none."""
    factors = sp.Mul.make_args(product)
    if not any(map(_is_steep_divisor, factors)):
        return []
    return [f for f in factors if _degree(f) > _GENTLE or _is_extreme(f)]


def _is_extreme(part: sp.Expr) -> bool:
    return bool(part.is_Number and part != 0 and not 1e-30 < abs(part) < 1e30)


@lru_cache(maxsize=1024)
def in_logarithms(product: sp.Expr) -> sp.Expr | None:
    """The same value with no large part, for a product that divides by a steep sum."""
    if not any(map(_is_steep_divisor, sp.Mul.make_args(product))):
        return None
    mantissa, scale = _scaled(product)
    return mantissa * _E**scale


def without_overflow(expression: sp.Expr, largest: Mapping[sp.Symbol, float]) -> sp.Expr:
    """For code that has one form only: in logarithms where these values make an exponent large."""

    def is_large(power: sp.Expr) -> bool:
        exponent = power.exp.xreplace({name: sp.Float(size) for name, size in largest.items()})
        return bool(exponent.is_comparable and abs(exponent) > _GENTLE)

    if not any(map(is_large, expression.atoms(sp.Pow))):
        return expression
    if (rescaled := in_logarithms(expression)) is not None:
        return rescaled
    return expression.func(*(without_overflow(part, largest) for part in expression.args))


@lru_cache(maxsize=1024)
def _scaled(part: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if _is_extreme(part):
        return sp.sign(part), sp.log(abs(part)).evalf(17)
    if part.func is sp.exp:
        return _ONE, part.args[0]
    if part.is_Pow:
        mantissa, scale = _scaled(part.base)
        if scale == 0:
            size = sp.Max(sp.Abs(part.base, evaluate=False), _TINY, evaluate=False)
            mantissa = Greater(part.base, 0) - Less(part.base, 0)
            scale = sp.log(size, evaluate=False)
        return mantissa**part.exp, part.exp * scale
    if not (part.is_Add or part.is_Mul):
        return part, _ZERO
    mantissas, scales = zip(*map(_scaled, part.args), strict=True)
    if part.is_Mul:
        return sp.Mul(*mantissas), sp.Add(*scales)
    if all(scale == 0 for scale in scales):
        return part, _ZERO
    top = sp.Max(*scales, evaluate=False)
    # The cap holds anyway. It tightens interval bounds, and shows that the sum is not steep.
    shares = (sp.Min(_E ** (scale - top), 1, evaluate=False) for scale in scales)
    return sp.Add(*(m * share for m, share in zip(mantissas, shares, strict=True))), top
