"""The gamma distribution, with the shape 1 / cv² and the scale mean · cv²."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.network.distributions.base import Argument, Mass, RingElement
from compartor_nb.network.distributions.compiled import Compiled, CompiledRandom
from compartor_nb.network.distributions.domains import NOT_NEGATIVE
from compartor_nb.network.distributions.real import RealDistribution, as_cv, converted, density

#: Added to cv². It leaves a spread far below rounding, so that a cv of 0 gives the mean.
_SHARP = 1e-40


@dataclass(frozen=True, init=False)
class Gamma(RealDistribution):
    """A positive real number, such as the sum of several exponential waits.

    Parameters
    ----------
    mean : number or SymPy expression
        0 or more. Give it with ``cv`` or with ``sd``.
    cv, sd : number or SymPy expression
        The spread, as a share of the mean or by itself. At 0 the draw is the mean.
    shape, scale : number or SymPy expression
        In place of the others, as in SciPy.

    Raises
    ------
    ModelError
        If the arguments are not one of these sets, or not numbers or SymPy expressions.

    Examples
    --------
    >>> Gamma(mean=4, sd=1)
    Gamma(mean=4, cv=1/4)
    """

    mean: Argument
    cv: Argument
    domains = (NOT_NEGATIVE, NOT_NEGATIVE)
    needs_names = True

    def __init__(
        self,
        *,
        mean: Argument | None = None,
        cv: Argument | None = None,
        sd: Argument | None = None,
        shape: Argument | None = None,
        scale: Argument | None = None,
    ) -> None:
        self.check_form(mean=mean, cv=cv, sd=sd, shape=shape, scale=scale)
        if shape is not None:
            mean, cv = converted(sp.Mul, shape, scale), converted(lambda k: k**-0.5, shape)
        self.set_fields(mean=mean, cv=as_cv(mean, cv, sd))

    @classmethod
    def forms(cls) -> list[tuple[str, ...]]:
        return [("mean", "cv"), ("mean", "sd"), ("shape", "scale")]

    def moment_arguments(self, order: int = limits.ORDER) -> tuple[sp.Expr, ...]:
        mean, cv = self.arguments
        return mean, mean * cv**2

    @staticmethod
    def moment(order: int, mean: RingElement, scale: RingElement) -> RingElement:
        return math.prod((mean + scale * k for k in range(1, order)), start=mean)

    @staticmethod
    def mass(mean: float, cv: float) -> Mass:
        return density("gamma", mean, (mean * cv) ** 2, 1 / (cv**2 + _SHARP), scale=mean * cv**2)

    @staticmethod
    def sample(random: np.random.Generator, size: int, mean: Array, cv: Array) -> NDArray:
        shape = 1 / (cv * cv + _SHARP)
        return mean * (random.standard_gamma(shape, size) / shape)

    @staticmethod
    def compile_sample(random: CompiledRandom, mean: Compiled, cv: Compiled) -> Compiled:
        shape = 1.0 / (cv * cv + _SHARP)
        return mean * (random.sample_real("standard_gamma", shape) / shape)
