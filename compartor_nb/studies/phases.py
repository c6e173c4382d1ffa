"""Averages over the cycles of a culture whose compartments may divide in step.

Narrow cycles stay in step for long, and exponential growth with exact halving does for ever. With
n(x, t) the compartments of the content x, the mean of n(x, t) exp(-λt) over time is all the same
the state of balanced growth: that of a culture with all phases mixed. A smooth window makes the
unfinished cycles at its ends negligible. Each run is judged at random times of its own, so that
the scatter between runs includes what those times miss.
"""

import math

import numpy as np

from compartor_nb.arrays import Array


def random_times(random: np.random.Generator, start: float, stop: float, count: int) -> Array:
    """One in each of ``count`` equal parts. Even steps might all fall on one phase."""
    return start + (stop - start) * (np.arange(count) + random.uniform(0.01, 0.99, count)) / count


def own_times(runs: int, count: int) -> np.ndarray:
    """For each run, whether it is judged at each time: at one of every ``runs`` in a row."""
    blocks = np.tile(np.arange(runs), (count // runs, 1))
    return np.random.default_rng(0).permuted(blocks, axis=1).ravel() == np.arange(runs)[:, None]


def window(times: Array) -> Array:
    """Hann's."""
    return np.sin(np.pi * (times - times[0]) / np.ptp(times)) ** 2


def trends(times: Array, logs: Array, used: Array | bool = True) -> Array:
    """For each row of ``logs``, the slope by weighted least squares."""
    weights = window(times) * used * np.ones_like(logs)
    across, up = (
        each - np.average(each, 1, weights, keepdims=True)
        for each in np.broadcast_arrays(times, logs)
    )
    return (weights * across * up).sum(axis=1) / (weights * across**2).sum(axis=1)


def phase_weights(times: Array, logs: Array, rate: float) -> Array:
    """The window times N exp(-λt), for each row of ln N. Its mean is 1."""
    levels = logs - rate * times
    weights = window(times) * np.exp(levels - levels.max(axis=-1, keepdims=True))
    return weights / weights.mean(axis=-1, keepdims=True)


def common_swing(times: Array, logs: Array) -> float:
    """The SD of what all runs' ln N have in common beside the trend, less what noise explains."""
    levels = logs - trends(times, logs)[:, None] * times
    levels -= levels.mean(axis=1, keepdims=True)
    noise = levels.var(axis=0, ddof=1).mean() / len(logs)
    # The noise is a random walk, whose size is known only roughly.
    return math.sqrt(max(np.nan_to_num(levels.mean(axis=0).var() - 4 * noise), 0.0))
