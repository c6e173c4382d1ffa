"""Matplotlib figures of what happens within runs: first passages, and lineages."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import betaincinv

from compartor_nb.arrays import Array
from compartor_nb.display.sheet import Sheet, plain
from compartor_nb.display.style import GREY, colour
from compartor_nb.errors import ModelError, counted

#: A taller tree is a solid block, so only the first compartments to be born are drawn.
_MOST_DRAWN = 2000


def survival_figure(passages: Array, end: float, condition: str) -> Figure:
    """The band is Clopper and Pearson's, at each time by itself."""
    runs, times = len(passages), np.sort(passages[np.isfinite(passages)])
    left = runs - np.append(np.arange(len(times) + 1), len(times))
    times = np.concatenate([[0.0], times, [end]])
    low = np.where(left > 0, betaincinv(np.maximum(left, 1), runs - left + 1, 0.025), 0.0)
    high = np.where(left < runs, betaincinv(left + 1, np.maximum(runs - left, 1), 0.975), 1.0)
    sheet = Sheet()
    (ax,) = sheet.panels(1, height=3)
    ax.step(times, left / runs, where="post", color=colour(0))
    ax.fill_between(times, low, high, step="post", color=colour(0), alpha=0.25, lw=0)
    ax.set(xlabel="time", ylabel="share of runs", xmargin=0, ylim=(-0.02, 1.02))
    ax.set_title(plain(f"Not yet: {condition}"), fontsize=11)
    arrived = f"{runs - left[-1]:,} of {counted(runs, 'run')} got there."
    return sheet.note(f"{arrived} The band is 95 %.")


def lineage_figure(table: pd.DataFrame, end: float, species: str | None) -> Figure:
    total, table = len(table), table.iloc[:_MOST_DRAWN]
    parents, seconds = (
        table[name].fillna(-1).to_numpy(int) for name in ("parent", "second parent")
    )
    born, ended = table["born"].to_numpy(), table["ended"].fillna(end).to_numpy()
    heights = _heights(parents)
    sheet = Sheet()
    (ax,) = sheet.panels(1, height=float(np.clip(0.06 * heights.max(initial=0), 3, 7)))
    sheet.figure.set_figwidth(7)
    lives = LineCollection(_segments(born, heights, ended, heights), linewidths=1.5)
    if species is None:
        lives.set_color(colour(0))
    else:
        # A founder's age at its end is more than its time in the run, so a column goes first.
        values = table.get(f"{species} at end", ended - born)
        lives.set_array(np.asarray(values))
        label, ticks = (
            f"{species} at a compartment's end",
            MaxNLocator(integer=values.dtype.kind == "i"),
        )
        sheet.figure.colorbar(lives, ax=ax, label=plain(label), ticks=ticks)
    for others, style in ((parents, "-"), (seconds, ":")):
        has = others >= 0
        links = _segments(born[has], heights[others[has]], born[has], heights[has])
        ax.add_collection(LineCollection(links, colors=GREY, linewidths=0.7, linestyles=style))
    ax.add_collection(lives)
    has_heir = np.isin(np.arange(len(table)), [*parents, *seconds])
    lost = table["ended"].notna().to_numpy() & ~has_heir & (total == len(table))
    ax.plot(ended[lost], heights[lost], "x", color="black", markersize=3, markeredgewidth=0.7)
    last = end if total == len(table) else born[-1]
    ax.set(xlabel="time", xlim=(0, last or 1), ylim=(heights.max(initial=0) + 1, -1), yticks=[])
    ax.spines["left"].set_visible(False)
    note = f"{counted(total, 'compartment')}."
    note += " A cross marks one that is lost." * bool(lost.any())
    return sheet.note(note + f" The first {len(table):,} are drawn." * (total > len(table)))


def line_figure(tracks: pd.DataFrame, lineage: pd.DataFrame, names: list[str]) -> Figure:
    """The contents at each birth and end make the teeth sharp, whatever the output times."""
    if lineage.empty:
        raise ModelError("This run has no compartment, and so no line of descent.")
    line, sheet = lineage.loc[_one_line(lineage)], Sheet()
    seen = tracks[tracks.iloc[:, 1].isin(line.index)]
    for place, (name, ax) in enumerate(zip(names, sheet.panels(len(names)), strict=True)):
        parts = [(seen.iloc[:, 0], seen.iloc[:, 1], seen[name])]
        if f"{name} at birth" in line:
            parts.insert(0, (line["born"], line.index, line[f"{name} at birth"]))
            parts.append((line["ended"], line.index, line[f"{name} at end"]))
        times, labels, values = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((times, labels))
        order = order[np.isfinite(times[order])]
        style = "steps-post" if values.dtype.kind == "i" else "default"
        ax.plot(times[order], values[order], color=colour(place), drawstyle=style, linewidth=1.2)
        ax.set(xlabel="time", xmargin=0)
        ax.set_title(plain(name), fontsize=11)
    return sheet.note(f"One line of descent, through {counted(len(line), 'compartment')}.")


def _one_line(lineage: pd.DataFrame) -> list[int]:
    """From a founder on, a daughter at random among those whose descendants last longest."""
    parents = lineage["parent"].fillna(-1).to_numpy(int)
    reach = np.append(lineage["ended"].fillna(np.inf), -np.inf)
    for child in reversed(range(len(parents))):
        reach[parents[child]] = max(reach[parents[child]], reach[child])
    heirs = np.flatnonzero(reach[:-1] == reach[-1])
    heir_of = {parents[each]: each for each in np.random.default_rng(0).permutation(heirs)}
    line = [-1]
    while line[-1] in heir_of:
        line.append(heir_of[line[-1]])
    return line[1:]


def _segments(*ends: Array) -> list[Array]:
    return list(np.column_stack(ends).reshape(-1, 2, 2))


def _heights(parents: np.ndarray) -> Array:
    """Each childless one has a line of its own, and a parent stands amid its descendants.

    Children come after their parents, so one pass each way does without recursion.
    """
    leaves = np.zeros(len(parents) + 1)
    for child in reversed(range(len(parents))):
        leaves[child] = max(leaves[child], 1)
        leaves[parents[child]] += leaves[child]
    free, heights = np.zeros(len(leaves)), np.zeros(len(parents))
    for child, parent in enumerate(parents):
        free[child] = free[parent]
        free[parent] += leaves[child]
        heights[child] = free[child] + (leaves[child] - 1) / 2
    return heights
