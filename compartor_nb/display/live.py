"""bqplot panels whose marks are updated in place."""

import html
import math
from collections.abc import Sequence
from typing import Any

import bqplot as bq
import numpy as np
from ipywidgets import HTML, Box, Layout

from compartor_nb.arrays import Array
from compartor_nb.display.markup import html_text
from compartor_nb.display.style import GREY
from compartor_nb.engine.observables import Curve
from compartor_nb.engine.span import round_up

_NOTHING = np.empty(0)
_MOST_DECADES = 12
#: On a log axis this stands for 0 and less, out of sight below.
_FAR_BELOW = 1e-200


def steady_limits(
    current: tuple[float, float] | None, low: float, high: float
) -> tuple[float, float]:
    """Round limits around the data. They stay until the data leave them or fill under a third."""
    low = min(low, 0.0)
    if current and current[0] <= low and high <= current[1] < current[0] + 3 * (high - low):
        return current
    if high - low < 1e-12:
        return current or (0.0, 1.0)
    unit = round_up((high - low) / 8)
    return unit * math.floor(1.1 * low / unit), unit * math.ceil(1.1 * high / unit)


def decade_limits(
    current: tuple[float, float] | None, low: float, high: float
) -> tuple[float, float]:
    """Powers of ten around positive data. They stay until the data leave them or fill too few."""
    top = math.floor(math.log10(high)) + 1
    low, high = 10.0 ** max(math.floor(math.log10(low)), top - _MOST_DECADES), 10.0**top
    if current and low / 11 < current[0] <= low and high <= current[1] < 11 * high:
        return current
    return low, high


def set_log_ticks(axis: bq.Axis, low: float, high: float) -> None:
    first, last = round(math.log10(low)), round(math.log10(high))
    ticks = 10.0 ** np.arange(first, last + 1, math.ceil((last - first) / 5))
    with axis.hold_sync():
        axis.tick_values = ticks if last - first > 1 else low * np.array([1, 2, 5, 10])
        axis.tick_format = "~g" if first >= -3 and last <= 5 else "~e"


def set_ticks(axis: bq.Axis, low: float, high: float, most: int = 6) -> None:
    """A few round ticks. bqplot's own are either crowded or not round."""
    unit = round_up((high - low) / most)
    with axis.hold_sync():
        axis.tick_values = unit * np.arange(math.ceil(low / unit - 1e-9), high / unit + 1e-9)
        largest = max(-low, high)
        axis.tick_format = "~g" if 1e-3 <= largest < 1e4 else "~s" if 1 < largest < 1e12 else ".2~e"


def small_figure(x: Any, y: Any, x_label: str, marks: Sequence[Any]) -> bq.Figure:
    ticks = {"tick_style": {"font-size": "11px"}, "grid_lines": "none", "tick_format": "~g"}
    axes = [
        bq.Axis(scale=x, label=x_label, label_offset="28px", **ticks),
        bq.Axis(scale=y, side="left", **ticks),
    ]
    figure = bq.Figure(
        axes=axes,
        marks=list(marks),
        # explorer.css repeats the margins, to lay the values over the curves.
        fig_margin={"top": 32, "bottom": 34, "left": 46, "right": 14},
        min_aspect_ratio=0.01,
        max_aspect_ratio=100,
        padding_y=0,
        display_toolbar=False,
        layout=Layout(width="auto", height="var(--compartor-panel-height, 190px)", min_width="0"),
    )
    figure.add_class("compartor-panel")
    return figure


def titled(title: str, figure: bq.Figure, *overlays: HTML) -> Box:
    """The title is HTML, which folds to the panel's width. bqplot's own would run over."""
    words = html_text(title).replace("_", "_<wbr>")
    heading = HTML(f'<p title="{html.escape(title)}">{words}</p>')
    parts = [figure, heading.add_class("compartor-title")]
    parts += [each.add_class("compartor-values") for each in overlays]
    return Box(parts).add_class("compartor-cell")


