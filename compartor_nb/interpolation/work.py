"""Charges the array operations of a solve to its budget, wherever they happen."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from compartor_nb.ode.budget import Budget

#: Fitted to timings: the overhead of one operation, an entry that is read from memory or handled
#: in a plain loop, and a multiplication inside a product of matrices.
PER_CALL, PER_ENTRY, PER_PRODUCT = 12_000, 0.3, 0.04
#: On a tape: the overhead of one kernel, and an entry in its loops over strides.
PER_KERNEL, PER_LOOPED = 50, 0.7

_BUDGET = ContextVar[Budget | None]("budget", default=None)


class OutOfWork(Exception):
    """The budget is spent."""


def spend(work: float) -> None:
    """Outside ``limited``, work is free."""
    if budget := _BUDGET.get():
        budget.left -= work
        if budget.is_spent:
            raise OutOfWork


@contextmanager
def limited(budget: Budget, share: float = 1.0) -> Iterator[Budget]:
    """Lets the work inside use this share of what is left."""
    own = Budget(granted := share * budget.left)
    token = _BUDGET.set(own)
    try:
        yield own
    finally:
        _BUDGET.reset(token)
        budget.left -= granted - own.left
