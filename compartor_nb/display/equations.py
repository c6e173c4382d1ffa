"""Moment equations as plain text, as LaTeX, and folded for a notebook."""

import textwrap
from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from compartor_nb.display.equation_layout import Group, Layout, broken
from compartor_nb.display.latex import latex, width
from compartor_nb.display.markup import markdown_text
from compartor_nb.display.names import latex_mean, latex_name, latex_text
from compartor_nb.errors import counted
from compartor_nb.lpac.atoms import REACTANTS
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.network.quantities import Product, product_text
from compartor_nb.network.writer import expression_text

_TEXT_COLUMNS = 100
_LATEX_COLUMNS = 62
# MathJax typesets folded equations too, at about a millisecond a term, so their number is capped.
_OPEN_TERMS, _ALL_TERMS, _TERMS_IN_ONE = 60, 900, 200
_MOST_NAMES = 12
_ROWS_IN_AN_ENVIRONMENT = 200
_ACCENTED = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿ"


def summary(system: MomentSystem) -> list[str]:
    """A headline, and a sentence on each thing that was approximated."""
    count = len(system.products)
    if system.missing:
        missing = _some([f"⟨{product_text(product)}⟩" for product in system.missing])
        return [f"{counted(count, 'exact equation')}, not closed.", f"Missing: {missing}."]
    if not system.approximations:
        return [f"{counted(count, 'closed equation')}, exact: nothing was truncated."]
    notes = [f"{counted(count, 'closed equation')}, approximate."]
    for description, transitions, _ in system.approximations:
        labels = _some([system.network.labels[index] for index in transitions])
        notes.append(f"{description} ({labels})." if labels else f"{description}.")
    return notes


def _some(names: Sequence[str]) -> str:
    hidden = len(names[_MOST_NAMES:])
    return ", ".join(names[:_MOST_NAMES]) + (f" and {hidden:,} more" if hidden else "")


def _within(layout: Layout, products: Sequence[Product], budget: int) -> int:
    """How many equations, from the first on, fit a budget of terms. The first always does."""
    for count, product in enumerate(products):
        budget -= min(layout.size(product), _TERMS_IN_ONE) + 2
        if budget < 0:
            return max(count, 1)
    return len(products)


def _rest(products: Sequence[Product], shown: int) -> str:
    return (
        f"{counted(len(products) - shown, 'more equation')}: pick some, as in "
        f"equations['{product_text(products[shown])}'] or equations[{shown}:{shown + 5}], "
        "or get all with to_latex() or to_sympy()."
    )


def _lines(
    groups: Sequence[Group],
    show: Callable[[sp.Expr], str],
    measure: Callable[[sp.Expr], float],
    room: float,
    brackets: tuple[str, str, str],
) -> Iterator[tuple[str, str]]:
    """Each line of a right-hand side, and the transition's name on the first line of a group."""
    opening, indent, closing = brackets

    def signed(term: sp.Expr, first: bool) -> str:
        text = f"({show(term)})" if term.is_Add else show(term)
        return f"- {text[1:].lstrip()}" if text.startswith("-") else text if first else f"+ {text}"

    for position, (label, factor, terms) in enumerate(groups):
        bracketed = factor != 1
        lines = list(broken(terms, measure, room, measure(factor) + 4 * bracketed))
        for row, line in enumerate(lines):
            leads = row == 0 and (bracketed or position == 0)
            text = " ".join(signed(term, leads and i == 0) for i, term in enumerate(line))
            if bracketed:
                text = (indent if row else signed(factor, position == 0) + opening) + text
                text += closing if row == len(lines) - 1 else ""
            yield text, "" if row else label
    if not groups:
        yield "0", ""


def _plain(expression: sp.Expr) -> str:
    return expression_text(expression).replace(REACTANTS[0], "x")


def _cut_note(layout: Layout, product: Product, most: int | None) -> str:
    left = layout.size(product) - most if most else 0
    return f"+ {counted(left, 'more term')}: see to_latex() or to_sympy()" if left > 0 else ""


def equations_text(system: MomentSystem, products: Sequence[Product], whole: bool) -> str:
    layout = Layout(system)
    shown = _within(layout, products, _ALL_TERMS)
    notes = summary(system) if whole else []
    blocks = ["\n".join(textwrap.fill(note, _TEXT_COLUMNS) for note in notes)]
    margin = min(24, max(map(len, system.network.labels), default=0)) + 2
    for product in products[:shown]:
        lines = [f"d⟨{product_text(product)}⟩/dt {'≈' if product in system.approximate else '='}"]
        groups, room = layout.groups(product, _TERMS_IN_ONE), _TEXT_COLUMNS - margin - 4
        for text, label in _lines(
            groups, _plain, lambda e: len(_plain(e)), room, ("*(", "    ", ")")
        ):
            lines.append(f"  {label + ' ':<{margin}}{text if text[0] in '+- ' else '  ' + text}")
        lines += filter(None, [_cut_note(layout, product, _TERMS_IN_ONE)])
        blocks.append("\n".join(lines))
    definitions = [
        f"g{n} = {_plain(f)}, at x̂ and the means" for n, f in enumerate(layout.abbreviated, 1)
    ]
    definitions += [f"⟨{product_text(p)}⟩ ≈ {_plain(f)}" for p, f in layout.substitutions().items()]
    definitions[:0] = [f"{x} = ⟨{a}⟩/⟨{b}⟩" for x, (a, b) in layout.points.items()]
    blocks.append("\n".join(f"where {definition}" for definition in definitions))
    if shown < len(products):
        blocks.append(textwrap.fill(_rest(products, shown), _TEXT_COLUMNS))
    return "\n\n".join(filter(None, blocks))


