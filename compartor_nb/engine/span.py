"""Guesses a time span in which a model does something, for one that states none."""

import math
from collections.abc import Callable

import numpy as np

from compartor_nb.network.network import Network
from compartor_nb.notation.sums import is_real
from compartor_nb.ode.course import Course


def round_up(value: float) -> float:
    """The next of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value * (1 - 1e-9))


def guessed_span(
    solve: Callable[[float], Course], last_step: float, network: Network | None = None
) -> float:
    """Long enough for the means to settle, to swing a few times, or to grow a hundredfold.

    ``network`` tells which are reals, whose size is judged by their first value alone.
    """
    if last_step > 0:
        return 1.5 * last_step
    grown = None
    for end in 10.0 ** np.arange(-3, 8):
        course = solve(end)
        singles = {product[0]: c for product, c in course.columns.items() if not product[1:]}
        means = course.states[:, list(singles.values())]
        reals = np.array([bool(network and is_real(network, name)) for name in singles])
        first = np.abs(means[0]) + ~reals
        large = ((np.abs(means) > 100 * first) & (first > 0)).any(axis=1)
        if grown is None and large.any():
            grown = round_up(course.times[large.argmax()])
        if course.failure:
            return grown or round_up(course.failure.time or 1.0)
        ranges = np.ptp(means, axis=0)
        moving = ranges > 1e-7 * first
        if not moving.any():
            continue
        distance = np.abs(means - means[-1])[:, moving] / ranges[moving]
        settled_at = course.times[np.flatnonzero(distance.max(axis=1) > 0.02)[-1] + 1]
        if settled_at < end / 2:
            return round_up(settled_at)
        slopes = np.diff(distance, axis=0)
        if ((slopes[1:] * slopes[:-1] < -1e-6).sum(axis=0) > 12).any():
            return float(end)
    return grown or 10.0
