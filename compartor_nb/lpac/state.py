"""The state expansion: the mean of a function of the state, from its central moments.

    ⟨w(v)⟩ ≈ Σ_β ∂^β w(⟨v⟩) ⟨(v - ⟨v⟩)^β⟩ / β!    for |β| ≤ order.

The paper expands in the number distribution n around ⟨n⟩, eqs. (35) and (38). Moments are linear
in n, eq. (39), so expanding in them is the same. Bulk counts are treated alike, as in its
supplement D.
"""

from fractions import Fraction
from functools import cache

import sympy as sp

from compartor_nb.lpac.atoms import Atoms, Kind, kind_of, split
from compartor_nb.lpac.polynomial import Monomial, Polynomial
from compartor_nb.network.quantities import Product, product_of, splits


class StateExpansion:
    """Taylor polynomials of degree ``order`` in the state variables, around their means."""

    def __init__(self, atoms: Atoms, order: int) -> None:
        self._atoms, self._order = atoms, order
        self._series = cache(self._taylor_coefficients)
        self.raw_mean = cache(self._raw_mean)

    def is_exact(self, monomial: Monomial, deviations: int = 0) -> bool:
        functions, variables = split(monomial, Kind.VARIABLE)
        return not functions and len(variables) + deviations <= self._order

    def mean(self, monomial: Monomial, deviations: Product = ()) -> Polynomial:
        """⟨monomial · Π (v - ⟨v⟩)⟩ over the v in ``deviations``."""
        result = Polynomial()
        for by, coefficient in self._series(monomial, self._order - len(deviations)).items():
            result.add(coefficient * central_moment(self._atoms, product_of(deviations + by)))
        return result

    def slopes(self, monomial: Monomial) -> dict[str, Polynomial]:
        """The first derivatives at the means."""
        return {by[0]: slope for by, slope in self._series(monomial, 1).items() if by}

    def _raw_mean(self, monomial: Monomial) -> Polynomial:
        """⟨monomial⟩ in the paper's form: in means of products, not in central moments."""
        atoms = self._atoms
        if self.is_exact(monomial):
            return raw_moment(atoms, product_of(atoms[atom] for atom in monomial))
        result = Polynomial()
        for by, coefficient in self._series(monomial, self._order).items():
            for weight, kept, averaged in splits(product_of(by)):
                means = tuple(sorted(map(atoms.variable, averaged)))
                sign = (-1) ** len(averaged)
                result.add(coefficient * raw_moment(atoms, kept), sign * weight, means)
        return result

    def _taylor_coefficients(self, monomial: Monomial, degree: int) -> dict[Product, Polynomial]:
        variables = sorted({name for atom in monomial for name in self._variables_of(atom)})
        series = newest = {Product(): Polynomial.of(*monomial)}
        for _ in range(degree):
            newest = {
                (*by, name): slope * Fraction(1, by.count(name) + 1) if name in by else slope
                for by, coefficient in newest.items()
                for name in variables
                if (not by or name >= by[-1]) and (slope := self._derivative(coefficient, name))
            }
            series = series | newest
        return series

    def _variables_of(self, atom: int) -> list[str]:
        meaning = self._atoms[atom]
        return [meaning] if kind_of(atom) is Kind.VARIABLE else self._atoms.variables_in(meaning)

    def _derivative(self, polynomial: Polynomial, name: str) -> Polynomial:
        atoms, result = self._atoms, Polynomial()
        for monomial, coefficient in polynomial.items():
            for index, atom in enumerate(monomial):
                others = monomial[:index] + monomial[index + 1 :]
                if atom == atoms.variable(name):
                    result.add_term(others, coefficient)
                elif kind_of(atom) is Kind.STATE_FUNCTION:
                    result.add(atoms.partial(atoms[atom], [sp.Symbol(name)]), coefficient, others)
        return result


def central_moment(atoms: Atoms, product: Product) -> Polynomial:
    if len(product) < 2:
        return Polynomial.constant(1 - len(product))
    return Polynomial.of(atoms.atom(Kind.CENTRAL_MOMENT, product))


def raw_moment(atoms: Atoms, product: Product) -> Polynomial:
    if len(product) < 2:
        return Polynomial.of(*map(atoms.variable, product))
    return Polynomial.of(atoms.atom(Kind.RAW_MOMENT, product))
