"""Histograms as bqplot figures, which follow the notebook's theme."""

import bqplot as bq
import numpy as np
from ipywidgets import Box

from compartor_nb.arrays import Array
from compartor_nb.display.live import set_ticks, small_figure, titled
from compartor_nb.display.style import GREY, PALETTE
from compartor_nb.studies.histograms import Histogram


def histogram_widget(histogram: Histogram, colour: str) -> Box:
    marker = histogram.marker or ()
    limits = [
        (min([edges[0], *marker[axis : axis + 1]]), max([edges[-1], *marker[axis : axis + 1]]))
        for axis, edges in enumerate(histogram.edges)
    ]
    if len(limits) == 1:
        limits.append((0.0, 1.12 * histogram.shares.max() or 1.0))
    x, y = (bq.LinearScale(min=float(a), max=float(b), allow_padding=False) for a, b in limits)
    draw = _bars if len(histogram.edges) == 1 else _map
    marks = draw(histogram, {"x": x, "y": y}, colour)
    figure = small_figure(x, y, histogram.labels[0], marks)
    figure.layout.height = "160px"
    for axis, (low, high) in zip(figure.axes, limits, strict=True):
        set_ticks(axis, low, high, most=4)
    if len(histogram.edges) == 2:
        figure.axes[1].label, figure.axes[1].label_offset = histogram.labels[1], "36px"
    return titled(histogram.title, figure)


def outline(histogram: Histogram) -> tuple[Array, Array]:
    """Of its bars, from the axis and back to it."""
    return np.repeat(histogram.edges[0], 2), np.pad(np.repeat(histogram.shares, 2), 1)


def _bars(histogram: Histogram, scales: dict[str, bq.Scale], colour: str) -> list[bq.Mark]:
    x, y = outline(histogram)
    fill = {"fill": "inside", "fill_colors": [colour], "fill_opacities": [0.6]}
    marks = [bq.Lines(x=x, y=y, scales=scales, stroke_width=0, **fill)]
    if histogram.marker:
        line = {"x": [*histogram.marker] * 2, "y": [0, scales["y"].max]}
        marks.append(bq.Lines(**line, scales=scales, colors=[GREY]))
    return marks


def _map(histogram: Histogram, scales: dict[str, bq.Scale], _: str) -> list[bq.Mark]:
    # An empty bin on each side, since bqplot needs two at least to find their width.
    x, y = (np.append(e, 2 * e[-1] - e[-2]) - (e[1] - e[0]) / 2 for e in histogram.edges)
    shades = {**scales, "color": bq.ColorScale(scheme="viridis", min=0)}
    marks = [bq.HeatMap(x=x, y=y, color=np.sqrt(np.pad(histogram.shares.T, 1)), scales=shades)]
    if histogram.marker:
        place = {"x": histogram.marker[:1], "y": histogram.marker[1:], "align": "middle"}
        marks.append(
            bq.Label(**place, text=["★"], default_size=22, colors=[PALETTE[1]], scales=scales)
        )
    return marks
