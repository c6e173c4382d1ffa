"""Emits the instructions that evaluate a SymPy expression."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.functions import FUNCTIONS, is_in_range, quotient
from compartor_nb.expressions.steep import in_logarithms
from compartor_nb.native.code import Code, Number

#: Whole powers up to this one are multiplied out.
_MOST_FACTORS = 8
_CHEAP = sp.Abs, sp.Min, sp.Max, sp.Heaviside


class Emitter:
    """Works out each distinct subexpression once. Use one for each straight run of code.

    ``shortcut`` may give the value of a subexpression in another way.
    """

    def __init__(
        self,
        code: Code,
        symbol: Callable[[str], Number],
        shortcut: Callable[[sp.Expr], Number | None] = lambda _: None,
    ) -> None:
        self.code, self._symbol, self._shortcut = code, symbol, shortcut
        self._values: dict[sp.Expr, Number] = {}

    def __call__(self, expression: sp.Expr) -> Number:
        if expression not in self._values:
            found = self._shortcut(expression)
            self._values[expression] = self._emit(expression) if found is None else found
        return self._values[expression]

    def _emit(self, expression: sp.Expr) -> Number:
        if expression.is_Symbol:
            return Number(self.code, self._symbol(expression.name).value)
        if expression.is_Atom:
            return self.code.constant(float(expression) if expression.is_real else math.nan)
        if (rescaled := in_logarithms(expression)) is not None:
            return self._steep(expression, rescaled)
        if expression.is_Mul:
            return self._quotient(*quotient(expression))
        if expression.is_Pow:
            return self._power(*expression.args)
        arguments = [self(argument) for argument in expression.args]
        if expression.is_Add:
            return reduce(operator.add, arguments)
        if isinstance(expression, Relation):
            left, right = arguments
            has_value = left.equals(left) & right.equals(right)
            return has_value.choose(relation_value(expression, left, right), math.nan)
        if isinstance(expression, Choice):
            # Both branches are worked out, which cannot fail, and spares a jump.
            condition, chosen, other = arguments
            return (condition > 0).choose(chosen, condition.equals(0.0).choose(other, math.nan))
        return function_value(FUNCTIONS[expression.func][0], arguments)

    def for_branch(self) -> "Emitter":
        """One for code that may be skipped, whose values must not be used after it."""
        branch = Emitter(self.code, self._symbol)
        branch._values = dict(self._values)
        return branch

    def _steep(self, product: sp.Expr, rescaled: sp.Expr) -> Number:
        above, below = (
            reduce(operator.mul, map(self, side or [sp.S.One])) for side in quotient(product)
        )
        value = self.code.variable(above / below)
        fits = is_in_range(*(function_value("abs", [side]) for side in (above, below)))
        with self.code.when(~fits, likely=False):
            value.set(self.for_branch()(rescaled))
        return value.now()

    def _quotient(self, above: Sequence[sp.Expr], below: Sequence[sp.Expr]) -> Number:
        product = reduce(operator.mul, map(self, above or [sp.S.One]))
        return product / reduce(operator.mul, map(self, below)) if below else product

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Number:
        if exponent.is_Number and exponent < 0:
            return 1.0 / self._power(base, -exponent)
        if exponent.is_Integer and 1 <= exponent <= _MOST_FACTORS:
            return reduce(operator.mul, [self(base)] * int(exponent))
        if exponent == sp.S.Half:
            return self.code.maths("llvm.sqrt.f64", self(base))
        return self.code.maths("pow", self(base), self(exponent))


def calls_library(part: sp.Basic) -> bool:
    """Whether this one operation is left to the maths library, which is slow."""
    if not part.is_Pow:
        return part.func in FUNCTIONS and part.func not in _CHEAP
    size = abs(part.exp) if part.exp.is_Number else part.exp
    return not (size == sp.S.Half or (size.is_Integer and size <= _MOST_FACTORS))


def relation_value(relation: Relation, left: Number, right: Any) -> Number:
    """1 or 0, and 0 for NaN."""
    holds = {"==": Number.equals, "!=": Number.differs}.get(relation.sign, type(relation).holds)
    return holds(left, right).choose(1.0, 0.0)


def function_value(name: str, arguments: Sequence[Number]) -> Number:
    """One of the notation's functions. Each gives NaN for NaN."""
    first = arguments[0]
    if name in ("min", "max"):
        return reduce(smaller if name == "min" else larger, arguments)
    if name == "step":
        return (first >= 0).choose(1.0, (first < 0).choose(0.0, first))
    if name == "cot":
        return 1.0 / first.code.maths("tan", first)
    return first.code.maths("llvm.fabs.f64" if name == "abs" else name, first)


def least(values: Sequence[Number]) -> Number:
    """Quicker than ``smaller``, but NaN may be lost."""
    return reduce(lambda a, b: (a < b).choose(a, b), values)


def greatest(values: Sequence[Number]) -> Number:
    return reduce(lambda a, b: (a > b).choose(a, b), values)


def smaller(a: Number, b: Any) -> Number:
    return ((a < b) | ~a.equals(a)).choose(a, b)


def larger(a: Number, b: Any) -> Number:
    return ((a > b) | ~a.equals(a)).choose(a, b)
