"""The kinds of data: for each, its likelihood, the search for the maximum, and what is shown.

A new kind is a subclass of ``DataKind`` that is listed in ``KINDS``, and that ``posing`` picks.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import USUAL_TOLERANCE, Method
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError, ModelError, counted
from compartor_nb.fitting.advice import on_distributions
from compartor_nb.fitting.closing import by_squares
from compartor_nb.fitting.counts import WORK, Counts, as_seen, bars, in_bins
from compartor_nb.fitting.likelihood import Likelihood, Maximum
from compartor_nb.fitting.plan import FitPlan, factor
from compartor_nb.fitting.points import TimeCourses, times_to_show
from compartor_nb.fitting.problem import Squares
from compartor_nb.fitting.search import best_first, coordinates_of, starts
from compartor_nb.fitting.snapshots import CellMoments, Snapshot, measured_species, snapshots_of
from compartor_nb.locks import cached_property
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.studies.data import summarised
from compartor_nb.studies.distribution import of_solution
from compartor_nb.studies.distribution_steady import of_steady_state
from compartor_nb.studies.histograms import Histogram
from compartor_nb.studies.steady import Steady, find_steady

#: The first solve of the master equation must take less than this share of what a search allows.
_AFFORDABLE = 0.25
#: Half of this is the error of the cumulative shares, which no histogram would show.
_ROUGH = 0.04


class Overlay(NamedTuple):
    condition: str
    time: float
    measured: Histogram
    #: The fitted share in each of its bins.
    fitted: Array


@dataclass(frozen=True)
class DataKind(ABC):
    engine: Engine
    plan: FitPlan
    table: pd.DataFrame
    #: As ``Fit.method`` gives it.
    method: ClassVar[str]

    @abstractmethod
    def maximum(self, count: int, seed: int, work: Work) -> Maximum:
        """From ``count`` starts."""

    @abstractmethod
    def likelihood(self, estimate: Array) -> Likelihood:
        """That of a finished fit."""

    def solutions(self, estimate: Array, work: Work) -> Mapping[str, Solved | Steady]:
        """Each condition's, for a kind whose ``Maximum`` has none."""
        return {}

    def overlays(self, estimate: Array, show: Quantities, work: Work) -> list[Overlay]:
        """What such a kind plots in place of curves."""
        return []


class PopulationCourses(DataKind):
    method = "time courses"

    def _squares(self) -> Squares:
        parts = [
            TimeCourses(each.network, summarised(each.rows(self.table)), self.plan.spread)
            for each in self.plan.experiments
        ]
        return Squares(self.engine, self.plan, parts)

    def maximum(self, count: int, seed: int, work: Work) -> Maximum:
        found = by_squares(self._squares(), count, seed, work)
        values = counted(len(found.best.residuals), "value")
        return found._replace(data=f"{values}, taken as from {found.uncertainty.noise}")

    def likelihood(self, estimate: Array) -> Likelihood:
        return self._squares().likelihood(estimate)


