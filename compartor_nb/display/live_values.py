"""The values that show under the pointer, as HTML that lies over a panel.

The style sheet does the hovering, so it answers at once, also while the kernel is busy.
"""

from collections.abc import Mapping

import numpy as np

from compartor_nb.display.markup import html_text
from compartor_nb.display.tables import number
from compartor_nb.engine.observables import Curve

#: A strip is then a few pixels wide.
_MOST_STRIPS = 51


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
