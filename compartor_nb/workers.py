"""Runs independent tasks on threads, on any ``concurrent.futures`` executor, or on Dask."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

from compartor_nb.errors import ModelError, SimulationError
from compartor_nb.interrupts import interrupts_held

T = TypeVar("T")
#: Told the share of the work that is done, several times a second. It may raise to cancel.
Report = Callable[[float], None]

_POLL_SECONDS = 0.1
#: Tasks submitted but not yet collected. Their results would otherwise pile up in memory.
_IN_FLIGHT = 512
_SHUT_DOWN = "The executor was shut down, or its tasks cancelled, before the work was done."
_here = threading.local()


class Stopped(Exception):
    """Ends a task whose result nobody waits for any more."""


def stop_if_abandoned() -> None:
    """Long tasks call this now and then. It only has an effect on threads of this process."""
    if (flag := getattr(_here, "stop", None)) and flag.is_set():
        raise Stopped


def part_of(report: Report, done: int, parts: int) -> Report:
    """Reports on one of several equal parts of the work, after those that are done."""
    return lambda share: report((done + share) / parts)


class Inline(Executor):
    """Runs each task at once, for work that is already on a worker."""

    def submit(self, function: Callable[..., T], /, *arguments: Any, **options: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(function(*arguments, **options))
        return future


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stoppable(stop: threading.Event, function: Callable[..., T], *arguments: Any) -> T:
    _here.stop = stop
    try:
        return function(*arguments)
    finally:
        _here.stop = None


@contextmanager
def _as_executor(executor: Any) -> Iterator[Executor]:
    if executor is None:
        with ThreadPoolExecutor(cores(), thread_name_prefix="compartor") as threads:
            yield threads
    elif isinstance(executor, Executor):
        yield executor
    elif hasattr(executor, "get_executor"):
        # Dask runs a lost worker's tasks again, and each future still gives just one result.
        yield executor.get_executor(pure=False)
    else:
        raise ModelError(
            f"executor is a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )


def _submitted(pool: Executor, function: Callable[..., T], *arguments: Any) -> Future[T]:
    try:
        return pool.submit(function, *arguments)
    except RuntimeError as error:
        if isinstance(error, BrokenExecutor) or "shutdown" not in str(error):
            raise
        raise SimulationError(_SHUT_DOWN) from None


def ends_soon(future: Future[Any]) -> bool:
    """Waits for a moment, so that the caller can report in between."""
    with interrupts_held():
        # wait() never counts a future that was cancelled while it stood in a queue.
        return bool(future.done() or wait([future], _POLL_SECONDS).done)


def _result(future: Future[T]) -> T:
    if future.cancelled():
        raise SimulationError(_SHUT_DOWN)
    return future.result()


def in_order(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], executor: Any, report: Report
) -> Generator[T, None, None]:
    """Each task's result in turn, so that the first error is the same with any workers."""
    stop, waiting = threading.Event(), iter(tasks)
    futures: deque[Future[T]] = deque()
    with _as_executor(executor) as pool:
        prefix = (stoppable, stop) if isinstance(pool, ThreadPoolExecutor) else ()
        # Inline does the work itself when it is given a task, and shares no lock with anyone.
        guarded = nullcontext if isinstance(pool, Inline) else interrupts_held
        try:
            for done in range(len(tasks)):
                with guarded():
                    while len(futures) < _IN_FLIGHT and (task := next(waiting, None)) is not None:
                        futures.append(_submitted(pool, *prefix, function, *task))
                report(done / len(tasks))
                while not ends_soon(futures[0]):
                    with interrupts_held():
                        finished = sum(future.done() for future in futures)
                    report((done + finished) / len(tasks))
                with interrupts_held():
                    result = _result(futures.popleft())
                yield result
        finally:
            with interrupts_held():
                stop.set()
                for future in futures:
                    future.cancel()
