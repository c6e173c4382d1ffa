"""One slider, with its typeset label, typed entry and preset buttons."""

import math
import re
from collections.abc import Sequence
from typing import Any

import ipywidgets as widgets

from compartor_nb.display.names import latex_name
from compartor_nb.notebook.explorer.sliders import Range, make_slider
from compartor_nb.notebook.explorer.widgets import button

#: Typeset names cannot be broken over lines, so longer ones stay plain text.
_LONGEST_TYPESET = 18


def number_text(value: float) -> str:
    """Short enough for the box beside a slider: 1.969e-5, and 2e6."""
    text = "∞" if value == math.inf else f"{value:.0f}" if 1e4 <= value < 1e6 else f"{value:.4g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def label_of(key: str) -> str:
    if key == "t":
        return "end time"
    name, _, time = key.partition("@")
    if len(name) > _LONGEST_TYPESET:
        label = re.sub("(?<=[_/])", "\N{ZERO WIDTH SPACE}", name)
    else:
        label = rf"\({'/'.join(map(latex_name, name.split('/')))}\)"
    return label + (f" from\N{NO-BREAK SPACE}{time}" if time else "")


class SliderRow:
    def __init__(self, key: str, value: float, span: Range, presets: Sequence[float]) -> None:
        self.span, self.presets = span, presets
        self.slider = make_slider(value, span)
        self.slider.tooltip = key
        label = widgets.Label(label_of(key), tooltip=key)
        self.entry = widgets.Text(number_text(value), continuous_update=False)
        self.entry.observe(self._typed, "value")
        self.slider.observe(self._moved, "value")
        buttons = [self._preset(preset) for preset in presets]
        rows = [widgets.HBox([label, self.slider, self.entry]).add_class("compartor-slider")]
        if buttons:
            rows.append(widgets.HBox(buttons).add_class("compartor-presets"))
        self.widgets = rows

    def _preset(self, value: float) -> widgets.Button:
        return button(number_text(value), "", lambda: setattr(self.slider, "value", value))

    def _moved(self, _: object) -> None:
        self.entry.value = number_text(self.slider.value)

    def _typed(self, change: Any) -> None:
        if change.new != number_text(self.slider.value):
            try:
                self.slider.value = float(change.new.replace("∞", "inf").replace("−", "-"))
            except ValueError:
                # That includes NaN, which the slider refuses.
                self._moved(None)
