"""Who does a long piece of work, and who is told of it. None of this changes a result."""

from collections.abc import Callable
from typing import NamedTuple

from compartor_nb.engine.arguments import Workers
from compartor_nb.ode.course import Course
from compartor_nb.workers import Report


def unreported(_: object) -> None:
    """Takes the place of a progress bar."""


class Work(NamedTuple):
    executor: Workers = None
    report: Report = unreported
    #: Is shown each answer on the way to the last, with its verdict.
    watch: Callable[[Course], None] = unreported


QUIETLY = Work()
