"""Time series of single compartments, from runs that have forgotten their start.

Each group of runs begins to look at a random time, so that a cycle which all runs share is seen in
all its phases. A compartment is known by its place in the run, which is its own while none begins
or ends.
"""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.engine.adaptive import AdaptiveRuns, EventBudget
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.work import Work, unreported
from compartor_nb.errors import ClosureError, RunTooLarge
from compartor_nb.expressions.functions import value_of
from compartor_nb.native.addresses import address_of
from compartor_nb.network.ages import reads_age
from compartor_nb.network.timing import is_random
from compartor_nb.notation.measures import Measure
from compartor_nb.ssa.driver import Drive
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.layout import Count, Status
from compartor_nb.ssa.recorders import Moments, Services
from compartor_nb.ssa.run import Batch
from compartor_nb.ssa.sample import recorded_runs
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.ssa.state import RunState
from compartor_nb.studies.memory_estimates import GROUPS, Estimator, jackknife
from compartor_nb.workers import Report

#: In events, about a minute; and what a value that is recorded costs in them.
_BUDGET, _PER_VALUE = 1.5e9, 5
#: In events, for setting up the runs of one starting time.
_PER_START = 2e5
#: Values that are held at once, and the most that one run may have: 16 MB and 240 MB.
_AT_ONCE, _IN_A_RUN = 2e6, 3e7
#: Series in each group at first.
_FIRST = 4
#: A quantity that has never changed is watched for this share of the budget.
_FOR_A_CHANGE = 1 / 64
#: Runs that are in step gain only from more starting times, so each round has this many times more.
_STARTS = 4
#: A round aims to divide the noise by this at least, so that few looks can stop on a low estimate.
_LEAST_GAIN = 1.3
#: Runs that still drift are given this many times as long, so many times at most.
_LONGER, _TRIES = 3, 4
#: Values that agree to this share differ by the rounding of flows alone.
_CONSTANT = 1e-9


class Fluctuations(NamedTuple):
    values: Array
    errors: Array
    #: What a user must be warned of. Empty if there is nothing.
    doubt: str


