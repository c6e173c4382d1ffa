"""Slow work on a thread of its own, where only the latest request counts."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import Any

from compartor_nb.workers import Report, Stopped, stoppable


class Background:
    """``lock`` is held while a result is delivered, so that none arrives after ``cancel``."""

    def __init__(self, lock: threading.RLock, delay: float = 0.0) -> None:
        self._lock, self._delay = lock, delay
        #: The latest request and when it is due, until the thread takes it up.
        self._waiting: tuple[Callable[[], None], float] | None = None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="explorer")
        self._stop = threading.Event()
        self._future: Future[Any] | None = None

    @property
    def is_busy(self) -> bool:
        return self._future is not None and not self._stop.is_set()

    def start(
        self,
        work: Callable[[Report], Any],
        deliver: Callable[[Any], Any],
        fail: Callable[[Exception], None],
        report: Report = lambda _: None,
    ) -> "Future[Any]":
        """The future gives what ``deliver`` returns. It ends whatever is raised, and by whom."""
        self.cancel()
        stop = self._stop = threading.Event()
        future = self._future = Future()

        def reporting(done: float) -> None:
            if stop.is_set():
                raise Stopped
            report(done)

        def task() -> None:
            try:
                if stop.is_set():
                    return
                result = stoppable(stop, work, reporting)
                with self._lock:
                    if not stop.is_set():
                        self._future = None
                        future.set_result(deliver(result))
            except (Stopped, CancelledError, InvalidStateError):
                pass
            except Exception as error:
                with self._lock, suppress(InvalidStateError):
                    if not stop.is_set():
                        self._future = None
                        try:
                            fail(error)
                        finally:
                            future.set_exception(error)
            finally:
                future.cancel()

        future.add_done_callback(lambda _: stop.set())
        with self._lock:
            if self._waiting is None:
                self._thread.submit(self._run_when_due)
            # ipykernel 7.0 sends no message without the context of the request that led to it.
            self._waiting = partial(copy_context().run, task), time.monotonic() + self._delay
        return future

    def _run_when_due(self) -> None:
        """Sleeps through a drag. Waking at each move would take the GIL from it."""
        while True:
            with self._lock:
                assert self._waiting is not None
                task, due = self._waiting
                if (left := due - time.monotonic()) <= 0:
                    self._waiting = None
                    break
            time.sleep(left)
        task()

    def cancel(self) -> None:
        with self._lock:
            if self._future is not None:
                self._future.cancel()
                self._future = None

    def close(self) -> None:
        """Ends the thread. A later ``start`` makes another."""
        with self._lock:
            self.cancel()
            self._thread.shutdown(wait=False)
            self._thread = ThreadPoolExecutor(1, thread_name_prefix="explorer")
