"""The explorer's grid of time-course panels, with its layers."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import ipywidgets as widgets

from compartor_nb.display.live import LivePanel
from compartor_nb.display.live_values import values_html
from compartor_nb.display.style import MOST_STEP_LINES, colour, title
from compartor_nb.engine.observables import Curve, Observable
from compartor_nb.engine.readout import Readout
from compartor_nb.notebook.explorer.setup import ExplorerOptions
from compartor_nb.notebook.explorer.widgets import close_all
from compartor_nb.studies.data import series_for
from compartor_nb.studies.references import read_references

if TYPE_CHECKING:
    from compartor_nb.display.figures import Panel

_LAYERS = ("solution", "simulation", "checked")
_MOVING = "compartor-moving"


class Plots:
    def __init__(self, setup: ExplorerOptions) -> None:
        self._network, self._measured = setup.engine.network, setup.measured
        self._all_references = read_references(self._network, setup.references, setup.shown)
        self._results: dict[str, Readout | None] = dict.fromkeys(_LAYERS)
        self._curves: dict[str, dict[Observable, Curve]] = {layer: {} for layer in _LAYERS}
        self._lines: dict[Observable, Curve] = {}
        self._pinned: list[Readout] = []
        self._is_moving = False
        self.widget = widgets.GridBox().add_class("compartor-grid")
        self._build(setup.shown, False)

    def arrange(self, shown: Sequence[Observable], log: bool) -> None:
        """Other panels or other axes, with the same results in them."""
        if (list(shown), log) != (list(self.panels), self.log):
            self._build(shown, log)

    def _build(self, shown: Sequence[Observable], log: bool) -> None:
        network, old = self._network, self.widget.children
        self.log = log
        self.panels = {
            each: LivePanel(title(network, each), colour(index), bool(each.pair), log)
            for index, each in enumerate(shown)
        }
        self._references = {o: r for o, r in self._all_references.items() if o in shown}
        self._data = {o: found for o in shown if (found := series_for(network, self._measured, o))}
        for each, measured in self._data.items():
            self.panels[each].show_data(measured)
        self._time_axis: tuple[float, list[float]] | None = None
        for layer, result in self._results.items():
            self.show(layer, result)
        self._set_pinned(self._pinned)
        self.fit_axes()
        self.widget.children = [panel.widget for panel in self.panels.values()]
        close_all(old)

    def _curves_of(self, result: Readout | None) -> dict[Observable, Curve]:
        return {o: found for o in self.panels if result and (found := result.curve_at_hand(o))}

    def show(self, layer: str, result: Readout | None) -> None:
        self._results[layer] = result
        if not (result or self._curves[layer] or layer == "solution"):
            return
        self._curves[layer] = curves = self._curves_of(result)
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

    def hide_values(self) -> None:
        """One message at the start of a drag. Values for each move would slow it."""
        if not self._is_moving:
            self._is_moving = True
            self.widget.add_class(_MOVING)

    def show_values(self) -> None:
        labels = dict(zip(_LAYERS, ["", "simulated", "checked"], strict=True))
        end = self._time_axis[0] if self._time_axis else 1.0
        for each, panel in self.panels.items():
            found = {labels[layer]: c[each] for layer, c in self._curves.items() if each in c}
            panel.values.value = values_html(found, end)
        self._is_moving = False
        self.widget.remove_class(_MOVING)

    def fit_axes(self, afresh: bool = False) -> None:
        for panel in self.panels.values():
            panel.fit_axis(afresh)

    def pin(self) -> None:
        self._set_pinned([*self._pinned, *filter(None, [self._results["solution"]])])

    def unpin(self) -> None:
        self._set_pinned([])

    def _set_pinned(self, pinned: list[Readout]) -> None:
        self._pinned, self._pinned_curves = pinned, list(map(self._curves_of, pinned))
        for each, panel in self.panels.items():
            panel.show_pinned([curves[each] for curves in self._pinned_curves if each in curves])

    @property
    def steps(self) -> list[float]:
        return self._time_axis[1] if self._time_axis else []

    def legend(self, checked: str) -> list[str]:
        """bqplot's own legend would cover the curves, so this goes under the panels."""
        entries = ["Solid, with a band: mean ± 1 SD."]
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
        if self.steps:
            entries.append("Vertical: step changes.")
        return entries

    def still_panels(self, closure: str, checked: str) -> list["Panel"]:
        """The arguments label the solid and the dashed curves."""
        from compartor_nb.display.figures import Panel, Trace

        layers = [
            (self._curves["solution"], "result", closure),
            (self._curves["simulation"], "check", "simulation"),
            (self._curves["checked"], "check", checked),
            *((curves, "pinned", "pinned") for curves in self._pinned_curves),
            (self._data, "data", "data, mean ± SD"),
        ]
        panels = []
        for each, live in self.panels.items():
            traces = [Trace(curves[each], *style) for curves, *style in layers if each in curves]
            if each in self._lines:
                traces.append(Trace(self._lines[each], "reference", self._references[each].label))
            panels.append(Panel(live.figure.title, traces, bool(each.pair), live.limits))
        return panels
