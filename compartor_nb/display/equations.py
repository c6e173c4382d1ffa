"""Moment equations as plain text, as LaTeX, and folded for a notebook."""

from collections.abc import Sequence

from compartor_nb.display.equation_layout import Layout
from compartor_nb.display.latex import latex
from compartor_nb.display.lines import (
    LATEX,
    LATEX_COLUMNS,
    TEXT,
    TEXT_COLUMNS,
    aligned,
    definition_rows,
    definitions_text,
    filled,
    latex_relation,
    legend_markdown,
    legend_text,
    lines,
    scrolling,
    sentence_latex,
)
from compartor_nb.display.markup import markdown_text
from compartor_nb.display.names import latex_text
from compartor_nb.errors import counted
from compartor_nb.lpac.system import MeanOf, MomentSystem
from compartor_nb.network.quantities import Product, product_text

# MathJax typesets folded equations too, at about a millisecond a term, so their number is capped.
ALL_TERMS, TERMS_IN_ONE = 900, 200
_OPEN_TERMS = 28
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
        labels = _some([system.labels[index] for index in transitions])
        notes.append(f"{description} ({labels})." if labels else f"{description}.")
    return notes


def _some(names: Sequence[str]) -> str:
    hidden = len(names[_MOST_NAMES:])
    return ", ".join(names[:_MOST_NAMES]) + (f" and {hidden:,} more" if hidden else "")


def _within(layout: Layout, products: Sequence[Product], budget: int) -> int:
    """How many equations, from the first on, fit a budget of terms. The first always does."""
    for count, product in enumerate(products):
        budget -= min(layout.size(product), TERMS_IN_ONE) + 2
        if budget < 0:
            return max(count, 1)
    return len(products)


def _tally(count: int, visible: int, folded: int) -> str:
    parts = {"shown": visible, "folded below": folded, "left out": count - visible - folded}
    listed = ", ".join(f"{number:,} {state}" for state, number in parts.items() if number)
    return f"Of {counted(count, 'equation')}: {listed}."


def _how_to_pick(products: Sequence[Product], shown: int) -> str:
    return (
        f"Pick others as in equations[{product_text(products[shown])!r}] or "
        f"equations[{shown}:{min(shown + 5, len(products))}], "
        "or get all with to_latex() or to_sympy()."
    )


def _cut_note(layout: Layout, product: Product, most: int | None) -> str:
    left = layout.size(product) - most if most else 0
    return f"+ {counted(left, 'more term')}: see to_latex() or to_sympy()" if left > 0 else ""


def _relation(layout: Layout, product: Product) -> str:
    return "≈" if product in layout.system.approximate else "="


def text_rows(layout: Layout, product: Product) -> list[str]:
    margin = min(24, max(map(len, layout.system.labels), default=0)) + 2
    rows = [f"d{layout.glossary.shown(MeanOf(product))}/dt {_relation(layout, product)}"]
    for text, label in lines(layout.groups(product, TERMS_IN_ONE), TEXT, TEXT_COLUMNS - margin - 4):
        rows.append(f"  {label + ' ':<{margin}}{text if text[0] in '+- ' else '  ' + text}")
    return [*rows, *filter(None, [_cut_note(layout, product, TERMS_IN_ONE)])]


def equations_text(layout: Layout, products: Sequence[Product], whole: bool) -> str:
    shown = _within(layout, products, ALL_TERMS)
    blocks = ["\n".join(map(filled, summary(layout.system) if whole else []))]
    blocks += ["\n".join(text_rows(layout, product)) for product in products[:shown]]
    blocks.append(definitions_text(layout.glossary.definitions()))
    blocks.append(legend_text(layout.glossary.legend()))
    if shown < len(products):
        blocks.append(filled(f"{_tally(len(products), shown, 0)} {_how_to_pick(products, shown)}"))
    return "\n\n".join(filter(None, blocks))


