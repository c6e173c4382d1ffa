"""Averages over the outcome distribution of a transition or an initial compartment.

This is the sum over the products y, with weights π(y | x), that leads to the paper's eq. (8).
"""

from collections.abc import Mapping, Sequence
from functools import cache

import sympy as sp

from compartor_nb.expressions.symbols import Exponents, substituted
from compartor_nb.lpac.atoms import Atoms, Kind, split
from compartor_nb.lpac.polynomial import Monomial, Polynomial
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.parts import single_draws


class Outcome:
    """Turns one line's expressions into polynomials, and averages its draws out of them."""

    def __init__(
        self,
        atoms: Atoms,
        draws: Mapping[str, Distribution],
        renamed: Mapping[sp.Symbol, sp.Symbol] | None = None,
    ) -> None:
        self._atoms, self._renamed = atoms, renamed or {}
        singles = single_draws(draws, atoms.network.species)
        self._drawn = frozenset(singles)
        self._laws = {atoms.atom(Kind.DRAW, symbol): law for symbol, law in singles.items()}
        self._expected_draws = cache(self._average)

    def polynomial(self, expression: sp.Expr) -> Polynomial:
        return self._atoms.polynomial(substituted(expression, self._renamed), self._drawn)

    def expected(self, polynomial: Polynomial) -> Polynomial:
        if self._laws:
            averaged = Polynomial()
            for monomial, coefficient in polynomial.items():
                drawn, rest = split(monomial, Kind.CONTENT)
                averaged.add(self._expected_draws(drawn), coefficient, rest)
            polynomial = averaged
        return self._atoms.reduced(polynomial)

    def _average(self, drawn: Monomial) -> Polynomial:
        if not drawn:
            return Polynomial.of()
        # The last draw first, since its arguments may hold earlier ones.
        last = next(atom for atom in reversed(self._laws) if atom in drawn)
        law = self._laws[last]
        arguments = list(map(self.polynomial, law.moment_arguments(drawn.count(last))))
        others = Polynomial.of(*(atom for atom in drawn if atom != last))
        return self.expected(others * law.raw_moment(drawn.count(last), arguments))


def content_power(content: Sequence[Polynomial], exponents: Exponents) -> Polynomial:
    """What one compartment adds to a population moment: x^γ of eq. (4)."""
    result = Polynomial.of()
    for entry, power in zip(content, exponents, strict=True):
        if power:
            result *= entry**power
    return result
