"""The paper's error measure, and how much of it sampling noise alone would cause."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.observables import read_observable
from compartor_nb.engine.simulated import Simulated, check_statistic
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import ModelError
from compartor_nb.ode.course import MEAN_SIZE

Rows = NDArray[np.intp]


class Score(NamedTuple):
    error: float
    #: The error that an exact solution would be expected to show against this many runs.
    noise: float


_NO_SCORE = Score(math.nan, math.nan)


class Compared(NamedTuple):
    solved: Solved
    simulated: Simulated
    names: list[str]
    #: The rows of each at the times that they share.
    solved_rows: Rows
    simulated_rows: Rows


def compare(solved: Solved, simulated: Simulated, show: Quantities, same_model: bool) -> Compared:
    if simulated.sample.runs < 2:
        raise ModelError("The error is relative to the spread between runs, so it needs two.")
    rows = _shared_rows(solved.times, simulated.times)
    names = [each.name for each in solved.observables(show)]
    if show is None and not same_model:
        theirs = [each.name for each in simulated.observables(None)]
        names = [name for name in names if name in theirs]
    return Compared(solved, simulated, names, *rows)


def _shared_rows(solved: Array, simulated: Array) -> tuple[Rows, Rows]:
    """All the times of one of them."""
    for few, many, order in ((simulated, solved, -1), (solved, simulated, 1)):
        rows = np.minimum(np.searchsorted(many, few * (1 - 1e-12)), len(many) - 1)
        if np.allclose(many[rows], few, rtol=1e-9, atol=0):
            return (np.arange(len(few)), rows)[::order]  # type: ignore[return-value]
    raise ModelError(
        "The solution and the ensemble have different output times. "
        "Solve again at the ensemble's: model.solve(ensemble.t)."
    )


def score(compared: Compared, quantity: str, statistic: str) -> Score:
    """|solved - simulated| / simulated SD, averaged over the times at which that SD is not 0.

    A pooled statistic has no SD to scale by, so its score is the plain mean difference.
    """
    check_statistic(statistic)
    solved, simulated, _, mine, theirs = compared
    is_pooled = read_observable(solved.network, quantity).is_pooled
    if is_pooled and statistic == "std":
        raise ModelError(f"{quantity} describes compartments, and has no standard deviation.")
    ours, true = (
        each.std(quantity) if statistic == "std" else each.curve(quantity).mean
        for each in (solved, simulated)
    )
    difference = np.abs(ours[mine] - true[theirs])
    noise = simulated.sem(quantity, statistic)[theirs]
    unit = np.ones(len(noise)) if is_pooled else simulated.std(quantity)[theirs]
    counts = np.isfinite(difference) & np.isfinite(noise) if is_pooled else unit > 0
    if not counts.any():
        return _NO_SCORE
    error, floor = (float(np.mean(each[counts] / unit[counts])) for each in (difference, noise))
    return Score(error, MEAN_SIZE * floor)


def score_table(compared: Compared) -> pd.DataFrame:
    rows = []
    for name in compared.names:
        has_std = compared.solved.curve(name).std is not None
        of_std = score(compared, name, "std") if has_std else _NO_SCORE
        rows.append([*score(compared, name, "mean"), *of_std])
    columns = ["mean error", "mean noise floor", "std error", "std noise floor"]
    return pd.DataFrame(rows, pd.Index(compared.names, name="quantity"), columns)
