"""What an explorer has on screen, as a Matplotlib figure."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from compartor_nb.display.distribution_plots import draw_distribution
from compartor_nb.display.figures import Panel, time_courses
from compartor_nb.display.sheet import Sheet
from compartor_nb.notebook.explorer.distributions import PanelView
from compartor_nb.notebook.explorer.status import Line, is_warning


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
        return self.draw(Sheet(log=self.log, is_for_file=True))

    def draw(self, sheet: Sheet) -> Figure:
        histograms = [each.histogram for each in self.frames if each.histogram]
        spare = time_courses(sheet, self.panels, self.steps, len(histograms))
        for index, (ax, histogram) in enumerate(zip(spare, histograms, strict=True)):
            draw_distribution(ax, histogram, self.when, index)
        lines = [
            (kind, f"{histogram.title}: {text}" if histogram else text)
            for histogram, (kind, text) in self.frames
        ]
        # The notes share one colour, which the last of them sets.
        for line in sorted([*self.lines, *lines], key=is_warning):
            if line[1]:
                sheet.note(line[1], is_warning(line))
        return sheet.figure
