"""What deserves a second look in a fit."""

import math
from collections.abc import Iterator

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import counted
from compartor_nb.fitting.counts import Counts
from compartor_nb.fitting.likelihood import Maximum
from compartor_nb.fitting.search import bounds, coordinates_of
from compartor_nb.fitting.uncertainty import QUANTILE

#: A parameter whose interval is wider than this factor is not determined.
_VAGUE = math.log(100)
#: Two parameters whose errors correlate more than this move as one.
_ENTANGLED = 0.95
#: √n times the Kolmogorov distance passes this once in a thousand samples, and less often for a
#: distribution that is discrete or fitted.
_KOLMOGOROV = 1.95
#: A count with a lower probability is as good as impossible, in any table.
_IMPOSSIBLE = 1e-10


def on_estimates(found: Maximum, ends: Array) -> Iterator[str]:
    """``ends`` has a row for each interval."""
    plan, covariance = found.likelihood.plan, found.uncertainty.covariance
    unknowns, flat = plan.unknowns, found.uncertainty.flat
    names, errors = [each.name for each in unknowns], np.sqrt(covariance.diagonal())
    with np.errstate(all="ignore"):
        widths = np.diff([coordinates_of(unknowns, end) for end in ends.T], axis=0)[0]
        correlation = covariance / np.outer(errors, errors)
    at_bounds = np.abs(bounds(unknowns) - found.estimate) < 1e-3
    is_chosen = np.array([each.has_own_bounds for each in unknowns]).T
    # An interval that runs into a bound which was asked for is as narrow as that makes it.
    spans = np.diff(bounds(unknowns), axis=0)[0]
    is_cut = np.where(np.isin(ends.T, (0, -np.inf, np.inf)), is_chosen, True).all(axis=0)
    is_cut &= 2 * QUANTILE * errors < np.minimum(spans, _VAGUE)
    vague = (
        widths > [_VAGUE if e.is_logarithmic else s for e, s in zip(unknowns, spans, strict=True)]
    ) & (flat | ~is_cut)
    # A partner that is itself well determined explains nothing, so it is not named.
    involved = vague | (
        (np.abs(correlation[vague & ~flat]) > _ENTANGLED).any(axis=0) & (widths > 1)
    )
    if listed := np.compress(involved, names).tolist():
        *others, last = listed
        task = f"tell {', '.join(others)} and {last} apart" if others else f"determine {last}"
        fix = f"Fix {'one of them' if others else 'it'}"
        if plan.kind == "moments":
            yield f"Only moments are fitted, since {plan.why}. They cannot {task}. {fix}."
        else:
            yield f"The data cannot {task}. {fix}, or measure more quantities or times."
    for name in np.compress((at_bounds & (is_chosen | ~vague)).any(axis=0), names):
        yield f"{name} ends at a bound, so its interval does not hold."
    if not found.is_converged:
        yield "The search stopped before it converged. Try other starts or bounds."


def on_distributions(problem: Counts, point: Array) -> Iterator[str]:
    worst, rows = (0.0, ""), problem.plan.rows
    for snapshot, axis, shares in problem.marginals(point):
        counts = np.ceil(snapshot.rows[:, axis]).astype(np.int64)
        seen = np.bincount(counts, minlength=len(shares)) / len(counts)
        distance = np.abs(np.cumsum(seen - shares)).max()
        sentence = (
            f"The distribution of {snapshot.names[axis]}{snapshot.when} differs from the {rows}' "
            f"by {distance:.2f} (Kolmogorov's distance), which chance does not explain. The model "
            f"does not fit, or the {rows} are related."
        )
        worst = max(worst, (distance * math.sqrt(len(counts)), sentence))
    if worst[0] > _KOLMOGOROV:
        yield worst[1]
    if outliers := problem.outliers(point, _IMPOSSIBLE):
        yield (
            f"The model next to never gives {counted(outliers, 'count')} of the table. Those "
            f"{rows} count as outliers."
        )
