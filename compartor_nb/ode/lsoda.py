"""SciPy's LSODA, made safe for threads and quiet where it fails."""

import warnings
from collections.abc import Callable
from typing import Any

from scipy.integrate import ODEintWarning, odeint

from compartor_nb.arrays import Array
from compartor_nb.locks import fork_safe_lock

#: Older LSODA builds are not safe for threads.
_ONE_AT_A_TIME = fork_safe_lock()


def lsoda(function: Callable[..., Any], state: Array, times: Array, **options: Any) -> Array:
    """The state at each time that it reaches. It never looks past the last."""
    # A failure is diagnosed by the caller. Unlike catch_warnings, a filter is safe for threads.
    warnings.filterwarnings("ignore", category=ODEintWarning, module=__name__)
    with _ONE_AT_A_TIME:
        rows, report = odeint(function, state, times, tcrit=times[-1:], full_output=True, **options)
    if report["message"] == "Integration successful.":
        return rows
    return rows[: 1 + int((report["tcur"] >= times[1:]).argmin())]