class _InOrder(Snapshots):
    """At all times, and left as it is written: by run, then by time, then by place."""

    def start(self, state: RunState) -> Services:
        super().start(state)
        self._state, self._written = state, np.empty(0, np.int64)
        self._sizes = np.empty((len(state.out), len(self.positions)), np.int64)
        state.drive[Drive.KEPT_SIZE] = address_of(self._sizes)
        state.drive[[Drive.KEPT, Drive.KEPT_END]] = address_of(self._written)
        return {Status.SNAPSHOTS_FULL: self._make_room}

    def _used(self) -> NDArray[np.int64]:
        return self._written[: (self._state.drive[Drive.KEPT] - address_of(self._written)) // 8]

    def _make_room(self) -> None:
        drive, used = self._state.drive, self._used()
        needed = self._state.counts[Count.STOCK] * drive[Drive.KEPT_COLUMNS] * len(self.positions)
        self._written = np.concatenate([used, np.empty(max(needed, len(used)), np.int64)])
        drive[Drive.KEPT] = address_of(self._written) + used.nbytes
        drive[Drive.KEPT_END] = address_of(self._written) + self._written.nbytes

    def finish(self) -> Any:
        rows = self._used().reshape(-1, self._state.drive[Drive.KEPT_COLUMNS])
        keeps_reals = self._state.drive[Drive.KEEPS_REALS]
        return rows.view(np.float64) if keeps_reals else rows, self._sizes[:, 0]


def by_runs(
    conditions: Conditions, measure: Measure, estimate: Estimator, seed: int, work: Work
) -> Fluctuations:
    runs, tries = _Runs(conditions, measure, seed, work), 1
    runs.begin(estimate)
    while True:
        found, can_go_on = estimate.result(runs.mean), runs.cost < _BUDGET
        if runs.drifts():
            if not can_go_on or (tries := tries + 1) > _TRIES:
                error = ClosureError(
                    f"{measure.names[0]} is still changing at t = {runs.end:.3g}, so it has no "
                    "steady autocorrelation or spectrum."
                )
                error.time = math.inf
                raise error
            estimate = type(estimate)(estimate.points, _LONGER * estimate.span, estimate.goal)
            runs.begin(estimate)
        elif not runs.varies:
            if not runs.add_runs(1.0, _FOR_A_CHANGE * runs.affordable_runs()):
                nothing = np.full(len(estimate.points), math.nan)
                return Fluctuations(
                    nothing, nothing, "It never changed in the runs, so it has no value."
                )
        elif found.excess <= 1:
            return Fluctuations(found.values, found.errors, "")
        elif found.better and can_go_on:
            runs.begin(estimate := found.better)
        elif found.noise < 1 / 2 or not runs.add_runs(max(found.noise, _LEAST_GAIN), 0):
            doubt = (
                f"Its error is up to {found.excess:.2g} times the {estimate.goal:g} that the runs "
                "aim at. error=True gives it."
            )
            return Fluctuations(found.values, found.errors, doubt)


class _Runs(AdaptiveRuns):
    """Those of one estimator. The budget is for all that are begun."""

    def __init__(self, conditions: Conditions, measure: Measure, seed: int, work: Work) -> None:
        network, schedule = conditions
        job = make_job(network, schedule, 1.0, [], Options(seed))
        super().__init__(job, EventBudget(None, _BUDGET), work)
        self._measure, self._last = measure, schedule.phases[-1]
        self._random = np.random.default_rng(self.job.seed)
        size = sum(value_of(group.mean_count, schedule.params) for group in network.initial)
        self._in_a_run = max(size, 1) if measure.is_content else 1
        self._columns = len(network.bulk) + 1 + len(network.species) * measure.is_content
        #: The runs that have been numbered, and what they have cost in the cheapest events.
        self._numbers, self.cost = 0, 0.0

    def begin(self, estimate: Estimator) -> None:
        self._estimate, self._values = estimate, self._in_a_run * len(estimate.times)
        if self._values * self._columns > _IN_A_RUN:
            raise RunTooLarge(
                f"{self._in_a_run:,.0f} compartments are too many to follow at "
                f"{len(estimate.times):,} times. Start with fewer, by initial=."
            )
        self._centre: float | None = None
        self._starts = 1
        self._low, self._high, self._each, self._before = math.inf, -math.inf, 0, self.cost
        #: For each group, early and late in the series: the sums of 1, x and x².
        self._sums = np.zeros((GROUPS, 2, 3))
        self.extend(first := GROUPS * math.ceil(_FIRST / self._in_a_run), self.progress(0, first))

    @property
    def mean(self) -> float:
        count, total, _ = self._sums.sum(axis=(0, 1))
        return float(total / max(count, 1))

    @property
    def varies(self) -> bool:
        return self._high - self._low > _CONSTANT * max(abs(self._low), abs(self._high))

    def drifts(self) -> bool:
        """Whether the mean or the SD differs between early and late, beyond chance."""

        def change(sums: Array) -> Array:
            means, squares = sums[:, 1:].T / sums[:, 0]
            spreads = np.sqrt(squares - means**2)
            return np.append(np.diff(means), np.diff(spreads)) / spreads.max()

        changes, noise = jackknife(change, self._sums)
        return self.varies and bool((np.abs(changes) > 2 * noise + self._estimate.goal / 4).any())

    def spent(self) -> tuple[int, float, float]:
        return GROUPS * self._each, self.cost - self._before, 0.0

    def cost_of_run(self) -> float:
        runs, cost, _ = self.spent()
        return cost / runs

    def affordable_runs(self) -> float:
        return (_BUDGET - self._before) / self.cost_of_run()

    def extend(self, added: int, report: Report) -> None:
        added = math.ceil(added / GROUPS)
        # Without chance, runs with one starting time are all the same.
        added = added if is_random(self.job.network) else min(added, self._starts)
        for group in range(GROUPS):
            report(group / GROUPS)
            parts = np.array_split(np.arange(added), min(added, self._starts))
            for series in (each for runs in parts for each in self._series(len(runs))):
                if self._centre is None:
                    self._centre = float(series.mean())
                self._low, self._high = min(self._low, series.min()), max(self._high, series.max())
                self._estimate.add(group, series := series - self._centre)
                ends = np.split(series, [math.ceil(series.shape[1] / 4)], axis=1)
                self._sums[group] += [(each.size, each.sum(), np.sum(each**2)) for each in ends]
        self._each, self._starts = self._each + added, _STARTS * self._starts

    def _series(self, runs: int) -> Iterator[Array]:
        estimate, measure = self._estimate, self._measure
        times = self._last.start + estimate.span * self._random.uniform(2, 3) + estimate.times
        self.cost += _PER_START
        self.end, ages = times[-1], reads_age(self.job.network, measure.reads)
        kept = _InOrder(tuple(range(len(times) * measure.is_content)), ages=ages)
        recorders = Moments(("N",)), kept if measure.is_content else Snapshots()
        job = replace(self.job, times=times, recorders=recorders)
        columns = list(
            map((job.kept if measure.is_content else job.variables).index, measure.reads)
        )
        numbers, at_once = range(self._numbers, self._numbers + runs), _AT_ONCE / self._values
        self._numbers, step = numbers.stop, math.ceil(at_once / self._columns)
        for first in range(0, runs, step):
            some = numbers[first : first + step]
            with closing(recorded_runs(job, some, self.work.executor, unreported)) as batches:
                found = [self._of_batch(batch, columns) for batch in batches]
            if len(series := np.concatenate(found)):
                yield series

    def _of_batch(self, batch: Batch, columns: list[int]) -> Array:
        count = len(self._estimate.times)
        if self._measure.is_content:
            rows, sizes = batch.records[_InOrder]
        else:
            rows, sizes = (
                batch.values.reshape(-1, batch.values.shape[2]),
                np.ones_like(batch.events),
            )
        values = self._measure.of(rows[:, columns], self._last.values)[1].astype(float)
        runs = zip(np.split(values, count * sizes.cumsum()[:-1]), sizes, strict=True)
        self.cost += self.event_cost * batch.events.sum()
        self.cost += _PER_VALUE * self._estimate.cost * max(sizes.sum(), len(sizes))
        return np.concatenate([each.reshape(count, size).T for each, size in runs])
