"""Arranges one equation by transition, for the text and the LaTeX printers alike."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache, reduce
from typing import Any, NamedTuple

import sympy as sp

from compartor_nb.display.latex import width
from compartor_nb.lpac.atoms import Kind, Partial, kind_of, split
from compartor_nb.lpac.polynomial import Monomial, Polynomial
from compartor_nb.lpac.system import Expectation, MomentSystem, number
from compartor_nb.network.quantities import Product, product_rank

#: A derivative of a rate that is wider than this is abbreviated, or no line could hold it.
_WIDEST_FACTOR = 16


class Group(NamedTuple):
    """One transition's share of an equation: ``factor`` times the sum of ``terms``."""

    label: str
    factor: sp.Expr
    terms: list[sp.Expr]


class Abbreviation(sp.Function):
    """``Abbreviation(n, a, b)``: the derivative by a and b of long function number n."""

    def _sympystr(self, printer: Any) -> str:
        by = "".join(f"∂[{symbol}]" for symbol in self.args[1:])
        return f"{by}g{self.args[0]}"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        by = "".join(
            rf"\partial_{{{printer._print(symbol)}}}" + (f"^{{{n}}}" if n > 1 else "")
            for symbol, n in Counter(self.args[1:]).items()
        )
        name = f"{by} g_{{{self.args[0]}}}".strip()
        return f"({name})^{{{exp}}}" if exp else name


class Layout:
    def __init__(self, system: MomentSystem) -> None:
        self.system = system
        #: The long functions met so far, in the order of their numbers.
        self.abbreviated: list[sp.Expr] = []
        #: The entries of x̂ met so far, each with the two moments that it is the ratio of.
        self.points: dict[sp.Symbol, tuple[str, str]] = {}
        self._means: set[Product] = set()
        self._factor = cache(self._shown_factor)

    def substitutions(self) -> dict[Product, sp.Expr]:
        """The formulas for the means met so far that have no equation."""
        return {p: f for p, f in self.system.substitutions.items() if p in self._means}

    def size(self, product: Product) -> int:
        return sum(map(len, self.system.shares(product).values()))

    def groups(self, product: Product, most_terms: int | None = None) -> list[Group]:
        """The groups in the model's order, cut off after ``most_terms`` terms in all."""
        groups = []
        for index, share in self.system.shares(product).items():
            if most_terms is not None and most_terms <= 0:
                break
            groups.append(self._group(self.system.network.labels[index], share, most_terms))
            most_terms = None if most_terms is None else most_terms - len(share)
        return groups

    def _group(self, label: str, share: Polynomial, most_terms: int | None) -> Group:
        constants = (Counter(split(monomial, Kind.STATE_FUNCTION)[0]) for monomial in share)
        common = reduce(Counter.__and__, constants) if len(share) > 1 else Counter()
        ordered = sorted(share, key=self._rank)[:most_terms]
        terms = [
            self._term(number(share[monomial]), (Counter(monomial) - common).elements())
            for monomial in ordered
        ]
        factor = self._term(sp.S.One, common.elements())
        if factor != 1 and terms[0].could_extract_minus_sign():
            factor, terms = -factor, [-term for term in terms]
        return Group(label, factor, terms)

    def _term(self, coefficient: sp.Expr, atoms: Iterable[int]) -> sp.Expr:
        term = sp.Mul(*map(self._factor, atoms))
        # SymPy would multiply a number into a lone sum.
        return (
            sp.Mul(coefficient, term, evaluate=False)
            if term.is_Add and coefficient != 1
            else coefficient * term
        )

    def _rank(self, monomial: Monomial) -> tuple[object, ...]:
        """The highest products first, as one writes a polynomial."""
        atoms = self.system.atoms
        means = [
            (atoms[atom],) if kind_of(atom) is Kind.VARIABLE else atoms[atom]
            for atom in monomial
            if kind_of(atom) >= Kind.VARIABLE
        ]
        return -sum(map(len, means)), len(means), sorted(map(product_rank, means)), monomial

    def _shown_factor(self, atom: int) -> sp.Expr:
        factor = self.system.factor(atom)
        value = self.system.worked_out(factor)
        self._means |= {each.product for each in value.atoms(Expectation)}
        self.points |= {x: of for x, of in self.system.atoms.points.items() if value.has(x)}
        if not isinstance(factor, Partial) or width(value) <= _WIDEST_FACTOR:
            return value
        function, *by = factor.args
        if function not in self.abbreviated:
            self.abbreviated.append(function)
        return Abbreviation(self.abbreviated.index(function) + 1, *by)


def broken(
    terms: list[sp.Expr], measure: Callable[[sp.Expr], float], room: float, used: float
) -> Iterator[list[sp.Expr]]:
    """The terms in lines that fit; the first line has ``used`` of its room taken."""
    line: list[sp.Expr] = []
    for term in terms:
        size = measure(term) + 3
        if line and used + size > room:
            yield line
            line, used = [], 4
        line.append(term)
        used += size
    yield line
