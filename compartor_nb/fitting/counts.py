"""The likelihood of counts, from the master equation.

Rows are taken as independent, so ln L = Σⱼ nⱼ ln pⱼ over the outcomes j that nⱼ rows have. Each
column's last outcome is "this or more": the limit of a censored count, or else one above the
largest seen. Fisher's information is n Σⱼ ∇pⱼ ∇pⱼᵀ / pⱼ over all outcomes, seen or not.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlog1py, xlogy

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.errors import ModelError
from compartor_nb.fitting.likelihood import Likelihood
from compartor_nb.fitting.plan import FitPlan, chance_to_see
from compartor_nb.fitting.simplified import as_one, stopped_at
from compartor_nb.fitting.snapshots import Snapshot, groupings
from compartor_nb.fitting.uncertainty import Uncertainty, directions, with_scatter
from compartor_nb.locks import cached_property
from compartor_nb.master.balance import balanced_contents
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.transient import contents_at
from compartor_nb.notation.measures import Measure, read_measure
from compartor_nb.studies.histograms import Histogram, histogram
from compartor_nb.workers import stop_if_abandoned

#: Added to each probability, since the equation's rounding is a tenth of this.
FLOOR = 1e-12
#: The slope of a smaller probability is mostly rounding, and is left out of the information.
_NOISY = 1e-8
#: For one solve, in the units of the master equation: some seconds. A search makes about fifty.
WORK = 8e9
#: A profile may spend this many times what a solve at the estimate costs, or than 10 ms.
_DEARER, _LEAST_WORK = 20, 1e7
#: Of a difference. The lattice's truncation error of 1e-8 then leaves five digits. A one-sided
#: difference of the probabilities biases no estimate, since their curvatures add up to 0.
_STEP = 1e-3
_MOST_OUTCOMES = 2_000_000


def thinning(top: int, size: int, chance: float) -> Array:
    """The probability of seeing each count up to "top or more", from each true one below size."""
    seen, true = np.arange(top)[:, None], np.arange(size)
    missed, logs = np.maximum(true - seen, 0), gammaln(np.arange(max(size, top)) + 1.0)
    ways = logs[true] - logs[seen] - logs[missed]
    below = np.where(true >= seen, np.exp(ways + xlogy(seen, chance) + xlog1py(missed, -chance)), 0)
    return np.vstack([below, np.maximum(1 - below.sum(axis=0), 0.0)])


def bar_of(name: str, values: Array, signal: float = 1.0) -> Histogram:
    """Each bin holds equally many of the values that whole molecules with this signal give."""
    found = histogram(name, np.round(values / signal)[:, None], (name,), None)
    return found._replace(edges=(signal * found.edges[0],))


def in_bins(shares: Array, edges: Array, signal: float = 1.0) -> Array:
    """``shares`` are those of the counts 0, 1, 2, ..., and the last is of all the rest."""
    return np.histogram(signal * np.arange(len(shares)), edges, weights=shares)[0]


class CountedRows(NamedTuple):
    snapshot: Snapshot
    #: For each column, its last outcome; and for each row, its place among all outcomes.
    tops: tuple[int, ...]
    outcomes: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(top + 1 for top in self.tops)


@dataclass(frozen=True)
class Counts(Likelihood):
    engine: Engine
    plan: FitPlan
    #: For each experiment.
    snapshots: Sequence[Sequence[Snapshot]]
    work: float = WORK
    # Each may have used up all the work that a solve is allowed.
    failures = 2

    @property
    def step(self) -> float:
        return _STEP

    @cached_property
    def _tallies(self) -> list[list[CountedRows]]:
        return [[self._tally(each) for each in own] for own in self.snapshots]

    def _tally(self, snapshot: Snapshot) -> CountedRows:
        limits = np.ceil([self.plan.censor.get(name, np.inf) for name in snapshot.names])
        tops = np.minimum(snapshot.rows.max(axis=0) + 1, limits)
        if np.prod(tops + 1) > _MOST_OUTCOMES:
            raise Unsolvable(f"the counts spread over more than {_MOST_OUTCOMES:,} outcomes")
        if (snapshot.rows < 0).any():
            raise Unsolvable("some values are negative")
        places = np.ravel_multi_index(np.ceil(snapshot.rows).astype(int).T, (tops + 1).astype(int))
        return CountedRows(snapshot, tuple(tops.astype(int).tolist()), places)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, Array, Array]:
        """Each row's place among the terms. For each term: its rows, and those of its snapshot."""
        tallies = [each for own in self._tallies for each in own]
        sizes = [math.prod(each.shape) for each in tallies]
        firsts = np.cumsum([0, *sizes])
        places = np.concatenate(
            [each.outcomes + first for each, first in zip(tallies, firsts, strict=False)]
        )
        totals = np.repeat([float(len(each.outcomes)) for each in tallies], sizes)
        return places, np.bincount(places, minlength=firsts[-1]).astype(float), totals

    def laws(self, coordinates: Array) -> Iterator[tuple[CountedRows, Array]]:
        """For each snapshot, the probability of each outcome, with an axis for each column."""
        stop_if_abandoned()
        everywhere = self.plan.conditions(self.engine, coordinates)
        for own, conditions in zip(self._tallies, everywhere, strict=True):
            found: dict[int, Array] = {}
            for names in dict.fromkeys(each.snapshot.names for each in own):
                places = [i for i, each in enumerate(own) if each.snapshot.names == names]
                found |= zip(
                    places, self._solved(conditions, [own[i] for i in places]), strict=True
                )
            yield from ((each, found[place]) for place, each in enumerate(own))

    def _solved(self, conditions: Conditions, alike: Sequence[CountedRows]) -> Iterator[Array]:
        (network, schedule), names = conditions, alike[0].snapshot.names
        if self.plan.rows == "populations":
            network = as_one(network, names)
        measure = read_measure(network, names)
        if any(measure.is_real) or measure.picked != 1:
            raise Unsolvable("the values are no counts")
        seen = [chance_to_see(self.plan.detection, name, schedule) for name in names]
        times, tops = (
            [each.snapshot.time for each in alike],
            np.max([each.tops for each in alike], axis=0),
        )
        reach = {n: int(top) - 1 for n, top in zip(names, tops, strict=True) if n in measure.reads}
        if times[-1] == math.inf:
            grids = balanced_contents(
                network, schedule, measure.reads, reach=reach, work=self.work
            ).shares[None]
        else:
            if seen == [1]:
                network = stopped_at(network, measure.values[0], int(tops[0]))
            grids = contents_at(
                network, schedule, measure.reads, times, reach=reach, work=self.work
            ).shares
        for each, grid in zip(alike, grids, strict=True):
            grid = grid if measure.is_plain else _by_value(grid, measure, schedule.params)
            for axis, (top, chance) in enumerate(zip(each.tops, seen, strict=True)):
                grid = np.moveaxis(_as_seen(np.moveaxis(grid, axis, 0), top, chance), 0, axis)
            yield grid

    def terms(self, coordinates: Array) -> Array:
        try:
            return np.concatenate([law.ravel() for _, law in self.laws(coordinates)])
        except ModelError:
            return np.full(len(self._rows[1]), np.nan)

    def brief(self, estimate: Array) -> Self:
        work = _LEAST_WORK
        while _DEARER * work < WORK and np.isnan(replace(self, work=work).terms(estimate)).any():
            work *= 2
        return replace(self, work=min(_DEARER * work, WORK))

    def cost(self, terms: Array) -> float:
        seen = np.flatnonzero(counts := self._rows[1])
        return -float(counts[seen] @ np.log(terms[seen] + FLOOR))

    def _whitened(self, terms: Array, slopes: Array) -> Array:
        """Its square is the information."""
        is_sure = terms > _NOISY
        return slopes[is_sure] * np.sqrt(self._rows[2][is_sure] / terms[is_sure])[:, None]

    def linearised(self, terms: Array, slopes: Array) -> tuple[Array, Array]:
        whitened = self._whitened(terms, slopes)
        return -(self._rows[1] / (terms + FLOOR)) @ slopes, whitened.T @ whitened

    def uncertainty(self, estimate: Array) -> Uncertainty:
        terms, places = self.terms(estimate), self._rows[0]
        found = directions(self._whitened(terms, slopes := self.slopes(estimate, terms)))
        pulls = slopes[places] @ found.axes / (terms[places, None] + FLOOR)
        scatter = with_scatter(found, pulls, groupings(self.snapshots, self.plan.rows))
        # For a normal mean and variance, Bartlett's factor is 1 + 1.5 / n and 1 + 1.8 / n.
        return scatter._replace(correction=1 + 2 * (len(estimate) - 1) / len(places))

    def outliers(self, coordinates: Array, least: float) -> int:
        """How many different outcomes of the table have a lower probability."""
        return int(((self.terms(coordinates) < least) & (self._rows[1] > 0)).sum())

    def marginals(self, coordinates: Array) -> Iterator[tuple[Snapshot, int, Array]]:
        """For each snapshot and each of its columns, the probability of each outcome."""
        for tally, law in self.laws(coordinates):
            for axis in range(law.ndim):
                yield (
                    tally.snapshot,
                    axis,
                    np.moveaxis(law, axis, 0).reshape(law.shape[axis], -1).sum(axis=1),
                )

    @cached_property
    def _bars(self) -> list[list[tuple[float, Histogram]]]:
        return [
            [
                (each.time, bar_of(*column))
                for each in own
                for column in zip(each.names, each.rows.T, strict=True)
            ]
            for own in self.snapshots
        ]

    def observations(self) -> list[pd.DataFrame]:
        def frame(time: float, bar: Histogram) -> pd.DataFrame:
            ends = {"from": bar.edges[0][:-1] + 0.5, "to": bar.edges[0][1:] - 0.5}
            return pd.DataFrame({"t": time, "quantity": bar.title, **ends, "observed": bar.shares})

        return [pd.concat([frame(*each) for each in own]) for own in self._bars]

    def replicate(self, coordinates: Array, random: np.random.Generator) -> Array:
        """The histograms that as many new rows might give."""
        found, drawn = [], (bar for own in self._bars for _, bar in own)
        for (snapshot, axis, shares), bar in zip(self.marginals(coordinates), drawn, strict=True):
            count, shares = len(snapshot.rows), within_table(shares, snapshot.rows[:, axis])
            found.append(random.binomial(count, in_bins(shares, bar.edges[0]).clip(0, 1)) / count)
        return np.concatenate(found)


