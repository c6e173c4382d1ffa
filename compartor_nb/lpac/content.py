"""The content expansion: a function of the reactants, summed over the population, in moments.

The function becomes Σ_α ∂^α f(x̂) (x - x̂)^α / α! for |α| ≤ order, the paper's eq. (33), around
x̂ = ⟨M^e⟩ / ⟨N⟩, eq. (37). Each power of x then sums to a moment, by eqs. (4) and (B.9).
"""

import itertools
import math
from collections import Counter
from fractions import Fraction
from functools import cache, lru_cache

import sympy as sp

from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.expressions.symbols import substituted
from compartor_nb.lpac.atoms import Atoms, Kind, split
from compartor_nb.lpac.polynomial import Monomial, Polynomial, times

#: Many species give far more monomials than this, each with a few uses and kilobytes of terms.
_KEPT = 20_000


class ContentExpansion:
    """Taylor polynomials of total degree ``order`` around x̂; with None, no truncation.

    Binary species stay exact, and do not count towards the degree. A term that carries one is
    expanded around the mean content of the compartments in which it is 1.
    """

    def __init__(self, atoms: Atoms, order: int | None) -> None:
        self._atoms, self._order = atoms, order
        self.summed = lru_cache(_KEPT)(self._summed)
        self._truncated = lru_cache(_KEPT)(self._truncated_power)
        self._moments = cache(self._moments_of_power)

    def _summed(self, monomial: Monomial, reactants: int) -> tuple[Polynomial, bool]:
        """The sum of a content monomial over all choices of reactants, and if it is exact."""
        entries, functions = split(monomial, Kind.CONTENT_FUNCTION)
        switches = tuple(atom for atom in entries if atom in self._atoms.binary)
        counts = tuple(atom for atom in entries if atom not in self._atoms.binary)
        if not functions and (self._order is None or len(counts) <= self._order):
            return self._moments(entries, reactants), True
        if self._order is None:
            raise ModelError(
                "It is not a polynomial in the contents, so it has no exact moment equations. "
                + WAY_OUT
            )
        result = Polynomial()
        for term, coefficient in self._expanded(counts, functions, switches, self._order).items():
            powers, rest = split(term, Kind.CONSTANT)
            result.add(self._moments(times(powers, switches), reactants), coefficient, rest)
        return result, False

    def _expanded(
        self, counts: Monomial, functions: Monomial, switches: Monomial, order: int
    ) -> Polynomial:
        if not functions:
            return self._truncated(counts, switches, order)
        atoms = self._atoms
        function = sp.Mul(*(atoms[atom] for atom in functions))
        symbols = function.free_symbols
        arguments = [atom for atom in atoms.places if atoms[atom] in symbols]
        among = {atom: atoms.among(atom, switches) for atom in arguments}
        function = substituted(function, {atoms[atom]: among[atom][0] for atom in arguments})
        result = Polynomial()
        for degree in range(order + 1):
            for by in itertools.combinations_with_replacement(arguments, degree):
                term = atoms.partial(function, (among[atom][0] for atom in by))
                for atom in by:
                    term *= Polynomial({(atom,): 1, (among[atom][1],): -1})
                term *= self._truncated(counts, switches, order - degree)
                result.add(term, Fraction(1, multi_factorial(by)) if degree > 1 else 1)
        return result

    def _truncated_power(self, counts: Monomial, switches: Monomial, order: int) -> Polynomial:
        """The Taylor polynomial of a monomial, multiplied out, in closed form.

        The powers of x - x̂ are expanded as in the sum over k of eq. (40).
        """
        if len(counts) <= order:
            return Polynomial.of(*counts)
        result, powers = Polynomial(), Counter(counts)
        points = {atom: self._atoms.among(atom, switches)[1] for atom in powers}
        for degree in range(order + 1):
            spare = order - degree
            alternating = (-1) ** spare * math.comb(len(counts) - degree - 1, spare)
            for kept in itertools.combinations_with_replacement(powers, degree):
                if ways := math.prod(math.comb(n, kept.count(atom)) for atom, n in powers.items()):
                    at_point = map(points.__getitem__, (powers - Counter(kept)).elements())
                    result.add_term(tuple(sorted([*kept, *at_point])), ways * alternating)
        return result

    def _moments_of_power(self, entries: Monomial, reactants: int) -> Polynomial:
        atoms = self._atoms
        exponents = [[0] * len(atoms.network.species) for _ in range(reactants)]
        for atom in entries:
            slot, species = atoms.places[atom]
            exponents[slot][species] += 1
        moments = Polynomial.of(
            *(atoms.variable(atoms.network.moment(tuple(e))) for e in exponents)
        )
        if reactants < 2:
            return moments
        # Half of all ordered pairs, less the pairs of a compartment with itself: eqs. (24), (25).
        merged = atoms.network.moment(tuple(map(sum, zip(*exponents, strict=True))))
        return (moments - Polynomial.of(atoms.variable(merged))) * Fraction(1, 2)


def multi_factorial(repeated: tuple[object, ...]) -> int:
    return math.prod(map(math.factorial, Counter(repeated).values()))
