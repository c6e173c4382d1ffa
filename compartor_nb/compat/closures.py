"""Compartor's closure functions."""

from collections.abc import Iterable, Sequence

import sympy as sp

from compartor_nb.compat.symbols import EquationList, Expectation, Moment, factors_of
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import moment_name
from compartor_nb.lpac import system
from compartor_nb.lpac.substitutions import gamma_formula
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import product_of


def gamma_closure(expr: sp.Expr) -> sp.Expr:
    """The mean of a moment of order three, or of a product of three, under a gamma law."""
    factors = factors_of(expr)
    network = Network(species=tuple(map(str, range(len(factors[0].args)))))
    product = product_of(moment_name(factor.args) for factor in factors)
    is_plain = all(isinstance(factor, Moment) for factor in factors)
    formula = gamma_formula(network, product) if is_plain else None
    if formula is None:
        raise ModelError(f"The gamma closure has no formula for {expr}.")
    means = {
        mean: Expectation(
            sp.Mul(*(Moment(*network.exponents(name) or ()) for name in mean.product))
        )
        for mean in formula.atoms(system.MeanOf)
    }
    return formula.xreplace(means)


def gamma_closures(
    expressions: Iterable[sp.Expr], could_not_close: list[sp.Expr] | None = None
) -> EquationList:
    """Those without a formula go to ``could_not_close`` if given, or else raise ValueError."""
    closures = []
    for expression in expressions:
        try:
            closures.append((expression, gamma_closure(expression)))
        except ValueError:
            if could_not_close is None:
                raise
            could_not_close.append(expression)
    return closures


def meanfield_closure(expr: sp.Expr) -> sp.Expr:
    return sp.Mul(*map(Expectation, factors_of(expr)))


def meanfield_closures(expressions: Iterable[sp.Expr]) -> EquationList:
    return [(expression, meanfield_closure(expression)) for expression in expressions]


def hybrid_closures(expressions: Iterable[sp.Expr]) -> EquationList:
    """Gamma where it has a formula, and the mean field elsewhere."""
    others: list[sp.Expr] = []
    return gamma_closures(expressions, others) + meanfield_closures(others)


def substitute_closures(
    equations: Sequence[tuple[sp.Expr, sp.Expr]], closures: Iterable[tuple[sp.Expr, sp.Expr]]
) -> EquationList:
    formulas = {Expectation(product): formula for product, formula in closures}
    return [(moment, sp.S(slope).xreplace(formulas)) for moment, slope in equations]
