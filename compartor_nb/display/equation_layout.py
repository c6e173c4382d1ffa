"""Arranges an equation by transition, for the text and the LaTeX printers alike."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from compartor_nb.display.abbreviations import Abbreviations
from compartor_nb.display.glossary import Glossary
from compartor_nb.display.lines import Group
from compartor_nb.display.notation import Covariance, Mean
from compartor_nb.lpac.atoms import Kind, Partial, kind_of, split
from compartor_nb.lpac.centred import uncentred
from compartor_nb.lpac.polynomial import Monomial, Polynomial, common_factor
from compartor_nb.lpac.stages import Staging
from compartor_nb.lpac.system import MeanOf, MomentSystem, number
from compartor_nb.network.quantities import Product, product_of, product_rank

#: A larger denominator comes from a decimal, and reads better in its own term.
_LARGEST_COMMON_DENOMINATOR = 24
Writer = Callable[[Monomial], sp.Expr]


class Style(NamedTuple):
    #: Whether powers of x - x̂ and of deviations from the means are left standing.
    centred: bool = True
    #: Whether a moment carries the names of its species, and not their exponents.
    by_species: bool = False


class Layout:
    """Turns polynomials into terms to print. Its ``glossary`` learns what they use."""

    def __init__(self, system: MomentSystem, style: Style) -> None:
        self.system, self.style = system, style
        self.staging = Staging(system, style.centred)
        self._atoms = self.staging.atoms
        self._abbreviations = Abbreviations(self._atoms)
        self.glossary = Glossary(system, self.staging, self._abbreviations, style.by_species)

    def size(self, product: Product) -> int:
        return sum(len(stages.mean) for stages in self.staging.of(product))

    def groups(self, product: Product, most_terms: int | None = None) -> list[Group]:
        """The groups in the model's order, cut off after ``most_terms`` terms in all."""
        groups = []
        for stages in self.staging.of(product):
            if stages.mean and (most_terms is None or most_terms > 0):
                label = self.system.labels[stages.transition]
                group = self.group(stages.mean, most_terms, self.at_means)
                groups.append(group._replace(label=label))
                most_terms = None if most_terms is None else most_terms - len(stages.mean)
        return groups

    def group(self, polynomial: Polynomial, most_terms: int | None, written: Writer) -> Group:
        """``written`` is ``at_means``, ``mean`` or ``product``."""
        ordered = sorted(polynomial, key=self._rank)[:most_terms]
        meanings = (self._atoms[atom] for monomial in ordered for atom in monomial)
        self._abbreviations.choose(each for each in meanings if isinstance(each, Partial))
        scale, common = Fraction(1), Counter[int]()
        if len(polynomial) > 1:
            shared = common_factor(polynomial)
            common = Counter(atom for atom in shared if kind_of(atom) is Kind.CONSTANT)
            scale = _common_number(map(Fraction, polynomial.values()))
            if (common or scale != 1) and polynomial[ordered[0]] < 0:
                scale = -scale
        shown = self.glossary.shown
        terms = [
            _scaled(polynomial[m] / scale, shown(written(tuple((Counter(m) - common).elements()))))
            for m in ordered
        ]
        return Group("", _scaled(scale, shown(written(tuple(common.elements())))), terms)

    def _rank(self, monomial: Monomial) -> tuple[object, ...]:
        """By the order of the expansions; within one, the highest products first."""
        atoms, degrees = self._atoms, self.staging.contents.degrees
        means = [
            (atoms[atom],) if kind_of(atom) is Kind.VARIABLE else atoms[atom]
            for atom in monomial
            if kind_of(atom) >= Kind.VARIABLE
        ]
        return (
            sum(degrees.get(name, 0) for product in means for name in product),
            sum(len(atoms[atom]) for atom in monomial if kind_of(atom) is Kind.CENTRAL_MOMENT),
            -sum(map(len, means)),
            len(means),
            sorted(product_rank(tuple(map(uncentred, product))) for product in means),
            -len(split(monomial, Kind.CONSTANT)[0]),
            monomial,
        )

    def _factor(self, atom: int) -> sp.Expr:
        kind, meaning = kind_of(atom), self._atoms[atom]
        if kind >= Kind.VARIABLE:
            forms = {Kind.CENTRAL_MOMENT: Covariance, Kind.RAW_MOMENT: MeanOf}
            return forms.get(kind, sp.Symbol)(meaning)
        return self._abbreviations.shown(meaning) if isinstance(meaning, Partial) else meaning

    def product(self, monomial: Monomial) -> sp.Expr:
        """A function of the contents and the state, as it is."""
        return sp.Mul(*map(self._factor, monomial))

    def at_means(self, monomial: Monomial) -> sp.Expr:
        """A term of a polynomial in means."""
        return sp.Mul(*(self.glossary.at_means(self._factor(atom)) for atom in monomial))

    def mean(self, monomial: Monomial) -> sp.Expr:
        """The mean of a function of the state."""
        constant, random = split(monomial, Kind.STATE_FUNCTION)
        if not random:
            return self.product(constant)
        if kind_of(random[0]) is Kind.STATE_FUNCTION:
            return self.product(constant) * Mean(self.product(random))
        return self.product(constant) * MeanOf(product_of(self._atoms[a] for a in random))


def _common_number(coefficients: Iterable[Fraction]) -> Fraction:
    numerators, denominators = zip(*(each.as_integer_ratio() for each in coefficients), strict=True)
    if max(denominators) > _LARGEST_COMMON_DENOMINATOR:
        return Fraction(1)
    return Fraction(math.gcd(*numerators), math.gcd(*denominators))


def _scaled(coefficient: Fraction, term: sp.Expr) -> sp.Expr:
    # SymPy would multiply a number into a lone sum.
    if term.is_Add and coefficient != 1:
        return sp.Mul(number(coefficient), term, evaluate=False)
    return number(coefficient) * term
