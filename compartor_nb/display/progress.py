"""A progress bar that appears only when work takes a while, and leaves nothing behind."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from compartor_nb.engine.arguments import Workers
from compartor_nb.engine.work import Work
from compartor_nb.workers import Report

_DELAY_SECONDS, _UPDATE_SECONDS, _SHORTEST_SECONDS = 1.0, 0.2, 0.5


def in_kernel() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class _Bar:
    def __init__(self, label: str) -> None:
        self._label, self._start = label, time.monotonic()
        self._due = self._start + _DELAY_SECONDS
        self._widgets: list[Any] = []
        self._output: Any = None
        self._line = ""

    def report(self, done: float) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due, elapsed = now + _UPDATE_SECONDS, now - self._start
        seconds = elapsed * (1 - done) / done if done else math.inf
        # A bar that goes as it comes only flickers, and JupyterLab logs an error for it.
        if seconds < _SHORTEST_SECONDS and not (self._widgets or self._line):
            return
        left = f"about {seconds:.0f} s left" if done else f"{elapsed:.0f} s so far"
        text = f"{self._label}: {done:.0%}, {left}"
        if in_kernel():
            self._show_widget(done, text)
        elif sys.stderr is not None and sys.stderr.isatty():
            self._write(f"[{'#' * round(20 * done):<20}] {text}")

    def _show_widget(self, done: float, text: str) -> None:
        import ipywidgets
        from IPython.display import display

        if not self._widgets:
            self._widgets = [ipywidgets.FloatProgress(max=1), ipywidgets.Label()]
            self._widgets.append(ipywidgets.HBox(list(self._widgets)))
            bundle = self._widgets[-1]._repr_mimebundle_()
            del bundle["text/plain"]
            self._output = display(bundle, raw=True, display_id=True)
        self._widgets[0].value, self._widgets[1].value = done, text

    def _write(self, line: str) -> None:
        print(f"\r{line:<{len(self._line)}}\r", end="", file=sys.stderr, flush=True)
        self._line = line

    def close(self) -> None:
        if self._line:
            self._write("")
        if self._output is not None:
            self._output.update({}, raw=True)
        for widget in self._widgets:
            for part in (widget.layout, getattr(widget, "style", None), widget):
                if part is not None:
                    part.close()


@contextmanager
def progress_bar(label: str, shown: bool = True) -> Iterator[Report]:
    bar = _Bar(label)
    try:
        yield bar.report if shown else lambda _: None
    finally:
        bar.close()


@contextmanager
def working(label: str, shown: bool = True, executor: Workers = None) -> Iterator[Work]:
    with progress_bar(label, shown) as report:
        yield Work(executor, report)
