"""What is on screen at one moment, as tables and figures that carry their verdict."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from compartor_nb.display.live_values import bin_shares
from compartor_nb.engine.observables import Observable
from compartor_nb.engine.wording import headline
from compartor_nb.errors import ModelError
from compartor_nb.formats.report import Report
from compartor_nb.formats.table_files import csv_file, xlsx_file
from compartor_nb.notebook.explorer import status
from compartor_nb.notebook.explorer.answer import Answer, with_pins
from compartor_nb.notebook.explorer.distributions import titled_lines
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.provenance import report_on
from compartor_nb.notebook.saving import saved_solved
from compartor_nb.notebook.solution import Solution

if TYPE_CHECKING:
    from compartor_nb.notebook.explorer.scene import Scene

_TABLES = {"csv": csv_file, "xlsx": xlsx_file}
KINDS = (*_TABLES, "svg", "pdf", "png")
NO_CURVES = "There are no curves yet. Call wait() first."


class ScreenFiles:
    def __init__(
        self,
        origin: Origin,
        answer: Answer,
        pins: Sequence[Answer],
        shown: Sequence[Observable],
        scene: "Scene",
    ) -> None:
        solved, _, checked = answer.look
        if solved is None:
            raise ModelError(answer.problem or NO_CURVES)
        self._curves = with_pins(answer.frame(shown), pins, shown)
        # A file's caption has all lines. Above the panels there is room for the verdict.
        self._scene = scene._replace(lines=scene.lines[:1])
        words = [text for _, text in status.status_lines(answer, shown) if text]
        words += status.verdict_notes(answer.look)
        if checked and checked.course.verdict and not answer.simulated:
            words.append(f"The checked curves: {headline(checked.course.verdict)}")
        words += [text for _, text in status.pin_lines(pins, answer)]
        result = Solution(origin, solved)
        self._report = report_on(result, origin.engine, saved_solved(solved), words)

    def file(self, kind: str) -> bytes:
        if kind in _TABLES:
            return _TABLES[kind](self._curves, self._report)
        return self.figures([kind])[f"figure.{kind}"]

    def tables(self) -> dict[str, bytes]:
        files = {"curves.csv": self.file("csv")}
        if any(each.histogram for each in self._scene.frames):
            files["distributions.csv"] = csv_file(*self._distributions())
        return files

    def figures(self, kinds: Sequence[str] = ("svg", "pdf")) -> dict[str, bytes]:
        from compartor_nb.display.figure_files import figure_file
        from compartor_nb.display.windows import png_aside

        figure = self._scene.for_file()
        # This leaves it safe to draw in the background.
        png_aside(figure, dpi=100)
        return {f"figure.{kind}": figure_file(figure, kind, self._report) for kind in kinds}

    def _distributions(self) -> tuple[pd.DataFrame, Report]:
        """A row for each bin, with its edges along each axis."""
        frames, when, tables = self._scene.frames, self._scene.when, []
        for histogram, _, pinned in (each for each in frames if each.histogram):
            for each in (histogram, *pinned):
                assert each
                places = np.indices(each.shares.shape).reshape(len(each.edges), -1)
                columns = {"share": bin_shares(each).ravel()}
                for axis, edges, place in zip("xy", each.edges, places, strict=False):
                    columns |= {f"{axis} from": edges[place], f"{axis} to": edges[place + 1]}
                name = f"{each.title} {when}" + ", pinned" * (each is not histogram)
                tables.append(
                    pd.DataFrame(columns, pd.Index([name] * len(places[0]), name="panel"))
                )
        words = [text for _, text in titled_lines(frames)]
        return pd.concat(tables), self._report._replace(verdict=words, closure="")
