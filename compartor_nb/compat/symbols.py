"""The SymPy objects that Compartor's equations are written in."""

from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from compartor_nb.errors import ModelError

#: Pairs of a product of moments and the derivative of its mean.
EquationList = list[tuple[sp.Expr, sp.Expr]]


def Constant(name: str) -> sp.Symbol:
    return sp.Symbol(name, real=True, constant=True)


class ContentChange(sp.Function):
    """A vector of counts, one for each species."""

    def _sympystr(self, printer: Any) -> str:
        return str(self.args)

    def _latex(self, printer: Any) -> str:
        return rf"\left({', '.join(map(printer.doprint, self.args))}\right)"


def as_content(value: Any) -> sp.Expr:
    if isinstance(value, tuple | int):
        return ContentChange(*value) if isinstance(value, tuple) else ContentChange(value)
    return value


class Content(sp.IndexedBase):
    """A compartment's content. ``x[i]`` is its count of species i."""

    def __add__(self, other: Any) -> sp.Expr:
        return sp.Add(self, as_content(other))

    def __sub__(self, other: Any) -> sp.Expr:
        other = as_content(other)
        return self + (
            ContentChange(*(-n for n in other.args)) if isinstance(other, ContentChange) else -other
        )

    __radd__ = __add__


class Compartment(sp.Function):
    nargs = 1

    def content(self) -> sp.Expr:
        return self.args[0]

    def _sympystr(self, printer: Any) -> str:
        return f"[{printer.doprint(self.content())}]"

    def _latex(self, printer: Any) -> str:
        return rf"\left[{printer.doprint(self.content())}\right]"


class _Indexed(sp.Function):
    def order(self) -> int:
        return sum(self.args)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name = f"{type(self).__name__[0]}^{{{','.join(map(str, self.args))}}}"
        if isinstance(self, Moment) and not self.order():
            return f"N^{{{exp}}}" if exp else "N"
        return rf"\left({name}\right)^{{{exp}}}" if exp else name


class Moment(_Indexed):
    """The population moment with these exponents."""


class Bulk(_Indexed):
    """A bulk variable, whose equation the user supplies."""


class Expectation(sp.Function):
    nargs = 1

    def _sympystr(self, printer: Any) -> str:
        return f"E[{printer.doprint(self.args[0])}]"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        mean = rf"\left\langle {printer.doprint(self.args[0])} \right\rangle"
        return f"{mean}^{{{exp}}}" if exp else mean


def factors_of(product: sp.Expr) -> list[sp.Expr]:
    """The moments in a product, each as often as its power."""
    powers = sp.sympify(product, strict=True).as_powers_dict().items()
    if not all(
        isinstance(base, _Indexed) and power.is_Integer and power > 0 for base, power in powers
    ):
        raise ModelError(f"{product} is not a product of moments.")
    return [base for base, power in powers for _ in range(power)]


def split_terms(polynomial: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Each term as its constant factor and its product of moments."""
    terms = sp.Add.make_args(sp.expand(polynomial))
    return [term.as_independent(Moment, Bulk, as_Add=False) for term in terms]


def expectation(polynomial: sp.Expr) -> sp.Expr:
    """The mean of a polynomial in the moments, term by term."""
    return sp.Add(*(c * (1 if m == 1 else Expectation(m)) for c, m in split_terms(polynomial)))


def in_order(products: Iterable[sp.Expr]) -> list[sp.Expr]:
    return sorted(products, key=lambda product: (len(factors_of(product)), str(product)))


def get_missing_moments(
    equations: Sequence[tuple[sp.Expr, sp.Expr]], known_moments: Iterable[sp.Expr] | None = None
) -> set[sp.Expr]:
    """The products whose means the equations use, but do not describe."""
    known = {moment for moment, _ in equations} if known_moments is None else set(known_moments)
    used = {mean.args[0] for _, slope in equations for mean in sp.S(slope).atoms(Expectation)}
    return used - known
