"""What deserves a second look in a fit."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import counted
from compartor_nb.fitting.counts import Counts
from compartor_nb.fitting.search import Optimum, Unknown, bounds
from compartor_nb.fitting.uncertainty import Uncertainty

#: A parameter whose interval is wider than this factor is not determined.
_VAGUE = math.log(100)
#: Two parameters whose errors correlate more than this move as one.
_ENTANGLED = 0.95
#: √n times the Kolmogorov distance passes this once in a thousand samples, and less often for a
#: distribution that is discrete or fitted.
_KOLMOGOROV = 1.95
#: A count with a lower probability is as good as impossible, in any table.
_IMPOSSIBLE = 1e-10


def on_estimates(
    unknowns: Sequence[Unknown], best: Optimum, found: Uncertainty, reaches: Array
) -> Iterator[str]:
    names, errors = [each.name for each in unknowns], np.sqrt(found.covariance.diagonal())
    widths = [_VAGUE if e.is_logarithmic else (e.high - e.low) / e.unit for e in unknowns]
    vague = 2 * reaches > widths
    with np.errstate(all="ignore"):
        correlation = found.covariance / np.outer(errors, errors)
    # A partner that is itself well determined explains nothing, so it is not named.
    involved = vague | (
        (np.abs(correlation[vague & ~found.flat]) > _ENTANGLED).any(axis=0) & (2 * reaches > 1)
    )
    if listed := np.compress(involved, names).tolist():
        *others, last = listed
        task = f"tell {', '.join(others)} and {last} apart" if others else f"determine {last}"
        yield (
            f"The data cannot {task}. "
            f"Fix {'one of them' if others else 'it'}, or measure more quantities or times."
        )
    at_bound = (np.abs(bounds(unknowns) - best.coordinates) < 1e-3).any(axis=0)
    for name in np.compress(at_bound, names):
        yield f"{name} ends at a bound, so its interval does not hold."
    if found.misfit > 1:
        yield (
            f"The residuals are {found.misfit:.1f} times what the data's spread explains, so the "
            "model or its closure does not fit. The intervals are widened by that factor."
        )
    if not best.is_converged:
        yield "The search stopped before it converged. Try other starts or bounds."


def on_distributions(problem: Counts, point: Array) -> Iterator[str]:
    worst = 0.0, ""
    for snapshot, axis, shares in problem.marginals(point):
        counts = snapshot.cells[:, axis].astype(np.int64)
        seen = np.bincount(counts, minlength=len(shares)) / len(counts)
        distance = np.abs(np.cumsum(seen - shares)).max()
        sentence = (
            f"The distribution of {snapshot.species[axis]}{snapshot.when} differs from the cells' "
            f"by {distance:.2f} (Kolmogorov's distance), which chance does not explain. The model "
            "does not fit, or the cells are related, and the intervals do not hold."
        )
        worst = max(worst, (distance * math.sqrt(len(counts)), sentence))
    if worst[0] > _KOLMOGOROV:
        yield worst[1]
    if outliers := int((problem.log_chances(point) < math.log(_IMPOSSIBLE)).sum()):
        yield (
            f"The model next to never gives {counted(outliers, 'count')} of the table. Those cells "
            "count as outliers."
        )
