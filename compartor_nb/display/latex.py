"""SymPy expressions in LaTeX, with the paper's notation for moments and means."""

import re
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from compartor_nb.display.names import latex_mean, latex_name, latex_product, needs_brackets
from compartor_nb.display.notation import Abbreviation, Covariance
from compartor_nb.expressions.conditions import Choice, Relation, as_logic
from compartor_nb.expressions.symbols import Call
from compartor_nb.expressions.text import BINDING
from compartor_nb.lpac.system import MeanOf

_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}
#: Between the factors of a product, until it is known what stands on each side.
_TIMES = "\0"


class _LatexPrinter(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return latex_name(symbol.name)

    def _print_MeanOf(self, mean: MeanOf) -> str:
        return latex_mean(mean.product)

    def parenthesize_super(self, base: str) -> str:
        if base.startswith(r"\langle"):
            return base
        return f"({base})" if needs_brackets(base) else base

    def _print_Mul(self, product: sp.Expr) -> str:
        return latex_product(super()._print_Mul(product).split(_TIMES))

    def _print_Pow(self, power: sp.Expr) -> str:
        if power.base.is_Float and "^" in (base := self._print(power.base)):
            return rf"\left({base}\right)^{{{self._print(power.exp)}}}"
        return str(super()._print_Pow(power))

    def _print_ExpBase(self, call: sp.Expr, exp: Any = None) -> str:
        """An upright e, since a parameter may have that name."""
        power = rf"\mathrm{{e}}^{{{self._print(call.args[0])}}}"
        return rf"\left({power}\right)^{{{exp}}}" if exp else power

    def _print_Exp1(self, _: sp.Expr) -> str:
        return r"\mathrm{e}"

    def _print_Float(self, number: sp.Float) -> str:
        return latex_number(float(number), digits=12)

    def _print_Heaviside(self, call: sp.Expr, exp: Any = None) -> str:
        step = rf"\operatorname{{step}}\left({self._print(call.args[0])}\right)"
        return f"{step}^{{{exp}}}" if exp else step

    def _print(self, part: Any, **options: Any) -> str:
        if not isinstance(part, Call | Choice | Relation):
            return str(super()._print(part, **options))
        text = self._call(part) if isinstance(part, Call) else rf"\left[{self.whole(part)}\right]"
        return f"{text}^{{{options['exp']}}}" if options.get("exp") else text

    def _call(self, call: Call) -> str:
        name, *arguments = call.args
        return rf"{latex_name(name.name)}\!\left({', '.join(map(self.whole, arguments))}\right)"

    def whole(self, part: sp.Expr, joined_by: str = "") -> str:
        """A condition or a choice in words, with no brackets around it."""
        if isinstance(part, Relation):
            return f" {_SIGNS.get(part.sign, part.sign)} ".join(map(self._print, part.args))
        if not isinstance(part, Choice):
            return self._print(part)
        word, parts = as_logic(part)
        if word == "if":
            condition, chosen, other = parts
            text = rf"{self.whole(chosen, 'or')}\ \ \text{{if}}\ {self.whole(condition, 'or')}"
            text += rf",\ \ \text{{else}}\ {self.whole(other)}" if other != 0 else ""
        else:
            text = rf"\ \text{{{word}}}\ ".join(self.whole(each, word) for each in parts)
            text = r"\text{not}\ " * (word == "not") + text
        return rf"\left({text}\right)" if BINDING.index(word) < BINDING.index(joined_by) else text


def latex_whole(expression: sp.Expr) -> str:
    """For an expression that stands alone."""
    return _LatexPrinter({"mul_symbol": _TIMES}).whole(expression)


def latex(expression: sp.Expr) -> str:
    return str(_LatexPrinter({"mul_symbol": _TIMES}).doprint(expression))


def latex_term(term: sp.Expr) -> str:
    """For a term of a sum. A number such as ½ stands before it, and not the whole term over 2."""
    scale, rest = term.as_coeff_Mul()
    has_fraction = any(
        f.is_Pow and f.exp.could_extract_minus_sign() for f in sp.Mul.make_args(rest)
    )
    if not term.is_Add and (has_fraction or not scale.is_Rational or scale.is_Integer):
        return latex(term)
    text = rf"\left({latex(rest)}\right)" if rest.is_Add else "" if rest == 1 else latex(rest)
    if scale == 1:
        return text
    times = r" \cdot " if text.lstrip("{")[:1].isdigit() else r"\,"
    return "- " * bool(scale < 0) + rf"\tfrac{{{abs(scale.p)}}}{{{scale.q}}}{times}{text}"


def latex_number(value: float, digits: int = 4) -> str:
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa


def _name_width(name: str) -> float:
    letters = re.sub(r"[\u0302\u0303\])^]", "", name)
    if letters.startswith(("M(", "M[")):
        return 1.9 + (0.55 if letters[1] == "(" else 0.9) * len(letters[2:])
    head, _, subscript = letters.partition("_")
    return 0.4 + len(head) + 0.9 * len(subscript)


def width(expression: sp.Expr) -> float:
    """About how many characters wide the typeset expression is."""
    if isinstance(expression, MeanOf):
        factors = set(expression.product)
        squares = len(expression.product) > len(factors)
        return 1.6 + 2 * squares + sum(map(_name_width, factors))
    if isinstance(expression, Covariance):
        return 4 + sum(1 + _name_width(name) for name in expression.arguments)
    if isinstance(expression, Abbreviation):
        _, by, at = expression.args
        return 3 + sum(map(width, set(by))) + sum(1 + width(each) for each in at)
    if expression.is_Symbol:
        return _name_width(expression.name)
    if expression.is_Rational:
        return max(map(len, str(expression).lstrip("-").split("/")))
    if expression.is_Atom:
        return 6
    if expression.is_Add:
        return sum(width(term) + 2.5 for term in expression.args) - 1
    if expression.is_Pow:
        return width(expression.base) + 0.8 * width(expression.exp)
    if expression.is_Mul:
        sides = [0.0, 0.0]
        for factor in expression.args:
            sides[bool(factor.is_Pow and factor.exp.is_negative)] += width(factor) + 0.3
        return max(sides)
    return 5 + sum(map(width, expression.args))
