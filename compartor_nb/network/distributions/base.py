"""What a distribution provides: its moments, its mass function and its two samplers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.functions.combinatorial.numbers import stirling

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import Expression, Vector, as_expression
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import Domain

#: A number or SymPy expression, or a sequence of them with one for each species.
Argument: TypeAlias = Expression | Iterable[Expression]
#: A number, or a polynomial of a derivation. Only +, -, * and whole powers may be used on it.
RingElement: TypeAlias = Any


class Mass(NamedTuple):
    """A mass function, and where to look for its mass."""

    #: The logarithm of the probability of each value, up to a constant.
    log_weight: Callable[[Array], Array]
    mean: float
    #: The variance, or more: the mass beyond 10 √variance_bound + 15 from the mean is dropped.
    variance_bound: float
    lowest: float = 0
    highest: float = np.inf


@dataclass(frozen=True)
class Distribution(ABC):
    """A law for one number or, if an argument is a sequence, for each species independently.

    A subclass is a frozen dataclass. Its name and its fields are those of the notation. Its four
    static methods take one value for each field, which has been checked against ``domains``.
    """

    #: One for each field.
    domains: ClassVar[tuple[Domain, ...]]
    is_real: ClassVar[bool] = False
    #: Whether its arguments must be named, since programs disagree on what they are.
    needs_names: ClassVar[bool] = False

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
    def arguments(self) -> tuple[sp.Expr, ...]:
        """Expressions or, if ``is_vector``, a ``Vector`` of them for each field."""
        return tuple(getattr(self, field.name) for field in fields(self))

    @classmethod
    def forms(cls) -> list[tuple[str, ...]]:
        """The sets of arguments that it can be given by. The first is its fields."""
        return [tuple(field.name for field in fields(cls))]

    def with_arguments(self, arguments: Iterable[Argument]) -> Self:
        """The same kind of law, from a value for each field."""
        return type(self)(**dict(zip(self.forms()[0], arguments, strict=True)))

    @property
    def is_vector(self) -> bool:
        return isinstance(self.arguments[0], Vector)

    def components(self) -> list[Self]:
        if not self.is_vector:
            return [self]
        return [self.with_arguments(entries) for entries in zip(*self.arguments, strict=True)]

    def requirements(self) -> list[tuple[str, sp.Expr, Domain]]:
        """What each argument of a single draw must satisfy, with words for it."""
        names = [f"'{field.name}' of {type(self).__name__}" for field in fields(self)]
        return list(zip(names, self.arguments, self.domains, strict=True))

    def moment_arguments(self, order: int = limits.ORDER) -> tuple[sp.Expr, ...]:
        """The expressions in which the moments up to this order are polynomials."""
        return self.arguments

    def raw_moment(self, order: int, arguments: Sequence[RingElement]) -> RingElement:
        """E[yⁿ] = Σₖ S(n, k) E[y (y - 1) ... (y - k + 1)] for n ≥ 1, with Stirling numbers S."""
        return sum(
            _stirling(order, k) * self.factorial_moment(k, *arguments) for k in range(1, order + 1)
        )

    # With (*arguments, **named), a type checker lets each law name its own arguments.

    @staticmethod
    @abstractmethod
    def factorial_moment(order: int, *arguments: Any, **named: Any) -> RingElement:
        """E[y (y - 1) ... (y - order + 1)], as a polynomial in ``moment_arguments``."""

    @staticmethod
    @abstractmethod
    def mass(*arguments: Any, **named: Any) -> Mass:
        """The mass function for these numbers, which the interpolation closure sums over."""

    @staticmethod
    @abstractmethod
    def sample(random: np.random.Generator, size: int, *arguments: Any, **named: Any) -> NDArray:
        """``size`` draws for the initial compartments. Each argument is an array of reals."""

    @staticmethod
    @abstractmethod
    def compile_sample(random: CompiledRandom, *arguments: Any, **named: Any) -> Compiled:
        """Writes the code for one draw in an event: an integer unless ``is_real``."""


def _as_argument(value: Argument) -> sp.Expr | Vector:
    if isinstance(value, Iterable) and not isinstance(value, str):
        vector = Vector(value)
        return vector[0] if len(vector) == 1 else vector
    return as_expression(value)


@cache
def _stirling(n: int, k: int) -> int:
    return int(stirling(n, k))
