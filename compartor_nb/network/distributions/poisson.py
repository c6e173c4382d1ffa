"""The Poisson distribution: P(k) ∝ meanᵏ / k!."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Distribution, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import MEAN


@dataclass(frozen=True)
class Poisson(Distribution):
    """Poisson with the given mean.

    With a sequence as an argument, the draw is a whole content: one independent number for each
    species. Ranges are checked by the model that uses the draw.

    Parameters
    ----------
    mean : number or SymPy expression, or a sequence of them
        From 0 to 1e15.

    Raises
    ------
    ModelError
        If an argument is not of these types.

    Examples
    --------
    >>> from compartor_nb import Compartments, Content, Model
    >>> y = Content("y", ["X"])
    >>> cells = Compartments(100, y, draws={y: Poisson(4)})
    >>> start = Model(species=["X"], initial=[cells]).solve([0])
    >>> print(start.mean("X").round(2), start.std("X").round(2))
    [400.] [20.]
    """

    mean: Argument
    domains = (MEAN,)

    @staticmethod
    def factorial_moment(order: int, mean: RingElement) -> RingElement:
        return mean**order

    @staticmethod
    def mass(mean: float) -> Mass:
        return Mass(lambda k: xlogy(k, mean) - gammaln(k + 1), mean, variance_bound=mean)

    @staticmethod
    def sample(random: np.random.Generator, size: int, mean: Array) -> NDArray:
        return random.poisson(mean, size)

    @staticmethod
    def compile_sample(random: CompiledRandom, mean: Compiled) -> Compiled:
        return random.sample("poisson", mean)
