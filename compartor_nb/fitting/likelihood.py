"""What estimates, posteriors and predictions need to know of data, whatever their kind."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.solved import Solved
from compartor_nb.fitting.plan import FitPlan
from compartor_nb.fitting.search import Optimum
from compartor_nb.fitting.uncertainty import Uncertainty


class Likelihood(Protocol):
    @property
    def has_scale(self) -> bool:
        """False if the size of the noise is fitted too."""

    def log_likelihood(self, coordinates: Array) -> float:
        """-inf where the model cannot give the data."""

    def observations(self) -> Sequence[pd.DataFrame]:
        """For each experiment, a row for each value: ``t``, ``quantity`` and ``observed``."""

    def replicate(self, coordinates: Array, random: np.random.Generator) -> Array:
        """The values that the experiments might give if they were made again."""


class Maximum(NamedTuple):
    #: As it was finally posed.
    plan: FitPlan
    likelihood: Likelihood
    best: Optimum
    uncertainty: Uncertainty
    #: For each start, whether it led here.
    reached: Sequence[bool]
    warnings: Sequence[str]
    #: Each condition's solution at the estimate, if the search needed those.
    solutions: Mapping[str, Solved]
    #: In words: what gave the model's values, unless that was exact, and what they were fitted to.
    closure: str = ""
    data: str = ""
