"""Each distribution as a short list of values and weights."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from compartor_nb.errors import ModelError
from compartor_nb.network.distributions import Distribution
from compartor_nb.ode.course import Array

_MOST_VALUES, _BINS, _WIDEST = 2000, 400, 5e6


def _binomial(k: Array, n: float, p: float) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1) + xlogy(k, p) + xlog1py(n - k, -p)


def _negative_binomial(k: Array, r: float, p: float) -> Array:
    return gammaln(k + r) - gammaln(k + 1) + xlog1py(k, -p) if r else np.where(k, -np.inf, 0.0)


#: From the arguments: the mean, the variance, the lowest and highest value, and the log of a
#: weight proportional to the probability.
_LAWS: dict[str, Callable[..., tuple[float, float, float, float, Callable[[Array], Array]]]] = {
    "Poisson": lambda m: (m, m, 0, math.inf, lambda k: xlogy(k, m) - gammaln(k + 1)),
    "Uniform": lambda a, b: ((a + b) / 2, (b - a) ** 2, a, b, np.zeros_like),
    "Binomial": lambda n, p: (n * p, n * p * (1 - p), 0, n, lambda k: _binomial(k, n, p)),
    "Bernoulli": lambda p: _LAWS["Binomial"](1, p),
    "Geometric": lambda m: _LAWS["NegativeBinomial"](1, 1 / (1 + m)),
    "NegativeBinomial": lambda r, p: (
        r * (1 - p) / p,
        (r + 9) * (1 - p) / p**2,
        0,
        math.inf,
        lambda k: _negative_binomial(k, r, p),
    ),
}


def quadrature(law: Distribution, arguments: Sequence[float]) -> tuple[Array, Array]:
    mean, variance, lowest, highest, log_weight = _LAWS[type(law).__name__](*arguments)
    reach = 10 * math.sqrt(variance) + 15
    low, high = max(lowest, mean - reach), min(highest, mean + reach)
    if high - low > _WIDEST:
        raise ModelError(
            f"Its {type(law).__name__} draw is too wide for the interpolation closure."
        )
    values = np.arange(round(low), round(high) + 1.0)
    logs = log_weight(values)
    weights = np.exp(logs - logs.max())
    likely = weights > 1e-15
    values, weights = values[likely], weights[likely] / weights[likely].sum()
    return (values, weights) if len(values) <= _MOST_VALUES else _binned(values, weights)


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
