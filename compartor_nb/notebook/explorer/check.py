"""Checking by simulation: its button, its progress, its error table and its histograms."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import ipywidgets as widgets

from compartor_nb.display.contents import compared_histograms
from compartor_nb.display.live_histograms import histogram_widget
from compartor_nb.display.style import colour
from compartor_nb.display.summaries import comparison_table
from compartor_nb.notebook.comparison import Comparison, compared_of
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.explorer.background import Background
from compartor_nb.notebook.explorer.widgets import close_all
from compartor_nb.workers import Report

_START, _CANCEL = "Check by simulation", "Cancel simulation"


class BackgroundCheck:
    def __init__(
        self, lock: threading.RLock, start: Callable[[], Any], changed: Callable[[], None]
    ) -> None:
        self._background, self._changed = Background(lock), changed
        self.ensemble: Ensemble | None = None
        self.comparison: Comparison | None = None
        self.problem = ""
        self._button = widgets.Button(description=_START, button_style="primary")
        self._button.on_click(lambda _: self.cancel() if self._background.is_busy else start())
        self.runs = widgets.Dropdown(options=[32, 128, 512, 2048], value=128, description="runs")
        self._progress = widgets.FloatProgress(max=1, layout={"display": "none"})
        self.tools = [self._button, self.runs, self._progress]
        self.table = widgets.HTML().add_class("compartor-output")
        self.histograms = widgets.GridBox().add_class("compartor-histograms")

    def start(self, simulate: Callable[[Report], Ensemble]) -> "Future[Comparison | None]":
        self.problem = ""
        future = self._background.start(simulate, self._finished, self._failed, self._report)
        self._show_busy(True)
        future.add_done_callback(lambda _: self._show_busy(False))
        return future

    def cancel(self) -> None:
        self._background.cancel()

    def forget(self) -> None:
        """The runs were made with settings that no longer hold."""
        self.cancel()
        self.ensemble, self.problem = None, ""

    def show(self, comparison: Comparison | None) -> None:
        if comparison is self.comparison:
            return
        self.comparison, old = comparison, self.histograms.children
        figures = []
        if comparison:
            histograms = enumerate(compared_histograms(compared_of(comparison), None, None))
            figures = [histogram_widget(each, colour(index)) for index, each in histograms]
        self.histograms.children = figures
        self.table.value = _table_html(comparison) if comparison else ""
        close_all(old)

    def close(self) -> None:
        self._background.close()

    def _report(self, done: float) -> None:
        self._progress.value = round(done, 2)

    def _show_busy(self, busy: bool) -> None:
        self._button.description = _CANCEL if busy else _START
        self._progress.value = 0
        self._progress.layout.display = None if busy else "none"

    def _finished(self, ensemble: Ensemble) -> Comparison | None:
        self.ensemble = ensemble
        self._changed()
        return self.comparison

    def _failed(self, error: Exception) -> None:
        self.problem = f"The simulation stopped. {error}"
        self._changed()


def _table_html(comparison: Comparison) -> str:
    """Narrow enough to lie under the sliders."""
    table = comparison_table(compared_of(comparison))
    below = f"{table.below} The histograms are of the end time, and mark the equations' mean."
    return table._replace(head=["Error of", "mean", "noise", "SD", "noise"], below=below).html()
