"""Small tables, in plain text and in HTML."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from compartor_nb.display.markup import html_text
from compartor_nb.display.printing import printable


class TextTable(NamedTuple):
    """Cells are plain text. The first column names the rows."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    above: str = ""
    below: str = ""

    def text(self) -> str:
        if not self.head:
            return printable(self.above)
        rows = [list(map(printable, row)) for row in (self.head, *self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
        ]
        return printable("\n".join(filter(None, [self.above, *map(str.rstrip, lines), self.below])))

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in cells) + "</tr>"

        above, below = (
            "".join(f"<p>{html_text(line)}</p>" for line in text.splitlines())
            for text in (self.above, self.below)
        )
        body = "".join(row("td", cells) for cells in self.rows)
        head = row("th", self.head)
        if not self.head:
            return above
        return f"{above}<table><thead>{head}</thead><tbody>{body}</tbody></table>{below}"


def per_cent(fraction: float) -> str:
    return "–" if math.isnan(fraction) else f"{100 * fraction:.1f} %"


def number(value: float, digits: int = 4) -> str:
    """Rounded, and written out below a billion, so that 11040 can be read beside 9200."""
    text = f"{value:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(float(text)) < 1e9 else text
