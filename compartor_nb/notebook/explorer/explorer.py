"""Sliders, and figures that follow them."""

import base64
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from importlib.resources import files
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import ipywidgets as widgets
import pandas as pd
from IPython.display import display

from compartor_nb.engine.arguments import ClosureChoice
from compartor_nb.engine.check import failed
from compartor_nb.engine.closures.registry import CLOSURES
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import is_available
from compartor_nb.errors import CompartorError, ModelError
from compartor_nb.notebook.comparison import Comparison
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.explorer.background import Background
from compartor_nb.notebook.explorer.check import Check
from compartor_nb.notebook.explorer.controls import Controls
from compartor_nb.notebook.explorer.distributions import Distributions
from compartor_nb.notebook.explorer.plots import Plots
from compartor_nb.notebook.explorer.rows import number_text
from compartor_nb.notebook.explorer.setup import Setup
from compartor_nb.notebook.explorer.status import (
    checked_label,
    convergence_line,
    paragraphs,
    verdict_line,
)
from compartor_nb.notebook.explorer.widgets import button, close_all
from compartor_nb.notebook.result import readout_of
from compartor_nb.notebook.solution import Solution
from compartor_nb.ode.course import Array
from compartor_nb.ssa.job import Options
from compartor_nb.ssa.sample import whole_number
from compartor_nb.studies.second_look import Look, second_look
from compartor_nb.workers import stop_if_abandoned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_REST_SECONDS = 0.25


