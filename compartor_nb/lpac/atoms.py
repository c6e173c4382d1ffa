"""The generators of a derivation's polynomials, and what each one stands for."""

import bisect
import math
from collections.abc import Hashable, Iterable
from enum import IntEnum
from fractions import Fraction
from functools import cache
from typing import Any

import sympy as sp

from compartor_nb import limits
from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.expressions.conditions import Choice, negation
from compartor_nb.expressions.functions import check_supported
from compartor_nb.expressions.slopes import derivative
from compartor_nb.expressions.steep import steep_factors
from compartor_nb.expressions.symbols import Content, names_in, substituted
from compartor_nb.expressions.text import expression_text
from compartor_nb.lpac.flows import certain_variables, real_powers
from compartor_nb.lpac.polynomial import Monomial, Polynomial
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product

_KIND_SHIFT = 32
#: The reactants' names in every transition, which no user's name can equal.
REACTANTS = ("𝑥", "𝑥'")
POINT = "x̂"


class Kind(IntEnum):
    """Atoms sort in this order, so that a monomial splits by a bisection."""

    DRAW = 0
    CONTENT = 1
    CONTENT_FUNCTION = 2
    #: Not random: parameters, time, certain variables, the expansion point, and functions of these.
    CONSTANT = 3
    STATE_FUNCTION = 4
    #: A moment or bulk count; once expectations are taken, its mean.
    VARIABLE = 5
    CENTRAL_MOMENT = 6
    RAW_MOMENT = 7
    #: A polynomial that is worked out once and used by name.
    SUM = 8


def kind_of(atom: int) -> Kind:
    return _KINDS[atom >> _KIND_SHIFT]


_KINDS = list(Kind)


def split(monomial: Monomial, kind: Kind) -> tuple[Monomial, Monomial]:
    """The atoms that sort before this kind, and the rest."""
    index = bisect.bisect_left(monomial, kind << _KIND_SHIFT)
    return monomial[:index], monomial[index:]


class Partial(sp.Function):
    """``Partial(f, a, b)``: the derivative of f by a and b, at the expansion point."""


