"""Frees an explorer's widgets once its cells have run again, and no variable holds it.

ipywidgets keeps every widget until it is closed, and ``Out`` keeps every cell's result.
"""

import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython

_HISTORY = re.compile(r"_+|_\d+|_oh|Out|_ih|In")
#: How far to look into the user's variables. An explorer beyond that wakes when it is displayed.
_DEEPEST, _MOST_ITEMS = 4, 1000

_watched: set["Lifetime"] = set()


class Lifetime:
    def __init__(self, explorer: object, release: Callable[[], None]) -> None:
        self._explorer, self._release = explorer, release
        #: Each cell that made or displayed the explorer, and the run of the cell that did.
        self._cells: dict[str | None, str] = {}

    def note_cell(self) -> None:
        if running := _running():
            self._cells[running[0]] = running[1]
            _watched.add(self)
            events = get_ipython().events
            if _after_cell not in events.callbacks["post_run_cell"]:
                events.register("post_run_cell", _after_cell)

    def end(self) -> None:
        self._cells.clear()
        _watched.discard(self)

    def cell_ran(self, cell: str, run: str) -> None:
        if self._cells.get(cell, run) != run:
            del self._cells[cell]
        if not self._cells and not _is_held(self._explorer):
            self._release()


def _running() -> tuple[str | None, str] | None:
    """The cell and this run of it. A widget's callback has no cell, and a terminal has neither."""
    request = getattr(get_ipython(), "parent_header", None)
    if not request:
        return None
    cell = request.get("metadata", {}).get("cellId") or request["content"].get("code")
    return cell, request["header"]["msg_id"]


def _after_cell(_: object) -> None:
    cell, run = _running() or (None, "")
    for each in list(_watched) if cell else ():
        each.cell_ran(str(cell), run)


def _is_held(explorer: object) -> bool:
    variables = list(get_ipython().user_ns.items())
    level = [value for name, value in variables if not _HISTORY.fullmatch(name)]
    for _ in range(_DEEPEST):
        if any(value is explorer for value in level):
            return True
        inside = (itertools.islice(_inside(value), _MOST_ITEMS) for value in level)
        level = list(itertools.islice(itertools.chain(*inside), 100 * _MOST_ITEMS))
    return False


def _inside(value: Any) -> Iterable[Any]:
    """Goes by ``type``, which runs none of the user's code."""
    kind = type(value)
    if kind in (list, tuple, set):
        return value
    if issubclass(kind, dict):
        return dict.values(value)
    if issubclass(kind, widgets.Box):
        return value.children
    return getattr(value, "__dict__", {}).values() if kind.__module__ == "__main__" else ()
