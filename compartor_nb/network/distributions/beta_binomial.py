"""The beta-binomial distribution: P(k) ∝ (n choose k) Γ(k + a) Γ(n - k + b)."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.special import gammaln

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Distribution, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import COUNT, LARGEST_COUNT, Domain

_SHAPE = Domain("above 0 (and at most 1e15)", 1 / LARGEST_COUNT, LARGEST_COUNT)


@dataclass(frozen=True)
class BetaBinomial(Distribution):
    """The successes in ``n`` trials whose probability is itself drawn, from Beta(a, b).

    The mean is n a / (a + b). Small ``a`` and ``b`` make a division very uneven.

    With a sequence as an argument, the draw is a whole content: one independent number for each
    species, each with a probability of its own. Ranges are checked by the model that uses the draw.

    Parameters
    ----------
    n : number or SymPy expression, or a sequence of them
        A whole number from 0 to 1e15.
    a, b : number or SymPy expression, or a sequence of them
        Above 0.

    Raises
    ------
    ModelError
        If an argument is not of these types, or two sequences differ in length.

    Examples
    --------
    >>> from compartor_nb import Compartments, Content, Model
    >>> y = Content("y", ["X"])
    >>> cells = Compartments(100, y, draws={y: BetaBinomial(6, 1, 1)})
    >>> start = Model(species=["X"], initial=[cells]).solve([0])
    >>> print(start.mean("X").round(2), start.std("X").round(2))
    [300.] [20.]
    """

    n: Argument
    a: Argument
    b: Argument
    domains = (COUNT, _SHAPE, _SHAPE)

    def moment_arguments(self, order: int = limits.ORDER) -> tuple[sp.Expr, ...]:
        n, a, b = self.arguments
        return n, *((a + i) / (a + b + i) for i in range(order))

    @staticmethod
    def factorial_moment(order: int, n: RingElement, *shares: RingElement) -> RingElement:
        return math.prod((n - i) * shares[i] for i in range(order))

    @staticmethod
    def mass(n: float, a: float, b: float) -> Mass:
        def log_weight(k: Array) -> Array:
            return gammaln(k + a) - gammaln(k + 1) + gammaln(n - k + b) - gammaln(n - k + 1)

        # A small a or b gives a tail far longer than the SD, which 9 more of each cover.
        spread = (a + 9) * (b + 9) / (a + b) ** 2 * (a + b + n) / (a + b + 1)
        return Mass(log_weight, n * a / (a + b), n * spread, highest=n)

    @staticmethod
    def sample(random: np.random.Generator, size: int, n: Array, a: Array, b: Array) -> NDArray:
        return random.binomial(n.astype(int), random.beta(a, b, size))

    @staticmethod
    def compile_sample(random: CompiledRandom, n: Compiled, a: Compiled, b: Compiled) -> Compiled:
        return random.sample(
            "binomial", random.sample_real("beta", a, b), n.whole(), random.binomial_cache
        )
