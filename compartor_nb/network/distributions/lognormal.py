"""The lognormal distribution: its logarithm is normal, with the variance ln(1 + cv²)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import NOT_NEGATIVE
from compartor_nb.network.distributions.real import RealDistribution, as_cv, density


@dataclass(frozen=True, init=False)
class LogNormal(RealDistribution):
    """A positive real number whose logarithm is normal.

    Parameters
    ----------
    mean : number or SymPy expression
        Of the number itself, not of its logarithm. Give it with ``cv`` or with ``sd``.
    cv, sd : number or SymPy expression
        The spread, as a share of the mean or by itself. At 0 the draw is the mean.

    Raises
    ------
    ModelError
        If the arguments are not one of these sets, or not numbers or SymPy expressions.

    Examples
    --------
    >>> LogNormal(mean=2, sd=1)
    LogNormal(mean=2, cv=1/2)
    """

    mean: Argument
    cv: Argument
    domains = (NOT_NEGATIVE, NOT_NEGATIVE)
    needs_names = True

    def __init__(
        self, *, mean: Argument, cv: Argument | None = None, sd: Argument | None = None
    ) -> None:
        self.check_form(mean=mean, cv=cv, sd=sd)
        self.set_fields(mean=mean, cv=as_cv(mean, cv, sd))

    @classmethod
    def forms(cls) -> list[tuple[str, ...]]:
        return [("mean", "cv"), ("mean", "sd")]

    @staticmethod
    def moment(order: int, mean: RingElement, cv: RingElement) -> RingElement:
        return mean**order * (cv * cv + 1) ** (order * (order - 1) // 2)

    @staticmethod
    def mass(mean: float, cv: float) -> Mass:
        width, median = math.sqrt(math.log1p(cv**2)), mean / math.sqrt(1 + cv**2)
        return density("lognorm", mean, (mean * cv) ** 2, width, scale=median)

    @staticmethod
    def sample(random: np.random.Generator, size: int, mean: Array, cv: Array) -> NDArray:
        variance = np.log1p(cv * cv)
        return mean * random.lognormal(-variance / 2, np.sqrt(variance), size)

    @staticmethod
    def compile_sample(random: CompiledRandom, mean: Compiled, cv: Compiled) -> Compiled:
        variance = random.function("log1p", cv * cv)
        width = random.function("sqrt", variance)
        return mean * random.sample_real("lognormal", variance * -0.5, width)
