"""The geometric distribution: a negative binomial one with r = 1 and p = 1 / (1 + mean)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Distribution, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import MEAN
from compartor_nb.network.distributions.negative_binomial import NegativeBinomial


@dataclass(frozen=True)
class Geometric(Distribution):
    """Geometric on 0, 1, 2, ... with the given mean.

    With a sequence as an argument, the draw is a whole content: one independent number for each
    species. Ranges are checked by the model that uses the draw.

    Parameters
    ----------
    mean : number or SymPy expression, or a sequence of them
        From 0 to 1e15. The variance is mean (1 + mean).

    Raises
    ------
    ModelError
        If an argument is not of these types.

    Examples
    --------
    >>> from compartor_nb import Compartments, Content, Model
    >>> y = Content("y", ["X"])
    >>> cells = Compartments(100, y, draws={y: Geometric(3)})
    >>> start = Model(species=["X"], initial=[cells]).solve([0])
    >>> print(start.mean("X").round(2), start.std("X").round(2))
    [300.] [34.64]
    """

    mean: Argument
    domains = (MEAN,)

    @staticmethod
    def factorial_moment(order: int, mean: RingElement) -> RingElement:
        return math.factorial(order) * mean**order

    @staticmethod
    def mass(mean: float) -> Mass:
        return NegativeBinomial.mass(1, 1 / (1 + mean))

    @staticmethod
    def sample(random: np.random.Generator, size: int, mean: Array) -> NDArray:
        return random.geometric(1 / (1 + mean), size) - 1

    @staticmethod
    def compile_sample(random: CompiledRandom, mean: Compiled) -> Compiled:
        return random.sample("negative_binomial", 1.0, 1.0 / (mean + 1.0))
