"""Compartor's display functions."""

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp
from IPython.display import display

from compartor_nb.compat.symbols import Expectation, get_missing_moments, in_order
from compartor_nb.compat.transitions import TransitionClass, latex_row
from compartor_nb.compat.typesetting import latex, subscript
from compartor_nb.display.printing import printable

_DETAILS = {
    "desired": "Asked for",
    "added": "Added",
    "gamma": "Closed by the gamma formula",
    "meanfield": "Closed by the mean field",
}
#: A longer right-hand side is shown in lines of this many terms.
_TERMS_IN_A_LINE = 5


class _Shown:
    def __init__(self, text: str, latex: str) -> None:
        self._text, self._latex = text, latex

    def __repr__(self) -> str:
        return printable(self._text)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self._latex}$"


def _means(title: str, products: Sequence[sp.Expr]) -> _Shown:
    means = list(map(Expectation, products))
    rows = [r",\ ".join(map(latex, means[i : i + 8])) for i in range(0, len(means), 8)]
    block = rf"\begin{{aligned}}\text{{{title}: }} & " + r"\\ & ".join(rows) + r"\end{aligned}"
    return _Shown(f"{title}: {', '.join(map(str, means))}", block)


def display_details(report: Mapping[str, Sequence[sp.Expr]]) -> None:
    display(*(_means(_DETAILS[key], products) for key, products in report.items() if products))


def display_transition_classes(transitions: Sequence[TransitionClass]) -> _Shown:
    """Returns the table, which shows as the last line of a cell."""
    rows = r"\\ ".join(latex_row(each, "&") for each in transitions)
    return _Shown("\n".join(map(repr, transitions)), rf"\begin{{aligned}}{rows}\end{{aligned}}")


def display_propensity_details(transition_class: TransitionClass, name: str | None = None) -> None:
    name = name or transition_class.name or ""
    parts = {"k": transition_class.k, "g": transition_class.g, r"\pi": transition_class.pi.expr}
    for key, value in parts.items():
        display(_Shown(f"{key}_{name} = {value}", f"{key}_{{{subscript(name)}}} = {latex(value)}"))


def display_moment_equations(
    equations: Sequence[tuple[sp.Expr, sp.Expr]], print_missing: bool = True
) -> None:
    for moment, slope in equations:
        terms = [latex(term) for term in sp.Add.make_args(sp.S(slope))]
        signed = [
            term if i == 0 or term.startswith("-") else f"+ {term}" for i, term in enumerate(terms)
        ]
        lines = r"\\ & ".join(
            " ".join(signed[i : i + _TERMS_IN_A_LINE])
            for i in range(0, len(terms), _TERMS_IN_A_LINE)
        )
        left = rf"\frac{{d}}{{dt}} {latex(Expectation(moment))}"
        block = rf"\begin{{aligned}}{left} ={{}} & {lines}\end{{aligned}}"
        display(_Shown(f"d/dt {Expectation(moment)} = {slope}", block))
    if print_missing and (missing := get_missing_moments(equations)):
        display(_means("Not closed. Missing", in_order(missing)))


def display_bulk_equations(equations: Sequence[tuple[sp.Expr, sp.Expr]]) -> None:
    display_moment_equations(equations, print_missing=False)


def display_closures(closures: Iterable[tuple[sp.Expr, sp.Expr]]) -> None:
    for product, formula in closures:
        display(sp.Eq(Expectation(product), formula, evaluate=False))
