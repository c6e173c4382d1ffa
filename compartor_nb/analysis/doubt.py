"""How far a solution lies from that of a higher order: a cheap sign of its error."""

import math
from collections.abc import Iterable

import numpy as np

from compartor_nb.ode.course import Course, error_scale

#: From here on a solution is called doubtful.
DOUBTFUL = 0.05


def gap(course: Course, first: Course, second: Course, variables: Iterable[str]) -> float:
    """|first - second| in SDs of ``course``, averaged over time, for the worst variable."""
    if any(each.failure for each in (course, first, second)):
        return math.inf
    gaps = [0.0]
    for product in ((name,) for name in variables):
        mean = course.mean(product)
        # An SD that is running away would make any gap look small.
        std = np.fmin(course.std(product), mean + 1) if course.has_std(product) else None
        scale = error_scale(mean, std, least=1e-3)
        gaps.append(float(np.mean(np.abs(first.mean(product) - second.mean(product)) / scale)))
    return max(gaps)
