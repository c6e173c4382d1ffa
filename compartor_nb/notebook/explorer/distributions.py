"""The explorer's distribution panels, with their time slider and their menu."""

import re
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import ipywidgets as widgets
import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.display.distribution_bins import binned, check_drawable
from compartor_nb.display.live_distribution import LiveDistribution
from compartor_nb.display.style import colour
from compartor_nb.engine.adaptive import SHORT
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import USUAL_TOLERANCE
from compartor_nb.engine.work import Work, unreported
from compartor_nb.errors import CompartorError
from compartor_nb.expressions.symbols import AGE
from compartor_nb.network.features import has_size_or_age
from compartor_nb.network.network import Network
from compartor_nb.notation.measures import split_list
from compartor_nb.notebook.explorer.background import Background
from compartor_nb.notebook.explorer.layout import PanelGrid
from compartor_nb.notebook.explorer.solving import REST_SECONDS
from compartor_nb.notebook.explorer.status import Line, is_warning, paragraphs
from compartor_nb.notebook.explorer.widgets import close_all
from compartor_nb.studies.distribution import Effort, Names, over_time, read_names
from compartor_nb.studies.histograms import Histogram
from compartor_nb.workers import Report

#: Of the time slider. Runs must count every compartment at each.
_STOPS = 21
#: Whatever the closure of the curves: the right answer, as far as a few seconds allow. Half
#: the error, which "auto" aims at, would keep the hand waiting four times as long.
_EFFORT = Effort(3e9, SHORT._replace(total=SHORT.total / 4), USUAL_TOLERANCE)
_STALE = "compartor-stale"


class PanelView(NamedTuple):
    """What a panel shows at one stop of the slider."""

    histogram: Histogram | None
    line: Line
    #: The pinned ones of the same time.
    pinned: Sequence[Histogram] = ()


#: The times of the slider's stops, and each panel's view at each.
Frames = tuple[Array, dict[Names, list[PanelView]]]


def titled_lines(views: Iterable[PanelView]) -> list[Line]:
    return [
        (kind, f"{histogram.title}: {text}" if histogram else text)
        for histogram, (kind, text), _ in views
    ]


def split_show(network: Network, show: Quantities) -> tuple[Quantities, list[Names]]:
    """``show`` without its distributions, and these. If nothing is left, the usual panels show."""
    others, asked = [], []
    for text in show if isinstance(show, Iterable) and not isinstance(show, str) else [show]:
        if match := re.fullmatch(r"\s*distribution\s*\((.*)\)\s*", str(text)):
            asked.append(read_names(network, split_list(match[1])))
            check_drawable(asked[-1])
        else:
            others.append(str(text))
    return (others or None) if asked else show, asked


class _Panel:
    def __init__(self, names: Names, index: int) -> None:
        self.live = LiveDistribution(names, colour(index))
        self.live.widget.add_class("compartor-distribution")
        self.note = widgets.HTML().add_class("compartor-status")


