"""The values that show under the pointer, as HTML that lies over a panel.

The style sheet does the hovering, so it answers at once, also while the kernel is busy.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.display.distribution_bins import is_whole
from compartor_nb.display.markup import html_text
from compartor_nb.display.tables import number
from compartor_nb.engine.observables import Curve
from compartor_nb.studies.histograms import Histogram

#: A strip is then a few pixels wide.
_MOST_STRIPS = 51
#: Along each axis of a map.
_MOST_PATCHES = 16


def values_html(curves: Mapping[str, Curve], end: float) -> str:
    """A strip for each of some output times of the first curve. Each curve has its label."""
    if not curves:
        return ""
    times = next(iter(curves.values())).times
    times = times[np.unique(_nearest(times, np.linspace(0, end, _MOST_STRIPS)))]
    edges = np.concatenate([[0], (times[1:] + times[:-1]) / 2, [end]])
    columns = [_texts(label, curve, times) for label, curve in curves.items()]
    strips = []
    for time, left, right, *texts in zip(times, edges[:-1], edges[1:], *columns, strict=True):
        lines = "<br>".join([f"t = {number(time)}", *filter(None, texts)])
        strips.append(
            f'<div style="width:{100 * (right - left) / end:.3f}%">'
            f'<hr style="left:{100 * time / end:.2f}%"><p>{lines}</p></div>'
        )
    return "".join(strips)


def bin_shares(histogram: Histogram) -> Array:
    """The share in each bin of a distribution, whose heights are shares per unit."""
    return histogram.shares * math.prod(edges[1] - edges[0] for edges in histogram.edges)


def patches(histogram: Histogram) -> list[tuple[list[tuple[float, float]], list[str]]]:
    """Bins, or as many together as can be pointed at: their ends on each axis, and their words."""
    most = _MOST_STRIPS if len(histogram.edges) == 1 else _MOST_PATCHES
    axes = []
    for edges in histogram.edges:
        step, last = math.ceil((len(edges) - 1) / most), len(edges) - 1
        axes.append([slice(start, min(start + step, last)) for start in range(0, last, step)])
    found, shares = [], bin_shares(histogram)
    for patch in itertools.product(*axes):
        ends = [
            (float(e[p.start]), float(e[p.stop]))
            for e, p in zip(histogram.edges, patch, strict=True)
        ]
        words = [*map(_range_text, histogram.labels, histogram.edges, ends)]
        found.append((ends, [*words, f"{100 * shares[patch].sum():.3g} %"]))
    return found


def _range_text(label: str, edges: Array, ends: tuple[float, float]) -> str:
    texts = (
        [f"{ends[0] + 0.5:.0f}", f"{ends[1] - 0.5:.0f}"] if is_whole(edges) else map(number, ends)
    )
    return f"{label} = {' to '.join(dict.fromkeys(texts))}"


def shares_html(histogram: Histogram, limits: Sequence[tuple[float, float]]) -> str:
    """``limits`` are those of the panel's axes."""
    parts = []
    for ends, words in patches(histogram):
        # In per cent of the panel, from its lower left corner. A bar's patch has its full height.
        spans = [
            (100 * (a - low) / (high - low), 100 * (b - a) / (high - low))
            for (a, b), (low, high) in zip(ends, limits, strict=False)
        ]
        (left, width), (bottom, height) = [*spans, (0, 100)][:2]
        place = f"left:{left:.2f}%;width:{width:.2f}%;bottom:{bottom:.2f}%;height:{height:.2f}%"
        lines = "<br>".join(map(html_text, words))
        parts.append(f'<span><b style="{place}"></b><p>{lines}</p></span>')
    return "".join(parts)


def _nearest(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def _texts(label: str, curve: Curve, times: np.ndarray) -> list[str]:
    """Nothing where the curve has no value at that very time."""
    texts = []
    for time, row in zip(times, _nearest(curve.times, times), strict=True):
        has_value = np.isfinite(curve.mean[row]) and abs(curve.times[row] - time) <= 1e-9 * time
        std = np.nan if curve.std is None else curve.std[row]
        spread = f" ± {number(std, 3)}" if np.isfinite(std) else ""
        text = html_text(f"{label} {number(curve.mean[row])}{spread}".strip())
        texts.append(text if has_value else "")
    return texts
