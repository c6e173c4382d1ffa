"""Puts a page together, within its size limit."""

import hashlib
import html
from base64 import b64encode
from importlib.resources import files

from compartor_nb.display import mathml
from compartor_nb.display.progress import progress_bar
from compartor_nb.display.style import GREY, PALETTE
from compartor_nb.errors import ModelError, counted
from compartor_nb.notation.writer import write_network
from compartor_nb.notebook.explorer.page.answers import (
    Packer,
    PageSource,
    pack_answers,
    script_json,
)
from compartor_nb.notebook.explorer.page.plan import PagePlan
from compartor_nb.notebook.explorer.page.typeset import diagram_html, equations_html, label_html
from compartor_nb.version import RELEASE

#: In bytes. Mail servers take so much, and a browser opens it at once.
MOST_BYTES = 10_000_000
#: The first answers foretell the size this well, at worst.
_MARGIN = 1.25
_ONE_AT_A_TIME = "The sliders move one at a time: the others go back to where they began."


def explorer_page(title: str, source: PageSource, plan: PagePlan, progress: bool) -> bytes:
    before, after = _frame(title, source, plan)
    packer, count, first = Packer(), len(plan.places), 0
    with progress_bar(f"Solving and checking {counted(count, 'answer')}", progress) as report:
        for done in pack_answers(source, plan, packer, report):
            size = len(before) + packer.size + len(after)
            # The first answer brings what all share, so the later ones tell what is to come.
            first = first or size
            foreseen = size + (count - done) * (size - first) / max(done - 1, 1)
            if foreseen > _MARGIN * MOST_BYTES or size > MOST_BYTES:
                raise _too_large(foreseen, count)
    if len(page := before + packer.text().encode() + after) > MOST_BYTES:
        raise _too_large(len(page), count)
    return page


def _too_large(size: float, count: int) -> ModelError:
    return ModelError(
        f"With {counted(count, 'answer')} the page would take about {size / 1e6:,.1f} MB, and the "
        f"limit is {MOST_BYTES / 1e6:g} MB. Ask for fewer sliders, steps, panels or output times."
    )


def _sliders(plan: PagePlan) -> str:
    rows = zip(plan.stops.items(), plan.places[0], strict=True)
    return "".join(
        f'<label><span>{label_html(key)}</span><input type="range" aria-label="{html.escape(key)}" '
        f'autocomplete="off" max="{len(stops) - 1}" value="{start}"><output></output></label>'
        for (key, stops), start in rows
    )


def _frame(title: str, source: PageSource, plan: PagePlan) -> tuple[bytes, bytes]:
    """All that comes before the answers, and all that comes after them."""
    css, script = (
        files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("page.css", "page.js")
    )
    digest = b64encode(hashlib.sha256(script.encode()).digest()).decode()
    panels = [[live.title, bool(each.pair)] for each, live in source.plots.panels.items()]
    options = {"panels": panels, "start": plan.places[0], "colours": PALETTE, "grey": GREY}
    network, title = source.setup.start, html.escape(title)
    before = f"""<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>{title}</title>
<style>{css}{mathml.CSS}</style>
<h1>{title}</h1>
<noscript><p class="problem">The curves need JavaScript. Open this file in a browser.</p></noscript>
<main>
<div id="controls"><div id="sliders">{_sliders(plan)}</div>
<p class="note">{_ONE_AT_A_TIME * (not plan.has_all_combinations)}</p>
<label><input type="checkbox" id="log"{" checked" * source.plots.log}> Logarithmic axes</label>
</div>
<div id="plots">
<div id="verdict" role="status"></div><div id="grid"></div><div id="notes"></div>
</div>
</main>
<h2>Model</h2>
<p class="note">With its own values. Those of the curves stand under the panels.</p>
<section id="diagram">{diagram_html(network)}</section>
<details><summary>As text</summary><pre>{html.escape(write_network(network))}</pre></details>
<h2>Moment equations</h2>
<section id="equations">{equations_html(source.setup.engine, source.method)}</section>
<p class="note">{counted(len(plan.places), "answer")}, worked out by compartor_nb {RELEASE}.</p>
<script type="application/json" id="options">{script_json(options)}</script>
<script type="application/json" id="data">"""
    after = f"</script>\n<script>{script}</script>\n</html>\n"
    return before.encode(errors="replace"), after.encode()
