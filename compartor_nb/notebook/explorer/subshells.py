"""Brings a widget's messages to the kernel's main thread, where Stop can reach their work.

JupyterLab 4.4 sends them to a subshell, which is another thread. Python interrupts only the main
one, and the kernel lets it be interrupted only while it handles a message itself.
"""

import signal
import threading
from collections.abc import Callable, Iterable
from contextvars import copy_context
from functools import partial
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython


def handle_on_main_thread(controls: Iterable[widgets.Widget]) -> None:
    """Whole messages are handed over, so that the subshell never waits with a lock in its hand."""
    for comm in (each.comm for each in controls):
        if comm is not None and hasattr(comm, "handle_msg"):
            comm.handle_msg = partial(_hand_over, comm.handle_msg)


def _hand_over(handle: Callable[[Any], None], message: Any) -> None:
    kernel = getattr(get_ipython(), "kernel", None)
    # While the event loop of a GUI runs, that of the kernel stands still.
    loop = None if getattr(kernel, "eventloop", None) else getattr(kernel, "io_loop", None)
    if loop is None or threading.current_thread() is threading.main_thread():
        handle(message)
        return
    done = threading.Event()
    loop.add_callback(copy_context().run, _interruptibly, partial(handle, message), done)
    # Until this returns the browser holds further moves back, which keeps a drag from queueing up.
    done.wait()


def _interruptibly(handle: Callable[[], None], done: threading.Event) -> None:
    usual = signal.getsignal(signal.SIGINT)
    try:
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            handle()
        finally:
            signal.signal(signal.SIGINT, usual)
    except KeyboardInterrupt:
        # In the event loop it would end the kernel. It may have come just before the line above.
        signal.signal(signal.SIGINT, usual)
    finally:
        done.set()
