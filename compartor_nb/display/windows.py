"""Where a figure shows: once in a notebook, and in pyplot's windows anywhere else."""

import io
import threading
from collections import deque
from functools import partial
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from compartor_nb.display.progress import in_kernel
from compartor_nb.workers import stop_if_abandoned

#: Without a screen nobody closes a figure, so pyplot keeps only the latest of ours.
_MOST_UNSEEN = 10
_unseen: deque[Figure] = deque()


class NotebookFigure(Figure):
    """Shows in a notebook whether or not pyplot's inline back end is on."""

    def _repr_png_(self) -> bytes:
        return png(self)

    def show(self, warn: bool = True) -> None:
        if self.canvas.manager is None and in_kernel():
            _display(self)
        else:
            super().show(warn)


def png(figure: Figure, dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def new_figure(width: float, height: float, is_for_file: bool = False) -> Figure:
    """A notebook shows a cell's result itself, and pyplot would show it a second time."""
    options: dict[str, Any] = {"figsize": (width, height), "layout": "constrained"}
    if is_for_file or in_kernel() or threading.current_thread() is not threading.main_thread():
        return NotebookFigure(**options)
    from matplotlib import pyplot

    figure = pyplot.figure(FigureClass=NotebookFigure, **options)
    if figure.canvas.required_interactive_framework is None:
        _unseen.append(figure)
        if len(_unseen) > _MOST_UNSEEN:
            pyplot.close(_unseen.popleft())
    return figure


def show_only_once(figure: Figure) -> None:
    """For a user's pyplot figure, which would show as the cell's result and again at its end."""
    if in_kernel() and figure.canvas.manager and "inline" in matplotlib.get_backend():
        vars(figure)["_ipython_display_"] = partial(_display_and_close, figure)


def _display_and_close(figure: Figure) -> None:
    from matplotlib import pyplot

    del vars(figure)["_ipython_display_"]
    _display(figure)
    pyplot.close(figure)


def _display(figure: Figure) -> None:
    from IPython.display import display

    display(figure)


class _Checkpoint(Artist):
    """Draws nothing, and lets a drawing that is no longer wanted end."""

    def draw(self, renderer: Any) -> None:
        stop_if_abandoned()

    def get_tightbbox(self, renderer: Any = None) -> None:
        stop_if_abandoned()


def png_aside(figure: Figure, dpi: int) -> bytes:
    """For a thread in the background. Matplotlib's one parser of maths is not safe there."""
    for ax in figure.axes:
        ax.add_artist(_Checkpoint()).set_clip_on(False)
        for axis in (ax.xaxis, ax.yaxis):
            if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
                formatter.set_useMathText(False)
    return png(figure, dpi)
