import functools
import os
import signal
import threading
from pathlib import Path

import pytest

# Test processes inherit this. Their linear algebra would otherwise fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


@pytest.fixture
def reference():
    if not REFERENCE.is_dir():
        pytest.skip("the reference data are not beside this checkout, in ../shared/reference")
    return REFERENCE


@pytest.fixture
def by_runs(monkeypatch):
    """closure="auto" does without the master equation, as it must for a larger model."""
    monkeypatch.setattr("compartor_nb.engine.closures.auto.projected", lambda *_: None)


class Garbage:
    def __del__(self):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.raise_signal(signal.SIGINT)


HANDLERS = {"plain": signal.default_int_handler, "in a finalizer": lambda *_: Garbage() and None}


@pytest.fixture(params=HANDLERS)
def interrupt_soon(request):
    before = signal.signal(signal.SIGINT, HANDLERS[request.param])
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    yield timer.start
    timer.cancel()
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True)
def no_explorer_left_checking(monkeypatch):
    """An open explorer goes on simulating, and would slow the tests that follow."""
    from compartor_nb import Model

    opened, explore = [], Model.explore

    @functools.wraps(explore)
    def remembered(*arguments, **options):
        opened.append(explore(*arguments, **options))
        return opened[-1]

    monkeypatch.setattr(Model, "explore", remembered)
    yield
    for explorer in opened:
        explorer.close()
