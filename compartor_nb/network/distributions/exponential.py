"""The exponential distribution."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import NOT_NEGATIVE
from compartor_nb.network.distributions.real import RealDistribution, converted, density


@dataclass(frozen=True, init=False)
class Exponential(RealDistribution):
    """A positive real number without memory, as the wait for an event at a constant rate.

    Parameters
    ----------
    mean, rate : number or SymPy expression
        One of the two, each the other's inverse.

    Raises
    ------
    ModelError
        If the arguments are not one of these sets, or not numbers or SymPy expressions.

    Examples
    --------
    >>> Exponential(rate=4)
    Exponential(mean=1/4)
    """

    mean: Argument
    domains = (NOT_NEGATIVE,)
    needs_names = True

    def __init__(self, *, mean: Argument | None = None, rate: Argument | None = None) -> None:
        self.check_form(mean=mean, rate=rate)
        self.set_fields(mean=converted(lambda r: 1 / r, rate) if mean is None else mean)

    @classmethod
    def forms(cls) -> list[tuple[str, ...]]:
        return [("mean",), ("rate",)]

    @staticmethod
    def moment(order: int, mean: RingElement) -> RingElement:
        return mean**order * math.factorial(order)

    @staticmethod
    def mass(mean: float) -> Mass:
        return density("expon", mean, mean**2, scale=mean)

    @staticmethod
    def sample(random: np.random.Generator, size: int, mean: Array) -> NDArray:
        return random.exponential(mean, size)

    @staticmethod
    def compile_sample(random: CompiledRandom, mean: Compiled) -> Compiled:
        return random.sample_real("exponential", mean)
