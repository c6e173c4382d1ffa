"""Emits the instructions that evaluate a SymPy expression."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import sympy as sp
from llvmlite import ir

from compartor_nb.native.jit import DOUBLE, call_external
from compartor_nb.network.functions import FUNCTIONS

_C_NAMES = {"abs": "llvm.fabs.f64"}


class Emitter:
    """Works out each distinct subexpression once. Use one for each straight run of code."""

    def __init__(self, builder: ir.IRBuilder, symbol: Callable[[str], ir.Value]) -> None:
        self._builder, self._symbol = builder, symbol
        self._values: dict[sp.Expr, ir.Value] = {}

    def __call__(self, expression: sp.Expr) -> ir.Value:
        if expression not in self._values:
            self._values[expression] = self._emit(expression)
        return self._values[expression]

    def _emit(self, expression: sp.Expr) -> ir.Value:
        builder = self._builder
        if expression.is_Symbol:
            return self._symbol(expression.name)
        if expression.is_Atom:
            return DOUBLE(float(expression) if expression.is_real else math.nan)
        if expression.is_Mul:
            return self._quotient(expression.args)
        if expression.is_Pow:
            return self._power(*expression.args)
        arguments = [self(argument) for argument in expression.args]
        if expression.is_Add:
            return reduce(builder.fadd, arguments)
        name = FUNCTIONS[expression.func][0]
        if name in ("min", "max"):
            return reduce(lambda a, b: extreme(builder, name, a, b), arguments)
        if name == "step":
            below = builder.select(
                builder.fcmp_ordered("<", arguments[0], DOUBLE(0)), DOUBLE(0), DOUBLE(1)
            )
            return _keeping_nan(builder, arguments[0], below)
        if name == "cot":
            return builder.fdiv(DOUBLE(1), call_external(builder, "tan", DOUBLE, arguments))
        return call_external(builder, _C_NAMES.get(name, name), DOUBLE, arguments)

    def _quotient(self, factors: Sequence[sp.Expr]) -> ir.Value:
        """One true division, so that floor(x / 49) is right at x = 49."""
        above, below = [], []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(self._power(factor.base, -factor.exp))
            elif factor.is_Rational and 1 < factor.q < 2**53 and factor.q & (factor.q - 1):
                above.append(DOUBLE(float(factor.p)))
                below.append(DOUBLE(float(factor.q)))
            else:
                above.append(self(factor))
        product = reduce(self._builder.fmul, above) if above else DOUBLE(1)
        return self._builder.fdiv(product, reduce(self._builder.fmul, below)) if below else product

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> ir.Value:
        builder = self._builder
        if exponent.is_Number and exponent < 0:
            return builder.fdiv(DOUBLE(1), self._power(base, -exponent))
        if exponent.is_Integer and 1 <= exponent <= 8:
            return reduce(builder.fmul, [self(base)] * int(exponent))
        if exponent == sp.S.Half:
            return call_external(builder, "llvm.sqrt.f64", DOUBLE, [self(base)])
        return call_external(builder, "pow", DOUBLE, [self(base), self(exponent)])


def extreme(builder: ir.IRBuilder, which: str, a: ir.Value, b: ir.Value) -> ir.Value:
    """The "min" or "max" of two values, and NaN if either is."""
    first = builder.fcmp_ordered("<" if which == "min" else ">", a, b)
    return _keeping_nan(builder, a, builder.select(first, a, b))


def _keeping_nan(builder: ir.IRBuilder, argument: ir.Value, result: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_unordered("uno", argument, argument), argument, result)