def latex_rows(layout: Layout, product: Product, most_terms: int | None) -> list[str]:
    mean = latex(layout.glossary.shown(MeanOf(product)))
    relation = latex_relation(_relation(layout, product))
    left = rf"\frac{{\mathrm{{d}}{mean}}}{{\mathrm{{d}}t}} {relation}{{}}"
    rows: list[str] = []
    for text, label in lines(layout.groups(product, most_terms), LATEX, LATEX_COLUMNS):
        named = f" && {latex_text(label)}" if label else ""
        rows.append(f"{'' if rows else left} & {text}{named}")
    if note := _cut_note(layout, product, most_terms):
        rows.append(f" & {latex_text(note)}")
    return rows


def equations_latex(layout: Layout, products: Sequence[Product]) -> str:
    """Every term of every equation, as one ``aligned`` environment."""
    blocks = [latex_rows(layout, product, None) for product in products]
    return aligned([*blocks, definition_rows(layout.glossary.definitions())])


def equations_document(layout: Layout, products: Sequence[Product]) -> str:
    """An environment for each equation, since TeX can neither break nor hold one for all."""
    blocks = [latex_rows(layout, product, None) for product in products]
    parts = [f"${latex_text(summary(layout.system)[0])}$"]
    for rows in filter(None, [*blocks, definition_rows(layout.glossary.definitions())]):
        for start in range(0, len(rows), _ROWS_IN_AN_ENVIRONMENT):
            body = " \\\\\n".join(rows[start : start + _ROWS_IN_AN_ENVIRONMENT])
            parts.append(f"\\begin{{align*}}\n{body}\n\\end{{align*}}")
    parts += [f"\n\\noindent ${sentence_latex(each)}$" for each in layout.glossary.legend()]
    text = "\n".join(parts)
    preamble = [
        r"\documentclass{article}",
        r"\usepackage{amsmath}",
        r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
        r"\allowdisplaybreaks",
    ]
    # pdflatex knows few letters beyond ASCII, so any other one shows as its code point.
    for code in sorted({ord(c) for c in text if not c.isascii() and c not in _ACCENTED}):
        shown = r"\ensuremath{-}" if chr(code) == "−" else f"[U+{code:04X}]"
        preamble.append(rf"\DeclareUnicodeCharacter{{{code:04X}}}{{{shown}}}")
    return "\n".join([*preamble, r"\begin{document}", text, r"\end{document}", ""])


def _section(layout: Layout, products: Sequence[Product]) -> tuple[list[list[str]], list[str]]:
    """The rows of these equations and of their new symbols, and the same as Markdown."""
    blocks = [latex_rows(layout, product, TERMS_IN_ONE) for product in products]
    blocks.append(definition_rows(layout.glossary.definitions()))
    return blocks, [*map(scrolling, blocks), legend_markdown(layout.glossary.legend())]


def _other_views(layout: Layout, product: Product) -> str:
    system, views = layout.system, [f"`.derivation({product_text(product)!r})` step by step"]
    if system.network.species and not layout.style.by_species:
        views.append("`.by_species()` with names for indices")
    if system.order and system.approximations and layout.style.centred:
        views.append("`.expanded()` multiplied out")
    return f"Other views: {', '.join(views)}."


def equations_for_notebook(
    layout: Layout, products: Sequence[Product], whole: bool
) -> dict[str, str]:
    """Markdown with all but the first equations folded, and those first ones as LaTeX."""
    count, shown = len(products), _within(layout, products, ALL_TERMS)
    visible = _within(layout, products, _OPEN_TERMS) if whole else shown
    opening, parts = _section(layout, products[:visible])
    if whole:
        headline, *notes = map(markdown_text, summary(layout.system))
        parts[:0] = [f"**{headline}**", "\n".join(f"- {note}" for note in notes)]
        parts.append(_other_views(layout, max(products[:visible], key=layout.size)))
    if visible < count:
        advice = f" {_how_to_pick(products, shown)}" if shown < count else ""
        parts.append(markdown_text(_tally(count, visible, shown - visible) + advice))
    if visible < shown:
        title = f"<summary>Show {counted(shown - visible, 'folded equation')}</summary>"
        parts += [f"<details>{title}", *_section(layout, products[visible:shown])[1], "</details>"]
    ending = f" $${latex_text(_tally(count, visible, 0))}$$" if visible < count else ""
    return {
        "text/markdown": "\n\n".join(filter(None, parts)),
        "text/latex": f"$${aligned(opening)}$${ending}",
    }
