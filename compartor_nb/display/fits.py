"""Matplotlib figures of fits to cells, cycles and populations, of profiles and of posteriors."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from compartor_nb.display.names import unicode_name
from compartor_nb.display.sheet import Sheet, plain
from compartor_nb.display.style import GREY, colour
from compartor_nb.display.windows import new_figure
from compartor_nb.fitting.overlays import Overlay, Trend
from compartor_nb.fitting.posterior import Chains
from compartor_nb.fitting.profiles import ProfileCurve

_MOST_PANELS, _MOST_POINTS, _BINS = 24, 3000, 30
#: A parameter whose samples span more than this factor is drawn by its logarithm.
_WIDE = 30


def _heading(condition: str, time: float | None, name: str = "") -> str:
    when = "" if time is None else "steady state" if time == math.inf else f"t = {time:g}"
    return plain(", ".join(filter(None, [name, condition, when])))


def _cut_note(sheet: Sheet, panels: int) -> Figure:
    if panels > _MOST_PANELS:
        sheet.note(f"These are the first {_MOST_PANELS} of {panels} panels.")
    return sheet.figure


def rows_figure(
    sheet: Sheet, rows: str, overlays: Sequence[Overlay], trends: Sequence[Trend]
) -> Figure:
    axes = iter(sheet.panels(min(count := len(overlays) + len(trends), _MOST_PANELS)))
    conditions, legend = list(dict.fromkeys(each.condition for each in overlays)), dict[str, Any]()
    for (condition, time, measured, fitted, summary), ax in zip(overlays, axes, strict=False):
        (edges,), shade = measured.edges, colour(conditions.index(condition))
        bars = ax.stairs(measured.shares, edges, fill=True, color=shade, alpha=0.45)
        (line,) = ax.plot((edges[1:] + edges[:-1]) / 2, fitted, color="black", linewidth=1.5)
        legend |= {condition or rows: bars, "fit": line}
        ax.set(xlabel=plain(unicode_name(measured.title)), ylabel=f"share of {rows}")
        lines = [_heading(condition, None if rows == "cycles" else time)]
        if summary is not None:
            lines += ["data {:.3g} ± {:.2g}, fit {:.3g} ± {:.2g}".format(*summary.ravel())]
        ax.set_title("\n".join(filter(None, lines)), fontsize=11 if summary is None else 9)
        sheet.scale(ax, measured.shares)
        if ax.get_yscale() == "log":
            # The fitted tail goes on far below the share of a single row.
            ax.set_ylim(measured.shares[measured.shares > 0].min() / 10, 1)
    for (condition, (x, y), places, means, errors, fitted), ax in zip(trends, axes, strict=False):
        shade = colour(conditions.index(condition))
        ax.errorbar(places, means, errors, fmt="o", color=shade, markersize=4)
        ax.plot(places, fitted, color="black", linewidth=1.5)
        ax.set(xlabel=plain(x), ylabel=plain(f"mean {y}"))
        ax.set_title(_heading(condition, None), fontsize=9)
    sheet.legend({name: legend[name] for name in sorted(legend, key="fit".__eq__)})
    return _cut_note(sheet, count)


def profile_figure(sheet: Sheet, curve: ProfileCurve) -> Figure:
    (ax,) = sheet.panels(1, height=3.0)
    ax.plot(curve.values, curve.falls, color=colour(0))
    ax.plot(curve.estimate, 0, "o", color=colour(0))
    ax.axhline(curve.level, color=GREY, linestyle=":")
    for end in curve.interval:
        if curve.values[0] <= end <= curve.values[-1]:
            ax.plot([end, end], [0, curve.level], color=GREY, linestyle=":")
    if curve.values[0] > 0 and curve.values[-1] > _WIDE * curve.values[0]:
        ax.set_xscale("log")
    ax.set(xlabel=plain(curve.name), ylabel="fall of the log-likelihood")
    return sheet.note("Below the dotted line: the 95 % interval.")


def corner_figure(sampled: Chains) -> Figure:
    names, count = list(map(plain, sampled.fitted.names)), len(sampled.fitted.names)
    samples = sampled.values.reshape(-1, count).copy()
    for index, values in enumerate(samples.T):
        if values.min() > 0 and values.max() > _WIDE * values.min():
            values[:], names[index] = np.log10(values), f"log₁₀ {names[index]}"
    side = min(max(1.7 * count + 0.6, 3.6), 11)
    sheet = Sheet()
    sheet.figure = new_figure(side, side)
    axes = sheet.figure.subplots(count, count, sharex="col", squeeze=False)
    some = samples[:: math.ceil(len(samples) / _MOST_POINTS)]
    for row, column in itertools.product(range(count), repeat=2):
        ax = axes[row, column]
        ax.set_visible(column <= row)
        ax.spines[["top", "right"]].set_visible(False)
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.yaxis.set_major_locator(MaxNLocator(4))
        if row == column:
            ax.hist(samples[:, row], _BINS, color=colour(0), alpha=0.7)
            for end in np.quantile(samples[:, row], [0.025, 0.975]):
                ax.axvline(end, color=GREY, linestyle=":")
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
        elif column < row:
            ax.plot(*some[:, [column, row]].T, ".", markersize=2, alpha=0.3, color=colour(0))
            ax.set_ylabel(names[row] * (column == 0))
            ax.tick_params(labelleft=column == 0)
        ax.set_xlabel(names[column] * (row == count - 1))
    note = " ".join(["Dotted: 95 % credible intervals.", *sampled.warnings])
    return sheet.note(note, bool(sampled.warnings))


def predictive_figure(predictions: pd.DataFrame) -> Figure:
    is_binned = "from" in predictions
    keys = ["condition", "quantity", "t"][: 2 + is_binned]
    groups = list(predictions.groupby(keys, sort=False))
    sheet = Sheet()
    axes = sheet.panels(len(groups[:_MOST_PANELS]))
    conditions, legend = list(dict.fromkeys(predictions["condition"])), dict[str, Any]()
    for ((condition, quantity, *time), rows), ax in zip(groups, axes, strict=False):
        places = (rows["from"] + rows["to"]) / 2 if is_binned else rows["t"].replace(math.inf, 0.0)
        shade, low, high = colour(conditions.index(condition)), rows["low"], rows["high"]
        if len(rows) > 1:
            band: Any = ax.fill_between(places, low, high, color=shade, alpha=0.3, lw=0)
        else:
            band = ax.vlines(places, low, high, shade, alpha=0.3, linewidth=24)
            ax.set_xticks([] if rows["t"].iloc[0] == math.inf else places)
        ax.plot(places, rows["median"], color=shade)
        (legend["data"],) = ax.plot(places, rows["observed"], "o", color="black", markersize=3)
        legend.setdefault("95 % predictive band", band)
        if is_binned:
            ax.set(xlabel=plain(quantity), ylabel="share of cells")
        else:
            ax.set_xlabel("steady state" if rows["t"].iloc[0] == math.inf else "time")
        title = _heading(condition, *time) if time else _heading(condition, None, quantity)
        ax.set_title(title, fontsize=11)
    sheet.legend(legend)
    observed = predictions["observed"]
    outside = ((observed < predictions["low"]) | (observed > predictions["high"])).sum()
    sheet.note(f"{outside} of {len(predictions)} values lie outside their band.")
    return _cut_note(sheet, len(groups))
