"""The likelihood of single cells' counts, from the master equation, and its maximum.

Cells are taken as independent, so ln L = Σⱼ nⱼ ln pⱼ over the counts j that nⱼ cells have. With the
scores sⱼ = ∇ ln pⱼ, the matrix Σⱼ nⱼ sⱼ sⱼᵀ estimates Fisher's information. It gives both the steps
of the search (Berndt, Hall, Hall and Hausman, 1974) and the covariance of the estimate.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln, ndtri, xlog1py, xlogy

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.errors import ModelError
from compartor_nb.fitting.plan import FitPlan, factor
from compartor_nb.fitting.search import Optimum, bounds, slopes
from compartor_nb.fitting.snapshots import Snapshot
from compartor_nb.fitting.uncertainty import Uncertainty, directions
from compartor_nb.locks import cached_property
from compartor_nb.master.balance import balanced_contents
from compartor_nb.master.transient import contents_at
from compartor_nb.studies.histograms import Histogram, histogram
from compartor_nb.workers import stop_if_abandoned

#: Added to each probability, since the equation's rounding is a tenth of this.
FLOOR = 1e-12
#: For one solve, in the units of the master equation: some seconds. A search makes about a hundred.
WORK = 4e9
#: Of a difference. The lattice's truncation error of 1e-8 then leaves five digits.
_STEP = 1e-3
#: The search ends where a full step promises less: a hundredth of a standard error.
_GAIN, _ROUNDS = 1e-4, 60
#: One step changes a parameter by a factor e at most, and is damped so many times at most.
_LONGEST, _TRIES = 1.0, 10


def thinning(seen: np.ndarray, size: int, chance: float) -> Array:
    """The probability of seeing each count in ``seen``, from each true count below ``size``."""
    seen, true = seen[:, None], np.arange(size)
    missed, logs = np.maximum(true - seen, 0), gammaln(np.arange(max(size, seen.max() + 1)) + 1.0)
    ways = logs[true] - logs[seen] - logs[missed]
    return np.where(
        true >= seen, np.exp(ways + xlogy(seen, chance) + xlog1py(missed, -chance)), 0.0
    )


def bars(snapshots: Sequence[Snapshot]) -> Iterator[tuple[float, str, Histogram]]:
    for time, species, cells in snapshots:
        for name, column in zip(species, cells.T, strict=True):
            yield time, name, histogram(name, column[:, None], (name,), None)


def in_bins(shares: Array, edges: Array, signal: float = 1.0) -> Array:
    """``shares`` are those of the counts 0, 1, 2, ..., each of which gives this much signal."""
    return np.histogram(signal * np.arange(len(shares)), edges, weights=shares)[0]


@dataclass(frozen=True)
class Counts:
    engine: Engine
    plan: FitPlan
    #: For each experiment.
    snapshots: Sequence[Sequence[Snapshot]]
    work: float = WORK
    has_scale = True

    @cached_property
    def _tallies(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each snapshot: its different cells, and how many there are of each."""
        cells = (each.cells.astype(np.int64) for own in self.snapshots for each in own)
        return [np.unique(each, axis=0, return_counts=True) for each in cells]

    @cached_property
    def _weights(self) -> Array:
        return np.concatenate([counts for _, counts in self._tallies]).astype(float)

    def distributions(self, coordinates: Array) -> Iterator[tuple[Snapshot, Array, list[float]]]:
        """Each snapshot's true distribution, and its detection probabilities."""
        stop_if_abandoned()
        everywhere = self.plan.conditions(self.engine, coordinates)
        for own, conditions in zip(self.snapshots, everywhere, strict=True):
            found: dict[tuple[float, tuple[str, ...]], Array] = {}
            for species in dict.fromkeys(each.species for each in own):
                alike = [each for each in own if each.species == species]
                shares = self._solved(conditions, alike)
                found |= {(each.time, species): s for each, s in zip(alike, shares, strict=True)}
            for each in own:
                chances = [
                    factor(self.plan.detection, s, conditions.schedule) for s in each.species
                ]
                if not all(0 <= chance <= 1 for chance in chances):
                    raise ModelError("A detection probability must be between 0 and 1.")
                yield each, found[each.time, each.species], chances

    def _solved(self, conditions: Conditions, alike: Sequence[Snapshot]) -> Array:
        species, times = alike[0].species, [each.time for each in alike]
        highest = np.max([each.cells.max(axis=0) for each in alike], axis=0).astype(int).tolist()
        reach = dict(zip(species, highest, strict=True))
        if times[-1] == math.inf:
            return balanced_contents(*conditions, species, reach=reach, work=self.work).shares[None]
        return contents_at(*conditions, species, times, reach=reach, work=self.work).shares

    def log_chances(self, coordinates: Array) -> Array:
        """Of each different cell. NaN where the equation cannot give them."""
        found = []
        try:
            for (_, shares, chances), (cells, _) in zip(
                self.distributions(coordinates), self._tallies, strict=True
            ):
                places = list(cells.T)
                for axis, chance in enumerate(chances):
                    if chance != 1:
                        seen, places[axis] = np.unique(places[axis], return_inverse=True)
                        matrix = thinning(seen, shares.shape[axis], chance)
                        shares = np.moveaxis(np.tensordot(matrix, shares, (1, axis)), 0, axis)
                found.append(shares[tuple(places)])
        except ModelError:
            return np.full(len(self._weights), np.nan)
        return np.log(np.concatenate(found) + FLOOR)

    def log_likelihood(self, coordinates: Array) -> float:
        total = float(self._weights @ self.log_chances(coordinates))
        return total if math.isfinite(total) else -math.inf

    def _scores(self, coordinates: Array) -> Array:
        return slopes(self.log_chances, coordinates, bounds(self.plan.unknowns), _STEP)

    def maximum_from(self, point: Array) -> Optimum:
        """Marquardt's damping on the information, with coordinates that press on a bound held."""
        (low, high), damping = bounds(self.plan.unknowns), 1e-3
        best, is_converged = self.log_likelihood(point), False
        for _ in range(_ROUNDS if best > -math.inf else 0):
            scores = self._scores(point)
            slope, information = self._weights @ scores, scores.T * self._weights @ scores
            free = ~(((point <= low) & (slope < 0)) | ((point >= high) & (slope > 0)))
            slope, information = slope[free], information[np.ix_(free, free)]
            if is_converged := slope @ np.linalg.pinv(information, 1e-9) @ slope < _GAIN:
                break
            for _ in range(_TRIES):
                # The last term bounds a step along a direction that the data say nothing about.
                damped = information + np.diag(damping * information.diagonal() + _GAIN)
                step, trial = np.linalg.solve(damped, slope), point.copy()
                trial[free] += step / max(np.abs(step).max() / _LONGEST, 1.0)
                if (value := self.log_likelihood(trial := trial.clip(low, high))) > best:
                    break
                damping *= 8
            else:
                is_converged = True
                break
            point, best, damping = trial, value, damping / 8
        return Optimum(point, np.array([math.sqrt(max(-2 * best, 0.0))]), bool(is_converged))

    def uncertainty(self, optimum: Optimum) -> Uncertainty:
        weighted = np.sqrt(self._weights)[:, None] * self._scores(optimum.coordinates)
        inverse, _, flat = directions(weighted, with_free=False)
        return Uncertainty(inverse @ inverse.T, flat, float(ndtri(0.975)), "independent cells")

    def marginals(self, coordinates: Array) -> Iterator[tuple[Snapshot, int, Array]]:
        """For each snapshot and each of its species, the shares of the counts that are seen."""
        for snapshot, shares, chances in self.distributions(coordinates):
            for axis, chance in enumerate(chances):
                own = np.moveaxis(shares, axis, 0).reshape(shares.shape[axis], -1).sum(axis=1)
                yield snapshot, axis, as_seen(own, chance)

    @cached_property
    def _bars(self) -> list[list[tuple[float, str, Histogram]]]:
        return [list(bars(own)) for own in self.snapshots]

    def observations(self) -> list[pd.DataFrame]:
        def frame(time: float, name: str, bar: Histogram) -> pd.DataFrame:
            ends = {"from": bar.edges[0][:-1] + 0.5, "to": bar.edges[0][1:] - 0.5}
            return pd.DataFrame({"t": time, "quantity": name, **ends, "observed": bar.shares})

        return [pd.concat([frame(*each) for each in own]) for own in self._bars]

    def replicate(self, coordinates: Array, random: np.random.Generator) -> Array:
        """The histograms that as many new cells might give."""
        found, drawn = [], (bar for own in self._bars for *_, bar in own)
        for (snapshot, _, shares), bar in zip(self.marginals(coordinates), drawn, strict=True):
            count, chances = len(snapshot.cells), in_bins(shares, bar.edges[0]).clip(0, 1)
            found.append(random.binomial(count, chances) / count)
        return np.concatenate(found)


def as_seen(shares: Array, chance: float) -> Array:
    """One species' distribution, if each molecule is seen with this probability."""
    return shares if chance == 1 else thinning(np.arange(len(shares)), len(shares), chance) @ shares
