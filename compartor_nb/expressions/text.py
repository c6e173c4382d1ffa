"""An expression as text in the notation."""

from collections.abc import Iterable

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from compartor_nb.expressions.conditions import Choice, Relation, as_logic
from compartor_nb.expressions.functions import FUNCTIONS, About
from compartor_nb.expressions.symbols import Call


class _NotationPrinter(StrPrinter):
    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Function(self, call: sp.Expr) -> str:
        arguments = call.args[:1] if call.func is sp.Heaviside else call.args
        name = FUNCTIONS[call.func][0] if call.func in FUNCTIONS else call.func.__name__
        return f"{name}({self.stringify(arguments, ', ')})"

    _print_Heaviside = _print_LatticeOp = _print_Min = _print_Max = _print_Function

    def _print_About(self, call: About) -> str:
        return f"about({self.whole(call.args[0])})"

    def _print_Call(self, call: Call) -> str:
        return f"{call.args[0].name}({', '.join(map(self.whole, call.args[1:]))})"

    def _print(self, part: sp.Basic, **options: object) -> str:
        if isinstance(part, Relation | Choice):
            return f"({self.whole(part)})"
        return str(super()._print(part, **options))

    def whole(self, part: sp.Expr, joined_by: str = "") -> str:
        """With no brackets around it, unless it binds more weakly than what it is joined by."""
        if isinstance(part, Relation):
            return f" {part.sign} ".join(map(self._print, part.args))
        if not isinstance(part, Choice):
            return self._print(part)
        word, parts = as_logic(part)
        if word == "if":
            condition, chosen, other = parts
            text = f"{self.whole(chosen, 'or')} if {self.whole(condition, 'or')}"
            text += f" else {self.whole(other)}" if other != 0 else ""
        elif word == "not":
            # "not -x" would be read as a subtraction from a name.
            text = self.whole(parts[0], word)
            text = f"not ({text})" if text.startswith("-") else f"not {text}"
        else:
            text = f" {word} ".join(self.whole(p, word) for p in parts)
        return f"({text})" if BINDING.index(word) < BINDING.index(joined_by) else text


#: From the weakest to the strongest.
BINDING = ("", "if", "or", "and", "not")


def expression_text(expression: sp.Expr, as_factor: bool = False) -> str:
    printer = _NotationPrinter()
    if as_factor:
        return printer.parenthesize(expression, PRECEDENCE["Mul"], strict=True).replace("**", "^")
    return printer.whole(expression).replace("**", "^")


def term_text(term: sp.Expr) -> str:
    return expression_text(term, as_factor=isinstance(term, Relation | Choice))


def joined(terms: Iterable[str]) -> str:
    """Terms as a sum, in which a leading minus becomes the sign between two terms."""
    text = ""
    for term in terms:
        sign = " - " if term.startswith("-") else " + "
        text = text + sign + term.removeprefix("-").lstrip() if text else term
    return text or "0"
