"""A bqplot panel for a distribution, whose mark is updated in place."""

from collections.abc import Sequence

import bqplot as bq
import numpy as np
from ipywidgets import HTML

from compartor_nb.display.distribution_bins import distribution_title, is_whole
from compartor_nb.display.live import joined, set_ticks, small_figure, steady_limits, titled
from compartor_nb.display.live_histograms import outline
from compartor_nb.display.live_values import shares_html
from compartor_nb.display.names import unicode_name
from compartor_nb.display.style import GREY
from compartor_nb.studies.distribution import Names
from compartor_nb.studies.histograms import Histogram


class LiveDistribution:
    """Bars for one species, and a map for two."""

    def __init__(self, names: Names, colour: str) -> None:
        x, y = (bq.LinearScale(min=0, max=1, allow_padding=False) for _ in "xy")
        self._limits: list[tuple[float, float] | None] = [None, None]
        if len(names) == 1:
            fill = {"fill": "inside", "fill_colors": [colour], "fill_opacities": [0.6]}
            self.mark = bq.Lines(scales={"x": x, "y": y}, stroke_width=0, **fill)
        else:
            scales = {"x": x, "y": y, "color": bq.ColorScale(scheme="viridis", min=0, max=1)}
            self.mark = bq.HeatMap(x=[0, 1], y=[0, 1], color=np.zeros((2, 2)), scales=scales)
        self.pinned = bq.Lines(scales={"x": x, "y": y}, colors=[GREY], stroke_width=1.2)
        self.figure = small_figure(x, y, unicode_name(names[0]), [self.mark, self.pinned])
        self._values = HTML()
        self.widget = titled(distribution_title(names), self.figure, self._values)
        if len(names) == 2:
            self.figure.axes[1].label = unicode_name(names[1])
            self.figure.axes[1].label_offset = "36px"

    def show(self, histogram: Histogram | None, pinned: Sequence[Histogram] = ()) -> None:
        """``pinned`` are drawn as outlines, which a map has no room for."""
        self.mark.visible = self.pinned.visible = histogram is not None
        if histogram is None:
            self._values.value = ""
            return
        edges, shares = histogram.edges, histogram.shares
        limits = [(float(each[0]), float(each[-1])) for each in edges]
        with self.pinned.hold_sync():
            self.pinned.x, self.pinned.y = joined(list(map(outline, pinned)))
        with self.mark.hold_sync():
            if len(edges) == 1:
                self.mark.x, self.mark.y = outline(histogram)
                reach = np.concatenate([self.mark.x, self.pinned.x])
                highest = max(float(each.shares.max()) for each in (histogram, *pinned))
                limits = [(float(reach.min()), float(reach.max()))]
                limits.append(steady_limits(self._limits[1], 0.0, highest))
            else:
                self.mark.x, self.mark.y = ((each[1:] + each[:-1]) / 2 for each in edges)
                self.mark.color = np.sqrt(shares.T / (shares.max() or 1))
        axes = zip(
            self.figure.axes, self._limits, limits, [*map(is_whole, edges), False], strict=False
        )
        for axis, before, (low, high), has_counts in axes:
            if (low, high) != before:
                with axis.scale.hold_sync():
                    axis.scale.min, axis.scale.max = low, high
                # No ticks between the few counts of a short axis.
                set_ticks(axis, low, high, most=min(6, round(high - low)) if has_counts else 6)
        self._limits = [*limits]
        self._values.value = shares_html(histogram, limits)
