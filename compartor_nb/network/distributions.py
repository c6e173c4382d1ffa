"""Outcome distributions. Each raw moment is a polynomial in the arguments, in closed form."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from compartor_nb.errors import ModelError
from compartor_nb.network.symbols import Vector, as_expression

#: A number or SymPy expression, or a sequence of them with one for each species.
Argument = Any


#: How far from a whole number the rounding of a short calculation, such as 0.1 * 30, may land.
ROUNDING = 1e-9


class Domain(NamedTuple):
    description: str
    low: float = -sys.float_info.max
    high: float = sys.float_info.max
    whole: bool = False

    def contains(self, value: Any) -> Any:
        """For a number, or for each of an array."""
        inside = (value >= self.low) & (value <= self.high)
        return inside & (abs((value + 0.5) % 1 - 0.5) <= ROUNDING) if self.whole else inside


#: Counts are held as floating-point numbers, which are exact up to here.
LARGEST_COUNT = 1e15
FINITE = Domain("a finite number")
WHOLE = Domain("a whole number", -LARGEST_COUNT, LARGEST_COUNT, whole=True)
COUNT = Domain("a whole number, 0 or more (and at most 1e15)", 0, LARGEST_COUNT, whole=True)
BIT = Domain("0 or 1", 0, 1, whole=True)
NOT_NEGATIVE = Domain("0 or more", 0)
MEAN = Domain("0 or more (and at most 1e15)", 0, LARGEST_COUNT)
PROBABILITY = Domain("between 0 and 1", 0, 1)
POSITIVE_PROBABILITY = Domain("above 0 and at most 1", 1 / LARGEST_COUNT, 1)


@dataclass(frozen=True)
class Distribution(ABC):
    """A law for one number or, if an argument is a sequence, for each species independently."""

    domains: ClassVar[tuple[Domain, ...]]

    def __post_init__(self) -> None:
        given = [_as_argument(argument) for argument in self.arguments]
        lengths = {len(argument) for argument in given if isinstance(argument, Vector)}
        if len(lengths) > 1:
            raise ModelError(f"The arguments of {type(self).__name__} differ in length.")
        for field, argument in zip(fields(self), given, strict=True):
            if lengths and not isinstance(argument, Vector):
                argument = Vector([argument] * max(lengths))
            object.__setattr__(self, field.name, argument)

    @property
    def arguments(self) -> tuple[Argument, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    @property
    def is_vector(self) -> bool:
        return isinstance(self.arguments[0], Vector)

    def components(self) -> list[Self]:
        if not self.is_vector:
            return [self]
        return [type(self)(*entries) for entries in zip(*self.arguments, strict=True)]

    def requirements(self) -> list[tuple[str, sp.Expr, Domain]]:
        """What each argument of a single draw must satisfy, with words for it."""
        names = [f"'{field.name}' of {type(self).__name__}" for field in fields(self)]
        return list(zip(names, self.arguments, self.domains, strict=True))

    def moment_arguments(self) -> tuple[sp.Expr, ...]:
        """The expressions in which the moments are polynomials."""
        return self.arguments

    def raw_moment(self, order: int, arguments: Sequence[Any]) -> Any:
        """E[y^order] for order >= 1, from ``moment_arguments`` as elements of any ring."""
        return sum(
            _stirling(order, k) * self._factorial_moment(k, *arguments) for k in range(1, order + 1)
        )

    @abstractmethod
    def _factorial_moment(self, order: int, *arguments: Any) -> Any: ...


def _as_argument(value: Argument) -> Argument:
    if isinstance(value, Iterable) and not isinstance(value, str):
        vector = Vector(value)
        return vector[0] if len(vector) == 1 else vector
    return as_expression(value)


@cache
def _stirling(n: int, k: int, kind: int = 2) -> int:
    return int(stirling(n, k, kind=kind, signed=kind == 1))


@dataclass(frozen=True)
class Poisson(Distribution):
    """Poisson with the given mean."""

    mean: Argument
    domains = (MEAN,)

    def _factorial_moment(self, order: int, *arguments: Any) -> Any:
        return arguments[0] ** order


@dataclass(frozen=True)
class Uniform(Distribution):
    """Uniform on the integers from ``low`` to ``high``, both included."""

    low: Argument
    high: Argument
    domains = (WHOLE, WHOLE)

    def requirements(self) -> list[tuple[str, sp.Expr, Domain]]:
        return [*super().requirements(), ("high - low of Uniform", self.high - self.low, COUNT)]

    def _factorial_moment(self, order: int, *arguments: Any) -> Any:
        # Falling factorials telescope to (P(high + 1) - P(low)) / (order + 1), with P the next
        # falling factorial; dividing each power by high + 1 - low leaves a geometric sum.
        low, stop = arguments[0], arguments[1] + 1
        return sum(
            Fraction(_stirling(order + 1, power, 1), order + 1) * stop**i * low ** (power - 1 - i)
            for power in range(1, order + 2)
            for i in range(power)
        )


@dataclass(frozen=True)
class Binomial(Distribution):
    """The successes in ``n`` trials of probability ``p``."""

    n: Argument
    p: Argument
    domains = (COUNT, PROBABILITY)

    def _factorial_moment(self, order: int, *arguments: Any) -> Any:
        n, p = arguments
        return math.prod(n - i for i in range(order)) * p**order


@dataclass(frozen=True)
class Bernoulli(Distribution):
    """1 with probability ``p``, otherwise 0."""

    p: Argument
    domains = (PROBABILITY,)

    def _factorial_moment(self, order: int, *arguments: Any) -> Any:
        return arguments[0] if order == 1 else 0


@dataclass(frozen=True)
class Geometric(Distribution):
    """Geometric on 0, 1, 2, ... with the given mean."""

    mean: Argument
    domains = (MEAN,)

    def _factorial_moment(self, order: int, *arguments: Any) -> Any:
        return math.factorial(order) * arguments[0] ** order


@dataclass(frozen=True)
class NegativeBinomial(Distribution):
    """The failures before success number ``r``, each trial a success with probability ``p``.

    This is NumPy's and SciPy's convention: the mean is r (1 - p) / p, and r may be a fraction.
    """

    r: Argument
    p: Argument
    domains = (MEAN, POSITIVE_PROBABILITY)

    def moment_arguments(self) -> tuple[sp.Expr, ...]:
        return self.r, (1 - self.p) / self.p

    def _factorial_moment(self, order: int, *arguments: Any) -> Any:
        r, odds = arguments
        return math.prod(r + i for i in range(order)) * odds**order


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    law.__name__: law
    for law in (Poisson, Uniform, Binomial, Bernoulli, Geometric, NegativeBinomial)
}
