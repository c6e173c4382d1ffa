"""Fits parameters by the best means that the data and the model allow."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import ModelError, counted
from compartor_nb.fitting.advice import on_estimates
from compartor_nb.fitting.kinds import KINDS, DataKind
from compartor_nb.fitting.plan import FitPlan
from compartor_nb.fitting.search import coordinates_of, values_at


class Fitted(NamedTuple):
    data: pd.DataFrame
    names: Sequence[str]
    #: For each name: the estimate, and the two ends of its 95 % interval.
    estimates: Array
    warnings: Sequence[str]
    summary: str
    #: For time courses, each condition's solution at the estimate.
    solutions: Mapping[str, Solved]
    #: Files of format 1 lack the rest.
    plan: FitPlan | None = None
    log_likelihood: float = math.nan
    aic: float = math.nan
    #: Of the coordinates. It is infinite on the diagonal for one that the data do not determine.
    covariance: Array | None = None

    @property
    def coordinates(self) -> Array:
        assert self.plan
        return coordinates_of(self.plan.unknowns, self.estimates[:, 0])

    def kind(self, engine: Engine) -> DataKind:
        if not self.plan:
            raise ModelError(
                "This fit was saved without its settings, by an earlier release. Fit again."
            )
        return KINDS[self.plan.kind](engine, self.plan, self.data)


def run_fit(
    engine: Engine, plan: FitPlan, table: pd.DataFrame, count: int, seed: int, work: Work
) -> Fitted:
    found = KINDS[plan.kind](engine, plan, table).maximum(count, seed, work)
    plan, likelihood, best, uncertainty, reached, *_ = found
    unknowns, errors = plan.unknowns, np.sqrt(uncertainty.covariance.diagonal())
    reaches = np.where(uncertainty.flat, np.inf, uncertainty.quantile * errors)
    ends = best.coordinates, best.coordinates - reaches, best.coordinates + reaches
    agreeing = f"{sum(reached)} of {counted(len(reached), 'start')} reached this fit"
    log_likelihood = likelihood.log_likelihood(best.coordinates)
    return Fitted(
        table,
        [each.name for each in unknowns],
        np.transpose([values_at(unknowns, end) for end in ends]),
        [*on_estimates(unknowns, best, uncertainty, reaches), *found.warnings],
        f"Fitted to {found.data}; {agreeing}." + f" It used {found.closure}." * bool(found.closure),
        found.solutions,
        plan,
        log_likelihood,
        2 * (len(unknowns) + (not likelihood.has_scale) - log_likelihood),
        uncertainty.covariance + np.diag(np.where(uncertainty.flat, np.inf, 0.0)),
    )
