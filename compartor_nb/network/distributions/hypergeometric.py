"""The hypergeometric distribution: P(k) ∝ (marked choose k) (total - marked choose drawn - k)."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.special import gammaln

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError
from compartor_nb.network.distributions.base import Argument, Distribution, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import COUNT, Domain

#: NumPy's sampler loses its precision from 1e9 on.
_SIZE = Domain("a whole number, 0 or more (and below 1e9)", 0, 1e9 - 1, whole=True)


@dataclass(frozen=True)
class Hypergeometric(Distribution):
    """The marked ones among ``drawn`` that are taken from ``total`` without putting any back.

    The order of the arguments is SciPy's. The draw is one number, never a whole content. Ranges are
    checked by the model that uses the draw.

    Parameters
    ----------
    total : number or SymPy expression
        A whole number below 1e9.
    marked, drawn : number or SymPy expression
        Whole numbers from 0 to ``total``.

    Raises
    ------
    ModelError
        If an argument is not of these types.

    Examples
    --------
    >>> from compartor_nb import Compartments, Content, Model
    >>> y = Content("y", ["X"])
    >>> cells = Compartments(100, y, draws={y: Hypergeometric(9, 3, 3)})
    >>> start = Model(species=["X"], initial=[cells]).solve([0])
    >>> print(start.mean("X").round(2), start.std("X").round(2))
    [100.] [7.07]
    """

    total: Argument
    marked: Argument
    drawn: Argument
    domains = (_SIZE, _SIZE, _SIZE)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.is_vector:
            raise ModelError(
                "Hypergeometric draws one number. Draw one species and give the other the rest, as "
                "in [(n - m, m)] where m ~ Hypergeometric(x.A + x.B, x.B, n)."
            )

    def requirements(self) -> list[tuple[str, sp.Expr, Domain]]:
        total, marked, drawn = self.arguments
        left = {"total - marked": total - marked, "total - drawn": total - drawn}
        return super().requirements() + [
            (f"{k} of Hypergeometric", v, COUNT) for k, v in left.items()
        ]

    def moment_arguments(self, order: int = limits.ORDER) -> tuple[sp.Expr, ...]:
        # Where total - i would be 0 or less, so many cannot be drawn, and the moment is 0 anyway.
        total, marked, drawn = self.arguments
        divisors = (sp.Max(total - i, 1, evaluate=total.is_number) for i in range(order))
        return marked, drawn, *(1 / divisor for divisor in divisors)

    @staticmethod
    def factorial_moment(
        order: int, marked: RingElement, drawn: RingElement, *reciprocals: RingElement
    ) -> RingElement:
        return math.prod((marked - i) * (drawn - i) * reciprocals[i] for i in range(order))

    @staticmethod
    def mass(total: float, marked: float, drawn: float) -> Mass:
        def log_weight(k: Array) -> Array:
            cells = k, marked - k, drawn - k, total - marked - drawn + k
            return -gammaln(np.add(cells, 1)).sum(axis=0)

        mean, lowest = drawn * marked / max(total, 1), max(0, marked + drawn - total)
        return Mass(
            log_weight, mean, mean * (1 - marked / max(total, 1)), lowest, min(marked, drawn)
        )

    @staticmethod
    def sample(
        random: np.random.Generator, size: int, total: Array, marked: Array, drawn: Array
    ) -> NDArray:
        good, bad, taken = (n.astype(int) for n in (marked, total - marked, drawn))
        return random.hypergeometric(good, bad, taken, size)

    @staticmethod
    def compile_sample(
        random: CompiledRandom, total: Compiled, marked: Compiled, drawn: Compiled
    ) -> Compiled:
        return random.sample(
            "hypergeometric", marked.whole(), (total - marked).whole(), drawn.whole()
        )
