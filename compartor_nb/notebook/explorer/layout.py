"""Where the explorer's parts lie. explorer.css has their sizes."""

from collections.abc import Sequence
from importlib.resources import files

import ipywidgets as widgets

Parts = Sequence[widgets.Widget]


class PanelGrid:
    """Time courses and distributions share it, and all shrink together to stay in the window."""

    def __init__(self) -> None:
        self.widget = widgets.GridBox().add_class("compartor-grid")
        self._parts: dict[str, Parts] = {"courses": (), "distributions": ()}

    def place(self, part: str, cells: Parts) -> None:
        self._parts[part] = cells
        self.widget.children = [cell for each in self._parts.values() for cell in each]


class Toolbar:
    """One line, and a second for the rarer controls, which a button unfolds."""

    def __init__(self, usual: Parts, rarer: Parts) -> None:
        self.more = widgets.ToggleButton(
            description="More", icon="angle-down", tooltip="Closure, order, and plain simulation"
        )
        self.more.observe(lambda _: self._fold(), "value")
        self._rarer = widgets.HBox(rarer).add_class("compartor-tools")
        self.lines = [widgets.HBox([*usual, self.more]).add_class("compartor-tools"), self._rarer]
        self._fold()

    def _fold(self) -> None:
        self._rarer.layout.display = None if self.more.value else "none"


def arranged(
    toolbar: Toolbar, sliders: Parts, under_sliders: Parts, panels: Parts, own_css: str
) -> list[widgets.Widget]:
    css = files(__package__).joinpath("explorer.css").read_text(encoding="utf-8")
    side = [widgets.Box(sliders).add_class("compartor-controls"), *under_sliders]
    body = [
        widgets.VBox(side).add_class("compartor-side"),
        widgets.VBox(panels).add_class("compartor-plots"),
    ]
    return [
        widgets.HTML(f"<style>{css}{own_css}</style>", layout={"display": "none"}),
        *toolbar.lines,
        widgets.HBox(body).add_class("compartor-body"),
    ]
