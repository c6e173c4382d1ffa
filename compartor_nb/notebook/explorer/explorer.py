"""Sliders, and figures that follow them."""

import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import ipywidgets as widgets
import pandas as pd
from IPython.display import display

from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.engine.arguments import ClosureChoice
from compartor_nb.engine.closures.registry import CLOSURES
from compartor_nb.errors import CompartorError, ModelError
from compartor_nb.notebook.comparison import Comparison
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.explorer.check import BackgroundCheck
from compartor_nb.notebook.explorer.controls import Controls
from compartor_nb.notebook.explorer.distributions import DistributionPanels
from compartor_nb.notebook.explorer.exports import export_html, solve_call
from compartor_nb.notebook.explorer.layout import arranged
from compartor_nb.notebook.explorer.lifetime import Lifetime
from compartor_nb.notebook.explorer.panel_menu import PanelMenu
from compartor_nb.notebook.explorer.plots import Plots
from compartor_nb.notebook.explorer.rows import number_text
from compartor_nb.notebook.explorer.screen import Screen
from compartor_nb.notebook.explorer.setup import Added, ExplorerOptions
from compartor_nb.notebook.explorer.solving import Solving
from compartor_nb.notebook.explorer.still import Still
from compartor_nb.notebook.explorer.subshells import handle_on_main_thread
from compartor_nb.notebook.explorer.widgets import button, close_all, leaves, reopen_all
from compartor_nb.notebook.solution import Solution
from compartor_nb.ssa.job import Options, whole_number
from compartor_nb.workers import Report

if TYPE_CHECKING:
    from compartor_nb.notebook.explorer.scene import Scene


