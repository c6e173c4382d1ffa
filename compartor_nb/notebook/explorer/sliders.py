"""ipywidgets sliders that keep the exact value that they are given.

The browser puts the handle as near to a new value as it can, and reports that place back as
if the user had moved it. A stock slider would turn 2345 into 2350, and ∞ into its maximum.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import ipywidgets as widgets
import traitlets

from compartor_nb.errors import ModelError


class Range(NamedTuple):
    low: float
    high: float
    #: "log", "linear" or "whole".
    scale: str

    def fraction(self, value: float) -> float:
        """How far along the track a value within the range lies."""
        along = math.log if self.scale == "log" else float
        return (along(value) - along(self.low)) / (along(self.high) - along(self.low))

    def handle(self, value: float) -> float:
        """Where to show a value. Just short of the ends, which only a drag should reach."""
        low, high, scale = self
        if scale == "whole":
            return round(min(max(value, low), high))
        margins = (low, high) if scale == "log" else (high - low,) * 2
        return min(max(value, low + 1e-6 * margins[0]), high - 1e-6 * margins[1])


class _Handle:
    """Translates between a slider's value and the place of its handle."""

    def __init__(self, span: Range) -> None:
        self._span = span
        self._sent: deque[float] = deque(maxlen=256)
        self._dragged = (math.nan, math.nan)

    def place(self, value: float) -> float:
        if value == self._dragged[0]:
            return self._dragged[1]
        self._dragged = (math.nan, math.nan)
        place = self._span.handle(value)
        if self._span.scale != "whole":
            self._sent.append(self._span.fraction(place))
        return place

    def value(self, place: float, current: float) -> float:
        fraction = self._span.fraction(place)
        if any(abs(fraction - sent) < 1e-10 for sent in self._sent):
            return current
        # A drag gives the short number that the entry box shows, where that is as good.
        short = float(f"{place:.4g}")
        is_near = self._span.scale != "whole" and abs(self._span.fraction(short) - fraction) < 1e-3
        self._dragged = (short if is_near else place), place
        return self._dragged[0]


def _value_trait() -> Any:
    return traitlets.CFloat(1.0).tag(
        sync=True,
        to_json=lambda value, slider: slider._handle.place(value),
        from_json=lambda place, slider: slider._handle.value(place, slider.value),
    )


class _Exact:
    """A value outside the range, such as 0 or ∞, is kept; the handle waits at the nearer end."""

    def __init__(self, span: Range, **traits: Any) -> None:
        self._handle = _Handle(span)
        super().__init__(readout=False, **traits)  # type: ignore[call-arg]

    @traitlets.validate("value")
    def _validate_value(self, proposal: dict[str, Any]) -> float:
        if math.isnan(proposal["value"]):
            raise ModelError("A slider's value must be a number, not NaN.")
        return proposal["value"]

    @traitlets.validate("min")
    def _validate_min(self, proposal: dict[str, Any]) -> float:
        return proposal["value"]

    @traitlets.validate("max")
    def _validate_max(self, proposal: dict[str, Any]) -> float:
        return proposal["value"]


class LogSlider(_Exact, widgets.FloatLogSlider):
    value = _value_trait()


class LinearSlider(_Exact, widgets.FloatSlider):
    value = _value_trait()


def make_slider(value: float, span: Range) -> LogSlider | LinearSlider:
    low, high, scale = span
    if scale == "log":
        low, high = math.log10(low), math.log10(high)
    # Before ipywidgets 8 a slider must have a step.
    fine = None if widgets.FloatSlider.step.allow_none else (high - low) / 1000
    kind = LogSlider if scale == "log" else LinearSlider
    return kind(span, value=value, min=low, max=high, step=1 if scale == "whole" else fine)
