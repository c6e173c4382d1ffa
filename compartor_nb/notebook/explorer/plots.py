"""The explorer's grid of time-course panels, with its layers."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from compartor_nb.display.live import LivePanel
from compartor_nb.display.live_values import values_html
from compartor_nb.display.style import MOST_STEP_LINES, colour, whole_title
from compartor_nb.engine.observables import Curve, Observable
from compartor_nb.engine.readout import Readout
from compartor_nb.notebook.explorer import status
from compartor_nb.notebook.explorer.answer import LAYERS, Answer
from compartor_nb.notebook.explorer.layout import PanelGrid
from compartor_nb.notebook.explorer.setup import ExplorerOptions
from compartor_nb.notebook.explorer.widgets import close_all
from compartor_nb.studies.data import series_for
from compartor_nb.studies.references import read_references

if TYPE_CHECKING:
    from compartor_nb.display.figures import Panel

#: The mark that keeps each layer when it is pinned.
_PINNED = {"solution": "pinned", "simulation": "pinned check", "checked": "pinned check"}
_MOVING = "compartor-moving"


class Plots:
    def __init__(self, setup: ExplorerOptions, grid: PanelGrid) -> None:
        self._network, self._measured = setup.engine.network, setup.measured
        self._all_references = read_references(self._network, setup.references, setup.shown)
        self._results: dict[str, Readout | None] = dict.fromkeys(LAYERS)
        self._curves: dict[str, dict[Observable, Curve]] = {layer: {} for layer in LAYERS}
        self.pins: list[Answer] = []
        self.panels: dict[Observable, LivePanel] = {}
        self._is_moving, self._grid = False, grid
        self._build(setup.shown, False)

    def arrange(self, shown: Sequence[Observable], log: bool) -> None:
        """Other panels or other axes, with the same results in them."""
        if (list(shown), log) != (list(self.panels), self.log):
            self._build(shown, log)

    def _build(self, shown: Sequence[Observable], log: bool) -> None:
        network, old = self._network, [panel.widget for panel in self.panels.values()]
        self.log = log
        self.panels = {
            each: LivePanel(whole_title(network, each), colour(index), bool(each.pair), log)
            for index, each in enumerate(shown)
        }
        self._references = {o: r for o, r in self._all_references.items() if o in shown}
        self._data = {o: found for o in shown if (found := series_for(network, self._measured, o))}
        for each, measured in self._data.items():
            self.panels[each].show_data(measured)
        self._time_axis: tuple[float, list[float]] | None = None
        for layer, result in self._results.items():
            self.show(layer, result)
        self.set_pins(self.pins)
        self.fit_axes()
        self._grid.place("courses", [panel.widget for panel in self.panels.values()])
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

    def _surroundings(self, result: Readout | None) -> tuple[dict[Observable, Curve], list[float]]:
        """The reference lines, and the times of the step changes."""
        if not result:
            return {}, []
        end = float(result.times[-1])
        steps = result.schedule.step_times(end)
        lines = {o: r.curve(result.schedule, end) for o, r in self._references.items()}
        return lines, steps * (len(steps) <= MOST_STEP_LINES)

    def _show_surroundings(self, result: Readout | None) -> None:
        lines, steps = self._surroundings(result)
        if result and self._time_axis != (time_axis := (float(result.times[-1]), steps)):
            self._time_axis = time_axis
            for panel in self.panels.values():
                panel.show_time_axis(*time_axis)
        for each in self._references:
            self.panels[each].show("reference", lines.get(each))

    def hide_values(self) -> None:
        """One message at the start of a drag. Values for each move would slow it."""
        if not self._is_moving:
            self._is_moving = True
            self._grid.widget.add_class(_MOVING)

    def show_values(self) -> None:
        end = self._time_axis[0] if self._time_axis else 1.0
        for each, panel in self.panels.items():
            found = {LAYERS[layer]: c[each] for layer, c in self._curves.items() if each in c}
            panel.values.value = values_html(found, end)
        self._is_moving = False
        self._grid.widget.remove_class(_MOVING)

    def fit_axes(self, afresh: bool = False) -> None:
        for panel in self.panels.values():
            panel.fit_axis(afresh)

    def set_pins(self, pins: list[Answer]) -> None:
        self.pins = pins
        self._pinned = [
            (_PINNED[layer], self._curves_of(result))
            for pin in pins
            for layer, result in pin.layers.items()
        ]
        for each, panel in self.panels.items():
            for mark in dict.fromkeys(_PINNED.values()):
                panel.show_pinned(
                    mark, [c[each] for m, c in self._pinned if m == mark and each in c]
                )

    def legend(self, answer: Answer) -> str:
        """bqplot's own legend would cover the curves, so this goes under the panels."""
        solved, layers = answer.look.solved, answer.layers
        if not solved:
            return ""
        entries = ["Solid, with a band: mean ± 1 SD."]
        if layers["simulation"]:
            entries.append("Dashed, with a grey band: simulation.")
        if layers["checked"]:
            entries.append(f"Dashed, with a grey band: {status.checked_label(answer.look)}.")
        if self._data:
            entries.append("Points: data.")
        if self.pins:
            entries.append(f"Thin grey: pinned at {status.pins_in_brief(self.pins, answer)}.")
        if self._references:
            entries.append(f"Dotted: {', '.join(r.label for r in self._references.values())}.")
        if 0 < len(solved.schedule.step_times(solved.times[-1])) <= MOST_STEP_LINES:
            entries.append("Vertical: step changes.")
        return " ".join([*entries, *status.verdict_notes(answer.look)])

    def still_panels(self, answer: Answer) -> tuple[list["Panel"], list[float]]:
        """The panels as they are with this answer in them, and the times of its step changes."""
        from compartor_nb.display.figures import Panel, Trace

        solved, simulated, checked = answer.layers.values()
        closure = answer.look.solved.method.name if answer.look.solved else ""
        lines, steps = self._surroundings(solved)
        layers = [
            (self._curves_of(solved), "result", f"{closure} closure"),
            (self._curves_of(simulated), "check", "simulation"),
            (self._curves_of(checked), "check", status.checked_label(answer.look)),
            *((curves, mark, mark) for mark, curves in self._pinned),
            (self._data, "data", "data, mean ± SD"),
        ]
        panels = []
        for each, live in self.panels.items():
            traces = [Trace(curves[each], *style) for curves, *style in layers if each in curves]
            if each in lines:
                traces.append(Trace(lines[each], "reference", self._references[each].label))
            panels.append(Panel(live.title, traces, bool(each.pair), live.limits))
        return panels, steps
