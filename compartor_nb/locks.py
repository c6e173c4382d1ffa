"""Locks that a forked worker does not inherit while they are held, and caching without one."""

import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any


def held_across_forks(lock: AbstractContextManager[Any]) -> None:
    """Makes a fork wait for the lock, so that the child copies no half-done work.

    A fork takes the locks in the reverse order of these calls. So register a lock before any
    that is held while it is taken.
    """

    def release() -> None:
        lock.__exit__(None, None, None)

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.__enter__, after_in_parent=release, after_in_child=release)


def fork_safe_lock() -> "threading.Lock":
    """For a module's own use: it is registered for good."""
    lock = threading.Lock()
    held_across_forks(lock)
    return lock


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """As in Python 3.12. That of 3.11 holds one lock for all instances while it computes."""

        def __init__(self, function: Callable[[Any], Any]) -> None:
            self.func, self.__doc__ = function, function.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            # Of two threads that both compute it, the first to finish decides.
            return instance.__dict__.setdefault(self.func.__name__, self.func(instance))
