"""A limit on the work of one solve, so that none runs on without end.

Work is counted, never timed, so a result is the same on every machine. The unit is what takes
about a nanosecond on one core.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

OUT_OF_WORK = "the solve has used up the work that it is allowed"
#: Fitted to timings: the overhead of one operation, an entry that is read from memory or handled
#: in a plain loop, and a multiplication inside a product of matrices.
PER_CALL, PER_ENTRY, PER_PRODUCT = 12_000, 0.3, 0.04
#: On a tape: the overhead of one kernel, and an entry in its loops over strides.
PER_KERNEL, PER_LOOPED = 50, 0.7


@dataclass
class Budget:
    left: float = 1.5e10

    @property
    def is_spent(self) -> bool:
        return self.left < 0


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
