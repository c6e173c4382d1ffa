"""A result as one HTML page, which has no script and loads nothing."""

from base64 import b64encode

import pandas as pd

from compartor_nb.display.markup import html_text
from compartor_nb.display.tables import TextTable, number
from compartor_nb.errors import counted
from compartor_nb.formats.report import Report
from compartor_nb.formats.table_files import csv_file

#: A browser is slow with more. The page's CSV has all.
_MOST_CELLS = 20_000
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem } h2 { font-size: 1.1rem; margin-top: 1.8rem }
img { max-width: 100% }
.verdict { border-left: 4px solid #555; background: #f3f3f3; padding: .5rem 1rem }
.verdict p { margin: .2rem 0 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .2rem 1rem }
dt { font-weight: 600 } dd { margin: 0; overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
pre, .wide { overflow-x: auto }
</style>"""


def result_page(
    title: str, report: Report, summary: TextTable, svg: bytes | None, frame: pd.DataFrame | None
) -> bytes:
    verdict = "".join(f"<p>{html_text(line)}</p>" for line in report.verdict)
    settings = "".join(
        f"<dt>{heading.capitalize()}</dt><dd>{html_text(text)}</dd>"
        for heading, text in report.entries().items()
        if heading != "verdict"
    )
    parts = [
        _HEAD,
        f"<title>{html_text(title)}</title><h1>{html_text(title)}</h1>",
        f'<div class="verdict">{verdict}</div><dl>{settings}</dl>',
        f'<img alt="The plot" src="{_address("image/svg+xml", svg)}">' if svg else "",
        f'<div class="wide">{summary._replace(above="", below="").html()}</div>',
        "" if frame is None else _numbers(frame, report),
        "<h2>Model</h2><p>The parameters and the initial state above replace its own.</p>",
        f"<pre>{html_text(report.model.strip())}</pre></html>\n",
    ]
    return "\n".join(filter(None, parts)).encode(errors="replace")


def _address(media: str, data: bytes) -> str:
    return f"data:{media};base64,{b64encode(data).decode()}"


def _numbers(frame: pd.DataFrame, report: Report) -> str:
    table = frame.reset_index(allow_duplicates=True).head(_MOST_CELLS // (frame.shape[1] + 1))
    rows = [list(map(_text, row)) for row in table.itertuples(index=False, name=None)]
    extent = f"The first {len(table):,} of " * (len(table) < len(frame)) + counted(
        len(frame), "row"
    )
    link = f'<a download="table.csv" href="{_address("text/csv", csv_file(frame, report))}">'
    return (
        f"<h2>Table</h2><p>{link}Download as CSV</a></p><details><summary>{extent}</summary>"
        f'<div class="wide">{TextTable(list(map(str, table)), rows).html()}</div></details>'
    )


def _text(value: object) -> str:
    return "–" if pd.isna(value) else number(value, 6) if isinstance(value, float) else str(value)