def within_table(shares: Array, counts: Array) -> Array:
    """Without the last outcome, unless rows have it since they are censored."""
    return shares[: math.ceil(counts.max()) + 1]


def _by_value(grid: Array, measure: Measure, parameters: Mapping[str, float]) -> Array:
    """From the shares of the species that it reads to those of its own values."""
    is_there = grid > FLOOR / grid.size
    values = measure.of(np.argwhere(is_there), parameters)[1].astype(int)
    if not len(values):
        return np.full((1,) * len(measure.names), np.nan)
    if values.min() < 0 or math.prod(shape := (values.max(axis=0) + 1).tolist()) > _MOST_OUTCOMES:
        raise Unsolvable("the values can be negative, or spread too far")
    places = np.ravel_multi_index(values.T, shape)
    return np.bincount(places, grid[is_there], math.prod(shape)).astype(float).reshape(shape)


def _as_seen(grid: Array, top: int, chance: float) -> Array:
    """Along the first axis: the outcomes up to "top or more", if each molecule may be missed."""
    if chance != 1:
        return np.tensordot(thinning(top, len(grid), chance), grid, 1)
    seen = np.zeros((top + 1, *grid.shape[1:]))
    seen[: min(top, len(grid))], seen[top] = grid[:top], grid[top:].sum(axis=0)
    return seen