def _latex_rows(layout: Layout, product: Product, most_terms: int | None) -> list[str]:
    relation = r"\approx" if product in layout.system.approximate else "="
    left = rf"\frac{{\mathrm{{d}}{latex_mean(product)}}}{{\mathrm{{d}}t}} {relation}{{}}"
    brackets = r"\,\Bigl(", r"\qquad {}", r"\Bigr)"
    rows: list[str] = []
    for text, label in _lines(
        layout.groups(product, most_terms), latex, width, _LATEX_COLUMNS, brackets
    ):
        rows.append(
            f"{'' if rows else left} & {text}" + (f" && {latex_text(label)}" if label else "")
        )
    if note := _cut_note(layout, product, most_terms):
        rows.append(f" & {latex_text(note)}")
    return rows


def _definition_rows(layout: Layout) -> list[str]:
    points = [
        f"{latex_name(x.name)} = {latex_mean((a,))} / {latex_mean((b,))}"
        for x, (a, b) in sorted(layout.points.items(), key=str)
    ]
    rows = [r",\quad ".join(points[start : start + 3]) for start in range(0, len(points), 3)]
    rows += [rf"{latex_mean(p)} \approx {latex(f)}" for p, f in layout.substitutions().items()]
    for number, function in enumerate(layout.abbreviated, 1):
        place = r"\text{at } \hat{x} \text{ and the means}"
        rows.append(rf"g_{{{number}}} = {latex(function)}\quad {place}")
    return [(r"\text{where}\quad" if i == 0 else "") + f" & {row}" for i, row in enumerate(rows)]


def _aligned(blocks: Sequence[Sequence[str]]) -> str:
    body = " \\\\[0.9em]\n".join(" \\\\\n".join(rows) for rows in blocks if rows)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def equations_latex(system: MomentSystem, products: Sequence[Product]) -> str:
    """Every term of every equation, as one ``aligned`` environment."""
    layout = Layout(system)
    blocks = [_latex_rows(layout, product, None) for product in products]
    return _aligned([*blocks, _definition_rows(layout)])


def equations_document(system: MomentSystem, products: Sequence[Product]) -> str:
    """An environment for each equation, since TeX can neither break nor hold one for all."""
    layout = Layout(system)
    blocks = [_latex_rows(layout, product, None) for product in products]
    parts = [f"${latex_text(summary(system)[0])}$"]
    for rows in filter(None, [*blocks, _definition_rows(layout)]):
        for start in range(0, len(rows), _ROWS_IN_AN_ENVIRONMENT):
            body = " \\\\\n".join(rows[start : start + _ROWS_IN_AN_ENVIRONMENT])
            parts.append(f"\\begin{{align*}}\n{body}\n\\end{{align*}}")
    text = "\n".join(parts)
    preamble = [
        r"\documentclass{article}",
        r"\usepackage{amsmath}",
        r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
        r"\allowdisplaybreaks",
    ]
    # pdflatex knows few letters beyond ASCII, so any other one shows as its code point.
    for code in sorted({ord(c) for c in text if not c.isascii() and c not in _ACCENTED}):
        preamble.append(rf"\DeclareUnicodeCharacter{{{code:04X}}}{{[U+{code:04X}]}}")
    return "\n".join([*preamble, r"\begin{document}", text, r"\end{document}", ""])


def equations_for_notebook(
    system: MomentSystem, products: Sequence[Product], whole: bool
) -> dict[str, str]:
    """Markdown with all but the first equations folded, and those first ones as LaTeX."""
    layout = Layout(system)
    shown = _within(layout, products, _ALL_TERMS)
    visible = _within(layout, products, _OPEN_TERMS) if whole else shown
    blocks = [_latex_rows(layout, product, _TERMS_IN_ONE) for product in products[:shown]]
    opening = _aligned([*blocks[:visible], _definition_rows(layout)])
    parts = []
    if whole:
        headline, *notes = map(markdown_text, summary(system))
        parts += [f"**{headline}**", "\n".join(f"- {note}" for note in notes)]
    parts.append(f"$${opening}$$")
    if visible < shown:
        title = counted(shown - visible, "further equation")
        parts += [
            f"<details><summary>Show {title}</summary>",
            f"$${_aligned(blocks[visible:])}$$",
            "</details>",
        ]
    if shown < len(products):
        parts.append(markdown_text(_rest(products, shown)))
    remainder = len(products) - visible
    ending = f" $${latex_text('and ' + counted(remainder, 'more equation'))}$$" if remainder else ""
    return {
        "text/markdown": "\n\n".join(filter(None, parts)),
        "text/latex": f"$${opening}$${ending}",
    }
