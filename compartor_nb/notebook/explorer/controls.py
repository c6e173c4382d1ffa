"""The sliders together: which there are, their ranges, and the settings that they stand for."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from compartor_nb.errors import ModelError
from compartor_nb.network.distributions.domains import BIT, POSITIVE_PROBABILITY, PROBABILITY
from compartor_nb.notebook.explorer.roles import pace_parameters, spread_parameters
from compartor_nb.notebook.explorer.rows import SliderRow
from compartor_nb.notebook.explorer.setup import ExplorerOptions
from compartor_nb.notebook.explorer.sliders import Range
from compartor_nb.schedule.requirements import parameter_domains, whole_parameters
from compartor_nb.schedule.schedule import free_keys

END_TIME = "t"
#: Without a list of sliders, a model with more parameters shows only its first ones.
_MOST_SLIDERS = 24
#: A slider reaches this factor each way: for a ratio, for a rate, and for what sets the pace of
#: growth. That stands in an exponent, where a factor 10 leaves nothing to see or to simulate.
_RATIO_REACH, _USUAL_REACH, _PACE_REACH = 100, 10, 3


class SliderSettings(NamedTuple):
    overrides: dict[str, float]
    end: float

    def value(self, key: str, values: Mapping[str, float]) -> float:
        """That of a slider. ``values`` are all parameters' under these settings."""
        if key == END_TIME:
            return self.end
        if key in self.overrides or key in values:
            return self.overrides[key] if key in self.overrides else values[key]
        above, below = key.split("/")
        return values[above] / values[below] if values[below] else math.inf


class Controls:
    """``settings`` follow the sliders, and ``show`` makes the sliders follow back."""

    def __init__(self, setup: ExplorerOptions, moved: Callable[[str], None]) -> None:
        network, scheduler, params = setup.engine.network, setup.engine.scheduler, setup.params
        end = float(setup.first_times[-1])
        self._network, self._scheduler = network, scheduler
        self._domains, self._whole = parameter_domains(network), whole_parameters(network)
        self._paces, self._spreads = pace_parameters(network), spread_parameters(network)
        values = scheduler(params).params
        given = {self._key(key): float(value) for key, value in params.items()}
        self.settings = self._start = SliderSettings(given, end)
        ranges = self._ranges(setup.sliders)
        buttons = {
            self._key(key): slider_values(key, listed) for key, listed in setup.presets.items()
        }
        self.rows: dict[str, SliderRow] = {}
        for key in ranges | buttons:
            value, chosen = self.settings.value(key, values), buttons.get(key, [])
            span = self._range(key, value, ranges.get(key), chosen)
            row = SliderRow(key, value, span, chosen or ([math.inf] if "/" in key else []))
            row.slider.observe(partial(lambda key, _: moved(key), key), "value")
            self.rows[key] = row

    def _key(self, key: str) -> str:
        return key if key == END_TIME else "/".join(self._scheduler.split(key))

    def _ranges(self, wanted: Any) -> dict[str, Any]:
        if wanted is None:
            wanted = [*free_keys(self._network)[:_MOST_SLIDERS], END_TIME]
        if not isinstance(wanted, Mapping):
            wanted = dict.fromkeys([wanted] if isinstance(wanted, str) else wanted)
        return {self._key(key): ends for key, ends in wanted.items()}

    def _range(self, key: str, value: float, ends: Any, presets: Sequence[float]) -> Range:
        name = key.partition("@")[0]
        domains, is_whole = self._domains.get(name, set()), name in self._whole
        if ends is not None:
            low, high = _ends(key, ends)
            if high == math.inf:
                high = 1000 * low if low > 0 else 1000.0
            if is_whole:
                low, high = math.floor(low), math.ceil(high)
            return Range(low, high, "whole" if is_whole else "log" if low > 0 else "linear")
        if domains & {PROBABILITY, POSITIVE_PROBABILITY, BIT}:
            least = 0.005 * (POSITIVE_PROBABILITY in domains)
            return Range(least, 1, "whole" if is_whole else "linear")
        if is_whole:
            return Range(min(0, 4 * value), max(10, 4 * value), "whole")
        if name in self._spreads and "/" not in key:
            return Range(0, max(1, 2 * value, *filter(math.isfinite, presets)), "linear")
        usable = [each for each in (value, *presets) if 0 < each < math.inf]
        if len(set(usable)) > 2:
            return Range(min(usable), max(usable), "log")
        if usable:
            own = _PACE_REACH if name in self._paces else _USUAL_REACH
            reach = _RATIO_REACH if "/" in key else own
            return Range(min(usable) / reach, max(usable) * reach, "log")
        if value == math.inf:
            return Range(1, 1e4, "log")
        return Range(3 * value, -3 * value, "linear") if value else Range(0, 1, "linear")

    def take(self, key: str) -> None:
        """Makes a slider's value a setting."""
        self.settings = self._moved(self.settings, key, self.rows[key].slider.value)

    def after(self, values: Mapping[str, float]) -> SliderSettings:
        """The settings if these sliders were moved there. One that is there already stays free."""
        settings = self.settings
        for key, value in values.items():
            if value != self.rows[key].slider.value:
                settings = self._moved(settings, key, value)
        return settings

    def _moved(self, settings: SliderSettings, key: str, value: float) -> SliderSettings:
        """Of two sliders that set one parameter, the later wins."""
        if key == END_TIME:
            return settings._replace(end=value)
        target = key.split("/")[-1]
        overrides = {k: v for k, v in settings.overrides.items() if k.split("/")[-1] != target}
        overrides.pop("/".join(reversed(key.split("/"))), None)
        overrides[key] = value
        for other, row in self.rows.items():
            above, _, below = other.partition("/")
            taken = [k for k in overrides if k.split("/")[-1] == below and k != below]
            # A ratio stays where it is when its numerator moves, unless its denominator shows too.
            if above == key and below and below not in self.rows and not taken and row.slider.value:
                overrides.pop(below, None)
                overrides[other] = row.slider.value
        return settings._replace(overrides=overrides)

    def show(self, values: Mapping[str, float]) -> None:
        for key, row in self.rows.items():
            row.slider.value = self.settings.value(key, values)

    def reset(self) -> None:
        self.settings = self._start


def slider_values(key: str, listed: Any) -> list[float]:
    values = list(listed) if hasattr(listed, "__iter__") else [listed]
    if not all(isinstance(value, numbers.Real) and not math.isnan(value) for value in values):
        raise ModelError(f"The values for the slider {key} must be numbers, not {listed!r}.")
    return [float(value) for value in values]


def _ends(key: str, ends: Any) -> tuple[float, float]:
    values = slider_values(key, ends)
    if len(values) != 2 or not -math.inf < values[0] < values[1]:
        raise ModelError(
            f"The range of the slider {key} is (low, high) with low < high, not {ends!r}."
        )
    if values[0] <= 0 and (key == END_TIME or "/" in key):
        raise ModelError(f"The range of the slider {key} must start above 0.")
    return values[0], values[1]
