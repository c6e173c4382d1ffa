"""Users' names in LaTeX.

Compartor's notebooks write names as LaTeX, such as ``k_{on}`` and ``\\lambda``. A name is typeset
if it is such a plain formula, and is otherwise shown as the text that it is.
"""

import re
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary

from compartor_nb.display.names import latex_text

_GREEK = {*greek_letters_set, *(name[1:] for name in tex_greek_dictionary.values() if "\\" in name)}
_LETTER = rf"\\(?:{'|'.join(sorted(_GREEK - {'omicron'}))}|ell|infty|emptyset)(?![A-Za-z])"
_STYLE = r"\\(?:mathrm|mathit|mathbf|mathcal|hat|bar|tilde|dot|vec)(?=\{)"
#: One character that is typeset as itself, or a letter by its command.
_ATOM = rf"(?:[A-Za-z0-9(),;.+*/=|\[\] -]|{_LETTER})"
_INNERMOST_GROUP = re.compile(r"\{([^{}]*)\}")
_BELOW, _ABOVE = (rf"{mark}(?! ){_ATOM}" for mark in ("_", r"\^"))
#: A prime is a superscript, and a base has at most one of each kind.
_FLAT = re.compile(rf"(?:{_ATOM}(?:(?:'+|{_ABOVE})(?:{_BELOW})?|{_BELOW}(?:'+|{_ABOVE})?)?(?!'))*")


def _is_formula(name: str) -> bool:
    """Its braces match, each script has a base, and its commands only make letters."""
    rest = re.sub(_STYLE, "", re.sub(r"\\text\{[A-Za-z0-9 ,.+-]*\}", "{}", name))
    while (group := _INNERMOST_GROUP.search(rest)) and _FLAT.fullmatch(group[1]):
        rest = f"{rest[: group.start()]}0{rest[group.end() :]}"
    return bool(_FLAT.fullmatch(rest))


def subscript(name: object) -> str:
    """The name of a transition. Words are text, since a formula would lose their spaces."""
    text = " ".join(str(name).split())
    return text if _is_formula(text) and ("\\" in text or " " not in text) else latex_text(text)


class _CompartorPrinter(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        # SymPy itself makes a formula of names such as k_on_1.
        if re.fullmatch(r"[^\W_]+(?:__?[^\W_]+)*", symbol.name) or _is_formula(symbol.name):
            return str(LatexPrinter().doprint(symbol))
        return f"{{{latex_text(' '.join(symbol.name.split()))}}}"


def latex(expression: Any) -> str:
    return str(_CompartorPrinter().doprint(expression))