class DistributionPanels:
    """All stops of the slider are worked out at once, when the other sliders rest."""

    def __init__(
        self,
        network: Network,
        asked: Sequence[Names],
        lock: threading.RLock,
        grid: PanelGrid,
        changed: Callable[[], None],
    ) -> None:
        self._changed, self._grid = changed, grid
        self._pins: list[Frames] = []
        self._asked, self._lock, self._background = asked, lock, Background(lock, REST_SECONDS)
        self._settings: tuple[Conditions, Array] | None = None
        self._stops = np.empty(0)
        self._frames: dict[Names, list[PanelView]] = {}
        self._is_stale = False
        self.panels: dict[Names, _Panel] = {}
        self.pending: Future[Any] | None = None
        totals = ["N"] * any(each.reactants or each.products for each in network.transitions)
        ages = [AGE] * has_size_or_age(network)
        options = [(name, (name,)) for name in (*network.species, *ages, *totals, *network.bulk)]
        self.menu = widgets.Dropdown(options=[("none", ()), *options], description="distribution")
        self.menu.observe(lambda _: self._chosen(), "value")
        last = _STOPS - 1
        self.slider = widgets.IntSlider(last, 0, last, readout=False, tooltip="time")
        self.slider.observe(lambda _: self._draw(), "value")
        self._time = widgets.Label()
        self.widget = widgets.HBox([self._time, self.slider]).add_class("compartor-time")
        self.notes = widgets.VBox().add_class("compartor-notes")
        self._chosen()

    def follow(self, settings: tuple[Conditions, Array] | None) -> None:
        """Takes new conditions and output times, or None while the settings are not valid."""
        before, self._settings = self._settings, settings
        if not self.panels or (self._frames and not self._is_stale and _same(before, settings)):
            return
        if settings is None:
            self._background.cancel()
            self._deliver((np.empty(0), {}))
            return
        if not self._is_stale:
            self._is_stale = True
            self._grid.widget.add_class(_STALE)
        asked = list(self.panels)
        self.pending = self._background.start(
            lambda report: worked_out(*settings, asked, report), self._deliver, self._failed
        )

    def catch_up(self) -> None:
        """What is still to come is worked out now."""
        if self._is_stale and self._settings:
            found = worked_out(*self._settings, list(self.panels), unreported)
            self._background.cancel()
            self._deliver(found)

    def on_screen(self) -> tuple[list[PanelView], str]:
        """Each panel's frame, and its time in words. Frames of earlier settings are left out."""
        if self._is_stale or not self._frames:
            return [], ""
        return self.views_of((self._stops, self._frames))

    def views_of(self, found: Frames) -> tuple[list[PanelView], str]:
        """At the slider's stop, with what is pinned."""
        stops, frames = found
        stop = round(self.slider.value / self.slider.max * (len(stops) - 1))
        views = [self._with_pins(names, each[stop], stops[stop]) for names, each in frames.items()]
        return views, f"at t = {stops[stop]:.4g}"

    def _with_pins(self, names: Names, view: PanelView, time: float) -> PanelView:
        pins = [
            frames[names][stop]
            for stops, frames in self._pins
            if names in frames and len(names) == 1
            for stop in np.flatnonzero(np.isclose(stops, time, atol=0))
        ]
        kind, text = view.line
        if any(each.histogram and is_warning(each.line) for each in pins):
            kind, text = "doubt", f"{text} A pinned one is doubtful."
        return PanelView(view.histogram, (kind, text), [p.histogram for p in pins if p.histogram])

    def pin(self) -> None:
        if not self._is_stale:
            self._pins.append((self._stops, self._frames))
            self._draw()

    def reset(self) -> None:
        self._pins = []
        self._draw()
        self.menu.value, self.slider.value = (), self.slider.max

    def close(self) -> None:
        self._background.close()

    def _chosen(self) -> None:
        with self._lock:
            wanted, old = dict.fromkeys(filter(None, [*self._asked, self.menu.value])), self.panels
            self.panels = {
                n: old.pop(n) if n in old else _Panel(n, i) for i, n in enumerate(wanted)
            }
            self.widget.layout.display = None if wanted else "none"
            self._grid.place("distributions", [each.live.widget for each in self.panels.values()])
            self.notes.children = [each.note for each in self.panels.values()]
            close_all([(each.live.widget, each.note) for each in old.values()])
            self._background.cancel()
            self._deliver((np.empty(0), {}))
            self.follow(self._settings)

    def _failed(self, error: Exception) -> None:
        frames = [PanelView(None, ("problem", str(error)))]
        self._deliver((np.zeros(1), dict.fromkeys(self.panels, frames)))

    def _deliver(self, found: Frames) -> None:
        (self._stops, self._frames), self._is_stale = found, False
        self._grid.widget.remove_class(_STALE)
        self._draw()

    def _draw(self) -> None:
        with self._lock:
            views, when = self.views_of((self._stops, self._frames)) if self._frames else ([], "")
            views = views or [PanelView(None, ("note", ""))] * len(self.panels)
            for panel, view in zip(self.panels.values(), views, strict=True):
                panel.live.show(view.histogram, view.pinned)
                panel.note.value = paragraphs(titled_lines([view]))
            self._time.value = f"distribution {when}"
            self._changed()


def _same(first: tuple[Conditions, Array] | None, second: tuple[Conditions, Array] | None) -> bool:
    """Another closure or order leaves the distributions as they are."""
    return bool(first and second and first[0] == second[0] and np.array_equal(first[1], second[1]))


def worked_out(
    conditions: Conditions, times: Array, asked: Sequence[Names], report: Report
) -> Frames:
    stops = times[np.unique(np.linspace(0, len(times) - 1, _STOPS).round().astype(int))]
    frames = {}
    for names in asked:
        try:
            found = over_time(conditions, names, stops, _EFFORT, Work(report=report))
        except CompartorError as error:
            frames[names] = [PanelView(None, ("problem", str(error)))] * len(stops)
            continue
        frames[names] = [
            PanelView(histogram, ("doubt" if each.is_doubtful else "note", each.note))
            for each, histogram in zip(found, binned(found, names), strict=True)
        ]
    return stops, frames
