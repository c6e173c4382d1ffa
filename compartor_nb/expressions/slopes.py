"""Derivatives of rate functions, for real arguments and without false singularities."""

from functools import lru_cache

import sympy as sp

from compartor_nb.expressions.conditions import Choice
from compartor_nb.expressions.functions import step


class PowerDerivative(sp.Function):
    """The k-th derivative of base^n: n (n - 1) ... base^(n - k).

    Multiplied out it would be 0 * inf for a Hill coefficient of 1 at base = 0.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent, k = self.args
        if argindex == 1:
            return PowerDerivative(base, exponent, k + 1)
        return sp.diff(self.multiplied_out(base, _N, k), _N).xreplace({_N: exponent})

    @staticmethod
    def multiplied_out(base: sp.Expr, exponent: sp.Expr, k: sp.Expr) -> sp.Expr:
        return sp.Mul(*(exponent - i for i in range(k))) * base ** (exponent - k)

    @staticmethod
    def guarded(base: sp.Expr, exponent: sp.Expr, k: sp.Expr) -> sp.Expr:
        factor = sp.Mul(*(exponent - i for i in range(k)))
        # Where the factor vanishes the power is replaced by base^0.
        return factor * base ** ((exponent - k) * (1 - step(-sp.Abs(factor, evaluate=False))))


_N = sp.Dummy("n")


@lru_cache(maxsize=4096)
def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Kinks and jumps take the slope of one side."""
    if symbol not in expression.free_symbols:
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S.One
    inner = [derivative(argument, symbol) for argument in expression.args]
    if isinstance(expression, Choice):
        return Choice(expression.args[0], *inner[1:])
    return sp.Add(*(_slope(expression, i) * slope for i, slope in enumerate(inner) if slope != 0))


def _slope(expression: sp.Expr, index: int) -> sp.Expr:
    """The derivative with respect to one argument."""
    arguments, function = expression.args, expression.func
    before, own, after = arguments[:index], arguments[index], arguments[index + 1 :]
    if expression.is_Add:
        return sp.S.One
    if expression.is_Mul:
        return sp.Mul(*before, *after)
    if expression.is_Pow:
        base, exponent = arguments
        if index == 1:
            return expression * sp.log(base)
        if exponent.is_number:
            return exponent * base ** (exponent - 1)
        return PowerDerivative(base, exponent, 1)
    if function in (sp.floor, sp.ceiling, sp.Heaviside):
        return sp.S.Zero
    if function is sp.Abs:
        return 2 * step(own) - 1
    if function in (sp.Min, sp.Max):
        sign = 1 if function is sp.Max else -1
        wins = [step(sign * (own - other)) for other in before]
        return sp.Mul(*wins, *(1 - step(sign * (other - own)) for other in after))
    return expression.fdiff(index + 1)
