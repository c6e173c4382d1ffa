"""The errors that the package raises, and the wording that they share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from typing import Any

#: The advice where a closure breaks down or refuses a model. Another closure might do so too.
WAY_OUT = 'Use closure="auto", which serves any model that can be simulated.'


class CompartorError(Exception):
    """Base of every error that this package raises on purpose."""


class ModelError(CompartorError, ValueError):
    """A model, or an argument that refers to one, is not valid."""

    #: The part of the model at fault, by which the reader finds its line.
    subject: object = None
    #: The line of the model's text at fault, counted from 1.
    line: int | None = None


class ClosureError(CompartorError, ArithmeticError):
    """The closed equations left the region where they describe a population."""

    #: When the solution stops being valid.
    time: float = 0.0
    #: The quantity, or the transition, that failed.
    quantity: str = ""
    #: The ``Solution`` up to that time, with NaN after it.
    solution: Any = None


class SimulationError(CompartorError, RuntimeError):
    """A simulated run met an impossible rate or count, or a limit."""


class RunTooLarge(SimulationError):
    """A run passed a limit on its events or its compartments. The model itself may be sound."""


class DataError(CompartorError, ValueError):
    """A table or a saved file cannot be read, or can be read in more than one way."""


class ModelWarning(UserWarning):
    """A model is valid, but probably does not say what was meant."""


class DataWarning(UserWarning):
    """A table was read, but a part of it was converted, left out or taken on an assumption."""


class FitWarning(UserWarning):
    """A fit's result needs a second look, for example since the data cannot determine it."""


class ConvergenceWarning(UserWarning):
    """Interpolation ran out of grids, or closure="auto" out of means, short of the tolerance."""


class ClosureWarning(UserWarning):
    """The form of a rate alone shows that the closure may be far off, as at a kink."""


def warn(message: str, kind: type[Warning]) -> None:
    """Warns at the user's own line, however deep in the package this is called."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The sentence " Did you mean ...?" for the nearest known name, or an empty string."""
    names = sorted(known)
    near = [other for other in names if other.lower() == name.lower()]
    near = near or difflib.get_close_matches(name, names, n=1, cutoff=0.5)
    return f" Did you mean '{near[0]}'?" if near else ""


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
