"""Parts a reversible reaction's net rate into a forward and a backward one."""

from collections.abc import Collection

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import Choice
from compartor_nb.expressions.symbols import substituted
from compartor_nb.schedule.requirements import is_never_negative


def directions(
    rate: sp.Expr, used_up: Collection[sp.Symbol], made: Collection[sp.Symbol]
) -> tuple[sp.Expr, sp.Expr]:
    """Each direction must stop when something that it uses up runs out."""

    def stops(part: sp.Expr, species: Collection[sp.Symbol]) -> bool:
        return all(sp.expand(substituted(part, {each: sp.S.Zero})) == 0 for each in species)

    if _goes_forward(rate):
        return rate, sp.S.Zero
    if _goes_forward(-rate):
        return sp.S.Zero, -rate
    # Level 2 calls a reaction reversible by default, also one such as k * X * (X - 1).
    is_mass_action = all(
        _goes_forward(factor) or _is_falling_factor(factor, used_up)
        for factor in sp.Mul.make_args(rate)
    )
    if is_mass_action and used_up and stops(rate, used_up):
        return rate, sp.S.Zero
    for form in (rate, sp.expand_mul(sp.numer(rate)) / sp.denom(rate)):
        factors = sp.Mul.make_args(form)
        for index, factor in enumerate(factors):
            rest = sp.Mul(*factors[:index], *factors[index + 1 :])
            sign = -1 if rest.could_extract_minus_sign() else 1
            terms = [sign * term for term in sp.Add.make_args(factor)]
            backward = sp.Add(*(-term for term in terms if term.as_coeff_Mul()[0] < 0))
            forward = sp.Add(*(term for term in terms if term.as_coeff_Mul()[0] > 0))
            parts = sign * rest * forward, sign * rest * backward
            if (
                0 not in parts
                and _goes_forward(sign * rest)
                and stops(parts[0], used_up)
                and stops(parts[1], made)
            ):
                return parts
    for choice in (each for each in sp.Mul.make_args(rate) if isinstance(each, Choice)):
        condition, *branches = choice.args
        chosen, other = (directions(rate / choice * each, used_up, made) for each in branches)
        return Choice(condition, chosen[0], other[0]), Choice(condition, chosen[1], other[1])
    raise ModelError(
        "It is reversible, and its rate cannot be parted into forward minus backward. "
        "Write the two directions as two reactions."
    )


def _goes_forward(rate: sp.Expr) -> bool:
    """Whether the form alone shows that it is never negative."""
    if isinstance(rate, Choice):
        return all(map(_goes_forward, rate.args[1:]))
    if rate.is_Add or rate.is_Mul or isinstance(rate, sp.Min | sp.floor | sp.ceiling):
        return all(map(_goes_forward, rate.args))
    if isinstance(rate, sp.Max):
        return any(map(_goes_forward, rate.args))
    if rate.is_Pow:
        return bool(rate.exp.is_even) or _goes_forward(rate.base)
    return rate == 0 or isinstance(rate, sp.Abs | sp.cosh) or is_never_negative(rate)


def _is_falling_factor(factor: sp.Expr, species: Collection[sp.Symbol]) -> bool:
    constant, rest = factor.as_coeff_Add()
    return rest in species and bool(constant.is_Integer)
