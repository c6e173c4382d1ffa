"""What a plot is drawn on: a new figure, or the user's own axes."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, StrMethodFormatter

from compartor_nb.display.windows import new_figure, show_only_once
from compartor_nb.errors import ModelError, counted

_LETTERS_IN_AN_INCH, _WARNING = 13, "#B03A00"


def plain(text: str) -> str:
    """Text that Matplotlib will not read as maths."""
    return text.replace("$", r"\$")


class Sheet:
    """The ``ax`` and ``log`` of every ``plot``. The rest of a user's figure is left alone."""

    figure: Figure

    def __init__(self, ax: Any = None, log: bool = False, is_for_file: bool = False) -> None:
        if not isinstance(log, bool | np.bool_):
            raise ModelError(f"log is True or False, not {log!r}.")
        self.log, self._is_for_file = log, is_for_file
        self._given = None if ax is None else list(np.ravel(np.array(ax, dtype=object)))
        if not all(isinstance(each, Axes) for each in self._given or ()):
            raise ModelError("ax takes Matplotlib axes, as plt.subplots() gives them.")

    def panels(self, count: int, height: float = 2.5) -> list[Axes]:
        if self._given is None:
            return self._grid(count, height)
        if len(self._given) < count:
            raise ModelError(
                f"This plot has {counted(count, 'panel')}, but ax has {len(self._given)}. "
                "Give axes for each, or choose fewer panels with show."
            )
        self.figure = self._given[0].figure.figure
        show_only_once(self.figure)
        return self._given[:count]

    def _grid(self, count: int, height: float) -> list[Axes]:
        columns = count if count <= 4 else 3 if count in (5, 6, 9) else 4
        rows, width = math.ceil(count / columns), max(4.8, min(3.3 * columns, 11))
        self.figure = new_figure(width, height * rows + 0.2, self._is_for_file)
        axes = [self.figure.add_subplot(rows, columns, index + 1) for index in range(count)]
        for each in axes:
            each.spines[["top", "right"]].set_visible(False)
            each.ticklabel_format(axis="both", scilimits=(-3, 5), useOffset=False, useMathText=True)
        return axes

    def starts_row(self, ax: Axes) -> bool:
        """Each of the user's axes counts as such, since they may lie anywhere."""
        place = ax.get_subplotspec()
        return self._given is not None or place is None or place.is_first_col()

    def scale(self, ax: Axes, *values: Any) -> None:
        """A log axis, if it is wanted and any of the values drawn can lie on it."""
        positive = np.concatenate([each[each > 0] for each in map(np.ravel, values)])
        if not (self.log and len(positive)):
            return
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(LogFormatter())

    def legend(self, entries: Mapping[str, Any]) -> None:
        figure, labels = self.figure, [plain(label) for label in entries]
        if entries and self._given is None:
            fitting = _LETTERS_IN_AN_INCH * figure.get_figwidth() // (max(map(len, labels)) + 7)
            columns = int(np.clip(fitting, 1, 6))
            figure.legend(
                entries.values(), labels, loc="outside lower center", ncols=columns, frameon=False
            )
            figure.set_figheight(figure.get_figheight() + 0.2 * ((len(labels) - 1) // columns))
        elif entries and self._given:
            self._given[0].legend(entries.values(), labels, frameon=False, fontsize="small")

    def note(self, text: str, is_warning: bool = False) -> Figure:
        """A line above the panels, under any that is there. A user's axes get only warnings."""
        figure = self.figure
        if self._given is None:
            lines = textwrap.fill(plain(text), int(_LETTERS_IN_AN_INCH * figure.get_figwidth()))
            whole = "\n".join(filter(None, [figure.get_suptitle(), lines]))
            figure.suptitle(whole, fontsize=9, color=_WARNING if is_warning else "black")
            figure.set_figheight(figure.get_figheight() + 0.15 * (lines.count("\n") + 1))
        elif is_warning:
            ax = self._given[0]
            earlier = [each for each in ax.texts if each.get_gid() == "warning"]
            letters = max(16, int(1.1 * _LETTERS_IN_AN_INCH * ax.bbox.width / figure.dpi))
            ax.annotate(
                textwrap.fill(plain(text), letters),
                (1, 1) if earlier else (0.98, 0.02),
                xycoords=earlier[-1] if earlier else "axes fraction",
                ha="right",
                va="bottom",
                fontsize=7,
                color=_WARNING,
                gid="warning",
                annotation_clip=False,
            )
        return figure
