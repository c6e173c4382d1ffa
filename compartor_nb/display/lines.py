"""Sums broken into lines, with their definitions and legend: as plain text and as LaTeX."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from compartor_nb.display.latex import latex, latex_term, width
from compartor_nb.display.markup import markdown_text
from compartor_nb.display.names import latex_text
from compartor_nb.expressions.conditions import Choice, Relation
from compartor_nb.expressions.text import expression_text
from compartor_nb.lpac.atoms import REACTANTS

TEXT_COLUMNS = 100
LATEX_COLUMNS = 74
_SIGN_WIDTH, _INDENT_WIDTH = 3, 4

#: Words, and symbols to typeset between them.
Sentence = tuple[str | sp.Expr, ...]


class Group(NamedTuple):
    """One transition's share of an equation: ``factor`` times the sum of ``terms``."""

    label: str
    factor: sp.Expr
    terms: Sequence[sp.Expr]


class DefiningLine(NamedTuple):
    left: sp.Expr
    relation: str
    terms: tuple[sp.Expr, ...]


class Medium(NamedTuple):
    show: Callable[[sp.Expr], str]
    measure: Callable[[sp.Expr], float]
    #: Before the first line of a bracket, before its other lines, and after its last.
    brackets: tuple[str, str, str]


@lru_cache(maxsize=64)
def plain_term(term: sp.Expr) -> str:
    """A sum or a condition gets brackets. Each term is asked for twice: to measure and to show."""
    text = expression_text(term).replace(REACTANTS[0], "x")
    return f"({text})" if term.is_Add or isinstance(term, Choice | Relation) else text


TEXT = Medium(plain_term, lambda term: len(plain_term(term)), ("*(", "    ", ")"))
LATEX = Medium(latex_term, width, (r"\,\Bigl(", r"\qquad {}", r"\Bigr)"))


def _broken(
    terms: Sequence[sp.Expr], medium: Medium, room: float, used: float
) -> Iterator[list[sp.Expr]]:
    """The terms in lines that fit; the first line has ``used`` of its room taken."""
    line: list[sp.Expr] = []
    for term in terms:
        size = medium.measure(term) + _SIGN_WIDTH
        if line and used + size > room:
            yield line
            line, used = [], _INDENT_WIDTH
        line.append(term)
        used += size
    yield line


def lines(groups: Sequence[Group], medium: Medium, room: float) -> Iterator[tuple[str, str]]:
    """Each line of a sum of groups, and the label on the first line of a group."""
    opening, indent, closing = medium.brackets

    def signed(term: sp.Expr, first: bool) -> str:
        text = medium.show(term)
        return f"- {text[1:].lstrip()}" if text.startswith("-") else text if first else f"+ {text}"

    for position, (label, factor, terms) in enumerate(groups):
        bracketed = factor != 1
        used = medium.measure(factor) + _INDENT_WIDTH * bracketed
        rows = list(_broken(terms or [sp.S.Zero], medium, room, used))
        for row, line in enumerate(rows):
            leads = row == 0 and (bracketed or position == 0)
            text = " ".join(signed(term, leads and i == 0) for i, term in enumerate(line))
            if bracketed:
                text = (indent if row else signed(factor, position == 0) + opening) + text
                text += closing if row == len(rows) - 1 else ""
            yield text, "" if row else label
    if not groups:
        yield "0", ""


def _right_side(definition: DefiningLine, medium: Medium, columns: int) -> list[str]:
    room = columns - medium.measure(definition.left) - 2 * _INDENT_WIDTH
    return [text for text, _ in lines([Group("", sp.S.One, definition.terms)], medium, room)]


def definitions_text(definitions: Iterable[DefiningLine]) -> str:
    return "\n".join(
        f"where {plain_term(each.left)} {each.relation} "
        + "\n        ".join(_right_side(each, TEXT, TEXT_COLUMNS))
        for each in definitions
    )


def latex_relation(sign: str) -> str:
    return r"\approx" if sign == "≈" else sign


def definition_rows(definitions: Iterable[DefiningLine]) -> list[str]:
    """Rows of an ``aligned`` environment, in which short definitions stand side by side."""
    rows: list[str] = []
    room = 0.0
    for each in definitions:
        first, *others = _right_side(each, LATEX, LATEX_COLUMNS)
        text = f"{latex(each.left)} {latex_relation(each.relation)} {first}"
        size = sum(width(part) + _SIGN_WIDTH for part in (each.left, *each.terms))
        if size <= room:
            rows[-1] += rf",\qquad {text}"
        else:
            rows += [text, *(rf"\qquad {{}} {line}" for line in others)]
            room = LATEX_COLUMNS
        room = 0 if others else room - size
    return [(r"\text{where}\quad" if i == 0 else "") + f" & {row}" for i, row in enumerate(rows)]


def aligned(blocks: Iterable[Sequence[str]]) -> str:
    body = " \\\\[0.9em]\n".join(" \\\\\n".join(rows) for rows in blocks if rows)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def scrolling(rows: Sequence[str]) -> str:
    """Markdown for rows at the left margin, with a scroll bar right under them if they need one."""
    box = '<div style="display:flex;overflow-x:auto;overflow-y:hidden">'
    # Margins do not collapse in such a box, so the formula's own would leave wide gaps.
    box += '<div style="margin:-0.6em 0 -0.5em">'
    return f"{box}\n\n$${aligned([rows])}$$\n\n</div></div>" if rows else ""


def filled(text: str) -> str:
    return textwrap.fill(text, TEXT_COLUMNS)


def legend_text(legend: Iterable[Sentence]) -> str:
    return "\n".join(
        filled("".join(p if isinstance(p, str) else plain_term(p) for p in sentence))
        for sentence in legend
    )


def legend_markdown(legend: Iterable[Sentence]) -> str:
    return " ".join(
        "".join(markdown_text(p) if isinstance(p, str) else f"${latex(p)}$" for p in sentence)
        for sentence in legend
    )


def sentence_latex(sentence: Sentence) -> str:
    return "".join(latex_text(p) if isinstance(p, str) else latex(p) for p in sentence)
