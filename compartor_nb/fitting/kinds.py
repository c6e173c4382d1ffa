"""The kinds of data: for each, its likelihood, and the search for the maximum.

A new kind is a subclass of ``DataKind`` that is listed in ``KINDS``, and that ``posing`` picks.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError, ModelError, counted
from compartor_nb.fitting.advice import on_distributions
from compartor_nb.fitting.closing import by_squares
from compartor_nb.fitting.counts import WORK, Counts
from compartor_nb.fitting.courses import CourseSquares, TimeCourses, times_to_show
from compartor_nb.fitting.descent import descended
from compartor_nb.fitting.likelihood import Likelihood, Maximum
from compartor_nb.fitting.moments import MomentSquares, RowMoments
from compartor_nb.fitting.plan import FitPlan
from compartor_nb.fitting.problem import Squares
from compartor_nb.fitting.search import starts
from compartor_nb.fitting.snapshots import Snapshot, snapshots_of
from compartor_nb.locks import cached_property
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.studies.data import summarised
from compartor_nb.studies.steady import Steady, find_steady
from compartor_nb.workers import in_order

#: The first solve of the master equation must take less than this share of what a search allows.
_AFFORDABLE = 0.25
#: The search ends where a full step promises less in ln L: a hundredth of a standard error.
_GAIN = 1e-4


@dataclass(frozen=True)
class DataKind(ABC):
    engine: Engine
    plan: FitPlan
    table: pd.DataFrame
    #: As ``Fit.method`` gives it, unless runs give the model's values.
    method: ClassVar[str]

    @abstractmethod
    def squares(self) -> Squares: ...

    @abstractmethod
    def maximum(self, count: int, work: Work) -> Maximum:
        """From ``count`` starts."""

    def likelihood(self, estimate: Array, work: Work) -> Likelihood:
        """That of a finished fit."""
        anchor = estimate if self.plan.anchor is None else self.plan.anchor
        return self.squares().near(estimate).weighed_at(anchor, work)

    def solutions(self, estimate: Array, work: Work) -> Mapping[str, Solved | Steady]:
        """Each condition's, for a kind whose ``Maximum`` has none."""
        return {}


class PopulationCourses(DataKind):
    method = "time courses"

    def squares(self) -> CourseSquares:
        parts = [
            TimeCourses(each.network, summarised(each.rows(self.table)), self.plan.spread)
            for each in self.plan.experiments
        ]
        return CourseSquares(self.engine, self.plan, parts)

    def maximum(self, count: int, work: Work) -> Maximum:
        found = by_squares(self.squares(), count, work)
        problem = found.likelihood
        assert isinstance(problem, Squares)
        values = counted(len(problem.observed), "value")
        return found._replace(data=f"{values}, taken as from {problem.weights.account}")


class SnapshotMoments(DataKind):
    method = "moments"

    @cached_property
    def snapshots(self) -> list[list[Snapshot]]:
        return [
            snapshots_of(each.network, each.rows(self.table), self.plan.censor)
            for each in self.plan.experiments
        ]

    @property
    def _rows(self) -> str:
        return counted(len(self.table), self.plan.rows.removesuffix("s"))

    def squares(self) -> MomentSquares:
        pairs = zip(self.plan.experiments, self.snapshots, strict=True)
        parts = [RowMoments(each.network, own, self.plan) for each, own in pairs]
        return MomentSquares(self.engine, self.plan, parts)

    def maximum(self, count: int, work: Work) -> Maximum:
        found = by_squares(self.squares(), count, work)
        return found._replace(data=f"{self._rows} by their moments, since {self.plan.why}")

    def solutions(self, estimate: Array, work: Work) -> Mapping[str, Solved | Steady]:
        if self.plan.rows == "cycles":
            raise ModelError(
                "A fit of cycles has no solution. Use model.cycles(params=fit.params)."
            )
        engine, method = self.engine, Method(self.plan.method.request, "auto")
        everywhere = self.plan.experiments, self.plan.conditions(engine, estimate), self.snapshots
        return {
            each.name: find_steady(engine, method, conditions, work=work)
            if own[-1].time == math.inf
            else engine.solve(method, conditions, times_to_show([s.time for s in own]), work=work)
            for each, conditions, own in zip(*everywhere, strict=True)
        }


class SnapshotCounts(SnapshotMoments):
    """It falls back on the moments where the master equation does not serve, if it may."""

    method = "likelihood"

    def likelihood(self, estimate: Array, work: Work) -> Counts:
        return Counts(self.engine, self.plan, self.snapshots)

    def maximum(self, count: int, work: Work) -> Maximum:
        """The likelier half of the starts is followed. One more comes from the moments, which are
        cheap and lead to where the counts are possible at all.
        """
        plan, points = self.plan, starts(self.plan.unknowns, count, self.plan.seed)
        counts, why = self.likelihood(points[0], work), ""
        rough = replace(self, plan=replace(plan, method=plan.method._replace(closure="taylor")))
        with suppress(CompartorError):
            points.append(rough.squares().minimum_from(points[0]).coordinates)
        for point in points[:1] + points[count:]:
            try:
                list(replace(counts, work=_AFFORDABLE * WORK).laws(point))
                break
            except Unsolvable as error:
                why = why or str(error)
        else:
            if plan.needs_likelihood:
                raise ModelError(
                    f'The likelihood is out of reach, since {why}. Use method="moments".'
                )
            why = f"the likelihood is out of reach: {why}"
            plan = replace(plan, kind="moments", why=why, is_simulated=bool(plan.censor))
            return SnapshotMoments(self.engine, plan, self.table).maximum(count, work)
        points.sort(key=replace(counts, work=_AFFORDABLE * WORK).log_likelihood, reverse=True)
        tasks = [(point, _GAIN) for point in points[: (count + 1) // 2]]
        optima = list(in_order(partial(descended, counts), tasks, work.executor, work.report))
        if (best := min(optima, key=lambda each: each.cost)).cost == math.inf:
            raise ModelError("The model has no compartments at some of the data's times.")
        reached = [each.cost <= best.cost + 0.5 for each in optima]
        notes, found = list(on_distributions(counts, best.point)), counts.uncertainty(best.point)
        data = f"{self._rows} by the likelihood of their counts"
        return Maximum(counts, best.point, best.is_converged, found, reached, notes, {}, data=data)


#: By ``FitPlan.kind``, which saved fits hold.
KINDS: dict[str, type[DataKind]] = {
    "courses": PopulationCourses,
    "moments": SnapshotMoments,
    "counts": SnapshotCounts,
}
