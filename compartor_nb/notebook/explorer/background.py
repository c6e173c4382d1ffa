"""Slow work on a thread of its own, where only the latest request counts."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from compartor_nb.workers import Report, Stopped, stoppable


class Background:
    """``lock`` is held while a result is delivered, so that none arrives after ``cancel``."""

    def __init__(self, lock: threading.RLock) -> None:
        self._lock = lock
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
        delay: float = 0.0,
    ) -> "Future[Any]":
        """The future gives what ``deliver`` returns."""
        self.cancel()
        stop = self._stop = threading.Event()
        future = self._future = Future()

        def reporting(done: float) -> None:
            if stop.is_set():
                raise Stopped
            report(done)

        def task() -> None:
            try:
                if stop.wait(delay):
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
                        fail(error)
                        future.set_exception(error)

        future.add_done_callback(lambda _: stop.set())
        self._thread.submit(task)
        return future

    def cancel(self) -> None:
        with self._lock:
            if self._future is not None:
                self._future.cancel()
                self._future = None

    def close(self) -> None:
        self.cancel()
        self._thread.shutdown(wait=False)
