"""How far a solution lies from that of a higher order: a cheap sign of its error."""

import math
from collections.abc import Iterable

import numpy as np

from compartor_nb.ode.course import Course

#: From here on a solution is called doubtful.
DOUBTFUL = 0.05
#: Without an SD, or in a huge population, gaps are relative to this share of the mean.
_LEAST_SPREAD = 0.02


def gap(course: Course, first: Course, second: Course, variables: Iterable[str]) -> float:
    """|first - second| in SDs of ``course``, averaged over time, for the worst variable."""
    if any(each.failure for each in (course, first, second)):
        return math.inf
    gaps = [0.0]
    for product in ((name,) for name in variables):
        scale = _LEAST_SPREAD * np.abs(course.mean(product)) + 1e-3
        scale = np.maximum(scale, course.std(product)) if course.has_std(product) else 5 * scale
        gaps.append(float(np.mean(np.abs(first.mean(product) - second.mean(product)) / scale)))
    return max(gaps)
