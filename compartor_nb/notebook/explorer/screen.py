"""Keeps the panels, the check's results and the words around them in step with the solves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import ipywidgets as widgets

from compartor_nb.engine.observables import is_available
from compartor_nb.notebook.explorer import status
from compartor_nb.notebook.explorer.check import BackgroundCheck
from compartor_nb.notebook.explorer.distributions import DistributionPanels
from compartor_nb.notebook.explorer.plots import Plots
from compartor_nb.notebook.explorer.solving import Solving
from compartor_nb.notebook.result import readout_of

if TYPE_CHECKING:
    from compartor_nb.notebook.explorer.scene import Scene


class Screen:
    def __init__(
        self, solving: Solving, plots: Plots, check: BackgroundCheck, verdict: widgets.HTML
    ) -> None:
        self._solving, self._plots, self._check, self._verdict = solving, plots, check, verdict
        self.legend = widgets.HTML().add_class("compartor-status")
        self.exported = widgets.HTML().add_class("compartor-output")

    def available(self) -> list[str]:
        """The panels for which the solution has a curve."""
        solved = self._solving.look.solved
        return [
            each.name
            for each in self._plots.panels
            if solved
            if (
                each.product in solved.chances
                if each.is_chance
                else is_available(solved.statistics, each)
            )
        ]

    def draw(self, is_new: bool) -> None:
        look, ensemble = self._solving.look, self._check.ensemble
        if is_new:
            self._plots.show("solution", look.solved)
            self.exported.value = ""
        if is_new or not ensemble:
            self._draw_simulation()
        # Runs that were asked for by the button take the place of the checked curves.
        self._plots.show("checked", None if ensemble else look.checked)
        self._plots.fit_axes()
        self.report()

    def _draw_simulation(self) -> None:
        ensemble, solution = self._check.ensemble, self._solving.solution
        names = self.available() if ensemble else []
        self._plots.show("simulation", readout_of(ensemble) if ensemble else None)
        self._check.show(
            solution.compare(ensemble, names) if solution and ensemble and names else None
        )

    def _status_lines(self) -> list[status.Line]:
        look, available = self._solving.look, self.available()
        lacking = [each for each in self._plots.panels if each.name not in available]
        lacking = [each for each in lacking if not each.is_chance]
        chances = look.solved.chances if look.solved else {}
        return [
            status.verdict_line(look, self._solving.stand_in),
            status.convergence_line(look),
            ("problem", self._solving.problem),
            ("problem", self._check.problem),
            *(
                ("note", chances[o.product].in_words(o.name))
                for o in self._plots.panels
                if o.product in chances
            ),
            *status.lacking_lines(lacking if look.solved else []),
        ]

    def report(self) -> None:
        look = self._solving.look
        self._verdict.value = status.paragraphs(self._status_lines())
        notes = self._plots.legend(status.checked_label(look)) if look.solved else []
        notes += look.verdict.notes if look.verdict and look.verdict.basis != "failed" else ()
        self.legend.value = status.paragraphs([("note", " ".join(notes))])

    def scene(
        self,
        chosen: str,
        order: int,
        values: Mapping[str, float],
        distributions: DistributionPanels,
    ) -> "Scene":
        """It names the closure that gave the curves, which may not yet be the ``chosen`` one."""
        from compartor_nb.notebook.explorer.scene import Scene

        look, plots = self._solving.look, self._plots
        closure = look.solved.method.name if look.solved else chosen
        lines = [status.settings_line(closure, order, values), *self._status_lines()]
        panels = plots.still_panels(f"{closure} closure", status.checked_label(look))
        return Scene(panels, plots.steps, plots.log, lines, *distributions.on_screen())
