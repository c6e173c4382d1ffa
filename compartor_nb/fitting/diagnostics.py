"""R-hat and the effective sample size, as Vehtari et al. (2021) define them.

Chains have a row for each step and a column for each walker. Each is split in two, and the values
are replaced by the normal scores of their ranks, so that a heavy tail makes no difference.
"""

import math

import numpy as np
from scipy.special import ndtri

from compartor_nb.arrays import Array, mid_ranks

#: With fewer steps, half a chain has no variance to speak of.
_FEWEST = 4


def rhat(chains: Array) -> float:
    """The larger of that for the values, and for their distance from the median."""
    if len(chains) < _FEWEST:
        return math.nan
    halves = _split(chains)
    return max(_rhat(_scores(each)) for each in (halves, np.abs(halves - np.median(halves))))


def effective_samples(chains: Array) -> float:
    """The least of that for the bulk, and for the 5 % and 95 % quantiles."""
    if len(chains) < _FEWEST:
        return math.nan
    halves = _split(chains)
    tails = (1.0 * (halves <= end) for end in np.quantile(chains, [0.05, 0.95]))
    return min(map(_effective, (_scores(halves), *tails)))


def _split(chains: Array) -> Array:
    half = len(chains) // 2
    return np.hstack([chains[:half], chains[-half:]])


def _scores(values: Array) -> Array:
    """Equal values, as of a walker that stays where it is, share a rank. The offsets are Blom's."""
    ranks = mid_ranks(values) + 1 / 2
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _variances(chains: Array) -> tuple[float, float]:
    """Within a chain, and that of the posterior as all chains together estimate it."""
    steps, within = len(chains), float(chains.var(axis=0, ddof=1).mean())
    return within, within * (steps - 1) / steps + float(chains.mean(axis=0).var(ddof=1))


def _rhat(chains: Array) -> float:
    within, overall = _variances(chains)
    return math.sqrt(overall / within) if within else math.inf


def _effective(chains: Array) -> float:
    """The size over 1 + 2 Σ ρ(lag). Pairs of lags are summed while they fall and are positive."""
    steps, (within, overall) = len(chains), _variances(chains)
    if not overall:
        return math.nan
    spectra = np.abs(np.fft.rfft(chains - chains.mean(axis=0), 2 * steps, axis=0)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=1))[:steps] / steps
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / overall)
    pairs = np.minimum.accumulate(correlations[: steps // 2 * 2].reshape(-1, 2).sum(axis=1))
    return chains.size / max(2 * float(pairs[pairs > 0].sum()) - 1, 1.0)