class SnapshotMoments(DataKind):
    method = "moments"

    @cached_property
    def _snapshots(self) -> list[list[Snapshot]]:
        return [snapshots_of(each.network, each.rows(self.table)) for each in self.plan.experiments]

    def _each(self, estimate: Array) -> Iterator[tuple[str, Conditions, list[Snapshot]]]:
        names = (each.name for each in self.plan.experiments)
        return zip(names, self.plan.conditions(self.engine, estimate), self._snapshots, strict=True)

    def _squares(self, plan: FitPlan) -> Squares:
        parts = [CellMoments(own, plan.detection, plan.scale) for own in self._snapshots]
        return Squares(self.engine, plan, parts)

    def maximum(self, count: int, seed: int, work: Work) -> Maximum:
        found = by_squares(self._squares(replace(self.plan, kind="moments")), count, seed, work)
        return found._replace(data=f"{counted(len(self.table), 'cell')} by their moments")

    def likelihood(self, estimate: Array) -> Likelihood:
        return self._squares(self.plan).likelihood(estimate)

    def solutions(
        self, estimate: Array, work: Work, tolerance: float = USUAL_TOLERANCE
    ) -> Mapping[str, Solved | Steady]:
        engine, method = self.engine, Method(self.plan.method.request, "auto", tolerance)
        return {
            name: find_steady(engine, method, conditions, work=work)
            if own[-1].time == math.inf
            else engine.solve(method, conditions, times_to_show([s.time for s in own]), work=work)
            for name, conditions, own in self._each(estimate)
        }

    def overlays(self, estimate: Array, show: Quantities, work: Work) -> list[Overlay]:
        measured = measured_species(self.engine.network, self.table)
        shown = measured if show is None else [show] if isinstance(show, str) else list(show)
        if not shown or set(shown) - set(measured):
            raise ModelError(f"The measured species are {', '.join(measured)}. Show some of those.")
        marginals, found = self._marginals(estimate, work), []
        for condition, (_, schedule), own in self._each(estimate):
            for time, name, bar in bars(own):
                signal = factor(self.plan.scale, name, schedule)
                fitted = in_bins(next(marginals), bar.edges[0], signal)
                found.append(Overlay(condition, time, bar, fitted))
        return [each for each in found if each.measured.title in shown]

    def _marginals(self, estimate: Array, work: Work) -> Iterator[Array]:
        """For each snapshot and each of its species, the shares of the counts that are seen."""
        solved = self.solutions(estimate, work, _ROUGH)
        for condition, (_, schedule), own in self._each(estimate):
            model = solved[condition]
            for time, name in ((each.time, name) for each in own for name in each.species):
                if isinstance(model, Steady):
                    table = of_steady_state(self.engine, model, (name,), time, work).table
                else:
                    table = of_solution(self.engine, model, (name,), time, work).table
                true = np.bincount(table.index, table.to_numpy()).astype(float)
                yield as_seen(true, factor(self.plan.detection, name, schedule))


class SnapshotCounts(SnapshotMoments):
    """It falls back on the moments where the master equation does not serve."""

    method = "likelihood"

    def likelihood(self, estimate: Array) -> Counts:
        return Counts(self.engine, self.plan, self._snapshots)

    def maximum(self, count: int, seed: int, work: Work) -> Maximum:
        """The likelier half of the starts is followed. One more comes from the moments, which are
        cheap and lead to where the cells' counts are possible at all.
        """
        if why := self._why_not():
            found = super().maximum(count, seed, work)
            return found._replace(data=f"{found.data}, since {why}")
        plan, points = self.plan, starts(self.plan.unknowns, count, seed)
        counts = self.likelihood(points[0])
        rough = replace(plan, method=plan.method._replace(closure="taylor"))
        with suppress(CompartorError):
            points.append(self._squares(rough).minimum_from(points[0]).coordinates)
        points.sort(key=counts.log_likelihood, reverse=True)
        best, *_ = optima = best_first(counts.maximum_from, points[: (count + 1) // 2], work)
        if best.cost == math.inf:
            raise ModelError("The model has no compartments at some of the data's times.")
        notes = list(on_distributions(counts, best.coordinates))
        # The cost is -2 ln L, whose differences count, and not its size.
        reached = [each.cost <= best.cost + 1 for each in optima]
        data = f"{counted(len(self.table), 'cell')} by the likelihood of their counts"
        return Maximum(plan, counts, best, counts.uncertainty(best), reached, notes, {}, data=data)

    def _why_not(self) -> str:
        if self.plan.scale:
            return "the values are no counts"
        start = coordinates_of(self.plan.unknowns, (each.start for each in self.plan.unknowns))
        try:
            list(replace(self.likelihood(start), work=_AFFORDABLE * WORK).distributions(start))
        except Unsolvable as error:
            return str(error)
        return ""

    def _marginals(self, estimate: Array, work: Work) -> Iterator[Array]:
        return (shares for *_, shares in self.likelihood(estimate).marginals(estimate))


#: By ``FitPlan.kind``, which saved fits hold.
KINDS: dict[str, type[DataKind]] = {
    "courses": PopulationCourses,
    "moments": SnapshotMoments,
    "counts": SnapshotCounts,
}
