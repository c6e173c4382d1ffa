"""Each distribution as a short list of values and weights."""

import math
from collections.abc import Sequence

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError
from compartor_nb.network.distributions import Distribution

#: Values are looked for within this many SDs of the mean, and this many counts more: with a small
#: mean the tail is long against the SD. ``Mass.variance_bound`` promises that this is enough.
_SDS, _EXTRA_COUNTS = 10, 15
#: A value this much less likely than the mode is lost in the rounding of the sum.
_UNLIKELY = 1e-15
#: Each value is a row in the tables of an outcome, so a longer list is binned. The two points of
#: each bin still far outnumber the nodes of the finest axis.
_MOST_VALUES, _BINS = 2000, 400
#: All values are listed before they are binned: 40 MB for an array of this many.
_WIDEST = 5e6


def quadrature(law: Distribution, arguments: Sequence[float]) -> tuple[Array, Array]:
    """Values y and weights w, such that E[f] = Σ w f(y)."""
    values, weights = likely_values(law, arguments)
    return (values, weights) if len(values) <= _MOST_VALUES else _binned(values, weights)


def likely_values(law: Distribution, arguments: Sequence[float]) -> tuple[Array, Array]:
    """Every value that is not lost in rounding, and its probability."""
    mass = law.mass(*arguments)
    reach = _SDS * math.sqrt(mass.variance_bound) + _EXTRA_COUNTS
    low, high = max(mass.lowest, mass.mean - reach), min(mass.highest, mass.mean + reach)
    if high - low > _WIDEST:
        raise ModelError(
            f"Its {type(law).__name__} draw is too wide for the interpolation closure."
        )
    values = np.arange(round(low), round(high) + 1.0)
    logs = mass.log_weight(values)
    weights = np.exp(logs - logs.max())
    likely = weights > _UNLIKELY
    return values[likely], weights[likely] / weights[likely].sum()


def _binned(values: Array, weights: Array) -> tuple[Array, Array]:
    """Two points for each bin, with its mean and variance. Bins are finest at both ends."""
    starts = np.unique(len(values) * (1 - np.cos(np.arange(_BINS) * np.pi / _BINS)) // 2).astype(
        int
    )
    masses = np.add.reduceat(weights, starts)
    means = np.add.reduceat(weights * values, starts) / masses
    deviations = values - np.repeat(means, np.diff(starts, append=len(values)))
    spreads = np.sqrt(np.add.reduceat(weights * deviations**2, starts) / masses)
    points = np.clip(np.concatenate([means - spreads, means + spreads]), values[0], values[-1])
    return points, np.tile(masses / 2, 2)
