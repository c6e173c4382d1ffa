"""The discrete uniform distribution: P(k) = 1 / (high - low + 1)."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.functions.combinatorial.numbers import stirling

from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Distribution, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import COUNT, WHOLE, Domain


@dataclass(frozen=True)
class Uniform(Distribution):
    """Uniform on the integers from ``low`` to ``high``, both included.

    With a sequence as an argument, the draw is a whole content: one independent number for each
    species. Ranges are checked by the model that uses the draw.

    Parameters
    ----------
    low : number or SymPy expression, or a sequence of them
        A whole number, which may be negative.
    high : number or SymPy expression, or a sequence of them
        A whole number, ``low`` or more.

    Raises
    ------
    ModelError
        If an argument is not of these types, or two sequences differ in length.

    Examples
    --------
    >>> from compartor_nb import Compartments, Content, Model
    >>> y = Content("y", ["X"])
    >>> cells = Compartments(100, y, draws={y: Uniform(1, 7)})
    >>> start = Model(species=["X"], initial=[cells]).solve([0])
    >>> print(start.mean("X").round(2), start.std("X").round(2))
    [400.] [20.]
    """

    low: Argument
    high: Argument
    domains = (WHOLE, WHOLE)

    def requirements(self) -> list[tuple[str, sp.Expr, Domain]]:
        low, high = self.arguments
        return [*super().requirements(), ("high - low of Uniform", high - low, COUNT)]

    @staticmethod
    def factorial_moment(order: int, low: RingElement, high: RingElement) -> RingElement:
        # Falling factorials telescope to (P(high + 1) - P(low)) / (order + 1), with P the next
        # falling factorial; dividing each power by high + 1 - low leaves a geometric sum.
        stop = high + 1
        return sum(
            Fraction(_falling_coefficient(order + 1, power), order + 1)
            * stop**i
            * low ** (power - 1 - i)
            for power in range(1, order + 2)
            for i in range(power)
        )

    @staticmethod
    def mass(low: float, high: float) -> Mass:
        return Mass(np.zeros_like, (low + high) / 2, (high - low) ** 2, low, high)

    @staticmethod
    def sample(random: np.random.Generator, size: int, low: Array, high: Array) -> NDArray:
        return random.integers(low.astype(int), high.astype(int) + 1, size)

    @staticmethod
    def compile_sample(random: CompiledRandom, low: Compiled, high: Compiled) -> Compiled:
        return random.sample("interval", (high - low).whole()) + low.whole()


@cache
def _falling_coefficient(order: int, power: int) -> int:
    """Of y^power in y (y - 1) ... (y - order + 1)."""
    return int(stirling(order, power, kind=1, signed=True))
