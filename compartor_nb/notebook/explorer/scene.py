"""What an explorer has on screen, as a Matplotlib figure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from compartor_nb.display.annotations import GivenAxes
from compartor_nb.display.distribution_plots import draw_distribution
from compartor_nb.display.figures import Panel, time_courses
from compartor_nb.display.sheet import Sheet
from compartor_nb.display.style import GREY, folded
from compartor_nb.notebook.explorer.distributions import PanelView, titled_lines
from compartor_nb.notebook.explorer.status import Line, is_warning

#: The style of a pin's dashed curves, which no other figure has.
_PINNED_CHECK = "pinned check"


class Scene(NamedTuple):
    """It does not change, so it can be drawn while the sliders move on."""

    panels: Sequence[Panel]
    steps: Sequence[float]
    log: bool
    lines: Sequence[Line]
    #: The distributions, and their time in words.
    frames: Sequence[PanelView]
    when: str

    def for_file(self) -> Figure:
        return self.draw(None, self.log, is_for_file=True)

    def draw(self, given: GivenAxes, log: bool, is_for_file: bool = False) -> Figure:
        sheet, frames = Sheet(given, log, is_for_file), [f for f in self.frames if f.histogram]
        panels = [
            each._replace(
                title=folded(each.title),
                traces=[trace for trace in each.traces if trace.style != _PINNED_CHECK],
            )
            for each in self.panels
        ]
        spare = time_courses(sheet, panels, self.steps, len(frames))
        axes = sheet.figure.axes if given is None else np.ravel(np.array(given, dtype=object))
        for ax, panel in zip(axes, self.panels, strict=False):
            for curve in (each.curve for each in panel.traces if each.style == _PINNED_CHECK):
                ax.plot(curve.times, curve.mean, "--", color=GREY, linewidth=1)
        for index, (ax, (histogram, _, pinned)) in enumerate(zip(spare, frames, strict=True)):
            assert histogram
            draw_distribution(ax, histogram, self.when, index)
            if folded(ax.get_title()) != ax.get_title():
                ax.title.set_text(f"{folded(histogram.title)}\n{self.when}")
            for each in pinned:
                ax.stairs(each.shares, each.edges[0], color=GREY)
        # The notes share one colour, which the last of them sets.
        for line in sorted([*self.lines, *titled_lines(self.frames)], key=is_warning):
            if line[1]:
                sheet.note(line[1], is_warning(line))
        return sheet.figure
