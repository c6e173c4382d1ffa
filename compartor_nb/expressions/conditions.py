"""Conditions as SymPy expressions that are 1 or 0, and the choice between two values.

SymPy's own ``Piecewise`` and relations are no numbers, and rearrange themselves at great cost.
``and``, ``or`` and ``not`` are choices too, so their second part is looked at only if it matters.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, ClassVar

import sympy as sp

ZERO, ONE = sp.S.Zero, sp.S.One


class Relation(sp.Function):
    """1 where it holds and 0 where not. It has no value if a side has none."""

    sign: ClassVar[str]
    holds: ClassVar[Callable[[Any, Any], Any]]

    @classmethod
    def eval(cls, left: sp.Expr, right: sp.Expr) -> sp.Expr | None:
        if not (left.is_number and right.is_number):
            return None
        if not (left.is_real and right.is_real):
            return sp.nan
        return ONE if cls.holds(float(left), float(right)) else ZERO

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return ZERO


class Less(Relation):
    sign, holds = "<", operator.lt


class AtMost(Relation):
    sign, holds = "<=", operator.le


class Greater(Relation):
    sign, holds = ">", operator.gt


class AtLeast(Relation):
    sign, holds = ">=", operator.ge


class Equal(Relation):
    sign, holds = "==", operator.eq


class Unequal(Relation):
    sign, holds = "!=", operator.ne

    @classmethod
    def eval(cls, left: sp.Expr, right: sp.Expr) -> sp.Expr | None:
        return left if right == ZERO and is_condition(left) else super().eval(left, right)


RELATIONS = {kind.sign: kind for kind in (Less, AtMost, Greater, AtLeast, Equal, Unequal)}


class Choice(sp.Function):
    """``Choice(condition, chosen, other)``. The branch that is not taken need have no value."""

    @classmethod
    def eval(cls, condition: sp.Expr, chosen: sp.Expr, other: sp.Expr) -> sp.Expr | None:
        if condition.is_Number:
            return sp.nan if condition is sp.nan else other if condition == 0 else chosen
        if chosen == other:
            return chosen
        return condition if (chosen, other) == (ONE, ZERO) else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        condition, *branches = self.args
        return Choice(condition, *(branch.diff(symbol) for branch in branches))


def is_condition(expression: sp.Expr) -> bool:
    if isinstance(expression, Choice):
        return all(branch in (ZERO, ONE) or is_condition(branch) for branch in expression.args[1:])
    return isinstance(expression, Relation)


def truth(expression: sp.Expr) -> sp.Expr:
    """A number counts as true unless it is 0."""
    return expression if is_condition(expression) else Unequal(expression, 0)


def bare(condition: sp.Expr) -> sp.Expr:
    """``G`` for ``G != 0``, as people write it after ``if``, ``and``, ``or`` and ``not``."""
    is_name = isinstance(condition, Unequal) and condition.args[0].is_Symbol
    return condition.args[0] if is_name and condition.args[1] == ZERO else condition


def all_of(*conditions: sp.Expr) -> sp.Expr:
    return reduce(lambda rest, first: Choice(first, rest, 0), reversed(conditions), ONE)


def any_of(*conditions: sp.Expr) -> sp.Expr:
    return reduce(lambda rest, first: Choice(first, 1, rest), reversed(conditions), ZERO)


def negation(condition: sp.Expr) -> sp.Expr:
    return Choice(condition, 0, 1)


def as_logic(choice: Choice) -> tuple[str, tuple[sp.Expr, ...]]:
    """The word that writes the choice, "and", "or", "not" or "if", with its parts."""
    condition, chosen, other = choice.args
    if (chosen, other) == (ZERO, ONE):
        return "not", (bare(condition),)
    if other == ZERO and is_condition(chosen):
        return "and", (bare(condition), bare(chosen))
    if chosen == ONE and is_condition(other):
        return "or", (bare(condition), bare(other))
    return "if", (bare(condition), chosen, other)


def from_sympy(part: sp.Basic) -> sp.Basic:
    """With ``Piecewise``, relations and logic in this module's forms."""
    if isinstance(part, sp.Piecewise):
        result = ZERO
        for value, condition in reversed(part.args):
            result = Choice(truth(from_sympy(condition)), from_sympy(value), result)
        return result
    if part in (sp.true, sp.false):
        return ONE if part else ZERO
    if not part.has(sp.Piecewise, sp.Rel, sp.And, sp.Or, sp.Not):
        return part
    arguments = list(map(from_sympy, part.args))
    if isinstance(part, sp.Rel):
        return RELATIONS[part.rel_op](*arguments)
    logic: dict[type, Callable[..., sp.Expr]] = {sp.And: all_of, sp.Or: any_of, sp.Not: negation}
    return logic[part.func](*map(truth, arguments)) if part.func in logic else part.func(*arguments)


def to_sympy(expression: sp.Expr) -> sp.Expr:
    """With each condition and choice as a ``Piecewise``, which SymPy's own tools know."""

    def holds(condition: sp.Expr) -> sp.Basic:
        if isinstance(condition, Relation):
            return sp.Rel(*map(to_sympy, condition.args), condition.sign)
        if condition.is_Number:
            return sp.true if condition else sp.false
        first, chosen, other = map(holds, condition.args)
        return (first & chosen) | (~first & other)

    if not expression.has(Relation):
        return expression
    if is_condition(expression):
        return sp.Piecewise((1, holds(expression)), (0, True))
    if isinstance(expression, Choice):
        condition, chosen, other = expression.args
        return sp.Piecewise((to_sympy(chosen), holds(condition)), (to_sympy(other), True))
    return expression.func(*map(to_sympy, expression.args))