class Atoms:
    """Numbers the atoms of one derivation, and turns expressions into polynomials in them."""

    def __init__(self, network: Network) -> None:
        self.network, self.certain = network, certain_variables(network)
        self._numbers: dict[tuple[Kind, Hashable], int] = {}
        self._meanings: dict[int, Any] = {}
        #: For each content atom: its reactant (0 or 1) and its species.
        self.places: dict[int, tuple[int, int]] = {}
        #: For each entry of an expansion point: the two moments that it is the ratio of.
        self.points: dict[sp.Symbol, tuple[str, str]] = {}
        self._contents: set[sp.Symbol] = set()
        self._to_point: dict[sp.Symbol, sp.Symbol] = {}
        self._binary: set[sp.Symbol] = set()
        for slot, name in enumerate(REACTANTS):
            for index, symbol in enumerate(Content(name, network.species)):
                self.places[self.atom(Kind.CONTENT, symbol)] = slot, index
                self._contents.add(symbol)
                if network.species[index] in network.binary:
                    self._binary.add(symbol)
        self.binary = {self.atom(Kind.CONTENT, symbol) for symbol in self._binary}
        self.value, self.among = cache(self._value), cache(self._among)
        self._slope = cache(self._partial)

    def atom(self, kind: Kind, meaning: Hashable) -> int:
        key = kind, meaning
        if key not in self._numbers:
            self._numbers[key] = number = (kind << _KIND_SHIFT) + len(self._numbers)
            self._meanings[number] = meaning
        return self._numbers[key]

    def __getitem__(self, atom: int) -> Any:
        """A variable's name, a product of names for a moment, or else a SymPy expression."""
        return self._meanings[atom]

    def variable(self, name: str) -> int:
        return self.atom(Kind.VARIABLE, name)

    def factors(self, product: Product) -> Monomial:
        """The product of these state variables in one run."""
        return tuple(sorted(self._symbol(sp.Symbol(name), frozenset()) for name in product))

    def is_still(self, product: Product) -> bool:
        """Whether it names a central moment that is 0 throughout."""
        return len(product) > 1 and not self.certain.isdisjoint(product)

    def states(self, products: Iterable[Product]) -> dict[Product, int]:
        """The mean for a product of one factor, and the central moment for one of several."""
        return {
            p: self.atom(Kind.CENTRAL_MOMENT, p) if p[1:] else self.variable(p[0]) for p in products
        }

    def variables_in(self, expression: sp.Expr) -> list[str]:
        """The random ones."""
        return sorted(filter(self.network.is_variable, names_in(expression) - self.certain))

    def means_in(self, expression: sp.Expr) -> list[str]:
        """All variables, whose means stand for them in a formula."""
        return sorted(filter(self.network.is_variable, names_in(expression)))

    def is_whole(self, symbol: sp.Symbol) -> bool:
        """Whether an argument of a function takes whole values only."""
        if symbol in self._to_point:
            variable = self.points[self._to_point[symbol]][0]
        elif self.variables_in(symbol):
            variable = symbol.name
        else:
            return False
        return not real_powers(self.network, variable)

    def _among(self, entry: int, switches: Monomial) -> tuple[sp.Symbol, int]:
        """A content entry among the compartments whose binary ``switches`` are on, and its x̂."""
        network, (reactant, index) = self.network, self.places[entry]
        on = [
            network.species[s] for r, s in map(self.places.__getitem__, switches) if r == reactant
        ]
        condition = "".join(f"|{name}" for name in on)
        symbol = sp.Symbol(self[entry].name + condition)
        self._to_point[symbol] = point = sp.Symbol(
            Content(POINT, network.species)[index].name + condition
        )
        self.points[point] = network.total(network.species[index], *on), network.total(*on)
        return symbol, self.atom(Kind.CONSTANT, point)

    def _value(self, expression: sp.Expr) -> sp.Expr:
        """The expression, with the derivative worked out if it is a ``Partial``."""
        if not isinstance(expression, Partial):
            return expression
        function, *symbols = expression.args
        for symbol in symbols:
            function = derivative(function, symbol)
        return substituted(function, self._to_point)

    def partial(self, function: sp.Expr, symbols: Iterable[sp.Symbol] = ()) -> Polynomial:
        """A derivative of a function, or of a ``Partial``, at the expansion point."""
        return Polynomial(self._slope(function, *symbols))

    def _partial(self, function: sp.Expr, *symbols: sp.Symbol) -> Polynomial:
        function, *earlier = function.args if isinstance(function, Partial) else [function]
        meaning = Partial(function, *sorted([*earlier, *symbols], key=lambda s: s.name))
        value = self.value(meaning)
        if value.is_Number and value.is_finite:
            return self.polynomial(value)
        kind = Kind.STATE_FUNCTION if self.variables_in(value) else Kind.CONSTANT
        return Polynomial.of(self.atom(kind, meaning))

    def reciprocal(self, variable: str) -> int:
        return self.atom(Kind.STATE_FUNCTION, Partial(1 / sp.Symbol(variable)))

    def polynomial(
        self, expression: sp.Expr, drawn: frozenset[sp.Symbol] = frozenset()
    ) -> Polynomial:
        """The expression multiplied out, with each part that is no polynomial as one atom."""
        if expression.is_Number:
            return Polynomial.constant(_exact(expression))
        if expression.is_Symbol:
            return Polynomial.of(self._symbol(expression, drawn))
        if expression.is_Add:
            return Polynomial.total(self.polynomial(term, drawn) for term in expression.args)
        if expression.is_Mul:
            steep = [f for f in steep_factors(expression) if not f.free_symbols & drawn]
            steep *= len(steep) > 1
            joined = self._function(sp.Mul(*steep), drawn) if steep else Polynomial.of()
            factors = (self.polynomial(f, drawn) for f in expression.args if f not in steep)
            return self.reduced(math.prod(factors, start=joined))
        base, power = expression.as_base_exp()
        symbols = expression.free_symbols
        is_random = symbols & (drawn | self._contents) or self.variables_in(expression)
        if expression.is_Pow and power.is_Number and float(power).is_integer():
            if abs(power) > limits.EXPONENT:
                raise ModelError(f"An exponent may be at most {limits.EXPONENT}.")
            if power > 0 and (is_random or base.is_Symbol):
                return self.reduced(self.polynomial(base, drawn) ** int(power))
            if base.is_Symbol and self.variables_in(base):
                return Polynomial.of(self.reciprocal(base.name)) ** -int(power)
        if isinstance(expression, Choice) and is_random:
            return self._choice(expression, drawn)
        return self._function(expression, drawn)

    def _choice(self, choice: Choice, drawn: frozenset[sp.Symbol]) -> Polynomial:
        """Polynomial factors move out of the branches, so that only the rest is expanded.

        Under a condition on the time and parameters alone, that may leave nothing to expand.
        """
        condition, *branches = choice.args
        symbols = choice.free_symbols
        random = symbols & (drawn | self._contents) | {*map(sp.Symbol, self.variables_in(choice))}
        movable = symbols & drawn if condition.free_symbols & random else random
        if not movable or condition.free_symbols & drawn:
            return self._function(choice, drawn)
        result = Polynomial()
        for taken, branch in zip((condition, negation(condition)), branches, strict=True):
            for term in sp.Add.make_args(branch):
                factors = sp.Mul.make_args(term)
                moved = [f for f in factors if f.has(*movable) and f.is_polynomial(*random)]
                rest = Choice(taken, sp.Mul(*(f for f in factors if f not in moved)), 0)
                if rest != 0:
                    result.add(self._function(rest, drawn) * self.polynomial(sp.Mul(*moved), drawn))
        return self.reduced(result)

    def _symbol(self, symbol: sp.Symbol, drawn: frozenset[sp.Symbol]) -> int:
        if symbol in drawn:
            return self.atom(Kind.DRAW, symbol)
        if symbol in self._contents:
            return self.atom(Kind.CONTENT, symbol)
        if exponents := self.network.exponents(symbol.name):
            return self.variable(self.network.moment(exponents))
        if self.network.is_variable(symbol.name) and symbol.name not in self.certain:
            return self.variable(symbol.name)
        return self.atom(Kind.CONSTANT, symbol)

    def _function(self, expression: sp.Expr, drawn: frozenset[sp.Symbol]) -> Polynomial:
        symbols = expression.free_symbols
        if symbols & drawn:
            raise ModelError(
                "Moment equations need products that are polynomials in the draws, and "
                f"{expression_text(expression)} is not. {WAY_OUT}"
            )
        if switches := symbols & self._binary:
            # A function of 0 or 1 is exactly the line through its two values.
            switch = min(switches, key=str)
            ends = [substituted(expression, {switch: sp.Integer(bit)}) for bit in (0, 1)]
            for end in ends:
                check_supported(end)
            off, on = map(self.polynomial, ends)
            return off + (on - off) * self.polynomial(switch)
        if symbols & self._contents:
            return Polynomial.of(self.atom(Kind.CONTENT_FUNCTION, expression))
        if self.variables_in(expression):
            return self.partial(expression)
        return Polynomial.of(self.atom(Kind.CONSTANT, expression))

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial with G^2 = G for each binary species."""
        if not self.binary:
            return polynomial
        result = Polynomial()
        for monomial, coefficient in polynomial.items():
            once = {atom for atom in monomial if atom in self.binary}
            rest = [atom for atom in monomial if atom not in once]
            result.add_term(tuple(sorted([*once, *rest])), coefficient)
        return result


def _exact(number: sp.Expr) -> int | Fraction:
    """A decimal as it was typed, so that 0.1 + 0.9 cancels against 1."""
    value = Fraction(number.p, number.q) if number.is_Rational else Fraction(repr(float(number)))
    return value.numerator if value.denominator == 1 else value
