"""Parameters fitted to measured time courses, and what deserves a second look in them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.engine.arguments import Workers
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.wording import sentences
from compartor_nb.engine.work import Work
from compartor_nb.errors import counted
from compartor_nb.network.times import DEFAULT_POINTS
from compartor_nb.ode.course import Array
from compartor_nb.studies.data import follows_replicates
from compartor_nb.studies.fitting.problem import FitProblem
from compartor_nb.studies.fitting.search import Optimum, Unknown, bounds
from compartor_nb.studies.fitting.uncertainty import Uncertainty
from compartor_nb.studies.verdicts import verdict_on
from compartor_nb.workers import Report

#: A parameter whose interval is wider than this factor is not determined.
_VAGUE = math.log(100)
#: Two parameters whose errors correlate more than this move as one.
_ENTANGLED = 0.95


class Fitted(NamedTuple):
    solved: Solved
    data: pd.DataFrame
    names: Sequence[str]
    #: For each name: the estimate, and the two ends of its 95 % interval.
    estimates: Array
    warnings: Sequence[str]
    summary: str


def run_fit(
    problem: FitProblem,
    data: pd.DataFrame,
    tracked: bool | None,
    starts: int,
    seed: int,
    executor: Workers,
    report: Report,
) -> Fitted:
    problem, optima = problem.searched(starts, seed, executor, report)
    best, unknowns = optima[0], problem.unknowns
    found = problem.uncertainty(best, follows_replicates(data) if tracked is None else tracked)
    reaches = np.where(found.flat, np.inf, found.quantile * np.sqrt(found.covariance.diagonal()))
    estimates = np.array(
        [
            [each.value(end) for end in (c, c - reach, c + reach)]
            for each, c, reach in zip(unknowns, best.coordinates, reaches, strict=True)
        ]
    )
    agreeing = sum(each.cost <= best.cost + 0.01 * (1 + best.cost) for each in optima)
    summary = (
        f"Fitted to {counted(len(best.residuals), 'value')}, taken as from {found.noise}; "
        f"{agreeing} of {counted(len(optima), 'start')} reached this fit."
    )
    times = np.union1d(np.linspace(0, problem.times[-1], DEFAULT_POINTS), problem.times)
    solved = problem.solve(problem.schedule(best.coordinates), times)
    warnings = list(_warnings(unknowns, best, found, reaches))
    if not solved.converged:
        warnings.append(solved.convergence_note)
    verdict = verdict_on(problem.engine, solved, Work(executor, lambda _: report(0.99)))
    if verdict.is_doubtful:
        lines = sentences(verdict, advice="Another closure, or a higher order, may do better.")
        warnings.append(
            f"The {solved.method.name} closure may bias this fit, which the intervals leave out. "
            + " ".join(lines)
        )
    return Fitted(solved, data, [each.name for each in unknowns], estimates, warnings, summary)


def _warnings(
    unknowns: Sequence[Unknown], best: Optimum, found: Uncertainty, reaches: Array
) -> Iterator[str]:
    names, errors = [each.name for each in unknowns], np.sqrt(found.covariance.diagonal())
    vague = 2 * reaches > [_VAGUE if each.is_logarithmic else 1 for each in unknowns]
    with np.errstate(all="ignore"):
        correlation = found.covariance / np.outer(errors, errors)
    # A partner that is itself well determined explains nothing, so it is not named.
    involved = vague | (
        (np.abs(correlation[vague & ~found.flat]) > _ENTANGLED).any(axis=0) & (2 * reaches > 1)
    )
    if listed := np.compress(involved, names).tolist():
        *others, last = listed
        task = f"tell {', '.join(others)} and {last} apart" if others else f"determine {last}"
        yield (
            f"The data cannot {task}. "
            f"Fix {'one of them' if others else 'it'}, or measure more quantities or times."
        )
    at_bound = (np.abs(bounds(unknowns) - best.coordinates) < 1e-3).any(axis=0)
    for name in np.compress(at_bound, names):
        yield f"{name} ends at a bound, so its interval does not hold."
    if found.misfit > 1:
        yield (
            f"The residuals are {found.misfit:.1f} times what the data's spread explains, so the "
            "model or its closure does not fit. The intervals are widened by that factor."
        )
    if not best.is_converged:
        yield "The search stopped before it converged. Try other starts or bounds."
