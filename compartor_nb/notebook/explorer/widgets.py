"""Small helpers for ipywidgets."""

from collections.abc import Callable, Iterator
from typing import Any

import ipywidgets as widgets


def button(text: str, tooltip: str, action: Callable[[], object]) -> widgets.Button:
    made = widgets.Button(description=text, tooltip=tooltip)
    made.on_click(lambda _: action())
    return made


def leaves(widget: widgets.Widget) -> Iterator[widgets.Widget]:
    """All that lies in a box, or in the boxes in it."""
    if isinstance(widget, widgets.Box):
        for child in widget.children:
            yield from leaves(child)
    else:
        yield widget


def close_all(value: Any) -> None:
    """Closes every widget that a value holds: children, layouts, styles, marks, axes and scales.

    ipywidgets keeps each one alive until it is closed itself.
    """
    if isinstance(value, widgets.Widget):
        if value.comm is not None:
            inside = [getattr(value, key) for key in value.keys]
            value.close()
            close_all(inside)
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            close_all(item)


def reopen_all(value: Any) -> None:
    """Undoes ``close_all``. A widget's parts come first, since it names them to the browser."""
    if isinstance(value, widgets.Widget):
        if value.comm is None:
            reopen_all([getattr(value, key) for key in value.keys])
            # Closing hid this method behind a None.
            vars(value).pop("_repr_mimebundle_", None)
            value.open()
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            reopen_all(item)
