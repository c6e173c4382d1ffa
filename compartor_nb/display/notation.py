"""What equations are written with, beyond SymPy's own: as objects that its printers know."""

from collections import Counter
from typing import Any

import sympy as sp

from compartor_nb.display.names import latex_name
from compartor_nb.lpac.atoms import REACTANTS
from compartor_nb.network.quantities import Product


class Covariance(sp.Symbol):
    """The mean of the product of two or more variables' deviations from their means."""

    __slots__ = ("arguments", "operator", "product")
    product: Product
    operator: str
    arguments: Product

    def __new__(cls, product: Product) -> "Covariance":
        is_variance = product == (product[0],) * 2
        operator, arguments = ("Var", product[:1]) if is_variance else ("Cov", product)
        self = sp.Symbol.__new__(cls, f"{operator}({', '.join(arguments)})")
        self.product, self.operator, self.arguments = product, operator, arguments
        return self

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        """Printers put it last in a term."""
        return 9, 1, cls.__name__

    def _latex(self, printer: Any) -> str:
        return rf"\mathrm{{{self.operator}}}({', '.join(map(latex_name, self.arguments))})"


class Shown(sp.Function):
    """A function that is only printed."""

    @classmethod
    def _should_evalf(cls, argument: sp.Expr) -> int:
        return -1

    def _eval_evalf(self, precision: int) -> None:
        return None


class Mean(Shown):
    """The mean of a function of the state that is no product of variables."""

    def _sympystr(self, printer: Any) -> str:
        return f"⟨{printer._print(self.args[0])}⟩"

    def _latex(self, printer: Any) -> str:
        return rf"\left\langle {printer._print(self.args[0])} \right\rangle"


class Abbreviation(Shown):
    """``Abbreviation(name, by, at)``: a derivative of a long function, at some arguments."""

    @classmethod
    def of(cls, name: sp.Symbol, by: list[sp.Symbol], at: list[sp.Expr]) -> "Abbreviation":
        return cls(name, sp.Tuple(*by), sp.Tuple(*at))

    @property
    def is_commutative(self) -> bool:
        return True

    def _sympystr(self, printer: Any) -> str:
        name, by, at = self.args
        return f"{''.join(f'∂[{symbol}]' for symbol in by)}{name}({printer.stringify(at, ', ')})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name, by, at = self.args
        signs = "".join(
            rf"\partial_{{{_direction(symbol.name)}}}" + (f"^{{{n}}}" if n > 1 else "")
            for symbol, n in Counter(by).items()
        )
        call = f"{signs}{latex_name(name.name)}({', '.join(map(printer._print, at))})"
        return f"({call})^{{{exp}}}" if exp else call


def _direction(name: str) -> str:
    """A for x.A, and A' for x'.A: a subscript's subscript is too small to read."""
    reactant, _, species = name.partition(".")
    return latex_name(species + "'" * REACTANTS.index(reactant) if species else name)
