"""How far a solution lies from that of a higher order: a cheap sign of its error."""

import math
from collections.abc import Iterable

import numpy as np

from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.solved import Solved
from compartor_nb.lpac.request import Request
from compartor_nb.network.quantities import main_variables
from compartor_nb.ode.course import Course, error_scale

#: From here on a solution is called doubtful.
DOUBTFUL = 0.05
#: For a larger system, the two orders are compared without their fluctuations.
_MOST_EQUATIONS_FOR_NEXT_ORDER = 30


def doubt(engine: Engine, solved: Solved) -> float:
    course, (wanted, key) = solved.course, solved.method
    if course.convergence:
        return course.convergence.mean_error
    closure = engine.closure(solved.method)
    if closure.is_exact:
        return 0.0
    names = [v for v in main_variables(solved.network).values() if course.has_mean((v,))]
    names = names or [wanted.products[0][0]]
    _, order, state_order, *_ = wanted

    def by_taylor(order: int, state_order: int) -> Course:
        method = Method(Request(tuple((n,) for n in names), order, state_order), "taylor")
        return engine.solve(method, solved.conditions, course.times, max(course.rtol, 1e-5)).course

    if key != "taylor":
        return _gap(course, course, by_taylor(order, state_order), names)
    # Two orders up, since an odd order adds next to nothing where the contents are symmetric.
    if len(closure.system.products) > _MOST_EQUATIONS_FOR_NEXT_ORDER:
        return _gap(course, by_taylor(order, 1), by_taylor(order + 2, 1), names)
    return _gap(course, course, by_taylor(order + 2, state_order), names)


def _gap(course: Course, first: Course, second: Course, variables: Iterable[str]) -> float:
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