def joined(lines: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """All in one line with gaps, since they may differ in their x."""
    x = np.concatenate([_NOTHING, *(np.append(x, x[-1]) for x, _ in lines)])
    return x[:-1], np.concatenate([_NOTHING, *(np.append(y, np.nan) for _, y in lines)])[:-1]


class LivePanel:
    """One quantity over time. Each layer is one mark, so that an update is one message."""

    def __init__(self, title: str, colour: str, is_correlation: bool, log: bool) -> None:
        self._is_log = log and not is_correlation
        self._x = bq.LinearScale(min=0, max=1, allow_padding=False)
        scale, low, high = (bq.LogScale, 1, 10) if self._is_log else (bq.LinearScale, -1, 1)
        self._y = scale(min=low, max=high, allow_padding=False)
        self._set_ticks = set_log_ticks if self._is_log else set_ticks
        self._is_correlation = is_correlation
        self.limits: tuple[float, float] | None = None
        self._extents: dict[str, tuple[float, float]] = {}
        scales = {"x": self._x, "y": self._y}
        full_height = {"x": self._x, "y": bq.LinearScale(min=0, max=1, allow_padding=False)}

        def banded(shade: str, **style: Any) -> bq.Lines:
            fill = {"fill": "between", "fill_colors": [shade] * 3, "fill_opacities": [0.2] * 3}
            return bq.Lines(scales=scales, colors=[shade], **fill, **style)

        self.marks = {
            "steps": bq.Lines(scales=full_height, colors=[GREY], stroke_width=0.7),
            "pinned": bq.Lines(scales=scales, colors=[GREY], stroke_width=1.2),
            "pinned check": bq.Lines(
                scales=scales, colors=[GREY], stroke_width=1, line_style="dashed"
            ),
            "simulation": banded(GREY, line_style="dashed"),
            "checked": banded(GREY, line_style="dashed"),
            "reference": bq.Lines(scales=scales, colors=[GREY], line_style="dotted"),
            "solution": banded(colour),
        }
        self.figure = small_figure(self._x, self._y, "time", list(self.marks.values()))
        self._set_ticks(self.figure.axes[1], low, high)
        self.title, self.values = title, HTML()
        self.widget = titled(title, self.figure, self.values)

    def show(self, layer: str, curve: Curve | None) -> None:
        mark = self.marks[layer]
        if curve is None:
            self._set(layer, _NOTHING, _NOTHING)
        elif curve.std is None:
            self._set(layer, curve.times, curve.mean, [1.0])
        else:
            rows = np.array([curve.mean - curve.std, curve.mean, curve.mean + curve.std])
            self._set(layer, curve.times, rows, [0.0, 1.0, 0.0] if mark.fill == "between" else None)

    def show_pinned(self, layer: str, curves: Sequence[Curve]) -> None:
        self._set(layer, *joined([(each.times, each.mean) for each in curves]))

    def show_data(self, data: Curve) -> None:
        """Means as points, with bars of ±1 SD. Added once, under the solution."""
        scales, gaps = self.marks["solution"].scales, np.full(len(data.mean), np.nan)
        spread = np.nan_to_num(data.std if data.std is not None else 0.0)
        ends = np.column_stack([data.mean - spread, data.mean + spread, gaps])
        self.marks["bars"] = bq.Lines(scales=scales, colors=[GREY], stroke_width=1)
        self.marks["data"] = bq.Scatter(
            x=data.times, y=self._drawable(data.mean), scales=scales, colors=[GREY], default_size=24
        )
        self._set("bars", np.repeat(data.times, 3), ends.ravel())
        self.figure.marks = [self.marks["bars"], self.marks["data"], *self.figure.marks]

    def show_time_axis(self, end: float, steps: Sequence[float]) -> None:
        self._x.max = end
        set_ticks(self.figure.axes[0], 0, end, most=5)
        with self.marks["steps"].hold_sync():
            self.marks["steps"].x = np.repeat(np.array(steps, dtype=float), 3)[:-1]
            self.marks["steps"].y = np.tile([0.0, 1.0, np.nan], len(steps))[:-1]

    def _drawable(self, values: Any) -> Any:
        return np.maximum(values, _FAR_BELOW) if self._is_log else values

    def _set(self, layer: str, x: Any, y: Any, opacities: list[float] | None = None) -> None:
        mark = self.marks[layer]
        if y.size and np.isnan(y[..., -1]).any():
            # bqplot places a label at a line's last point, and fails on a NaN there.
            drawn = np.flatnonzero(~np.isnan(np.atleast_2d(y)).any(axis=0))
            x, y = (
                (x[: drawn[-1] + 1], y[..., : drawn[-1] + 1]) if len(drawn) > 1 else (_NOTHING,) * 2
            )
        if len(x) == 0 == len(mark.x):
            return
        y = self._drawable(y)
        if np.array_equal(mark.x, x) and opacities in (None, mark.opacities):
            mark.y = y
        else:
            with mark.hold_sync():
                mark.x, mark.y, mark.opacities = x, y, opacities or mark.opacities
        self._extents.pop(layer, None)
        if not y.size or math.isnan(high := np.fmax.reduce(y, axis=None)):
            return
        if self._is_log:
            # A band's lower edge may pass through 0, so only the line sets the lower limit.
            line = y[1] if y.ndim == 2 else y
            y = line[line > _FAR_BELOW]
        if y.size:
            self._extents[layer] = float(np.fmin.reduce(y, axis=None)), float(high)

    def fit_axis(self, afresh: bool = False) -> None:
        if self._is_correlation or not self._extents:
            return
        extents = dict(self._extents)
        if extents.keys() >= {"checked", "solution"}:
            # A closure that runs away leaves the panel, or it would flatten the truth.
            (low, high), (least, most) = extents["checked"], extents["solution"]
            reach = high - min(low, 0.0)
            extents["solution"] = max(least, min(low, 0.0) - reach / 4), min(most, high + reach)
        lows, highs = zip(*extents.values(), strict=True)
        around = decade_limits if self._is_log else steady_limits
        limits = around(None if afresh else self.limits, min(lows), max(highs))
        if limits != self.limits:
            self.limits = limits
            with self._y.hold_sync():
                self._y.min, self._y.max = limits
            self._set_ticks(self.figure.axes[1], *limits)
