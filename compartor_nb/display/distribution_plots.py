"""Matplotlib figures of distributions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from compartor_nb.display.distribution_bins import binned, is_whole
from compartor_nb.display.sheet import Sheet, plain
from compartor_nb.display.style import colour
from compartor_nb.studies.distribution import Names, Shares
from compartor_nb.studies.histograms import Histogram


def distribution_figure(shares: Shares, names: Names, when: str) -> Figure:
    sheet = Sheet()
    (ax,) = sheet.panels(1, height=3.2)
    draw_distribution(ax, binned([shares], names)[0], when, 0)
    return sheet.note(shares.note, shares.is_doubtful)


def draw_distribution(ax: Axes, histogram: Histogram, when: str, index: int) -> None:
    title, edges, shares, labels, _ = histogram
    height = "share" if all(map(is_whole, edges)) else "density"
    if len(edges) == 1:
        ax.stairs(shares, edges[0], fill=True, color=colour(index), alpha=0.6)
        ax.set(ylabel=height, xmargin=0)
    else:
        # The root of the share, so that the tails show beside the peak.
        shades = PowerNorm(0.5, 0, shares.max() or 1)
        mesh = ax.pcolormesh(*edges, np.transpose(shares), norm=shades, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=height)
        ax.set_ylabel(plain(labels[1]))
    for axis, own in zip((ax.xaxis, ax.yaxis), edges, strict=False):
        axis.set_major_locator(MaxNLocator("auto", integer=is_whole(own), steps=[1, 2, 5, 10]))
    ax.set_xlabel(plain(labels[0]))
    ax.set_title(plain(f"{title} {when}"), fontsize=11)
