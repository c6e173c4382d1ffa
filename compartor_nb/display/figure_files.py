"""A figure with its report below it, as SVG, PDF or PNG."""

import io
import textwrap

from matplotlib.figure import Figure
from matplotlib.text import Text

from compartor_nb.formats.report import Report, writable

#: Where each format keeps a description, which can be searched and copied.
_DESCRIPTIONS = {"svg": "Description", "pdf": "Subject", "png": "Description"}
_DPI, _FONT_SIZE, _LETTERS_IN_AN_INCH = 200, 7.5, 17


def figure_file(figure: Figure, kind: str, report: Report | None) -> bytes:
    """``kind`` is a key of ``_DESCRIPTIONS``. A page that has the report already gives none."""
    lines = [f"{k.capitalize()}: {text}" for k, text in report.entries().items()] if report else []
    for text in figure.findobj(Text):
        text.set_text(writable(text.get_text()))
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for legend in figure.legends:
        # Or it would follow the file's lower edge, down into the caption.
        legend.set_bbox_to_anchor((0, 0, 1, 1), figure.transFigure)
    width = int(_LETTERS_IN_AN_INCH * figure.get_figwidth())
    caption = figure.text(
        0.01,
        -0.1 / figure.get_figheight(),
        "\n".join(textwrap.fill(writable(line), width, subsequent_indent="    ") for line in lines),
        va="top",
        fontsize=_FONT_SIZE,
        linespacing=1.4,
        parse_math=False,
        usetex=False,
    )
    buffer, metadata = io.BytesIO(), {_DESCRIPTIONS[kind]: "\n".join(lines)}
    try:
        # The tight box takes in the caption, which leaves the layout of the panels as it was.
        figure.savefig(buffer, format=kind, dpi=_DPI, bbox_inches="tight", metadata=metadata)
    finally:
        caption.remove()
    return buffer.getvalue()
