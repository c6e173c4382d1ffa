"""The normal distribution."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import FINITE, NOT_NEGATIVE
from compartor_nb.network.distributions.real import RealDistribution, as_sd, density


@dataclass(frozen=True, init=False)
class Normal(RealDistribution):
    """A real number of either sign.

    Parameters
    ----------
    mean : number or SymPy expression
        Give it with ``sd`` or with ``cv``.
    sd, cv : number or SymPy expression
        The spread, by itself or as a share of a positive mean.

    Raises
    ------
    ModelError
        If the arguments are not one of these sets, or not numbers or SymPy expressions.

    Examples
    --------
    >>> Normal(mean=10, cv=0.5)
    Normal(mean=10, sd=5.00000000000000)
    """

    mean: Argument
    sd: Argument
    domains = (FINITE, NOT_NEGATIVE)

    def __init__(
        self, mean: Argument, sd: Argument | None = None, *, cv: Argument | None = None
    ) -> None:
        self.check_form(mean=mean, cv=cv, sd=sd)
        self.set_fields(mean=mean, sd=as_sd(mean, cv, sd))

    @classmethod
    def forms(cls) -> list[tuple[str, ...]]:
        return [("mean", "sd"), ("mean", "cv")]

    def moment_arguments(self, order: int = limits.ORDER) -> tuple[sp.Expr, ...]:
        mean, sd = self.arguments
        return mean, sd**2

    @staticmethod
    def moment(order: int, mean: RingElement, variance: RingElement) -> RingElement:
        """Σₖ (n choose 2k) (2k - 1)!! meanⁿ⁻²ᵏ varianceᵏ."""
        return sum(
            mean ** (order - 2 * k)
            * variance**k
            * (math.comb(order, 2 * k) * math.prod(range(1, 2 * k, 2)))
            for k in range(order // 2 + 1)
        )

    @staticmethod
    def mass(mean: float, sd: float) -> Mass:
        return density("norm", mean, sd**2, loc=mean, scale=sd)

    @staticmethod
    def sample(random: np.random.Generator, size: int, mean: Array, sd: Array) -> NDArray:
        return random.normal(mean, sd, size)

    @staticmethod
    def compile_sample(random: CompiledRandom, mean: Compiled, sd: Compiled) -> Compiled:
        return random.sample_real("normal", mean, sd)
