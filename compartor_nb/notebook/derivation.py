"""Where one moment equation comes from, to read."""

from compartor_nb.display.derivation import derivation_latex, derivation_markdown, derivation_text
from compartor_nb.display.equation_layout import Layout, Style
from compartor_nb.display.printing import printable
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.network.quantities import Product


class Derivation:
    """One equation, transition by transition, as ``Equations.derivation`` gives it."""

    def __init__(self, system: MomentSystem, product: Product, style: Style) -> None:
        self._system, self._product, self._style = system, product, style

    def _layout(self) -> Layout:
        return Layout(self._system, self._style)

    def to_latex(self) -> str:
        """The derivation in LaTeX, with every term.

        Returns
        -------
        str
            One ``aligned`` environment for maths mode.
        """
        return derivation_latex(self._layout(), self._product, cut=False)

    def __repr__(self) -> str:
        return printable(derivation_text(self._layout(), self._product))

    def _repr_markdown_(self) -> str:
        return derivation_markdown(self._layout(), self._product)

    def _repr_latex_(self) -> str:
        return f"$${derivation_latex(self._layout(), self._product, cut=True)}$$"
