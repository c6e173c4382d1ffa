"""What a closure delivers: equations to read, and the same equations in a form to compute."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from compartor_nb import limits
from compartor_nb.expressions.slopes import PowerDerivative
from compartor_nb.expressions.symbols import substituted
from compartor_nb.lpac.atoms import Atoms, Kind, kind_of
from compartor_nb.lpac.flows import share_labels
from compartor_nb.lpac.polynomial import Coefficient, Polynomial, too_large
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_of, product_text


class Formula(NamedTuple):
    """An expression in parameters, time, the states and x̂, and the transitions that need it."""

    expression: sp.Expr
    transitions: tuple[int, ...]


@dataclass(frozen=True)
class Dynamics:
    """The right-hand side, as polynomials in numbered atoms.

    An atom is a state, a formula, or a sum of earlier atoms. A state of one factor is a
    mean, and one of several factors is a central moment.
    """

    states: Mapping[Product, int]
    formulas: Mapping[int, Formula]
    sums: Mapping[int, Polynomial]
    derivatives: tuple[Polynomial, ...]
    #: For each entry of x̂ in use: the two moments that it is the ratio of.
    point: Mapping[sp.Symbol, tuple[str, str]]
    #: Works out the formulas that differ once roots are rounded off, as in ``roots``.
    rounded: Callable[[], Mapping[int, Formula]] = dict
    #: The rows of J in dC/dt = J C + C Jᵀ + B, if the covariances' ``derivatives`` hold only B.
    drift: Mapping[str, Mapping[str, Polynomial]] = field(default_factory=dict)

    def multiplied_out(self) -> "Dynamics":
        """The same equations with all their terms in ``derivatives``."""
        derivatives, terms = dict(zip(self.states, self.derivatives, strict=True)), 0
        for pair in (product for product in self.states if self.drift and product[1:]):
            derivatives[pair] = total = Polynomial(derivatives[pair])
            for moved, resting in (pair, pair[::-1]):
                for name, entry in self.drift[moved].items():
                    total.add(entry, shift=(self.states[product_of((name, resting))],))
            if (terms := terms + len(total)) > limits.TERMS:
                raise too_large(limits.TERMS, "terms")
        return replace(self, derivatives=tuple(derivatives.values()), drift={})

    def of_means(self) -> "Dynamics":
        """With the derivatives of the means alone, which come first, and only what they need."""
        derivatives = self.derivatives[: sum(len(product) == 1 for product in self.states)]
        needed = {atom for derivative in derivatives for atom in derivative.atoms()}
        for atom in reversed(list(self.sums)):
            if atom in needed:
                needed |= self.sums[atom].atoms()
        formulas = {atom: each for atom, each in self.formulas.items() if atom in needed}
        sums = {atom: each for atom, each in self.sums.items() if atom in needed}
        return Dynamics(self.states, formulas, sums, derivatives, self.point)


def state_symbol(product: Product) -> sp.Symbol:
    """How a formula names a central moment."""
    return sp.Symbol(f"central {product_text(product)}")


class Approximation(NamedTuple):
    """One sentence on what was done, and the transitions and flows that it was done to."""

    description: str
    transitions: tuple[int, ...] = ()
    #: Whether no higher order would show the error.
    is_blind: bool = False


class MeanOf(sp.Symbol):
    """The mean of a product of state variables."""

    __slots__ = ("product",)
    product: Product

    def __new__(cls, product: Product) -> "MeanOf":
        self = sp.Symbol.__new__(cls, f"⟨{product_text(product)}⟩")
        self.product = product
        return self

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        """Printers put means after the constants of a term."""
        return 9, 0, cls.__name__


@dataclass(frozen=True)
class MomentSystem:
    """Equations for the means of ``products``."""

    atoms: Atoms
    products: tuple[Product, ...]
    #: For a product: each transition's share of its derivative. Worked out on demand.
    shares: Callable[[Product], Mapping[int, Polynomial]]
    #: The products whose own equation had something truncated.
    approximate: frozenset[Product]
    approximations: tuple[Approximation, ...]
    #: None where the system is not closed.
    dynamics: Dynamics | None
    missing: tuple[Product, ...] = ()
    #: Formulas for the means in ``shares`` that have no equation.
    substitutions: Mapping[Product, sp.Expr] = field(default_factory=dict)
    #: The degrees of the content and the state expansion; None where there is none.
    order: int | None = None
    state_order: int | None = None

    @property
    def network(self) -> Network:
        return self.atoms.network

    @property
    def labels(self) -> tuple[str, ...]:
        """For the numbers in ``shares`` and ``approximations``: the transitions, then the flows."""
        return share_labels(self.network)

    def factor(self, atom: int) -> sp.Expr:
        """What an atom in ``shares`` stands for. A function stays a ``Partial``."""
        kind, meaning = kind_of(atom), self.atoms[atom]
        if kind is Kind.VARIABLE:
            return MeanOf((meaning,))
        return MeanOf(meaning) if kind is Kind.RAW_MOMENT else meaning

    def worked_out(self, factor: sp.Expr) -> sp.Expr:
        """A factor with any derivative taken, and at the means."""
        value = self.atoms.value(factor).replace(PowerDerivative, PowerDerivative.multiplied_out)
        means = {sp.Symbol(name): MeanOf((name,)) for name in self.atoms.means_in(value)}
        return substituted(value, means)

    def right_hand_side(self, product: Product, mean: Callable[[Product], sp.Expr]) -> sp.Expr:
        """d⟨product⟩/dt as one expression, with ``mean`` for each mean and x̂ written out."""
        total = Polynomial.total(self.shares(product).values())
        point = {x: mean((a,)) / mean((b,)) for x, (a, b) in self.atoms.points.items()}
        factors = {}
        for atom in total.atoms():
            value = self.worked_out(self.factor(atom))
            if isinstance(value, MeanOf):
                value = self.substitutions.get(value.product, value)
            means = {each: mean(each.product) for each in value.atoms(MeanOf)}
            factors[atom] = substituted(value, means | point)
        return as_sympy(total, factors)


def as_sympy(polynomial: Polynomial, factors: Mapping[int, sp.Expr]) -> sp.Expr:
    """``factors`` has what each atom stands for."""
    return sp.Add(*(sp.Mul(number(c), *map(factors.get, m)) for m, c in polynomial.items()))


def number(coefficient: Coefficient) -> sp.Expr:
    """A fraction, unless it is the long fraction of a decimal that someone typed."""
    fraction = Fraction(coefficient)
    if fraction.denominator > 10_000 and fraction.denominator % 625 == 0:
        return sp.Float(float(fraction))
    return sp.Rational(fraction.numerator, fraction.denominator)
