"""Turns a result into the file that a suffix asks for, from its ``to_frame`` and its ``plot``."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from compartor_nb.display.result_page import result_page
from compartor_nb.display.tables import TextTable
from compartor_nb.engine.arguments import Path
from compartor_nb.errors import ClosureError, ModelError, warn
from compartor_nb.formats.report import Report
from compartor_nb.formats.table_files import csv_file, xlsx_file

_TABLES = {".csv": csv_file, ".xlsx": xlsx_file}
#: The methods of a result from which each kind of file is made.
_SOURCES = {
    **dict.fromkeys(_TABLES, ("to_frame",)),
    ".html": ("to_frame", "plot"),
    **dict.fromkeys((".svg", ".pdf", ".png"), ("plot",)),
}
#: Other names that promise a table, a page or a picture, with the nearest that ``export`` has.
_NEAREST = {
    **dict.fromkeys((".tsv", ".txt"), ".csv"),
    **dict.fromkeys((".xls", ".ods"), ".xlsx"),
    **dict.fromkeys((".jpg", ".jpeg", ".tif", ".tiff"), ".png"),
    ".htm": ".html",
    ".eps": ".pdf",
}


def _stem_and_suffix(path: Path) -> tuple[str, str]:
    stem, suffix = os.path.splitext(os.path.basename(path))
    return stem, suffix.lower()


def warn_if_meant_for_export(path: Path) -> None:
    stem, suffix = _stem_and_suffix(path)
    if (nearest := _NEAREST.get(suffix, suffix)) in _SOURCES:
        warn(
            f"save writes a zip archive for compartor_nb.load, and no {suffix} file. For one that "
            f"other programs open, use export({stem + nearest!r}).",
            UserWarning,
        )


class Export:
    """Checks the path and the options at once, before any work is done on the result."""

    def __init__(self, result: Any, path: Path, options: Mapping[str, object]) -> None:
        self._result, self._title = result, type(result).__name__
        self._suffix = suffix = _stem_and_suffix(path)[1]
        if suffix not in _SOURCES:
            raise ModelError(
                f"export goes by the suffix, and {os.path.basename(path)!r} has none of "
                f"{', '.join(_SOURCES)}. To open the result again later, use save."
            )
        self._options: dict[str, dict[str, object]] = {}
        known: dict[str, None] = {}
        for name in (each for each in _SOURCES[suffix] if hasattr(result, each)):
            # Other axes or other units would not be those that the verdict describes.
            own = inspect.signature(getattr(result, name)).parameters.keys() - {"ax", "relative"}
            self._options[name] = {key: options[key] for key in own & options.keys()}
            known |= dict.fromkeys(sorted(own))
        if not self._options and suffix != ".html":
            raise ModelError(f"{self._title} has no {_SOURCES[suffix][0]}(). Export it to .html.")
        for key in (each for each in options if each not in known):
            raise ModelError(
                f"The {suffix} file of this {self._title} takes no {key}=. "
                f"It takes {', '.join(known) or 'no options'}."
            )

    def content(self, report: Report, summary: Callable[[], TextTable]) -> bytes:
        if self._suffix in _TABLES:
            return _TABLES[self._suffix](self._made("to_frame"), report)
        if self._suffix != ".html":
            return self._figure(self._suffix[1:], report)
        frame = None
        # Where there is no steady state, the verdict says so, and the plot shows why.
        with suppress(ClosureError):
            frame = self._made("to_frame") if "to_frame" in self._options else None
        svg = self._figure("svg", None) if "plot" in self._options else None
        return result_page(self._title, report, summary(), svg, frame)

    def _made(self, method: str) -> Any:
        return getattr(self._result, method)(**self._options[method])

    def _figure(self, kind: str, report: Report | None) -> bytes:
        from compartor_nb.display.figure_files import figure_file

        figure = self._made("plot")
        try:
            return figure_file(figure, kind, report)
        finally:
            if figure.canvas.manager:
                from matplotlib import pyplot

                pyplot.close(figure)
