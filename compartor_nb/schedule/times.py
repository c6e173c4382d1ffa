"""The ``t`` argument: an end time, or the output times themselves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartor_nb.errors import ModelError
from compartor_nb.network.network import Network

DEFAULT_POINTS = 201
_STEPS = np.arange(DEFAULT_POINTS, dtype=np.float64)


def is_forever(t: Any) -> bool:
    """Whether ``t`` asks for the steady state."""
    return bool(np.ndim(t) == 0 and t == np.inf)


def output_times(network: Network, t: Any) -> NDArray[np.float64]:
    if t is None:
        if network.until is None:
            slip = " The line 'until = ...' only defines a name: write it without '='."
            raise ModelError(
                "Give an end time, such as t=50, or state one in the model with a line: until 50"
                + f".{slip}" * ("until" in network.parameters)
            )
        t = network.until
    if isinstance(t, int | float) and 0 < t < 1e300:
        return _evenly_to(t)
    try:
        times = np.array(t, dtype=np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"t is an end time or an array of times, not {t!r}.") from None
    if times.ndim > 1 or times.size == 0:
        raise ModelError("t is an end time or a flat array of times, with one at least.")
    if not (np.isfinite(times).all() and (times >= 0).all()):
        raise ModelError("Times must be finite and not negative: the initial state holds at 0.")
    if times.ndim == 0:
        if times == 0:
            raise ModelError("The end time must be above 0. For the initial state alone, use [0].")
        return _evenly_to(float(times))
    if (times[1:] < times[:-1]).any():
        raise ModelError("The times must be in ascending order. Sort them first.")
    return times


def _evenly_to(end: float) -> NDArray[np.float64]:
    """As ``np.linspace``, whose overhead shows beside a small solve."""
    times = _STEPS * (float(end) / (DEFAULT_POINTS - 1))
    times[-1] = end
    return times