class Explorer(widgets.VBox):
    """The widget that ``Model.explore`` returns."""

    #: Its widgets were freed because nothing showed it, and come back if something does.
    _is_asleep = False

    def __init__(self, setup: ExplorerOptions) -> None:
        engine, network = setup.engine, setup.engine.network
        self._setup = setup
        self._lock, self._following = threading.RLock(), False
        self._params: Mapping[str, float] = {}
        engine.closure(setup.method(setup.order, setup.closure))
        self._plots = Plots(setup)
        self._controls = Controls(setup, self._slider_moved)
        self._still = Still(self._lock, self._scene)
        self._solving = Solving(setup.origin, self._lock, self._draw, self._rest)
        self._check = BackgroundCheck(self._lock, self.check, self._simulated)
        self._distributions = DistributionPanels(
            network, setup.distributions, self._lock, self._still.refresh
        )
        self._panel_menu = PanelMenu(network, setup.shown, self._panels_chosen)
        self._log = widgets.ToggleButton(description="Log", tooltip="Logarithmic value axes")
        self._log.observe(lambda _: self._arrange_panels(), "value")
        self._status = widgets.HTML().add_class("compartor-status")
        self._screen = Screen(self._solving, self._plots, self._check, self._status)
        orders = sorted({1, 2, 3, 4, setup.order})
        self._order = widgets.Dropdown(options=orders, value=setup.order, description="order")
        self._order.observe(lambda _: self._solve(), "value")
        self._closures: dict[str, ClosureChoice] = {name: name for name in CLOSURES}
        chosen = setup.closure if isinstance(setup.closure, str) else "given"
        self._closures[chosen] = setup.closure
        self._closure = widgets.Dropdown(
            options=list(self._closures), value=chosen, description="closure"
        )
        self._closure.observe(lambda _: self._solve(), "value")
        self._first_choices = setup.order, chosen
        super().__init__()
        self.children = self._arranged()
        self.add_class("compartor-explorer")
        handle_on_main_thread(leaves(self))
        self._lifetime = Lifetime(self, self._sleep)
        self._lifetime.note_cell()
        self._solve()

    @property
    def sliders(self) -> Mapping[str, Any]:
        """Each slider under its key. Setting a slider's ``value`` solves at once."""
        return MappingProxyType({key: row.slider for key, row in self._controls.rows.items()})

    @property
    def solution(self) -> Solution | None:
        """The closure's curves: NaN after a breakdown, and None while settings are not valid."""
        return self._solving.solution

    @property
    def params(self) -> dict[str, float]:
        """Every parameter and step value on screen, in a form that ``solve`` takes."""
        return dict(self._params)

    @property
    def problem(self) -> str:
        """Why the curves end early or are missing. Empty when all is well."""
        return self._solving.problem

    @property
    def comparison(self) -> Comparison | None:
        """The check by simulation that is on screen, if there is one."""
        return self._check.comparison

    def check(self, runs: int | None = None, seed: int = 0) -> "Future[Comparison | None]":
        """Simulates in the background, and overlays the runs until a parameter changes.

        Parameters
        ----------
        runs
            The number of runs. By default the one in the widget's menu.
        seed
            As for ``Model.simulate``.

        Returns
        -------
        concurrent.futures.Future
            Its ``result()`` waits for the ``Comparison``, and its ``cancel()`` stops the runs.

        Raises
        ------
        ModelError
            If ``runs`` is no whole number from 2 up.
        """
        with self._lock:
            setup, count = self._setup, whole_number("runs", runs or self._check.runs.value, 2)
            end, params = self._controls.end, self._controls.overrides
            names = [each.name for each in self._plots.panels]

            def simulate(report: Report) -> Ensemble:
                settings = setup.conditions(params), setup.times(end), count, names, Options(seed)
                return Ensemble(setup.origin, setup.engine.simulate(*settings, None, report))

            return self._check.start(simulate)

    def wait(self, timeout: float | None = None) -> None:
        """Returns once a slow closure's curves, the check and any distributions are on screen.

        Parameters
        ----------
        timeout
            The most seconds to wait. By default there is no limit.

        Raises
        ------
        TimeoutError
            If that time runs out.
        """
        start = time.monotonic()
        for pending in filter(None, [self._solving.pending, self._distributions.pending]):
            with suppress(CancelledError):
                pending.exception(timeout and max(timeout - (time.monotonic() - start), 0))

    def pin(self) -> None:
        """Keeps the current curves on screen, in grey."""
        with self._lock:
            self._plots.pin()
            self._screen.report()
            self._rest()

    def reset(self) -> None:
        """Goes back to the first settings and panels, and removes pinned curves."""
        with self._lock:
            self._controls.reset()
            self._plots.unpin()
            self._distributions.reset()
            self._follow(self._restore_choices)
            self._arrange_panels()
            self._check.forget()
            self._solve()
            self._plots.fit_axes(afresh=True)

    def to_code(self) -> str:
        """Python that gives ``solution`` again.

        It calls the model by your name for it, and defines it if it has none.

        Returns
        -------
        str
        """
        times, options = self._setup.call(self._controls.end, *self._choices())
        return solve_call(self._setup.origin.model, times, self._controls.overrides, options)

    def to_frame(self) -> pd.DataFrame:
        """The curves on screen as a table.

        Returns
        -------
        pandas.DataFrame
            As from ``Solution.to_frame``.

        Raises
        ------
        ModelError
            If the settings are not valid, so that there are no curves.
        """
        if self.solution is None:
            raise ModelError(self.problem)
        return self.solution.to_frame(self._screen.available())

    def plot(self, *, ax: GivenAxes = None, log: bool | None = None) -> Drawing:
        """Draws what is on screen as a still figure, under its closure and parameter values.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on, one for each panel. By default a new figure is made.
        log
            Whether the values go on a logarithmic axis. By default as on screen.

        Returns
        -------
        matplotlib.figure.Figure
            Its ``savefig`` writes SVG and PDF.

        Raises
        ------
        ModelError
            If ``ax`` has too few axes.
        """
        from compartor_nb.display.sheet import Sheet

        with self._lock:
            self._distributions.catch_up()
            scene = self._scene()
        return scene.draw(Sheet(ax, scene.log if log is None else log))

    def close(self) -> None:
        """Frees this explorer and all widgets in it. From then on it displays as a picture."""
        self._is_asleep = False
        if hasattr(self, "_lifetime"):
            self._lifetime.end()
            self._still.close()
            for part in (self._check, self._solving, self._distributions):
                part.close()
        super().close()
        # ipywidgets hides this method behind a None.
        self.__dict__.pop("_repr_mimebundle_", None)
        close_all([getattr(self, key) for key in ("children", "layout")])

    @property
    def model_id(self) -> str:
        """What ipywidgets calls this widget, as when it is put in a box."""
        self._wake()
        return super().model_id

    def _sleep(self) -> None:
        with self._lock:
            self.close()
            self._is_asleep = True

    def _wake(self) -> None:
        if self._is_asleep:
            with self._lock:
                self._is_asleep = False
                reopen_all(self)
                handle_on_main_thread(leaves(self))
                self._lifetime.note_cell()
                self._solve()

    def _choices(self) -> tuple[int, ClosureChoice, Added]:
        return self._order.value, self._closures[self._closure.value], self._panel_menu.added

    def _restore_choices(self) -> None:
        self._order.value, self._closure.value = self._first_choices
        self._panel_menu.reset()
        self._log.value = False

    def _panels_chosen(self) -> None:
        with self._lock:
            # The runs have recorded only what was on screen.
            self._check.forget()
            self._arrange_panels()
            self._solve()

    def _arrange_panels(self) -> None:
        with self._lock:
            if not self._following:
                self._plots.arrange(self._panel_menu.shown, self._log.value)
                self._rest()

    def _slider_moved(self, key: str) -> None:
        """The slider is read under the lock, so a move that waited here takes the latest value."""
        with self._lock:
            if not self._following:
                self._controls.take(key)
                self._check.forget()
                self._solve()

    def _follow(self, update: Callable[[], None]) -> None:
        """Updates controls without taking that for the user's doing."""
        self._following = True
        try:
            update()
        finally:
            self._following = False

    def _solve(self) -> None:
        with self._lock:
            if self._following:
                return
            self._solving.cancel()
            self._still.cancel()
            self._plots.hide_values()
            setup, controls = self._setup, self._controls
            try:
                conditions = setup.conditions(controls.overrides)
                self._params = conditions.schedule.params
                self._follow(lambda: controls.show(self._params))
                method, times = setup.method(*self._choices()), setup.times(controls.end)
                self._distributions.follow((conditions, times))
                self._solving.start(method, conditions, times)
            except CompartorError as error:
                self._distributions.follow(None)
                self._solving.fail(error)
            except KeyboardInterrupt:
                self._solving.fail("Interrupted. Move a slider to solve again.")
                raise

    def _draw(self, is_new: bool) -> None:
        self._screen.draw(is_new)

    def _simulated(self) -> None:
        self._draw(is_new=True)
        self._rest()

    def _rest(self) -> None:
        """What would slow a drag."""
        self._plots.show_values()
        self._still.refresh()

    def _scene(self) -> "Scene":
        values = {key: slider.value for key, slider in self.sliders.items() if key != "t"}
        # While the settings are not valid, the other values are those of earlier ones.
        values |= self._params if self.solution else {}
        closure, order = self._closure.value, self._order.value
        return self._screen.scene(closure, order, values, self._distributions)

    def _export(self) -> None:
        with self._lock:
            if self.solution is not None:
                self._distributions.catch_up()
                figure = self._scene().for_file()
                self._screen.exported.value = export_html(self.to_code(), self.to_frame(), figure)

    def _arranged(self) -> list[widgets.Widget]:
        tools = [
            button("Pin", "Keep these curves for comparison", self.pin),
            button("Reset", "Go back to the first settings", self.reset),
            button("Export", "Get the settings as code, and the curves as files", self._export),
            self._log,
            self._panel_menu.widget,
            self._distributions.menu,
            self._closure,
            self._order,
            *self._check.tools,
        ]
        rows = [widget for row in self._controls.rows.values() for widget in row.widgets]
        panels = [
            self._status,
            self._plots.widget,
            self._screen.legend,
            self._distributions.widget,
            self._check.histograms,
        ]
        return arranged(
            tools, rows, [self._screen.exported, self._check.table], panels, self._still.css_class
        )

    def __repr__(self) -> str:
        rows = getattr(getattr(self, "_controls", None), "rows", {})
        settings = (f"{key} = {number_text(row.slider.value)}" for key, row in rows.items())
        return f"Explorer({', '.join(settings)})"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """The widget, and a picture of it for viewers that cannot run widgets."""
        with self._lock:
            self._distributions.catch_up()
        return {**self._widget_bundle(), "image/png": self._still.picture()}

    def _widget_bundle(self) -> dict[str, Any]:
        self._wake()
        if not self.comm:
            return {"text/plain": repr(self)}
        # Written out, since ipywidgets 7 has no method that gives it.
        view = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
        return {"application/vnd.jupyter.widget-view+json": view, "text/plain": repr(self)}

    def _ipython_display_(self) -> None:
        bundle = self._widget_bundle()
        if self.comm is None:
            display({**bundle, "image/png": self._still.picture()}, raw=True)
            return
        self._lifetime.note_cell()
        display(bundle, raw=True)
        with self._lock:
            self._distributions.catch_up()
            self._still.display()
