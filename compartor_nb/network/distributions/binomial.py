"""The binomial distribution: P(k) = (n choose k) pᵏ (1 - p)ⁿ⁻ᵏ."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlog1py, xlogy

from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Distribution, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import COUNT, PROBABILITY


@dataclass(frozen=True)
class Binomial(Distribution):
    """The successes in ``n`` trials of probability ``p``.

    With a sequence as an argument, the draw is a whole content: one independent number for each
    species. Ranges are checked by the model that uses the draw.

    Parameters
    ----------
    n : number or SymPy expression, or a sequence of them
        A whole number from 0 to 1e15. A ``Content`` shares out each of its species.
    p : number or SymPy expression, or a sequence of them
        From 0 to 1.

    Raises
    ------
    ModelError
        If an argument is not of these types, or two sequences differ in length.

    Examples
    --------
    >>> from compartor_nb import Compartments, Content, Model
    >>> y = Content("y", ["X"])
    >>> cells = Compartments(100, y, draws={y: Binomial(16, 0.5)})
    >>> start = Model(species=["X"], initial=[cells]).solve([0])
    >>> print(start.mean("X").round(2), start.std("X").round(2))
    [800.] [20.]
    """

    n: Argument
    p: Argument
    domains = (COUNT, PROBABILITY)

    @staticmethod
    def factorial_moment(order: int, n: RingElement, p: RingElement) -> RingElement:
        return math.prod(n - i for i in range(order)) * p**order

    @staticmethod
    def mass(n: float, p: float) -> Mass:
        def log_weight(k: Array) -> Array:
            ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
            return ways + xlogy(k, p) + xlog1py(n - k, -p)

        return Mass(log_weight, n * p, variance_bound=n * p * (1 - p), highest=n)

    @staticmethod
    def sample(random: np.random.Generator, size: int, n: Array, p: Array) -> NDArray:
        return random.binomial(n.astype(int), p, size)

    @staticmethod
    def compile_sample(random: CompiledRandom, n: Compiled, p: Compiled) -> Compiled:
        return random.sample("binomial", p, n.whole(), random.binomial_cache)
