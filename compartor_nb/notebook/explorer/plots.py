"""The explorer's grid of time-course panels, with its layers."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import ipywidgets as widgets

from compartor_nb.display.live import LivePanel
from compartor_nb.display.style import MOST_STEP_LINES, colour, title
from compartor_nb.engine.observables import Curve, Observable, curve, is_available
from compartor_nb.engine.readout import Readout
from compartor_nb.network.network import Network
from compartor_nb.notebook.explorer.distributions import Frame
from compartor_nb.studies.data import Series, series_for
from compartor_nb.studies.references import read_references

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plots:
    def __init__(
        self,
        network: Network,
        shown: Sequence[Observable],
        references: Mapping[str, Any] | None,
        data: Mapping[str, Series],
    ) -> None:
        self._references = read_references(network, references, shown)
        self.panels = {
            each: LivePanel(title(network, each), colour(index), bool(each.pair))
            for index, each in enumerate(shown)
        }
        self._data = {each: found for each in shown if (found := series_for(network, data, each))}
        for each, measured in self._data.items():
            self.panels[each].show_data(measured)
        self.widget = widgets.GridBox([panel.figure for panel in self.panels.values()])
        self.widget.add_class("compartor-grid")
        if len(shown) in (1, 2, 4):
            self.widget.add_class("compartor-pairs")
        self._time_axis: tuple[float, list[float]] | None = None
        self._curves: dict[str, dict[Observable, Curve]] = {
            "solution": {},
            "simulation": {},
            "checked": {},
        }
        self._lines: dict[Observable, Curve] = {}
        self._pinned: list[dict[Observable, Curve]] = []

    def show(self, layer: str, result: Readout | None) -> None:
        if not (result or self._curves[layer] or layer == "solution"):
            return
        data = result.statistics if result else None
        self._curves[layer] = curves = {
            each: curve(data, each) for each in self.panels if data and is_available(data, each)
        }
        for each, panel in self.panels.items():
            panel.show(layer, curves.get(each))
        if layer == "solution":
            self._show_surroundings(result)

    def _show_surroundings(self, result: Readout | None) -> None:
        self._lines = {}
        if result:
            end = float(result.statistics.times[-1])
            self._lines = {o: r.curve(result.schedule, end) for o, r in self._references.items()}
            steps = result.schedule.step_times(end)
            if self._time_axis != (time_axis := (end, steps * (len(steps) <= MOST_STEP_LINES))):
                self._time_axis = time_axis
                for panel in self.panels.values():
                    panel.show_time_axis(*time_axis)
        for each in self._references:
            self.panels[each].show("reference", self._lines.get(each))

    def fit_axes(self, afresh: bool = False) -> None:
        for panel in self.panels.values():
            panel.fit_axis(afresh)

    def pin(self) -> None:
        self._set_pinned([*self._pinned, self._curves["solution"]])

    def unpin(self) -> None:
        self._set_pinned([])

    def _set_pinned(self, pinned: list[dict[Observable, Curve]]) -> None:
        self._pinned = pinned
        for each, panel in self.panels.items():
            panel.show_pinned([curves[each] for curves in pinned if each in curves])

    def legend(self, checked: str) -> list[str]:
        """bqplot's own legend would cover the curves, so this goes under the panels."""
        entries = ["Line and band: mean ± 1 SD."]
        if self._curves["simulation"]:
            entries.append("Dashed, with a grey band: simulation.")
        if self._curves["checked"]:
            entries.append(f"Dashed, with a grey band: {checked}.")
        if self._data:
            entries.append("Points: data.")
        if self._pinned:
            entries.append("Thin grey: pinned.")
        if self._references:
            entries.append(f"Dotted: {', '.join(r.label for r in self._references.values())}.")
        if self._time_axis and self._time_axis[1]:
            entries.append("Vertical: step changes.")
        return entries

    def figure(self, note: str, checked: str, frames: Sequence[Frame], when: str) -> "Figure":
        """With a further panel for each distribution in ``frames``."""
        from compartor_nb.display.distribution_plots import draw_distribution
        from compartor_nb.display.figures import Panel, Trace, add_note, time_courses

        solved, simulated = self._curves["solution"], self._curves["simulation"]
        label = "simulation" if simulated else checked
        simulated = simulated or self._curves["checked"]
        layers = [
            *((curves, "pinned", "pinned") for curves in self._pinned),
            (self._data, "data", "data, mean ± SD"),
            (simulated, "solid", label),
            (solved, "dashed", "moment equations") if simulated else (solved, "solid", ""),
        ]
        panels = []
        for each, live in self.panels.items():
            traces = [Trace(curves[each], *style) for curves, *style in layers if each in curves]
            if each in self._lines:
                traces.append(Trace(self._lines[each], "reference", self._references[each].label))
            panels.append(Panel(live.figure.title, traces, bool(each.pair)))
        drawn = [each.histogram for each in frames if each.histogram]
        steps = self._time_axis[1] if self._time_axis else ()
        figure = time_courses(panels + [Panel("", [])] * len(drawn), steps, note)
        for index, (ax, bins) in enumerate(zip(figure.axes[len(panels) :], drawn, strict=True)):
            for line in list(ax.lines):
                line.remove()
            ax.relim()
            draw_distribution(ax, bins, when, index)
        for histogram, (_, text) in frames:
            add_note(figure, f"{histogram.title}: {text}" if histogram else text)
        return figure
