"""Which settings a page has answers for."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from compartor_nb.errors import ModelError, suggestion
from compartor_nb.notebook.explorer.controls import END_TIME, Controls, slider_values
from compartor_nb.notebook.explorer.rows import SliderRow
from compartor_nb.ssa.job import whole_number

#: Each takes a second or some. Unless they are named, sliders with more move one at a time.
_MOST_UNASKED = 64
#: Even of the smallest answers, few more would fit into a page.
_MOST_ANSWERS = 2000

#: The step of each slider.
Place = tuple[int, ...]


class PagePlan(NamedTuple):
    stops: dict[str, list[float]]
    #: The first is where the page opens. It need not have every combination.
    places: list[Place]

    def values(self, place: Place) -> dict[str, float]:
        return {key: each[n] for (key, each), n in zip(self.stops.items(), place, strict=True)}

    @property
    def has_all_combinations(self) -> bool:
        return len(self.places) == math.prod(map(len, self.stops.values()))


def plan_page(controls: Controls, sliders: Any, steps: int) -> PagePlan:
    steps, stops = whole_number("steps", steps, 2), {}
    wanted = [key for key in controls.rows if key != END_TIME] if sliders is None else sliders
    if not isinstance(wanted, Mapping):
        wanted = dict.fromkeys([wanted] if isinstance(wanted, str) else wanted)
    for name, given in wanted.items():
        if (key := "".join(str(name).split())) not in controls.rows:
            hint = suggestion(key, controls.rows) or f" It has: {', '.join(controls.rows)}."
            raise ModelError(f"The explorer has no slider {name!r}.{hint}")
        row = controls.rows[key]
        values = (
            _across(row, min(steps, _MOST_ANSWERS + 1))
            if given is None
            else slider_values(key, given)
        )
        if not values:
            raise ModelError(f"The slider {key} needs one value at least.")
        stops[key] = sorted(set(values))
    start = tuple(_nearest(each, controls.rows[key].slider.value) for key, each in stops.items())
    ranges = [range(len(each)) for each in stops.values()]
    count = math.prod(map(len, ranges))
    if sliders is None and count > _MOST_UNASKED:
        places = [(*start[:i], n, *start[i + 1 :]) for i, each in enumerate(ranges) for n in each]
        count = len(set(places))
    else:
        places = list(itertools.islice(itertools.product(*ranges), _MOST_ANSWERS))
    if count > _MOST_ANSWERS:
        raise ModelError(
            f"These sliders take {count:,} answers, and a page holds {_MOST_ANSWERS:,} at most. "
            "Name fewer sliders, or ask for fewer steps."
        )
    return PagePlan(stops, list(dict.fromkeys([start, *places])))


def _across(row: SliderRow, steps: int) -> list[float]:
    """Round values. The present one and each preset take the place of the nearest."""
    low, high, scale = row.span
    even = (np.geomspace if scale == "log" else np.linspace)(low, high, steps)
    values = [float(round(each) if scale == "whole" else f"{each:.3g}") for each in even]
    if len(set(values)) < steps and scale != "whole":
        values = even.tolist()
    own = {row.slider.value, *row.presets}
    replaced = {round(row.span.fraction(v) * (steps - 1)) for v in own if low <= v <= high}
    return [*own, *(each for n, each in enumerate(values) if n not in replaced)]


def _nearest(stops: list[float], value: float) -> int:
    if value in stops or value == math.inf:
        return stops.index(value) if value in stops else len(stops) - 1
    return int(np.abs(np.array(stops) - value).argmin())
