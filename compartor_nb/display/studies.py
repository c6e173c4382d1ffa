"""Matplotlib figures of sweeps and sensitivities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullLocator

from compartor_nb.arrays import Array
from compartor_nb.display.sheet import Sheet, plain
from compartor_nb.display.style import GREY, PALETTE, colour

_CROSS: dict[str, Any] = {"marker": "x", "linestyle": "", "color": "black", "clip_on": False}
_MARKERS = ("", "o", "s", "^")


def _placed(values: Array, axis: Axis) -> Array:
    """Positions on a fitting scale. Infinity gets a place of its own past the end."""
    finite = values[np.isfinite(values)]
    is_log = len(finite) > 1 and finite.min() > 0 and finite.max() > 30 * finite.min()
    is_log = is_log and (len(finite) < 3 or np.median(finite) < finite.max() / 3)
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log" if is_log else "linear")  # type: ignore[attr-defined]
    if len(finite) == len(values):
        return values
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    beyond = high * (high / low) ** 0.2 if is_log else high + 0.2 * (high - low or 1.0)
    usual = axis.get_major_locator().tick_values(low, high + (low == high))
    ticks = [tick for tick in usual if low <= tick <= high]
    axis.set_ticks([*ticks, beyond], [*(f"{tick:g}" for tick in ticks), "∞"])
    axis.set_minor_locator(NullLocator())
    return np.where(np.isfinite(values), values, beyond)


def sweep_figure(
    sheet: Sheet,
    axes: Mapping[str, Array],
    panels: Mapping[str, tuple[Array, Array]],
    failed: np.ndarray,
) -> None:
    plots = sheet.panels(len(panels), height=2.8)
    order = np.ix_(*(np.argsort(values) for values in axes.values()))
    legend = {}
    for index, (title, (means, spreads)) in enumerate(panels.items()):
        ax, shade = plots[index], colour(index)
        places = [
            _placed(np.sort(values), axis)
            for values, axis in zip(axes.values(), (ax.xaxis, ax.yaxis), strict=False)
        ]
        mean, spread, broken = means[order], spreads[order], np.nonzero(failed[order])
        if len(places) == 1:
            ax.plot(places[0], mean, color=shade, marker="." if len(mean) < 30 else "")
            ax.fill_between(places[0], mean - spread, mean + spread, color=shade, alpha=0.25, lw=0)
            sheet.scale(ax, mean)
            at = places[0][broken]
            crosses = ax.plot(at, np.zeros(len(at)), transform=ax.get_xaxis_transform(), **_CROSS)
        else:
            edges = map(_edges, places, (ax.get_xscale(), ax.get_yscale()))
            shades = LogNorm() if sheet.log and (mean > 0).any() else None
            mesh = ax.pcolormesh(*edges, mean.T, cmap="viridis", norm=shades, rasterized=True)
            ax.figure.colorbar(mesh, ax=ax)
            crosses = ax.plot(places[0][broken[0]], places[1][broken[1]], **_CROSS)
            ax.set_ylabel(plain(list(axes)[1]))
        if failed.any():
            legend["failed"] = crosses[0]
        crosses[0].set_in_layout(False)
        ax.set_xlabel(plain(next(iter(axes))))
        ax.set_title(plain(title), fontsize=11)
    sheet.legend(legend)


def _edges(centres: Array, scale: str) -> Array:
    along = np.log(centres) if scale == "log" else centres
    padded = np.pad(along, 1, "reflect", reflect_type="odd")
    if len(along) == 1:
        padded = along + np.array([-1, 0, 1])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if scale == "log" else edges


def sensitivity_figure(sheet: Sheet, panels: Mapping[str, pd.DataFrame]) -> None:
    first = next(iter(panels.values()))
    height = max(2.6, 0.22 * first.shape[1]) if len(first) == 1 else 2.8
    plots = sheet.panels(len(panels), height)
    legend = {}
    for index, ((title, frame), ax) in enumerate(zip(panels.items(), plots, strict=True)):
        if len(frame) == 1:
            ax.barh(list(map(plain, frame.columns)), frame.iloc[0].fillna(0), color=colour(index))
            ax.invert_yaxis()
            # Names beside every panel would squeeze it until its title is cut off.
            ax.tick_params(labelleft=sheet.starts_row(ax))
            ax.axvline(0, color=GREY, linewidth=0.8)
            ax.set_xlabel("relative sensitivity")
        else:
            for number, (name, values) in enumerate(frame.items()):
                # Dashes have a meaning of their own, so markers tell equal colours apart.
                marker = _MARKERS[number // len(PALETTE) % len(_MARKERS)]
                (legend[str(name)],) = ax.plot(
                    frame.index, values, color=colour(number), marker=marker, markevery=0.15, ms=4
                )
            ax.set(xlabel="time", ylabel="relative sensitivity" * (index == 0), xmargin=0)
        if sheet.log:
            # Sensitivities have either sign, so the axis is linear close to 0.
            (ax.set_xscale if len(frame) == 1 else ax.set_yscale)("symlog", linthresh=0.01)
        ax.set_title(plain(title), fontsize=11)
    sheet.legend(legend)
