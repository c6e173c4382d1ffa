"""Where the explorer's parts lie. explorer.css has their sizes."""

from collections.abc import Sequence
from importlib.resources import files

import ipywidgets as widgets

Parts = Sequence[widgets.Widget]


def arranged(
    tools: Parts, sliders: Parts, under_sliders: Parts, panels: Parts, hidden_class: str
) -> list[widgets.Widget]:
    css = files(__package__).joinpath("explorer.css").read_text(encoding="utf-8")
    css += f".{hidden_class} {{ display: none; }}"
    side = [widgets.Box(sliders).add_class("compartor-controls"), *under_sliders]
    body = [
        widgets.VBox(side).add_class("compartor-side"),
        widgets.VBox(panels).add_class("compartor-plots"),
    ]
    return [
        widgets.HTML(f"<style>{css}</style>", layout={"display": "none"}),
        widgets.HBox(tools).add_class("compartor-tools"),
        widgets.HBox(body).add_class("compartor-body"),
    ]
