"""Keeps a keyboard interrupt from being lost, and from leaving a lock held.

Python drops an exception that is raised in a finalizer. An interrupt that arrives during a
garbage collection is raised in just such a place, as when llvmlite frees compiled code.

It may also be raised just after a lock is taken, if Python code takes it, as that of executors,
futures and llvmlite does. Each other thread that needs the lock would then wait for ever.
"""

import _thread
import functools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
#: Long enough for the main thread to leave the hook, which would drop the interrupt too.
_PAUSE_SECONDS = 0.02


class Interrupted(KeyboardInterrupt):
    """Stop, with a word on what became of the work. IPython shows just that."""

    def _render_traceback_(self) -> list[str]:
        return [str(self)]


def _interrupt_again() -> None:
    time.sleep(_PAUSE_SECONDS)
    _thread.interrupt_main()


@contextmanager
def interrupts_held() -> Iterator[None]:
    """An interrupt waits until the block ends. A second one does not, in case it is stuck."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    waiting: list[Any] = []

    def hold(number: int, frame: Any) -> None:
        if waiting:
            usual(number, waiting.pop())
        else:
            waiting.append(frame)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if waiting:
            usual(signal.SIGINT, waiting.pop())


def interruptible(work: Callable[P, T]) -> Callable[P, T]:
    """While ``work`` runs, an interrupt that a finalizer drops is sent again."""

    @functools.wraps(work)
    def guarded(*arguments: P.args, **options: P.kwargs) -> T:
        if threading.current_thread() is not threading.main_thread():
            return work(*arguments, **options)
        usual = sys.unraisablehook

        def hook(dropped: Any) -> None:
            if dropped.exc_type is KeyboardInterrupt:
                # Thread.start would wait here for the new thread.
                _thread.start_new_thread(_interrupt_again, ())
            else:
                usual(dropped)

        try:
            sys.unraisablehook = hook
            return work(*arguments, **options)
        finally:
            sys.unraisablehook = usual

    return guarded
