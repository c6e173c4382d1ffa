"""The negative binomial distribution: P(k) ∝ Γ(k + r) (1 - p)ᵏ / k!."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.special import gammaln, xlog1py

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Distribution, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import MEAN, POSITIVE_PROBABILITY


@dataclass(frozen=True)
class NegativeBinomial(Distribution):
    """The failures before success number ``r``, each trial a success with probability ``p``.

    This is NumPy's and SciPy's convention: the mean is r (1 - p) / p.

    With a sequence as an argument, the draw is a whole content: one independent number for each
    species. Ranges are checked by the model that uses the draw.

    Parameters
    ----------
    r : number or SymPy expression, or a sequence of them
        From 0 to 1e15. It may be a fraction.
    p : number or SymPy expression, or a sequence of them
        Above 0 and at most 1.

    Raises
    ------
    ModelError
        If an argument is not of these types, or two sequences differ in length.

    Examples
    --------
    >>> from compartor_nb import Compartments, Content, Model
    >>> y = Content("y", ["X"])
    >>> cells = Compartments(100, y, draws={y: NegativeBinomial(2, 0.5)})
    >>> start = Model(species=["X"], initial=[cells]).solve([0])
    >>> print(start.mean("X").round(2), start.std("X").round(2))
    [200.] [20.]
    """

    r: Argument
    p: Argument
    domains = (MEAN, POSITIVE_PROBABILITY)

    def moment_arguments(self, order: int = limits.ORDER) -> tuple[sp.Expr, ...]:
        r, p = self.arguments
        return r, (1 - p) / p

    @staticmethod
    def factorial_moment(order: int, r: RingElement, odds: RingElement) -> RingElement:
        return math.prod(r + i for i in range(order)) * odds**order

    @staticmethod
    def mass(r: float, p: float) -> Mass:
        def log_weight(k: Array) -> Array:
            if not r:
                return np.where(k, -np.inf, 0.0)
            return gammaln(k + r) - gammaln(k + 1) + xlog1py(k, -p)

        # The tail falls as (1 - p)ᵏ however small r is. With r + 9 in place of the variance's r,
        # 10 SDs are at least 30 √(1 - p) / p values, over which it falls by about e⁻³⁰.
        return Mass(log_weight, r * (1 - p) / p, variance_bound=(r + 9) * (1 - p) / p**2)

    @staticmethod
    def sample(random: np.random.Generator, size: int, r: Array, p: Array) -> NDArray:
        # As a gamma mixture, since NumPy's own sampler refuses r = 0.
        return random.poisson(random.gamma(r, 1 / p - 1, size))

    @staticmethod
    def compile_sample(random: CompiledRandom, r: Compiled, p: Compiled) -> Compiled:
        return random.sample("negative_binomial", r, p)
