"""What the laws of real numbers share."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import Vector, as_expression
from compartor_nb.network.distributions.base import Argument, Distribution, Mass, RingElement


@dataclass(frozen=True)
class RealDistribution(Distribution):
    """It gives raw moments in place of factorial ones, and its ``mass`` is a density."""

    is_real = True

    def set_fields(self, **arguments: Argument | None) -> None:
        self.__dict__.update(arguments)
        self.__post_init__()

    @classmethod
    def check_form(cls, **given: Argument | None) -> None:
        names = {name for name, value in given.items() if value is not None}
        if names not in map(set, cls.forms()):
            raise ModelError(f"Write it as {ways_to_write(cls)}.")

    @staticmethod
    @abstractmethod
    def moment(order: int, *arguments: Any, **named: Any) -> RingElement:
        """E[yⁿ] for n ≥ 1, as a polynomial in ``moment_arguments``."""

    def raw_moment(self, order: int, arguments: Sequence[RingElement]) -> RingElement:
        return self.moment(order, *arguments)

    @classmethod
    def factorial_moment(cls, order: int, *arguments: Any, **named: Any) -> RingElement:
        """Σₖ s(n, k) E[yᵏ], with the signed Stirling numbers of the first kind."""
        weights = {k: int(stirling(order, k, kind=1, signed=True)) for k in range(1, order + 1)}
        return sum(weight * cls.moment(k, *arguments) for k, weight in weights.items())


def ways_to_write(law: type[Distribution]) -> str:
    suffix = "=..." * law.needs_names
    ways = (", ".join(name + suffix for name in form) for form in law.forms())
    return " or ".join(f"{law.__name__}({way})" for way in ways)


def converted(formula: Any, *arguments: Any) -> sp.Expr | Vector:
    """The formula of these arguments, for each species if one is a sequence."""
    given = [
        Vector(each) if isinstance(each, Iterable) else as_expression(each) for each in arguments
    ]
    size = max((len(each) for each in given if isinstance(each, Vector)), default=0)
    columns = [each if isinstance(each, Vector) else [each] * size for each in given]
    return Vector(map(formula, *columns)) if size else formula(*given)


def as_cv(mean: Argument | None, cv: Argument | None, sd: Argument | None) -> Argument:
    """From whichever of the two spreads is given."""
    return converted(lambda s, m: s / m, sd, mean) if cv is None else cv


def as_sd(mean: Argument | None, cv: Argument | None, sd: Argument | None) -> Argument:
    """From whichever of the two spreads is given."""
    return converted(sp.Mul, cv, mean) if sd is None else sd


def density(name: str, mean: float, variance: float, *shapes: float, **options: float) -> Mass:
    """From SciPy's law of this name. Without a variance, all of it lies at the mean."""
    from scipy import stats

    if not variance:
        return Mass(np.zeros_like, mean, 0.0, mean, mean)
    law = getattr(stats, name)(*shapes, **options)
    return Mass(law.logpdf, mean, variance, *map(float, law.support()))
