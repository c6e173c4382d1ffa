"""The parts of a page that are typeset: its sliders' names, the diagram and the equations."""

import html
import itertools
import re

from compartor_nb.display.diagram import diagram_latex
from compartor_nb.display.equation_layout import Layout, Style
from compartor_nb.display.equations import ALL_TERMS, TERMS_IN_ONE, latex_rows, summary
from compartor_nb.display.latex import latex
from compartor_nb.display.lines import aligned, definition_rows
from compartor_nb.display.mathml import UnknownLatex, mathml
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.errors import counted
from compartor_nb.network.network import Network
from compartor_nb.notebook.explorer.rows import label_of


def _typeset(source: str) -> str:
    try:
        return mathml(source)
    except UnknownLatex:
        # A rare function must not cost the whole page.
        return f"<code>{html.escape(source)}</code>"


def _wide(source: str) -> str:
    return f'<div class="wide">{_typeset(source)}</div>'


def label_html(key: str) -> str:
    parts = re.split(r"\\\((.*)\\\)", label_of(key))
    return "".join(_typeset(each) if n % 2 else html.escape(each) for n, each in enumerate(parts))


def diagram_html(network: Network) -> str:
    return _wide(diagram_latex(network))


def equations_html(engine: Engine, method: Method) -> str:
    """Those of the method, or else those of the closure that stands in for it."""
    quick = engine.quick(method)
    if not engine.serves(quick) or not (closure := engine.closure(quick)).is_written_out:
        return "<p>There are none to show. The verdict says what gave the curves.</p>"
    layout, products = Layout(closure.system, Style()), closure.system.products
    sizes = itertools.accumulate(min(layout.size(each), TERMS_IN_ONE) for each in products)
    count = len(list(itertools.takewhile(lambda size: size <= ALL_TERMS, sizes)))
    notes = summary(closure.system)
    if quick != method:
        notes.insert(0, f"These are the {quick.name} closure's. The curves are by {method.name}.")
    if count < len(products):
        notes.append(
            f"That is too many to show: {counted(len(products) - count, 'equation')} left out."
        )
    blocks = [latex_rows(layout, each, TERMS_IN_ONE) for each in products[:count]]
    blocks.append(definition_rows(layout.glossary.definitions()))
    legend = " ".join(
        "".join(html.escape(p) if isinstance(p, str) else _typeset(latex(p)) for p in sentence)
        for sentence in layout.glossary.legend()
    )
    formulas = "".join(_wide(aligned([rows])) for rows in blocks if rows)
    return f"<p>{html.escape(' '.join(notes))}</p>{formulas}<p>{legend}</p>"
