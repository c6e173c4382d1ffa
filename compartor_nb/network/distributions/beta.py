"""The beta distribution: its density is ∝ yᵃ⁻¹ (1 - y)ᵇ⁻¹."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import POSITIVE
from compartor_nb.network.distributions.real import RealDistribution, as_sd, converted, density


@dataclass(frozen=True, init=False)
class Beta(RealDistribution):
    """A real number between 0 and 1, such as a daughter's share of the volume.

    Parameters
    ----------
    a, b : number or SymPy expression
        Above 0. The mean is a / (a + b), and ``Beta(1, 1)`` is uniform.
    mean, cv, sd : number or SymPy expression
        In place of those: the mean, with one of the two spreads.

    Raises
    ------
    ModelError
        If the arguments are not one of these sets, or not numbers or SymPy expressions.

    Examples
    --------
    >>> Beta(mean=sp.S.Half, sd=sp.Rational(1, 10))
    Beta(a=12, b=12)
    """

    a: Argument
    b: Argument
    domains = (POSITIVE, POSITIVE)

    def __init__(
        self,
        a: Argument | None = None,
        b: Argument | None = None,
        *,
        mean: Argument | None = None,
        cv: Argument | None = None,
        sd: Argument | None = None,
    ) -> None:
        self.check_form(a=a, b=b, mean=mean, cv=cv, sd=sd)
        if mean is not None:
            sd = as_sd(mean, cv, sd)
            a = converted(lambda m, s: m * (m * (1 - m) / s**2 - 1), mean, sd)
            b = converted(lambda m, s: (1 - m) * (m * (1 - m) / s**2 - 1), mean, sd)
        self.set_fields(a=a, b=b)

    @classmethod
    def forms(cls) -> list[tuple[str, ...]]:
        return [("a", "b"), ("mean", "cv"), ("mean", "sd")]

    def moment_arguments(self, order: int = limits.ORDER) -> tuple[sp.Expr, ...]:
        a, b = self.arguments
        return tuple((a + k) / (a + b + k) for k in range(order))

    @staticmethod
    def moment(order: int, *ratios: RingElement) -> RingElement:
        return math.prod(ratios[1:order], start=ratios[0])

    @staticmethod
    def mass(a: float, b: float) -> Mass:
        return density("beta", a / (a + b), a * b / (a + b) ** 2 / (a + b + 1), a, b)

    @staticmethod
    def sample(random: np.random.Generator, size: int, a: Array, b: Array) -> NDArray:
        return random.beta(a, b, size)

    @staticmethod
    def compile_sample(random: CompiledRandom, a: Compiled, b: Compiled) -> Compiled:
        return random.sample_real("beta", a, b)
