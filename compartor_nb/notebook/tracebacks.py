"""Shows the package's own errors in IPython without the package's frames."""

import copy
import sys
from types import TracebackType
from typing import Any

from compartor_nb.errors import CompartorError

_MAGIC = "compartor_nb.notebook.magic"
_HINT = "Run %tb for the whole traceback."


def shorten_tracebacks(shell: Any) -> None:
    """IPython asks an error for its text. ``set_custom_exc`` would displace the user's handler."""

    def render(error: CompartorError) -> list[str]:
        return _rendered(error, shell.InteractiveTB)

    CompartorError._render_traceback_ = render  # type: ignore[attr-defined]


def _rendered(error: CompartorError, formatter: Any) -> list[str]:
    # By the time that %tb asks, the error is no longer being handled.
    if sys.exception() is not error or formatter.mode in ("Verbose", "Minimal"):
        return list(formatter.structured_traceback(type(error), error, error.__traceback__))
    calls = None
    for call in reversed(_calls_by_the_user(error)):
        calls = TracebackType(calls, call.tb_frame, call.tb_lasti, call.tb_lineno)
    if calls is None:
        return [f"\x1b[31m{type(error).__name__}:\x1b[0m {error}"]
    # A copy has no cause, whose frames would be shown too. The error itself stays whole for %debug.
    alone = copy.copy(error).with_traceback(calls)
    return [*formatter.structured_traceback(type(error), alone, calls, tb_offset=0), _HINT]


def _calls_by_the_user(error: BaseException) -> list[TracebackType]:
    """Those that lead into the package. An error in a model's cell quotes its line itself."""
    calls: list[TracebackType] = []
    call = error.__traceback__
    while call:
        module = str(call.tb_frame.f_globals.get("__name__"))
        package = module.partition(".")[0]
        if package == "compartor_nb":
            return [] if module == _MAGIC else calls
        if package != "IPython":
            calls.append(call)
        call = call.tb_next
    return calls
