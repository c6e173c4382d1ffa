"""The paper's error measure, and how much of it sampling noise alone would cause."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartor_nb.analysis.observables import Curve, Observable, pearson_from
from compartor_nb.errors import ModelError
from compartor_nb.network.quantities import Product
from compartor_nb.ode.course import Array
from compartor_nb.ssa.sample import Sample

Rows = tuple[NDArray[np.intp], NDArray[np.intp]]

#: The mean size of a standard normal variable.
_MEAN_SIZE = math.sqrt(2 / math.pi)


class Score(NamedTuple):
    error: float
    #: The error that an exact solution would be expected to show against this many runs.
    noise: float


def shared_rows(solved: Array, simulated: Array) -> Rows:
    """The rows of both at the times that they share: all the times of one of them."""
    for few, many, order in ((simulated, solved, -1), (solved, simulated, 1)):
        rows = np.minimum(np.searchsorted(many, few * (1 - 1e-12)), len(many) - 1)
        if np.allclose(many[rows], few, rtol=1e-9, atol=0):
            return (np.arange(len(few)), rows)[::order]  # type: ignore[return-value]
    raise ModelError(
        "The solution and the ensemble have different output times. "
        "Solve again at the ensemble's: model.solve(ensemble.t)."
    )


def score(solved: Curve, sample: Sample, product: Product, statistic: str, rows: Rows) -> Score:
    """|solved - simulated| / simulated SD, averaged over the times at which that SD is not 0."""
    mine, theirs = rows
    spread = sample.std(product)[theirs]
    if statistic == "mean":
        difference = solved.mean[mine] - sample.mean(product)[theirs]
        uncertainty = spread / math.sqrt(sample.runs)
    elif solved.std is None:
        return Score(math.nan, math.nan)
    else:
        difference, uncertainty = solved.std[mine] - spread, sample.std_error(product)[theirs]
    varies = spread > 0
    if not varies.any():
        return Score(math.nan, math.nan)
    return Score(
        float(np.mean(np.abs(difference[varies]) / spread[varies])),
        float(_MEAN_SIZE * np.mean(uncertainty[varies] / spread[varies])),
    )


def pearson_standard_error(sample: Sample, observable: Observable) -> Array:
    """By the jackknife over runs, since compartments within a run are not independent."""
    runs = sample.runs
    if runs < 2:
        return np.full(len(sample.times), np.nan)
    values: Sequence[Array] = [sample.per_run((name,)) for name in observable.product]
    without_one = [(each.sum(axis=0) - each) / (runs - 1) for each in values]
    estimates = pearson_from(without_one, 1e-13 * without_one[3], 1e-13 * without_one[4])
    return np.sqrt((runs - 1) * estimates.var(axis=0))


def pearson_score(solved: Curve, simulated: Curve, standard_error: Array, rows: Rows) -> Score:
    """A coefficient has no SD to scale by, so this is the plain mean difference."""
    difference = np.abs(solved.mean[rows[0]] - simulated.mean[rows[1]])
    noise = standard_error[rows[1]]
    defined = np.isfinite(difference) & np.isfinite(noise)
    if not defined.any():
        return Score(math.nan, math.nan)
    return Score(float(difference[defined].mean()), float(_MEAN_SIZE * noise[defined].mean()))
