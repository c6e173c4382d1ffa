"""Matplotlib figures of time courses, in the paper's style."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from compartor_nb.display.sheet import Sheet, plain
from compartor_nb.display.style import GREY, MOST_STEP_LINES, colour
from compartor_nb.display.tables import number
from compartor_nb.engine.observables import Curve
from compartor_nb.studies.histograms import Histogram

#: As in the explorer: solid is the result, dashed is what checks it, and dotted is a reference.
_LINES: dict[str, dict[str, Any]] = {
    "result": {"linestyle": "-"},
    "check": {"linestyle": "--", "color": "black", "linewidth": 1.2, "zorder": 2.1},
    "pinned": {"linestyle": "-", "color": GREY, "linewidth": 1},
    "run": {"color": "black", "linewidth": 0.6, "alpha": 0.6, "drawstyle": "steps-post"},
    "reference": {"linestyle": ":", "color": GREY},
    "level": {"linestyle": ":", "color": GREY},
}
_STAR: dict[str, Any] = {"marker": "*", "ms": 13, "markeredgecolor": "white", "linestyle": ""}


class Trace(NamedTuple):
    curve: Curve
    #: A key of ``_LINES``, or "data". A level is a reference that has its value written on it.
    style: str = "result"
    label: str = ""


class Panel(NamedTuple):
    title: str
    traces: Sequence[Trace]
    is_correlation: bool = False
    #: Of the value axis. Those of a linear axis take in 0, and are ignored on a log axis.
    limits: tuple[float, float] | None = None


def time_courses(
    sheet: Sheet, panels: Sequence[Panel], steps: Sequence[float] = (), spare: int = 0
) -> list[Axes]:
    """Returns ``spare`` further axes, for the caller to fill."""
    axes = sheet.panels(len(panels) + spare)
    legend: dict[str, Any] = {}
    for index, (panel, ax) in enumerate(zip(panels, axes, strict=False)):
        # A second result on the same axes takes the next colour.
        earlier = sum(line.get_gid() == "result" for line in ax.lines)
        for trace in panel.traces:
            sample = _draw(ax, trace, colour(index + earlier))
            if trace.label:
                legend.setdefault(trace.label, sample)
        for time in steps if len(steps) <= MOST_STEP_LINES else ():
            ax.axvline(time, color=GREY, linewidth=0.6, alpha=0.6)
        has_points = any(trace.style == "data" for trace in panel.traces)
        ax.set(xlabel="time", xmargin=0.03 * has_points)
        ax.set_title(plain(panel.title), fontsize=11)
        if panel.is_correlation:
            ax.set_ylim(-1.05, 1.05)
        elif panel.traces:
            sheet.scale(ax, *(trace.curve.mean for trace in panel.traces))
            if panel.limits and (panel.limits[0] > 0) == (ax.get_yscale() == "log"):
                ax.set_ylim(panel.limits)
    sheet.legend(legend)
    return axes[len(panels) :]


def _draw(ax: Axes, trace: Trace, shade: str) -> Any:
    """Returns what stands for the trace in a legend."""
    (times, mean, std), style, _ = trace
    if style == "data":
        return ax.errorbar(times, mean, std, fmt="o", color="black", markersize=3, lw=0.8)
    line = {"color": shade, "linewidth": 1.5, **_LINES[style]}
    ax.plot(times, mean, marker="o" if len(times) == 1 else "", gid=style, **line)
    if std is not None and style in ("result", "check"):
        band = shade if style == "result" else GREY
        ax.fill_between(times, mean - std, mean + std, color=band, alpha=0.25, lw=0)
    if style == "level":
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "fontsize": 9}
        ax.annotate(number(mean[-1]), (times[-1], mean[-1]), (-2, 3), **place)
    return Line2D([], [], **line)


def histogram_figure(histograms: Sequence[Histogram], note: str) -> Figure:
    sheet, legend = Sheet(), {}
    axes = sheet.panels(len(histograms))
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
                (legend["expansion point"],) = ax.plot(*each.marker, color=colour(1), **_STAR)
        ax.set_xlabel(plain(each.labels[0]))
        ax.set_title(plain(each.title), fontsize=11)
    sheet.legend(legend)
    return sheet.note(note)
