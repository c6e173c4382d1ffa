"""Sliders, and figures that follow them."""

import base64
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.resources import files
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import ipywidgets as widgets
import numpy as np
import pandas as pd
from IPython.display import display

from compartor_nb.analysis.observables import is_available, read_observables, usual_observables
from compartor_nb.analysis.span import guessed_span
from compartor_nb.display.markup import html_text
from compartor_nb.display.style import MOST_PANELS
from compartor_nb.errors import CompartorError, ModelError
from compartor_nb.lpac.request import count_order, request
from compartor_nb.network.quantities import product_text
from compartor_nb.network.times import output_times
from compartor_nb.notebook.equations import Equations
from compartor_nb.notebook.explorer.controls import Controls
from compartor_nb.notebook.explorer.plots import Plots
from compartor_nb.notebook.explorer.rows import number_text
from compartor_nb.notebook.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compartor_nb.notebook.model import Model

_RTOL = 1e-6


class Setup(NamedTuple):
    """The arguments of ``Model.explore``."""

    t: Any
    sliders: Any
    show: Any
    params: Mapping[str, float] | None
    initial: Any
    presets: Mapping[str, Sequence[float]] | None
    references: Mapping[str, Any] | None
    order: int
    state_order: int
    closure: Any


class Explorer(widgets.VBox):
    """The widget that ``Model.explore`` returns."""

    def __init__(self, model: "Model", setup: Setup) -> None:
        network = model._network
        self._model, self._setup = model, setup
        self._lock, self._following = threading.RLock(), False
        self._solution: Solution | None = None
        self._params: Mapping[str, float] = {}
        self._problem = ""
        usual = setup.show is None
        self._shown = (
            usual_observables(network)[:MOST_PANELS]
            if usual
            else read_observables(network, setup.show)
        )
        self._systems: dict[int, Equations] = {}
        self._given_times = self._first_times(self._equations(setup.order))
        self._controls = Controls(
            network,
            model._scheduler,
            setup.params or {},
            float(self._given_times[-1]),
            setup.sliders,
            setup.presets or {},
            self._slider_moved,
        )
        self._plots = Plots(network, self._shown, setup.references)
        self._status = widgets.HTML().add_class("compartor-status")
        self._output = widgets.HTML().add_class("compartor-output")
        orders = sorted({1, 2, 3, 4, setup.order})
        self._order = widgets.Dropdown(options=orders, value=setup.order, description="order")
        self._order.observe(lambda _: self._changed(), "value")
        super().__init__()
        self.children = self._arranged()
        self.add_class("compartor-explorer")
        self._changed()

    @property
    def sliders(self) -> Mapping[str, Any]:
        """Each slider under its key. Setting a slider's ``value`` solves at once."""
        return MappingProxyType({key: row.slider for key, row in self._controls.rows.items()})

    @property
    def solution(self) -> Solution | None:
        """What is drawn: NaN after a breakdown, and None while the settings are not valid."""
        return self._solution

    @property
    def params(self) -> dict[str, float]:
        """Every parameter and step value on screen, in a form that ``solve`` takes."""
        return dict(self._params)

    @property
    def problem(self) -> str:
        """Why the curves end early or are missing. Empty when all is well."""
        return self._problem

    def pin(self) -> None:
        """Keeps the current curves on screen, in grey."""
        with self._lock:
            self._plots.pin()
            self._report()

    def reset(self) -> None:
        """Goes back to the first settings, and removes pinned curves."""
        with self._lock:
            self._controls.reset()
            self._plots.unpin()
            self._follow(lambda: setattr(self._order, "value", self._setup.order))
            self._changed()
            self._plots.fit_axes(afresh=True)

    def to_code(self) -> str:
        """Python that gives ``solution`` again, from a model named ``model``."""
        from compartor_nb.notebook.explorer.exports import solve_call

        setup, times = self._setup, self._times()
        options = {
            "initial": (setup.initial, None),
            "moments": (self._moments(self._order.value), None),
            "order": (self._order.value, 2),
            "state_order": (setup.state_order, 2),
            "closure": (setup.closure, "taylor"),
        }
        changed = {
            name: value
            for name, (value, usual) in options.items()
            if value is not usual and not (isinstance(value, int | str) and value == usual)
        }
        is_even = np.array_equal(times, output_times(self._model._network, times[-1]))
        return solve_call(float(times[-1]) if is_even else times, self._controls.overrides, changed)

    def to_frame(self) -> pd.DataFrame:
        """The curves on screen as a table."""
        if self._solution is None:
            raise ModelError(self._problem)
        data = self._solution._statistics
        return self._solution.to_frame([o.name for o in self._shown if is_available(data, o)])

    def plot(self) -> "Figure":
        """What is on screen as a Matplotlib figure; its ``savefig`` writes SVG and PDF."""
        return self._plots.figure(self._problem.partition(". ")[0])

    def close(self) -> None:
        """Frees this explorer and all widgets in it."""
        for child in list(_descendants(getattr(self, "children", ()))):
            child.close()
        super().close()

    def _moments(self, order: int) -> list[str] | None:
        """None where the usual equations serve, so that ``model.solve`` shares them."""
        network, state_order = self._model._network, self._setup.state_order
        usual = request(network, None, order, state_order).products
        extra = [
            product
            for each in self._shown
            if not each.pair or all(count_order(network, name) <= order for name in each.product)
            for product in each.needs(spread=2 * len(each.product) <= state_order)
            if product not in usual
        ]
        return [product_text(product) for product in (*usual, *extra)] if extra else None

    def _equations(self, order: int) -> Equations:
        if order not in self._systems:
            setup, moments = self._setup, self._moments(order)
            self._systems[order] = self._model.equations(
                moments, order, setup.state_order, setup.closure
            )
        return self._systems[order]

    def _first_times(self, equations: Equations) -> np.ndarray:
        setup, end = self._setup, self._setup.t
        network, schedule = self._model._conditions(setup.params, setup.initial)
        if end is None and network.until is None:
            end = guessed_span(
                lambda end: equations._attempt(end, setup.params, setup.initial, _RTOL)._course,
                schedule.phases[-1].start,
            )
        times = output_times(network, end)
        if times[0] == times[-1]:
            raise ModelError("An explorer needs an end time, or more than one output time.")
        return times

    def _times(self) -> np.ndarray:
        end = self._controls.end
        return (
            self._given_times
            if end == self._given_times[-1]
            else output_times(self._model._network, end)
        )

    def _slider_moved(self, key: str) -> None:
        with self._lock:
            if not self._following:
                self._controls.take(key)
                self._changed()

    def _follow(self, update: Callable[[], None]) -> None:
        """Updates controls without taking that for the user's doing."""
        self._following = True
        try:
            update()
        finally:
            self._following = False

    def _changed(self) -> None:
        with self._lock:
            if self._following:
                return
            self._solution, overrides = None, self._controls.overrides
            try:
                equations = self._equations(self._order.value)
                self._solution = equations._attempt(
                    self._times(), overrides, self._setup.initial, _RTOL
                )
                failure = self._solution._course.failure
                self._problem = failure.message if failure else ""
                self._params = self._solution._schedule.params
                self._follow(lambda: self._controls.show(self._params))
                self._plots.show("solution", self._solution)
            except CompartorError as error:
                self._solution, self._problem = None, str(error)
            except KeyboardInterrupt:
                self._solution, self._problem = None, "Interrupted. Move a slider to solve again."
            if self._solution is None:
                self._plots.show("solution", None)
            self._plots.fit_axes()
            self._output.value = ""
            self._report()

    def _report(self) -> None:
        notes = self._plots.legend() if self._solution else []
        if self._solution:
            data = self._solution._statistics
            lacking = [each.name for each in self._shown if not is_available(data, each)]
            notes += [f"{', '.join(lacking)} needs order 2 or more."] if lacking else []
        lines = {"problem": self._problem, "note": " ".join(notes)}
        self._status.value = "".join(
            f'<p class="{kind}">{html_text(text)}</p>' for kind, text in lines.items() if text
        )

    def _export(self) -> None:
        from compartor_nb.notebook.explorer.exports import export_html

        with self._lock:
            if self._solution is not None:
                self._output.value = export_html(self.to_code(), self.to_frame(), self.plot())

    def _arranged(self) -> list[widgets.Widget]:
        css = files(__package__).joinpath("explorer.css").read_text(encoding="utf-8")
        css += f".compartor-still-{self.model_id} {{ display: none; }}"
        tools = [
            _button("Pin", "Keep these curves for comparison", self.pin),
            _button("Reset", "Go back to the first settings", self.reset),
            _button("Export", "Get the settings as code, and the curves as files", self._export),
            self._order,
        ]
        rows = [widget for row in self._controls.rows.values() for widget in row.widgets]
        body = [
            widgets.VBox(rows).add_class("compartor-controls"),
            widgets.VBox([self._plots.widget, self._status]).add_class("compartor-plots"),
        ]
        return [
            widgets.HTML(f"<style>{css}</style>", layout={"display": "none"}),
            widgets.HBox(tools).add_class("compartor-tools"),
            widgets.HBox(body[not rows :]).add_class("compartor-body"),
            self._output,
        ]

    def __repr__(self) -> str:
        rows = getattr(getattr(self, "_controls", None), "rows", {})
        settings = (f"{key} = {number_text(row.slider.value)}" for key, row in rows.items())
        return f"Explorer({', '.join(settings)})"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """The widget, and a picture of it for viewers that cannot run widgets."""
        from compartor_nb.display.figures import png

        picture = base64.b64encode(png(self.plot(), dpi=80)).decode()
        return {
            **super()._repr_mimebundle_(**options),
            "text/plain": repr(self),
            "image/png": picture,
        }

    def _ipython_display_(self) -> None:
        """JupyterLab without the kernel does not fall back on the picture in a widget's own
        output. So the picture is a second output, which the live widget's style sheet hides.
        """
        bundle = self._repr_mimebundle_()
        picture, caption = bundle.pop("image/png"), "Run this cell to get the sliders."
        html = (
            f'<div class="compartor-still-{self.model_id}"><img alt="The explorer\'s panels" '
            f'src="data:image/png;base64,{picture}"><p><em>{caption}</em></p></div>'
        )
        display(bundle, raw=True)
        display({"text/html": html, "image/png": picture, "text/plain": ""}, raw=True)


def _button(text: str, tooltip: str, action: Callable[[], object]) -> widgets.Button:
    button = widgets.Button(description=text, tooltip=tooltip)
    button.on_click(lambda _: action())
    return button


def _descendants(value: Any) -> Iterator[widgets.Widget]:
    """Every widget that a value holds: children, layouts, styles, marks, axes and scales."""
    if isinstance(value, widgets.Widget):
        yield value
        yield from _descendants([getattr(value, key) for key in value.keys])
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _descendants(item)
