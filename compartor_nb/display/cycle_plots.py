"""Matplotlib figures of cell cycles."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from compartor_nb.display.cycle_tables import cycles_title, unsettled_text
from compartor_nb.display.sheet import Sheet, plain
from compartor_nb.display.style import GREY, colour
from compartor_nb.studies.cycle_statistics import CycleStatistics

#: More dots make a solid cloud.
_MOST_DOTS, _BINS, _BARS = 2000, 12, 40


def cycles_figure(statistics: CycleStatistics, x: str, y: str | None, given: Any) -> Figure:
    across, note = statistics.column(x), cycles_title(statistics.cycles)
    up = None if y is None else statistics.column(y)
    sheet = Sheet(given)
    (ax,) = sheet.panels(1, height=3.2)
    ax.set(xlabel=plain(x), ylabel="density" if y is None else plain(y))
    if up is None:
        low, high = across.min(), across.max()
        if (across == across.round()).all():
            width = np.ceil((high - low + 1) / _BARS)
            edges = np.arange(low - 0.5, high + width, width)
        else:
            # A value that differs only by rounding gets one bar.
            edges = np.linspace(low - 1e-6 * abs(low), high + 1e-6 * abs(high), _BARS + 1)
        ax.hist(across, edges.tolist(), density=True, color=colour(0), alpha=0.7)
    else:
        dots = slice(None, None, len(up) // _MOST_DOTS + 1)
        ax.plot(across[dots], up[dots], ".", color=GREY, alpha=0.3, markersize=3, rasterized=True)
        bins = np.searchsorted(np.quantile(across, np.arange(1, _BINS) / _BINS), across)
        members = [bins == each for each in np.unique(bins)]
        means, errors = np.transpose([statistics.mean_among(up, each) for each in members])
        middles = [across[each].mean() for each in members]
        errors = np.where(np.isfinite(errors), errors, np.nan)
        ax.errorbar(middles, means, errors, fmt="o-", color=colour(0), markersize=4)
        note += " The line joins the means in bins, with their 95 % errors."
    figure = sheet.note(note)
    warning = unsettled_text(statistics.cycles)
    return sheet.note(warning, is_warning=True) if warning else figure
