"""Keeps linear algebra on one thread for a call.

The matrices here are too small to gain from more. On a busy machine the threads wait for each
other at every product, which makes a solve ten times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  The controller only sees libraries that are loaded.
from threadpoolctl import ThreadpoolController

from compartor_nb.locks import fork_safe_lock

_LOCK = fork_safe_lock()
#: An entry for each call under way. The first holds the user's own setting.
_calls: list[Any] = []


@cache
def _controller() -> ThreadpoolController:
    """Finding the libraries takes milliseconds."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted when the last such call ends."""
    with _LOCK:
        _calls.append(None if _calls else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            if limit := _calls.pop():
                limit.restore_original_limits()
