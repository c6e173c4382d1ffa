"""Sliders, and figures that follow them."""

import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import ipywidgets as widgets
import pandas as pd
from IPython.display import display

from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.display.printing import printable
from compartor_nb.engine.arguments import ClosureChoice, Path
from compartor_nb.engine.closures.registry import CLOSURES
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import CompartorError, ModelError
from compartor_nb.formats.files import expanded, write_atomically
from compartor_nb.notebook.comparison import Comparison
from compartor_nb.notebook.ensemble import Ensemble
from compartor_nb.notebook.explorer.check import BackgroundCheck
from compartor_nb.notebook.explorer.code import solve_call
from compartor_nb.notebook.explorer.controls import Controls
from compartor_nb.notebook.explorer.distributions import DistributionPanels
from compartor_nb.notebook.explorer.downloads import Downloads
from compartor_nb.notebook.explorer.layout import PanelGrid, Toolbar, arranged
from compartor_nb.notebook.explorer.lifetime import Lifetime
from compartor_nb.notebook.explorer.panel_menu import PanelMenu
from compartor_nb.notebook.explorer.plots import Plots
from compartor_nb.notebook.explorer.rows import number_text
from compartor_nb.notebook.explorer.screen import Screen
from compartor_nb.notebook.explorer.screen_files import KINDS, NO_CURVES, ScreenFiles
from compartor_nb.notebook.explorer.setup import Added, ExplorerOptions
from compartor_nb.notebook.explorer.solving import Solving
from compartor_nb.notebook.explorer.status import settings_line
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
        self._grid = PanelGrid()
        self._plots = Plots(setup, self._grid)
        self._controls = Controls(setup, self._slider_moved)
        self._still = Still(self._lock, self._scene)
        self._downloads = Downloads(self._lock, self._for_download)
        self._solving = Solving(setup.origin, self._lock, self._draw, self._rest)
        self._check = BackgroundCheck(self._lock, self.check, self._simulated)
        self._distributions = DistributionPanels(
            network, setup.distributions, self._lock, self._grid, self._refresh_copies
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
        self._use_checked = button(
            "Use checked curves",
            'Take the dashed curves as the result: closure="auto"',
            self.use_checked,
        )
        self._use_checked.button_style = "primary"
        self._toolbar = self._make_toolbar()
        super().__init__()
        self.children = self._arranged()
        self.add_class("compartor-explorer").add_class(self._still.widget_class)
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
        return self._solving.answer.problem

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
            params, end = self._controls.settings
            names = [each.name for each in self._plots.panels]

            def simulate(report: Report) -> Ensemble:
                settings = setup.conditions(params), setup.times(end), count, names, Options(seed)
                return Ensemble(setup.origin, setup.engine.simulate(*settings, None, report))

            self._toolbar.more.value = True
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
        """Keeps what is on screen, in grey: solid and dashed curves, and distributions."""
        with self._lock:
            if self.solution is not None:
                self._plots.set_pins([*self._plots.pins, self._screen.answer])
                self._distributions.pin()
                self._screen.report()
                self._rest()

    def use_checked(self) -> None:
        """Takes the dashed, checked curves as ``solution``, and goes on with closure="auto".

        They stand in until "auto" has met its tolerance. Without them, "auto" starts as usual.
        """
        with self._lock:
            self._follow(lambda: setattr(self._closure, "value", "auto"))
            self._solve(self._solving.look.checked)

    def reset(self) -> None:
        """Goes back to the first settings and panels, and removes pinned curves."""
        with self._lock:
            self._downloads.button.value = self._toolbar.more.value = False
            self._controls.reset()
            self._plots.set_pins([])
            self._distributions.reset()
            self._follow(self._restore_choices)
            self._arrange_panels()
            self._check.forget()
            self._solve()
            self._plots.fit_axes(afresh=True)

    def to_code(self) -> str:
        """Python that gives ``solution`` again.

        It calls the model by your name for it, and defines it if it has none. While other curves
        stand in for a slow closure, a comment says so.

        Returns
        -------
        str
        """
        with self._lock:
            (order, closure, added), (look, awaited, *_) = self._choices(), self._solving.answer
            remark = ""
            if awaited and look.solved and look.solved.method.name != awaited:
                closure = look.solved.method.name
                remark = f"# These curves stand in while closure={awaited!r} is at work.\n"
            elif self._solving.answer.is_refining and closure == "auto":
                remark = "# This gives the curves that those on screen are being refined to.\n"
            params, end = self._controls.settings
            times, options = self._setup.call(end, order, closure, added)
            return remark + solve_call(self._setup.origin.model, times, params, options)

    def to_frame(self) -> pd.DataFrame:
        """The curves on screen as a table.

        Returns
        -------
        pandas.DataFrame
            As from ``Solution.to_frame``. Dashed curves follow, as in ``checked mean N`` or
            ``simulated mean N``. Only ``export`` adds pinned ones.

        Raises
        ------
        ModelError
            If the settings are not valid, so that there are no curves.
        """
        with self._lock:
            if self.solution is None:
                raise ModelError(self.problem or NO_CURVES)
            return self._screen.answer.frame(self._plots.panels)

    def export(
        self,
        path: Path,
        sliders: str | Sequence[str] | Mapping[str, Sequence[float] | None] | None = None,
        steps: int = 5,
        *,
        progress: bool = True,
    ) -> None:
        """Writes a page with working sliders, or a table or a figure of what is on screen.

        The page is one file of at most 10 MB, which needs no kernel and no network. It has the
        diagram and the equations. Its sliders step through answers that are solved and checked
        now, as the explorer would at rest. Every file has the parameters, closure and verdict.

        Parameters
        ----------
        path
            Its suffix decides: .html for the page; .csv or .xlsx for the curves, with pinned
            ones; .svg, .pdf or .png for the figure of ``plot``.
        sliders
            Those of the page, which then has every combination of their steps: a list, or a dict
            with the values of each. By default all but the end time. If these have more than 64
            combinations, they move one at a time.
        steps
            For a slider without given values: so many across its range, with its present value
            and its presets among them.
        progress
            Whether a page that takes a while shows a progress bar.

        Raises
        ------
        ModelError
            For another suffix, a slider that the explorer lacks, a page over its size limit, or
            while the settings are not valid.
        OSError
            If it cannot be written. An existing file is then left as it was.
        """
        kind = os.path.splitext(path)[1][1:].lower()
        if kind == "html":
            content = self._page(path, sliders, steps, progress)
        elif kind not in KINDS:
            raise ModelError(
                f"export goes by the suffix, and {os.path.basename(path)!r} has none of .html, "
                f".{', .'.join(KINDS)}."
            )
        elif sliders is not None:
            raise ModelError(f"Only a page has sliders. A .{kind} file has what is on screen.")
        else:
            with self._lock:
                self._distributions.catch_up()
                files = self._files()
            content = files.file(kind)
        write_atomically(path, content)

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
        with self._lock:
            self._distributions.catch_up()
            scene = self._scene()
        return scene.draw(ax, scene.log if log is None else log)

    def close(self) -> None:
        """Frees this explorer and all widgets in it. From then on it displays as a picture."""
        self._is_asleep = False
        if hasattr(self, "_lifetime"):
            self._lifetime.end()
            self._still.close()
            for part in (self._check, self._solving, self._distributions, self._downloads):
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

    def _solve(self, checked: Solved | None = None) -> None:
        with self._lock:
            if self._following:
                return
            self._solving.cancel()
            self._still.cancel()
            self._downloads.withdraw()
            self._plots.hide_values()
            setup, controls = self._setup, self._controls
            try:
                conditions = setup.conditions(controls.settings.overrides)
                self._params = conditions.schedule.params
                self._follow(lambda: controls.show(self._params))
                method, times = setup.method(*self._choices()), setup.times(controls.settings.end)
                self._distributions.follow((conditions, times))
                self._solving.start(method, conditions, times, checked)
            except CompartorError as error:
                self._solving.fail(error)
                self._distributions.follow(None)
            except KeyboardInterrupt:
                self._solving.fail("Interrupted. Move a slider to solve again.")
                raise

    def _draw(self, is_new: bool) -> None:
        self._screen.draw(is_new)
        self._use_checked.disabled = self._screen.answer.layers["checked"] is None

    def _simulated(self) -> None:
        self._draw(is_new=True)
        self._rest()

    def _rest(self) -> None:
        """What would slow a drag."""
        self._plots.show_values()
        self._refresh_copies()

    def _refresh_copies(self) -> None:
        self._still.refresh()
        self._downloads.refresh()

    def _scene(self) -> "Scene":
        """It names the closure that gave the curves, which may not yet be the chosen one."""
        answer = self._screen.answer
        solved = answer.look.solved
        values = {key: slider.value for key, slider in self.sliders.items() if key != "t"}
        # While the settings are not valid, the other values are those of earlier ones.
        values |= self._params if solved else {}
        closure = solved.method.name if solved else self._closure.value
        scene = self._screen.scene(answer, *self._distributions.on_screen())
        settings = settings_line(closure, self._order.value, values)
        return scene._replace(lines=[settings, *scene.lines, ("problem", self._check.problem)])

    def _page(self, path: Path, sliders: Any, steps: int, progress: bool) -> bytes:
        from compartor_nb.notebook.explorer.page.answers import PageSource
        from compartor_nb.notebook.explorer.page.document import explorer_page
        from compartor_nb.notebook.explorer.page.plan import plan_page

        # Minutes of work should not end in a mistyped folder.
        os.stat(expanded(path).parent)
        with self._lock:
            if self.solution is None and self.problem:
                raise ModelError(self.problem)
            plan = plan_page(self._controls, sliders, steps)
            parts = self._controls, self._screen, self._plots, self._distributions
            source = PageSource(self._setup, self._setup.method(*self._choices()), *parts)
        return explorer_page(expanded(path).stem, source, plan, progress)

    def _files(self) -> ScreenFiles:
        answer, plots = self._screen.answer, self._plots
        scene = self._screen.scene(answer, *self._distributions.on_screen())
        return ScreenFiles(self._setup.origin, answer, plots.pins, list(plots.panels), scene)

    def _for_download(self) -> tuple[str, ScreenFiles] | None:
        return None if self.solution is None else (self.to_code(), self._files())

    def _make_toolbar(self) -> Toolbar:
        usual = [
            button("Pin", "Keep these curves for comparison", self.pin),
            button("Reset", "Go back to the first settings", self.reset),
            self._downloads.button,
            self._log,
            self._panel_menu.widget,
            self._distributions.menu,
            self._use_checked,
        ]
        return Toolbar(usual, [self._closure, self._order, *self._check.tools])

    def _arranged(self) -> list[widgets.Widget]:
        rows = [widget for row in self._controls.rows.values() for widget in row.widgets]
        under = [self._distributions.widget, *self._downloads.widgets, self._check.table]
        panels = [
            self._status,
            self._grid.widget,
            self._distributions.notes,
            self._screen.legend,
            self._check.histograms,
        ]
        return arranged(self._toolbar, rows, under, panels, self._still.css)

    def __repr__(self) -> str:
        rows = getattr(getattr(self, "_controls", None), "rows", {})
        settings = (f"{key} = {number_text(row.slider.value)}" for key, row in rows.items())
        return printable(f"Explorer({', '.join(settings)})")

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
