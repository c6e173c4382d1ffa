"""A bqplot panel for a distribution, whose mark is updated in place."""

import bqplot as bq
import numpy as np

from compartor_nb.display.distribution_bins import distribution_title, is_whole
from compartor_nb.display.live import set_ticks, small_figure, steady_limits
from compartor_nb.display.names import unicode_name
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
        title, label = distribution_title(names), unicode_name(names[0])
        self.figure = small_figure(title, x, y, label, [self.mark])
        if len(names) == 2:
            self.figure.axes[1].label = unicode_name(names[1])
            self.figure.axes[1].label_offset = "36px"

    def show(self, histogram: Histogram | None) -> None:
        self.mark.visible = histogram is not None
        if histogram is None:
            return
        edges, shares = histogram.edges, histogram.shares
        limits = [(float(each[0]), float(each[-1])) for each in edges]
        with self.mark.hold_sync():
            if len(edges) == 1:
                self.mark.x, self.mark.y = np.repeat(edges[0], 2), np.pad(np.repeat(shares, 2), 1)
                limits.append(steady_limits(self._limits[1], 0.0, float(shares.max())))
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
