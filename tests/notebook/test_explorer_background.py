"""The explorer's background tasks: each one ends, and can send messages from its thread."""

import threading
from concurrent.futures import CancelledError
from contextvars import ContextVar

import pytest

from compartor_nb.notebook.explorer.background import Background


def raising(error):
    def call(_):
        raise error

    return call


@pytest.fixture
def background():
    made = Background(threading.RLock())
    yield made
    made.close()


def test_a_task_has_the_context_of_its_own_request(background):
    request = ContextVar("request")
    for number in (1, 2):
        request.set(number)
        future = background.start(lambda _: request.get(), lambda n: (n, request.get()), print)
        assert future.result(30) == (number, number)


@pytest.mark.parametrize("fails_in", ["work", "delivery"])
def test_a_task_ends_although_its_error_handler_fails(background, fails_in):
    steps = [raising(KeyError("first")), str][:: 1 if fails_in == "work" else -1]
    future = background.start(*steps, raising(LookupError("second")))
    assert isinstance(future.exception(30), KeyError)
    assert not background.is_busy
    assert background.start(lambda _: 3, str, print).result(30) == "3"


@pytest.mark.parametrize("error", [CancelledError(), SystemExit()])
def test_a_task_ends_whatever_it_raises(background, error):
    with pytest.raises(CancelledError):
        background.start(raising(error), str, print).result(30)
