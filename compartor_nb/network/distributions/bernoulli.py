"""The Bernoulli distribution: a binomial one with a single trial."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Distribution, Mass, RingElement
from compartor_nb.network.distributions.binomial import Binomial
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import PROBABILITY


@dataclass(frozen=True)
class Bernoulli(Distribution):
    """1 with probability ``p``, otherwise 0.

    With a sequence as an argument, the draw is a whole content: one independent number for each
    species. Ranges are checked by the model that uses the draw.

    Parameters
    ----------
    p : number or SymPy expression, or a sequence of them
        From 0 to 1.

    Raises
    ------
    ModelError
        If an argument is not of these types.

    Examples
    --------
    >>> from compartor_nb import Compartments, Content, Model
    >>> y = Content("y", ["X"])
    >>> cells = Compartments(100, y, draws={y: Bernoulli(0.2)})
    >>> start = Model(species=["X"], initial=[cells]).solve([0])
    >>> print(start.mean("X").round(2), start.std("X").round(2))
    [20.] [4.]
    """

    p: Argument
    domains = (PROBABILITY,)

    @staticmethod
    def factorial_moment(order: int, p: RingElement) -> RingElement:
        return p if order == 1 else 0

    @staticmethod
    def mass(p: float) -> Mass:
        return Binomial.mass(1, p)

    @staticmethod
    def sample(random: np.random.Generator, size: int, p: Array) -> NDArray:
        return random.random(size) < p

    @staticmethod
    def compile_sample(random: CompiledRandom, p: Compiled) -> Compiled:
        return (random.uniform() < p).whole()