class Explorer(widgets.VBox):
    """The widget that ``Model.explore`` returns."""

    def __init__(self, setup: Setup) -> None:
        engine, network = setup.engine, setup.engine.network
        self._setup = setup
        self._lock, self._following = threading.RLock(), False
        self._solution: Solution | None = None
        self._params: Mapping[str, float] = {}
        self._problem = ""
        engine.closure(setup.method(setup.order, setup.closure))
        end = float(setup.first_times[-1])
        self._plots = Plots(network, setup.shown, setup.references, setup.measured)
        self._controls = Controls(
            network,
            engine.scheduler,
            setup.params,
            end,
            setup.sliders,
            setup.presets,
            self._slider_moved,
        )
        self._check = Check(self._lock, self.check, self._draw)
        self._distributions = Distributions(network, setup.distributions, self._lock, _REST_SECONDS)
        self._status = widgets.HTML().add_class("compartor-status")
        self._legend = widgets.HTML().add_class("compartor-status")
        self._output = widgets.HTML().add_class("compartor-output")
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
        self._later = Background(self._lock, _REST_SECONDS)
        self._look, self._stand_in = Look(None), ""
        self._pending: Future[Any] | None = None
        self._first_choices = setup.order, chosen
        super().__init__()
        self.children = self._arranged()
        self.add_class("compartor-explorer")
        self._solve()

    @property
    def sliders(self) -> Mapping[str, Any]:
        """Each slider under its key. Setting a slider's ``value`` solves at once."""
        return MappingProxyType({key: row.slider for key, row in self._controls.rows.items()})

    @property
    def solution(self) -> Solution | None:
        """The closure's curves: NaN after a breakdown, and None while settings are not valid."""
        return self._solution

    @property
    def params(self) -> dict[str, float]:
        """Every parameter and step value on screen, in a form that ``solve`` takes."""
        return dict(self._params)

    @property
    def problem(self) -> str:
        """Why the curves end early or are missing. Empty when all is well."""
        return self._problem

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
            names = [each.name for each in setup.shown]
            return self._check.start(
                lambda report: Ensemble(
                    setup.origin,
                    setup.engine.simulate(
                        setup.conditions(params),
                        setup.times(end),
                        count,
                        names,
                        Options(seed),
                        None,
                        report,
                    ),
                )
            )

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
        for pending in filter(None, [self._pending, self._distributions.pending]):
            with suppress(CancelledError):
                pending.exception(timeout and max(timeout - (time.monotonic() - start), 0))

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
            self._distributions.reset()
            self._follow(self._restore_choices)
            self._check.forget()
            self._solve()
            self._plots.fit_axes(afresh=True)

    def to_code(self) -> str:
        """Python that gives ``solution`` again, from a model named ``model``.

        Returns
        -------
        str
        """
        from compartor_nb.notebook.explorer.exports import solve_call

        times, options = self._setup.call(
            self._controls.end, self._order.value, self._closures[self._closure.value]
        )
        return solve_call(times, self._controls.overrides, options)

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
        if self._solution is None:
            raise ModelError(self._problem)
        return self._solution.to_frame(self._available())

    def plot(self) -> "Figure":
        """Draws what is on screen as a still figure.

        Returns
        -------
        matplotlib.figure.Figure
            Its ``savefig`` writes SVG and PDF.
        """
        with self._lock:
            notes = self._problem.partition(". ")[0], verdict_line(self._look, self._stand_in)[1]
            note = ". ".join(filter(None, notes))
            frames, when = self._distributions.on_screen()
            return self._plots.figure(note, checked_label(self._look), frames, when)

    def close(self) -> None:
        """Frees this explorer and all widgets in it."""
        if hasattr(self, "_check"):
            self._check.close()
            self._later.close()
            self._distributions.close()
        super().close()
        close_all([getattr(self, key) for key in ("children", "layout")])

    def _restore_choices(self) -> None:
        self._order.value, self._closure.value = self._first_choices

    def _available(self) -> list[str]:
        data = readout_of(self._solution).statistics if self._solution else None
        return [each.name for each in self._setup.shown if data and is_available(data, each)]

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
            self._later.cancel()
            self._pending, engine, controls = None, self._setup.engine, self._controls
            try:
                conditions = self._setup.conditions(controls.overrides)
                self._params = conditions.schedule.params
                self._follow(lambda: controls.show(self._params))
                method = self._setup.method(self._order.value, self._closures[self._closure.value])
                times = self._setup.times(controls.end)
                self._distributions.follow((conditions, times))
                self._start(engine, method, conditions, times)
            except CompartorError as error:
                self._distributions.follow(None)
                self._fail(error)
            except KeyboardInterrupt:
                self._fail("Interrupted. Move a slider to solve again.")
                raise

    def _start(self, engine: Engine, method: Method, conditions: Conditions, times: Array) -> None:
        """Draws the quick curves. All else waits for the sliders to rest, or it would slow them."""
        quick, solved = engine.quick(method), None
        is_slow = quick != method
        # A slow closure may serve a model that its stand-in refuses.
        with suppress(*[ModelError] * is_slow):
            solved = engine.solve(quick, conditions, times)
        self._show(Look(solved), stand_in=method.name * is_slow)
        own = None if is_slow else solved
        self._pending = self._later.start(
            lambda report: second_look(
                engine, method, conditions, times, own, report, self._interim
            ),
            self._show,
            self._second_look_failed,
        )

    def _interim(self, look: Look) -> None:
        with self._lock:
            stop_if_abandoned()
            self._show(look)

    def _second_look_failed(self, error: Exception) -> None:
        if self._stand_in:
            self._fail(error)
        else:
            self._show(Look(self._look.solved, failed(error)))

    def _fail(self, problem: object) -> None:
        self._show(Look(None), problem=str(problem))

    def _show(self, look: Look, stand_in: str = "", problem: str = "") -> None:
        solved, is_new = look.solved, look.solved is not self._look.solved
        failure = solved.course.failure if solved else None
        self._look, self._stand_in = look, stand_in
        self._problem = failure.message if failure else problem
        if is_new:
            self._solution = Solution(self._setup.origin, solved) if solved else None
            self._plots.show("solution", solved)
            self._draw()
        else:
            self._draw_checks()

    def _draw(self) -> None:
        """Everything but the solution's own curves."""
        ensemble, names = self._check.ensemble, self._available()
        self._plots.show("simulation", readout_of(ensemble) if ensemble else None)
        self._check.show(
            self._solution.compare(ensemble, names)
            if self._solution and ensemble and names
            else None
        )
        self._output.value = ""
        self._draw_checks()

    def _draw_checks(self) -> None:
        # Runs that were asked for by the button take the place of the checked curves.
        self._plots.show("checked", None if self._check.ensemble else self._look.checked)
        self._plots.fit_axes()
        self._report()

    def _report(self) -> None:
        look = self._look
        available = self._available()
        lacking = [each for each in self._setup.shown if look.solved and each.name not in available]
        plain, sums = (
            ", ".join(e.name for e in lacking if e.is_plain is kind) for kind in (True, False)
        )
        self._status.value = paragraphs(
            [
                verdict_line(look, self._stand_in),
                convergence_line(look),
                ("problem", self._problem),
                ("problem", self._check.problem),
                ("note", f"{plain} needs order 2 or more." * bool(plain)),
                ("note", f"Moments do not give {sums}, so only runs draw it." * bool(sums)),
            ]
        )
        notes = self._plots.legend(checked_label(look)) if look.solved else []
        notes += look.verdict.notes if look.verdict and look.verdict.basis != "failed" else ()
        self._legend.value = paragraphs([("note", " ".join(notes))])

    def _export(self) -> None:
        from compartor_nb.notebook.explorer.exports import export_html

        with self._lock:
            if self._solution is not None:
                self._output.value = export_html(self.to_code(), self.to_frame(), self.plot())

    def _arranged(self) -> list[widgets.Widget]:
        css = files(__package__).joinpath("explorer.css").read_text(encoding="utf-8")
        css += f".compartor-still-{self.model_id} {{ display: none; }}"
        tools = [
            button("Pin", "Keep these curves for comparison", self.pin),
            button("Reset", "Go back to the first settings", self.reset),
            button("Export", "Get the settings as code, and the curves as files", self._export),
            self._closure,
            self._order,
            self._distributions.menu,
            *self._check.tools,
        ]
        rows = [widget for row in self._controls.rows.values() for widget in row.widgets]
        panels = [self._status, self._plots.widget, self._legend, self._distributions.widget]
        body = [
            widgets.VBox(rows).add_class("compartor-controls"),
            widgets.VBox(panels).add_class("compartor-plots"),
        ]
        return [
            widgets.HTML(f"<style>{css}</style>", layout={"display": "none"}),
            widgets.HBox(tools).add_class("compartor-tools"),
            widgets.HBox(body[not rows :]).add_class("compartor-body"),
            self._output,
            self._check.results,
        ]

    def __repr__(self) -> str:
        rows = getattr(getattr(self, "_controls", None), "rows", {})
        settings = (f"{key} = {number_text(row.slider.value)}" for key, row in rows.items())
        return f"Explorer({', '.join(settings)})"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """The widget, and a picture of it for viewers that cannot run widgets."""
        from compartor_nb.display.figures import png

        picture = base64.b64encode(png(self.plot(), dpi=80)).decode()
        # Written out, since ipywidgets 7 has no method that gives it.
        view = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
        return {
            "application/vnd.jupyter.widget-view+json": view,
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
