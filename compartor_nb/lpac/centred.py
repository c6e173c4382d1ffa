"""The content expansion as one writes it by hand: with the powers of x - x̂ left standing.

    Σ f(x) ≈ Σ_α ∂^α f(x̂) M̃^α / α!,    M̃^α = Σ (x - x̂)^α.

A centred moment M̃ is a linear function of the moments, so the state expansion treats it as one
more variable. This is for reading. ``content`` gives the same sums, multiplied out, for solving.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache

import sympy as sp

from compartor_nb.expressions.functions import NOT_SMOOTH
from compartor_nb.expressions.symbols import substituted
from compartor_nb.lpac.atoms import Atoms, Kind, Partial, split
from compartor_nb.lpac.content import ContentExpansion, multi_factorial
from compartor_nb.lpac.polynomial import Monomial, Polynomial, common_factor, times
from compartor_nb.lpac.system import number

#: In a moment's name, in place of the M, or before the name of a moment of the age.
CENTRED = "M̃"


def uncentred(name: str) -> str:
    """The moment with the same exponents."""
    return name.replace(f"{CENTRED}(", "M(").removeprefix(CENTRED)


class CentredExpansion:
    """Taylor polynomials of degree ``order``; multiplied out into moments unless ``centred``."""

    def __init__(self, atoms: Atoms, order: int | None, centred: bool) -> None:
        self._atoms, self._order, self._centred = atoms, order, centred
        self._exact = ContentExpansion(atoms, None)
        #: For each centred moment met so far: the same in moments and x̂.
        self.in_moments: dict[str, Polynomial] = {}
        #: For each of them: its degree in x - x̂. Those of degree 1 have the mean 0.
        self.degrees: dict[str, int] = {}
        self._deviations = cache(self._summed_deviations)
        self._series = cache(self._series_of_function)

    def summed(self, summand: Polynomial, reactants: int) -> tuple[Polynomial, bool]:
        """The sum over all choices of reactants, and whether it is exact."""
        atoms, total, is_exact = self._atoms, Polynomial(), True
        cofactors: defaultdict[tuple[Monomial, ...], Polynomial] = defaultdict(Polynomial)
        for monomial, coefficient in summand.items():
            content, rest = split(monomial, Kind.CONSTANT)
            entries, functions = split(content, Kind.CONTENT_FUNCTION)
            switches = tuple(atom for atom in entries if atom in atoms.binary)
            counts = tuple(atom for atom in entries if atom not in atoms.binary)
            if self._order is None or (not functions and len(counts) <= self._order):
                total.add(self._exact.summed(content, reactants)[0], coefficient, rest)
                continue
            is_exact = False
            if functions:
                constants, random = split(rest, Kind.STATE_FUNCTION)
                cofactors[functions, switches, random].add_term(counts + constants, coefficient)
            else:
                total.add(self._series_of_power(counts, switches, reactants), coefficient, rest)
        for (functions, switches, random), cofactor in cofactors.items():
            scale, constants, function = self._as_one_function(functions, cofactor)
            total.add(self._series(function, switches, reactants), scale, constants + random)
        return total, is_exact

    def _as_one_function(
        self, functions: Monomial, cofactor: Polynomial
    ) -> tuple[Fraction, Monomial, sp.Expr]:
        """A number, the constants that all terms share, and the function that remains."""
        atoms = self._atoms
        counts, constants = split(common_factor(cofactor), Kind.CONSTANT)
        scale = Fraction(cofactor[min(cofactor, key=len)])
        if any((coefficient / scale).denominator > 1 for coefficient in cofactor.values()):
            scale = Fraction(1 if scale > 0 else -1)
        shared = Counter(counts + constants)
        terms = (
            sp.Mul(number(c / scale), *(atoms[a] for a in (Counter(m) - shared).elements()))
            for m, c in cofactor.items()
        )
        return scale, constants, sp.Mul(sp.Add(*terms), *(atoms[a] for a in counts + functions))

    def _derivatives(self, entries: Sequence[int]) -> Iterator[Monomial]:
        for degree in range((self._order or 0) + 1):
            yield from itertools.combinations_with_replacement(entries, degree)

    def _series_of_power(self, counts: Monomial, switches: Monomial, reactants: int) -> Polynomial:
        result, powers = Polynomial(), Counter(counts)
        for by in self._derivatives(list(powers)):
            if ways := math.prod(math.comb(n, by.count(atom)) for atom, n in powers.items()):
                left = (powers - Counter(by)).elements()
                point = tuple(sorted(self._atoms.among(atom, switches)[1] for atom in left))
                result.add(self._deviations(by, switches, reactants), ways, point)
        return result

    def _series_of_function(
        self, function: sp.Expr, switches: Monomial, reactants: int
    ) -> Polynomial:
        atoms, symbols = self._atoms, function.free_symbols
        among = {a: atoms.among(a, switches)[0] for a in atoms.places if atoms[a] in symbols}
        function = substituted(function, {atoms[atom]: among[atom] for atom in among})
        result, by_value = Polynomial(), dict[sp.Expr, int]()
        for by in self._derivatives(list(among)):
            slope = self._slope(function, [among[atom] for atom in by])
            for atom in slope.atoms() if reactants == 2 else ():
                # A symmetric kernel has the same slope in both reactants, which makes one term.
                slope = Polynomial.of(by_value.setdefault(atoms.value(atoms[atom]), atom))
            weight = Fraction(1, multi_factorial(by))
            result.add(slope * self._deviations(by, switches, reactants), weight)
        return result

    def _slope(self, function: sp.Expr, by: list[sp.Symbol]) -> Polynomial:
        """A high derivative takes long to work out and will show by name, so it is left undone."""
        atoms = self._atoms
        is_high = len(by) > 2 and not atoms.variables_in(function)
        if is_high and all(_never_ends(function, symbol) for symbol in set(by)):
            return Polynomial.of(atoms.atom(Kind.CONSTANT, Partial(function, *sorted(by, key=str))))
        return atoms.partial(function, by)

    def _summed_deviations(self, by: Monomial, switches: Monomial, reactants: int) -> Polynomial:
        """Σ Π (x - x̂) over the entries in ``by``, among the reactants with these switches on."""
        if reactants == 1:
            return self._moment(by, switches)
        places = self._atoms.places
        sides = [
            [tuple(atom for atom in group if places[atom][0] == slot) for group in (by, switches)]
            for slot in range(reactants)
        ]
        # Half of all ordered pairs, less the pairs of a compartment with itself.
        pairs = self._moment(*sides[0]) * self._moment(*sides[1])
        return (pairs - self._moment(by, switches)) * Fraction(1, 2)

    def _moment(self, by: Monomial, switches: Monomial) -> Polynomial:
        """The same sum over single compartments, whichever reactant an entry belongs to."""
        atoms, network = self._atoms, self._atoms.network

        def species(entries: Monomial) -> list[str]:
            return [network.species[atoms.places[atom][1]] for atom in entries]

        def moment(entries: Monomial) -> str:
            return network.total(*species(times(entries, switches)))

        points = {atom: atoms.among(atom, switches)[1] for atom in by}
        deviations = (Polynomial({(atom,): 1, (points[atom],): -1}) for atom in by)
        in_moments = Polynomial()
        for term, coefficient in math.prod(deviations, start=Polynomial.of()).items():
            entries, point = split(term, Kind.CONSTANT)
            in_moments.add_term((*point, atoms.variable(moment(entries))), coefficient)
        # Two reactants with different switches have different x̂, which no one name can say.
        has_one_centre = all(atoms.points[atoms[x]][1] == moment(()) for x in points.values())
        if not (by and self._centred and has_one_centre):
            return in_moments
        name = CENTRED + moment(by).removeprefix("M")
        self.in_moments[name], self.degrees[name] = in_moments, len(by)
        return Polynomial.of(atoms.variable(name))


@lru_cache(maxsize=256)
def _never_ends(function: sp.Expr, symbol: sp.Symbol) -> bool:
    """Whether its Taylor series in the symbol has terms of every degree, as a rule."""
    return not function.has(*NOT_SMOOTH) and not function.is_polynomial(symbol)
