"""Fits parameters by the best means that the data and the model allow."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError, ModelError, counted
from compartor_nb.fitting.advice import on_distributions, on_estimates
from compartor_nb.fitting.closing import Found, by_squares
from compartor_nb.fitting.counts import WORK, Counts
from compartor_nb.fitting.plan import FitPlan
from compartor_nb.fitting.points import TimeCourses
from compartor_nb.fitting.problem import Normal, Part, Squares
from compartor_nb.fitting.search import Optimum, coordinates_of, starts, values_at
from compartor_nb.fitting.snapshots import CellMoments, Snapshot, snapshots_of
from compartor_nb.master import Unsolvable
from compartor_nb.studies.data import summarised
from compartor_nb.workers import in_order

#: The first solve must take less than this share of what the search allows.
_AFFORDABLE = 0.25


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


def parts_of(plan: FitPlan, table: pd.DataFrame) -> list[Part]:
    if plan.kind != "courses":
        return [CellMoments(each, plan.detection, plan.scale) for each in snapshots(plan, table)]
    return [
        TimeCourses(e.network, summarised(e.rows(table)), plan.spread) for e in plan.experiments
    ]


def snapshots(plan: FitPlan, table: pd.DataFrame) -> list[list[Snapshot]]:
    return [snapshots_of(each.network, each.rows(table)) for each in plan.experiments]


def likelihood_of(engine: Engine, fitted: Fitted) -> tuple[Normal | Counts, Array]:
    """A fit's likelihood, and the coordinates of its estimate."""
    if not (plan := fitted.plan):
        raise ModelError(
            "This fit was saved without its settings, by an earlier release. Fit again."
        )
    point = fitted.coordinates
    if plan.kind == "counts":
        return Counts(engine, plan, snapshots(plan, fitted.data)), point
    problem = Squares(engine, plan, parts_of(plan, fitted.data)).near(point)
    return Normal(
        problem, problem.uncertainty(Optimum(point, problem.residuals(point), True))
    ), point


def run_fit(
    engine: Engine, plan: FitPlan, table: pd.DataFrame, count: int, seed: int, work: Work
) -> Fitted:
    if why := _why_no_counts(engine, plan, table) if plan.kind == "counts" else "":
        plan = replace(plan, kind="moments")
    if plan.kind == "counts":
        found = _by_counts(engine, plan, table, count, seed, work)
    else:
        found = by_squares(Squares(engine, plan, parts_of(plan, table)), count, seed, work)
    problem, best, uncertainty, *_ = found
    unknowns, errors = problem.plan.unknowns, np.sqrt(uncertainty.covariance.diagonal())
    reaches = np.where(uncertainty.flat, np.inf, uncertainty.quantile * errors)
    ends = best.coordinates, best.coordinates - reaches, best.coordinates + reaches
    likelihood = problem if isinstance(problem, Counts) else Normal(problem, uncertainty)
    log_likelihood = likelihood.log_likelihood(best.coordinates)
    return Fitted(
        table,
        [each.name for each in unknowns],
        np.transpose([values_at(unknowns, end) for end in ends]),
        [*on_estimates(unknowns, best, uncertainty, reaches), *found.warnings],
        _summary(found, len(table), why),
        found.solutions,
        problem.plan,
        log_likelihood,
        2 * (len(unknowns) + (not likelihood.has_scale) - log_likelihood),
        uncertainty.covariance + np.diag(np.where(uncertainty.flat, np.inf, 0.0)),
    )


def _summary(found: Found, rows: int, why: str) -> str:
    kind, least = found.problem.plan.kind, found.optima[0].cost
    if kind == "courses":
        values = counted(len(found.best.residuals), "value")
        data = f"{values}, taken as from {found.uncertainty.noise}"
    else:
        means = "the likelihood of their counts" if kind == "counts" else "their moments"
        data = f"{counted(rows, 'cell')} by {means}" + f", since {why}" * bool(why)
    # A likelihood's cost is -2 ln L, whose differences count, and not its size.
    near = 1.0 if kind == "counts" else 0.01 * (1 + least)
    agreeing = sum(each.cost <= least + near for each in found.optima)
    summary = (
        f"Fitted to {data}; {agreeing} of {counted(len(found.optima), 'start')} reached this fit."
    )
    return summary + f" It used {found.closure}." * bool(found.closure)


def _why_no_counts(engine: Engine, plan: FitPlan, table: pd.DataFrame) -> str:
    if plan.scale:
        return "the values are no counts"
    problem = Counts(engine, plan, snapshots(plan, table), _AFFORDABLE * WORK)
    try:
        list(problem.distributions(coordinates_of(plan.unknowns, (u.start for u in plan.unknowns))))
    except Unsolvable as error:
        return str(error)
    return ""


def _by_counts(
    engine: Engine, plan: FitPlan, table: pd.DataFrame, count: int, seed: int, work: Work
) -> Found:
    """The likelier half of the starts is followed. One more comes from the moments, which are cheap
    and lead to where the cells' counts are possible at all.
    """
    problem, points = (
        Counts(engine, plan, snapshots(plan, table)),
        starts(plan.unknowns, count, seed),
    )
    rough = replace(plan, kind="moments", method=plan.method._replace(closure="taylor"))
    with suppress(CompartorError):
        points.append(
            Squares(engine, rough, parts_of(rough, table)).minimum_from(points[0]).coordinates
        )
    points.sort(key=problem.log_likelihood, reverse=True)
    tasks = [(problem, point) for point in points[: (count + 1) // 2]]
    with closing(in_order(Counts.maximum_from, tasks, work.executor, work.report)) as results:
        best, *_ = optima = sorted(results, key=lambda optimum: optimum.cost)
    if best.cost == math.inf:
        raise ModelError("The model has no compartments at some of the data's times.")
    notes = list(on_distributions(problem, best.coordinates))
    return Found(problem, best, problem.uncertainty(best), optima, notes, {})
