"""Matplotlib figures of time courses, in the paper's style."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from compartor_nb.display.style import GREY, MOST_STEP_LINES, colour
from compartor_nb.engine.observables import Curve
from compartor_nb.studies.histograms import Histogram

#: For each kind of curve: its line, and whether its spread is a filled band or a dotted outline.
_STYLES: dict[str, tuple[dict[str, Any], bool]] = {
    "solid": ({"linestyle": "-"}, True),
    "dashed": ({"linestyle": "--", "color": "black"}, False),
    "pinned": ({"linestyle": "-", "color": GREY, "linewidth": 1}, False),
    "run": ({"color": "black", "linewidth": 0.6, "alpha": 0.6, "drawstyle": "steps-post"}, False),
    "reference": ({"linestyle": ":", "color": GREY}, False),
}

_LETTERS_IN_AN_INCH, _WARNING = 14, "#B03A00"


class Trace(NamedTuple):
    curve: Curve
    style: str = "solid"
    label: str = ""


class Panel(NamedTuple):
    title: str
    traces: Sequence[Trace]
    is_correlation: bool = False


class NotebookFigure(Figure):
    """Shows in a notebook whether or not pyplot's inline back end is on."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure, dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def plain(text: str) -> str:
    """Text that Matplotlib will not read as maths."""
    return text.replace("$", r"\$")


def grid(count: int, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    columns = count if count <= 4 else 3 if count in (5, 6, 9) else 4
    rows = math.ceil(count / columns)
    width = max(4.8, min(3.3 * columns, 11))
    figure = NotebookFigure(figsize=(width, height * rows + 0.2), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.ticklabel_format(axis="both", scilimits=(-3, 5), useOffset=False, useMathText=True)
    return figure, axes


def add_legend(figure: Figure, entries: Mapping[str, Any]) -> None:
    if entries:
        labels = [plain(label) for label in entries]
        figure.legend(entries.values(), labels, loc="outside lower center", ncols=4, frameon=False)


def add_note(figure: Figure, note: str, is_warning: bool = False) -> None:
    """A line above the panels, under any that is there. It is broken to fit the figure."""
    lines = textwrap.fill(plain(note), int(_LETTERS_IN_AN_INCH * figure.get_figwidth()))
    text = "\n".join(filter(None, [figure.get_suptitle(), lines]))
    figure.suptitle(text, fontsize=9, color=_WARNING if is_warning else "black")
    figure.set_figheight(figure.get_figheight() + 0.15 * (lines.count("\n") + 1))


def time_courses(panels: Sequence[Panel], steps: Sequence[float] = (), note: str = "") -> Figure:
    figure, axes = grid(len(panels))
    legend: dict[str, Any] = {}
    for index, (panel, ax) in enumerate(zip(panels, axes, strict=True)):
        for (times, mean, std), style, label in panel.traces:
            if style == "data":
                legend[label] = ax.errorbar(
                    times, mean, std, fmt="o", color="black", markersize=3, lw=0.8
                )
                continue
            line, filled = _STYLES[style]
            line = {"color": colour(index), "linewidth": 1.5, **line}
            ax.plot(times, mean, marker="o" if len(times) == 1 else "", **line)
            if std is not None and filled:
                ax.fill_between(
                    times, mean - std, mean + std, color=line["color"], alpha=0.25, lw=0
                )
            elif std is not None and style != "pinned":
                for edge in (mean - std, mean + std):
                    ax.plot(times, edge, **{**line, "linestyle": ":", "linewidth": 1})
            if label and label not in legend:
                legend[label] = Line2D([], [], **line)
        for time in steps if len(steps) <= MOST_STEP_LINES else ():
            ax.axvline(time, color=GREY, linewidth=0.6, alpha=0.6)
        ax.set(xlabel="time", xmargin=0)
        ax.set_title(plain(panel.title), fontsize=11)
        if panel.is_correlation:
            ax.set_ylim(-1.05, 1.05)
    add_legend(figure, legend)
    if note:
        add_note(figure, note)
    return figure


def histogram_figure(histograms: Sequence[Histogram], note: str) -> Figure:
    figure, axes = grid(len(histograms))
    legend = {}
    for index, (each, ax) in enumerate(zip(histograms, axes, strict=True)):
        if len(each.edges) == 1:
            ax.stairs(each.shares, each.edges[0], fill=True, color=colour(index), alpha=0.6)
            ax.set_ylabel("share")
            if each.marker:
                legend["mean by the moment equations"] = ax.axvline(*each.marker, color="black")
        else:
            shares = np.ma.masked_equal(each.shares.T, 0)
            ax.pcolormesh(*each.edges, shares, cmap="viridis", norm=PowerNorm(0.5), rasterized=True)
            ax.set_ylabel(plain(each.labels[1]))
            if each.marker:
                star: dict[str, Any] = {
                    "marker": "*",
                    "markersize": 13,
                    "markeredgecolor": "white",
                    "linestyle": "",
                }
                (legend["expansion point"],) = ax.plot(*each.marker, color=colour(1), **star)
        ax.set_xlabel(plain(each.labels[0]))
        ax.set_title(plain(each.title), fontsize=11)
    add_legend(figure, legend)
    figure.suptitle(plain(note), fontsize=9)
    return figure
