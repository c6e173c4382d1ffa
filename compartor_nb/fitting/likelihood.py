"""What estimates, intervals, posteriors and predictions need of data, whatever their kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.solved import Solved
from compartor_nb.fitting.plan import FitPlan
from compartor_nb.fitting.search import bounds
from compartor_nb.fitting.uncertainty import Uncertainty


class Likelihood(ABC):
    """The model gives *terms*, such as residuals or probabilities, and the cost is -ln L."""

    plan: FitPlan
    #: How often a search may run into points at which the model fails.
    failures: ClassVar[int] = 30

    @property
    @abstractmethod
    def step(self) -> float:
        """Of a difference in a coordinate."""

    @abstractmethod
    def terms(self, coordinates: Array) -> Array:
        """NaN where the model cannot give them."""

    @abstractmethod
    def cost(self, terms: Array) -> float: ...

    @abstractmethod
    def linearised(self, terms: Array, slopes: Array) -> tuple[Array, Array]:
        """The cost's gradient and Fisher's information. ``slopes`` has a row for each term."""

    @abstractmethod
    def uncertainty(self, estimate: Array) -> Uncertainty: ...

    @abstractmethod
    def observations(self) -> Sequence[pd.DataFrame]:
        """For each experiment, a row for each value: ``t``, ``quantity`` and ``observed``."""

    @abstractmethod
    def replicate(self, coordinates: Array, random: np.random.Generator) -> Array:
        """The values that the experiments might give if they were made again."""

    def brief(self, estimate: Array) -> Self:
        """One that fails where a solve costs far more than here, as on the way to an open end."""
        return self

    def log_likelihood(self, coordinates: Array) -> float:
        """-inf where the model cannot give the data."""
        cost = self.cost(self.terms(coordinates))
        return -cost if math.isfinite(cost) else -math.inf

    def slopes(self, coordinates: Array, terms: Array) -> Array:
        """One-sided differences: forwards, or backwards where that leaves the model or a bound."""
        columns, high = [], bounds(self.plan.unknowns)[1]
        for index, shift in enumerate(self.step * np.eye(len(coordinates))):
            for sign in (1, -1) if coordinates[index] + self.step <= high[index] else (-1,):
                column = sign * (self.terms(coordinates + sign * shift) - terms) / self.step
                if np.isfinite(column).all():
                    break
            columns.append(np.nan_to_num(column))
        return np.transpose(columns)


class Maximum(NamedTuple):
    #: As it was finally posed.
    likelihood: Likelihood
    estimate: Array
    is_converged: bool
    uncertainty: Uncertainty
    #: For each start, whether it led here.
    reached: Sequence[bool]
    warnings: Sequence[str]
    #: Each condition's solution at the estimate, if the search needed those.
    solutions: Mapping[str, Solved]
    #: In words: what gave the model's values, unless that was exact, and what they were fitted to.
    closure: str = ""
    data: str = ""
