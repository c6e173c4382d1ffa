"""Keeps the panels, the check's results and the words around them in step with the solves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import ipywidgets as widgets

from compartor_nb.notebook.explorer import status
from compartor_nb.notebook.explorer.answer import Answer
from compartor_nb.notebook.explorer.check import BackgroundCheck
from compartor_nb.notebook.explorer.distributions import PanelView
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

    @property
    def answer(self) -> Answer:
        ensemble = self._check.ensemble
        return self._solving.answer._replace(simulated=readout_of(ensemble) if ensemble else None)

    def draw(self, is_new: bool) -> None:
        """``is_new`` is False if the solid curves and the plain runs are as before."""
        layers = self.answer.layers
        for layer in layers if is_new else ["checked"]:
            self._plots.show(layer, layers[layer])
        if is_new:
            self._compare()
        self._plots.fit_axes()
        self.report()

    def _compare(self) -> None:
        ensemble, solution = self._check.ensemble, self._solving.solution
        solved = self._solving.look.solved if ensemble else None
        names = [o.name for o in self._plots.panels if solved and status.has_curve(solved, o)]
        self._check.show(
            solution.compare(ensemble, names) if solution and ensemble and names else None
        )

    def report(self) -> None:
        answer = self.answer
        lines = status.status_lines(answer, self._plots.panels)
        self._verdict.value = status.paragraphs([*lines, ("problem", self._check.problem)])
        self.legend.value = status.paragraphs([("note", self._plots.legend(answer))])

    def scene(self, answer: Answer, frames: Sequence[PanelView], when: str) -> "Scene":
        """Any answer, in the panels that are on screen and beside their pinned curves."""
        from compartor_nb.notebook.explorer.scene import Scene

        plots = self._plots
        lines = [*status.status_lines(answer, plots.panels), *status.pin_lines(plots.pins, answer)]
        panels, steps = plots.still_panels(answer)
        return Scene(panels, steps, plots.log, lines, frames, when)
