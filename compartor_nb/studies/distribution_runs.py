"""Shares of counts among simulated runs, and how far sampling may have moved them.

Compartments of one run are related, so only runs count as independent. They are dealt into groups.
With Cᵍ(x) the compartments of group g at or below x, nᵍ all of them and F = Σ Cᵍ / Σ nᵍ, the
Kolmogorov error is distributed as

    maxₓ |Σ ξᵍ (Cᵍ(x) - F(x) nᵍ)| / Σ nᵍ,    with standard normal ξᵍ.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.engine.adaptive import AdaptiveRuns, EventBudget
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.work import Work
from compartor_nb.network.ages import reads_age
from compartor_nb.notation.measures import read_measure
from compartor_nb.schedule.schedule import Schedule
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.run import Batch
from compartor_nb.ssa.sample import recorded_runs
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.studies.bins import Bins
from compartor_nb.workers import Report

#: Also the first runs. With fewer than the second number, the groups' scatter says too little.
_GROUPS, _FEWEST_GROUPS = 64, 16
#: The maximum is taken over about this many points, and at most so many along one axis.
_POINTS, _POINTS_ON_AN_AXIS = 4096, 128
#: Draws of ξ. They fix the 95 % point to about 3 %.
_DRAWS = 400
#: What was never seen among n may still have the share 3 / n, at 95 %.
_UNSEEN = 3
#: Rows that may wait to be counted: some tens of megabytes.
_WAITING = 2_000_000
#: Counting a compartment in a tally costs this many times as much as recording it.
_TALLYING = 10
#: Counts that never occur are listed too, with the share 0, unless that takes more rows than this.
MOST_ROWS = 100_000


class Tally:
    """How often each group of runs had each combination of counts, or of bins of reals."""

    def __init__(self, names: Sequence[str], bins: Bins | None = None) -> None:
        """Tallies that share their ``bins`` can be compared."""
        self._names, self._bins = list(names), bins or Bins([False] * len(names))
        self._widths = self._bins.widths.copy()
        self._counts: pd.Series | None = None

    def add(self, runs: NDArray[Any], rows: NDArray[Any], weights: Array | None = None) -> None:
        if len(rows):
            self._bins.fit(rows)
            self._follow_bins()
            table = pd.DataFrame(np.column_stack([runs % _GROUPS, self._bins.places(rows)]))
            keys = list(table.columns)
            if weights is None:
                counts = table.groupby(keys).size()
            else:
                counts = table.assign(weight=weights).groupby(keys)["weight"].sum()
            self._counts = (
                counts if self._counts is None else self._counts.add(counts, fill_value=0)
            )
            self._bins.thin(self._counts.index)

    def _follow_bins(self) -> None:
        """Merges the bins that have been widened since."""
        factors = np.nan_to_num(self._bins.widths / self._widths, nan=1.0)
        if self._counts is not None and (factors > 1).any():
            places = np.floor(self._counts.index.to_frame().to_numpy() / [1, *factors])
            merged = self._counts.groupby(list(places.astype(np.int64).T)).sum()
            self._counts = merged.rename_axis(self._counts.index.names)
        self._widths = self._bins.widths.copy()

    def shares(self) -> pd.Series:
        """With a level for each name. A lone real has a plain index, with its empty bins too."""
        self._follow_bins()
        if self._counts is None:
            return pd.Series(index=pd.MultiIndex.from_tuples([], names=self._names), dtype=float)
        counts = self._counts.groupby(level=list(range(1, len(self._names) + 1))).sum()
        shares = (counts / counts.sum()).rename_axis(self._names)
        if isinstance(index := shares.index, pd.MultiIndex):
            levels = [self._bins.intervals(*each) for each in enumerate(index.levels)]
            return shares.set_axis(index.set_levels(levels))
        if self._bins.is_real[0] and index[-1] - index[0] < MOST_ROWS:
            every = pd.RangeIndex(index[0], index[-1] + 1, name=index.name)
            shares = shares.reindex(every, fill_value=0.0)
        return shares.set_axis(self._bins.intervals(0, shares.index))

    def noise(self) -> float:
        """The Kolmogorov error at 95 % confidence. NaN with too few runs to tell."""
        self._follow_bins()
        if self._counts is None:
            return math.nan
        groups, *columns = self._counts.index.to_frame().to_numpy().T
        if (seen := len(np.unique(groups))) < _FEWEST_GROUPS:
            return math.nan
        weights = self._counts.to_numpy(float)
        below = _cumulative(columns, weights, _thresholds(columns, weights), groups)
        sizes, total = below[:, -1:], weights.sum()
        residuals = below - sizes * below.sum(axis=0) / total
        normals = np.random.default_rng(0).standard_normal((_DRAWS, len(residuals)))
        spread = np.quantile(np.abs(normals @ residuals).max(axis=1), 0.95) / total
        return float(max(spread * math.sqrt(seen / (seen - 1)), _UNSEEN / total))


def kolmogorov_distance(first: pd.Series, second: pd.Series) -> float:
    """The largest gap between two cumulative distributions, on a grid if they are joint ones."""
    if first.empty or second.empty:
        return float(first.empty != second.empty)
    columns = np.hstack([_upper_ends(first.index), _upper_ends(second.index)])
    gaps = np.concatenate([first.to_numpy(), -second.to_numpy()])
    thresholds = [np.unique(columns)] if len(columns) == 1 else _thresholds(columns, np.abs(gaps))
    return float(np.abs(_cumulative(columns, gaps, thresholds, np.zeros(len(gaps), int))).max())


def _upper_ends(index: pd.Index) -> Array:
    """A row for each level."""
    levels = map(index.get_level_values, range(index.nlevels))
    return np.array([each.right if isinstance(each, pd.IntervalIndex) else each for each in levels])


def parameters_at(schedule: Schedule, times: Array) -> list[dict[str, float]]:
    values = {n: np.broadcast_to(v, len(times)) for n, v in schedule.values_at(times).items()}
    return [{name: each[place] for name, each in values.items()} for place in range(len(times))]


def _thresholds(columns: Any, weights: Array) -> list[Array]:
    """Evenly spaced quantiles of each column, up to its largest value."""
    count = min(round(_POINTS ** (1 / len(columns))), _POINTS_ON_AN_AXIS)
    found = []
    for column in columns:
        order = np.argsort(column)
        places = np.searchsorted(
            np.cumsum(weights[order]), weights.sum() * np.arange(count) / count
        )
        found.append(np.unique(column[order][[*places[1:], -1]]))
    return found


def _cumulative(columns: Any, weights: Array, thresholds: list[Array], groups: Any) -> Array:
    """A row for each group: its weight at or below each combination of thresholds."""
    below = np.zeros((groups.max() + 1, *map(len, thresholds)))
    np.add.at(below, (groups, *map(np.searchsorted, thresholds, columns)), weights)
    for axis in range(1, below.ndim):
        below = below.cumsum(axis)
    return below.reshape(len(below), -1)


class PooledRuns(AdaptiveRuns):
    """With a tally for each time."""

    def __init__(
        self,
        conditions: Conditions,
        names: Sequence[str],
        times: Array,
        seed: int,
        budget: EventBudget,
        work: Work,
        bins: Bins | None = None,
    ) -> None:
        network = conditions.network
        self._measure = measure = read_measure(network, tuple(names))
        self._bins = bins or Bins(measure.is_real)
        self._parameters = parameters_at(conditions.schedule, times)
        job = make_job(*conditions, times, [], Options(seed, times))
        job = job.recording(
            Snapshots(job.recorder(Snapshots).positions, ages=reads_age(network, measure.reads))
        )
        super().__init__(job, budget, work)
        recorded = job.kept if measure.is_content else self.job.variables
        self._columns = list(map(recorded.index, measure.reads))
        self.runs, self.tallies = 0, [Tally(names, self._bins) for _ in times]
        self._events = self._recorded = 0.0
        self.extend(_GROUPS, self.progress(0, _GROUPS))

    def spent(self) -> tuple[int, float, float]:
        return self.runs, self._events, _TALLYING * self._recorded

    def sharpen(self, goal: float) -> bool:
        """As ``add_runs``, towards this noise."""
        known = [noise for each in self.tallies if not math.isnan(noise := each.noise())]
        # Runs that seldom have a compartment are tried until a share of the goal would show.
        return self.add_runs(max(known, default=0) / goal, 0 if known else _GROUPS / goal)

    def extend(self, added: int, report: Report) -> None:
        numbers = range(self.runs, self.runs + max(added, _GROUPS))
        waiting, size = [], 0
        with closing(recorded_runs(self.job, numbers, self.work.executor, report)) as batches:
            for batch in batches:
                waiting.append(self._rows(batch))
                size += (rows := sum(len(runs) for runs, _ in waiting[-1]))
                rows = max(rows, batch.sizes.sum() * self._measure.is_content)
                self._events += batch.events.sum()
                self._recorded += rows
                if size > _WAITING or batch.numbers.stop == numbers.stop:
                    self._count(waiting)
                    waiting, size = [], 0
        self.runs = numbers.stop

    def _count(self, waiting: list[list[tuple[NDArray[Any], NDArray[Any]]]]) -> None:
        if any(self._bins.is_real):
            # The first width is to suit all times.
            self._bins.fit(np.concatenate([rows for batch in waiting for _, rows in batch]))
        for tally, parts in zip(self.tallies, zip(*waiting, strict=True), strict=True):
            tally.add(*map(np.concatenate, zip(*parts, strict=True)))

    def _rows(self, batch: Batch) -> list[tuple[NDArray[Any], NDArray[Any]]]:
        """For each time, the run and the counts of each row that is to be tallied."""
        runs = np.array(batch.numbers)
        if self._measure.is_content:
            snapshots = zip(batch.sizes, batch.contents, strict=True)
            seen = [(np.repeat(runs, sizes), rows) for sizes, rows in snapshots]
        else:
            seen = [(runs, values) for values in batch.values.swapaxes(0, 1)]
        found = []
        for (owners, rows), parameters in zip(seen, self._parameters, strict=True):
            picked, values = self._measure.of(rows[:, self._columns], parameters)
            found.append((owners[picked], values))
        return found
