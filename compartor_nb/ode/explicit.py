"""A first try for large systems, where a stiff method's matrices cost more than a whole solve."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import RK45

from compartor_nb.ode.course import Array, absolute_tolerance

#: From this many equations on, the try is worth its cost.
LARGE = 200
#: It ends after this many evaluations for each equation.
_EVALUATIONS = 15


def explicit_rows(
    slope: Callable[[float, Array], Array],
    state: Array,
    times: Array,
    rtol: float,
    longest_step: float,
    scale: Array | float,
    is_spent: Callable[[], bool],
) -> Array | None:
    """The states at these times, or None if the system is stiff or not finite.

    ``scale`` is the factor on the absolute tolerance. Once the work is spent, the rows end early.
    """
    rows, done = np.tile(state, (len(times), 1)), 1
    with np.errstate(all="ignore"):
        if not np.isfinite(slope(times[0], state)).all():
            return None
        # The error norm is a mean over all states, which hides a single large error.
        tight = max(rtol / 10, 1e-13)
        stepper = RK45(
            slope,
            times[0],
            state,
            times[-1],
            longest_step,
            tight,
            scale * absolute_tolerance(tight),
        )
        while done < len(times):
            stepper.step()
            if is_spent():
                return rows[:done]
            if stepper.status == "failed" or stepper.nfev > _EVALUATIONS * len(state):
                return None
            reached = int(np.searchsorted(times, stepper.t, side="right"))
            rows[done:reached] = stepper.dense_output()(times[done:reached]).T
            done = reached
    return rows
