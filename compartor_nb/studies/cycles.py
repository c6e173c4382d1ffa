"""Complete cell cycles in the long run, by a particle method that goes generation by generation.

A fixed number of newborns each live until they divide, and as many of their daughters are picked
for the next generation. Along a lineage, each of k sisters has the weight 1 / k. In a culture that
grows as exp(λt), a cycle of length τ began when births were exp(-λτ) times as frequent as at its
end. That is its weight, as a row and as a mother, and λ solves Euler and Lotka's equation

    ⟨k exp(-λτ)⟩ = 1.

No clock is shared, so no run's end cuts a cycle short, and it does not matter whether a culture
divides in step. The sister and a cousin of each newborn are raised beside it.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from compartor_nb import limits
from compartor_nb.arrays import Array, mid_ranks
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.work import unreported
from compartor_nb.errors import ModelError
from compartor_nb.network.lines import is_inherited
from compartor_nb.ssa.generations import Lives, Newborns, Places
from compartor_nb.ssa.job import whole_number
from compartor_nb.studies.nursery import Nursery
from compartor_nb.workers import Report

VIEWS = ("lineage", "population")
RELATIVES = ("sister", "mother", "cousin", "grandmother")
LIFETIME = "lifetime"
#: Families are pooled into this many groups, which count as independent.
GROUPS = 50
#: The newborns of a generation: a twentieth of the rows, within these bounds. Picking among m of
#: them biases a result by the order of 1 / m.
_FEWEST, _MOST = 500, 2000
#: The start is tried for being forgotten after twice this many generations, and again whenever
#: their number has doubled, up to the second number or so many events.
_FIRST_STAGE, _LAST_STAGE, _MOST_EVENTS = 12, 768, 2e8
#: Over the last half of them, a correlation of 0.2 leaves 0.04 over all. It is 4.5 standard errors
#: of the smallest generation, and a mean may move by as many.
_FORGOTTEN, _AGREE = 0.2, 4.5
#: A share of a value that counts as no change.
_NEGLIGIBLE = 1e-6
#: Picking lets families die out. Below this many, each newborn founds a new one.
_FEWEST_FAMILIES = 25


@dataclass(frozen=True)
class SampledCycles:
    view: str
    seed: int
    #: The lifetime, each species at birth, and each at the end.
    columns: tuple[str, ...]
    #: A row for each cycle.
    values: Array
    #: For each kind of relative, that one's row for each cycle. NaN if she did not divide.
    relatives: Mapping[str, Array]
    groups: Places
    #: For each group, by how much the estimate of λ rises without it. Zeros along a lineage.
    tilts: Array
    #: The Malthusian rate, or NaN along a lineage.
    growth_rate: float
    #: The generations before the first row, and the columns that had not settled by then.
    discarded: int
    unsettled: tuple[str, ...]
    #: The shares of newborns that died, and that had not divided after the time ``span``.
    died: float
    undivided: float
    span: float


class _Cohort(NamedTuple):
    """One generation of the lines, after it has lived."""

    table: Array
    relatives: dict[str, Array]
    #: Of the lines' own compartments, and then of any sisters and cousins.
    lives: Lives
    #: For each line, the place of its sister in ``lives``, or -1.
    sisters: Places
    families: Places
    #: The row of each one's ancestor at the last mark.
    ancestors: Array

    @property
    def fates(self) -> tuple[Array, Places]:
        """The lifetime of each line's own compartment, and the number of its daughters."""
        return self.lives.lifetimes[: len(self.table)], self.lives.litters[: len(self.table)]


def check_view(view: object) -> None:
    if not (isinstance(view, str) and view in VIEWS):
        raise ModelError(f"view is 'lineage' or 'population', not {view!r}.")


def find_cycles(
    conditions: Conditions,
    n: int,
    view: str = "lineage",
    seed: int = 0,
    report: Report = unreported,
    with_relatives: bool = True,
) -> SampledCycles:
    """Without relatives it takes half as long, and a seed gives other rows."""
    n = whole_number("n", n)
    check_view(view)
    lines = _Lines(conditions, int(np.clip(n // 20, _FEWEST, _MOST)), view, seed)
    if n * len(lines.columns) * (1 + len(RELATIVES)) > limits.OUTPUT_VALUES:
        most = limits.OUTPUT_VALUES // (len(lines.columns) * (1 + len(RELATIVES)))
        raise ModelError(f"A table of this model holds at most {most:,} cycles, not {n:,}.")
    unsettled, kinds = lines.forget_start(report), RELATIVES * with_relatives
    for _ in range(2):
        lines.advance(with_relatives)
    discarded, tables = lines.generations, np.empty((1 + len(kinds), n, len(lines.columns)))
    groups, filled = np.empty(n, np.intp), 0
    excess, slope, rates, fates = np.zeros(GROUPS), 0.0, 0.0, np.zeros(2)
    while filled < n:
        cohort = lines.advance(with_relatives)
        lifetimes, litters = cohort.fates
        chances = np.nan_to_num(np.exp(-lines.rate * lifetimes)) * (litters > 0)
        rows = np.flatnonzero(lines.random.random(len(chances)) < chances)
        if len(rows) > n - filled:
            rows = np.sort(lines.random.choice(rows, n - filled, replace=False))
        part, filled = slice(filled, filled + len(rows)), filled + len(rows)
        tables[:, part] = [cohort.table[rows], *(cohort.relatives[kind][rows] for kind in kinds)]
        groups[part] = cohort.families[rows] % GROUPS
        excess += np.bincount(cohort.families % GROUPS, litters * chances - 1, GROUPS)
        slope, rates = slope + np.nansum(litters * chances * lifetimes), rates + lines.rate
        fates += np.mean([(litters == 0) & ~np.isnan(lifetimes), np.isnan(lifetimes)], axis=1)
        report(0.5 + filled / n / 2)
    recorded, is_culture = lines.generations - discarded, view == "population"
    return SampledCycles(
        view,
        seed,
        lines.columns,
        tables[0],
        dict(zip(kinds, tables[1:], strict=True)),
        groups,
        -excess / slope if is_culture else np.zeros(GROUPS),
        rates / recorded if is_culture else math.nan,
        discarded,
        unsettled,
        float(fates[0] / recorded),
        float(fates[1] / recorded),
        float(lines.nursery.span),
    )


class _Lines:
    def __init__(self, conditions: Conditions, size: int, view: str, seed: int) -> None:
        self.nursery, self.random = Nursery(conditions, seed), np.random.default_rng([seed, 1])
        species = self.nursery.network.species
        moments = (f"{name} at {when}" for when in ("birth", "end") for name in species)
        self.columns, self._species = (LIFETIME, *moments), len(species)
        self._size, self._is_culture, self._founded = size, view == "population", size
        traits = [is_inherited(self.nursery.network, name) for name in species]
        self._is_trait = np.array([False, *traits, *traits])
        self.generations, self.rate = 1, 0.0
        table, lives = self._raised(self.nursery.founders(size, self.random))
        nobody = np.full(len(table), -1)
        self._cohort = _Cohort(table, {}, lives, nobody, np.arange(len(table)), table)

    def forget_start(self, report: Report) -> tuple[str, ...]:
        """Gives the columns that still remember it, or still drift, when it gives up."""
        stage = _FIRST_STAGE
        while self.generations < stage:
            self.advance(False)
        while True:
            before, rates = self._cohort.table, []
            self._cohort = self._cohort._replace(ancestors=before)
            for _ in range(stage):
                self.advance(False)
                rates.append(self.rate)
                report(0.5 * self.generations / (self.generations + _FIRST_STAGE))
            columns = zip(before.T, self._cohort.table.T, self._cohort.ancestors.T, strict=True)
            drifts, remembers = np.transpose([_traces_of_start(*each) for each in columns])
            # Lines keep a trait that never changes, whereas a culture may select it.
            remembers &= ~self._is_trait | self._is_culture
            stage *= 2
            is_spent = stage > _LAST_STAGE or self.nursery.events > _MOST_EVENTS
            if is_spent or not (drifts | remembers).any():
                break
        if self._is_culture and not min(rates[len(rates) // 2 :]) > 0:
            raise ModelError(
                "A newborn leaves no more than one daughter on average, or too few more to tell, "
                'so there is no culture in balanced growth. view="lineage" serves all the same.'
            )
        traits = self._cohort.table[:, self._is_trait]
        if not self._is_culture and (np.fmax.reduce(traits) > np.fmin.reduce(traits)).any():
            # What such a trait decides is remembered for good, and lines differ as founders do.
            remembers[:] = False
        return tuple(itertools.compress(self.columns, drifts | remembers))

    def _raised(self, newborns: Newborns) -> tuple[Array, Lives]:
        lives = self.nursery.raised(newborns)
        table = np.column_stack([lives.lifetimes, newborns.rows[:, : self._species], lives.at_end])
        table[lives.litters == 0] = np.nan
        return table, lives

    def advance(self, with_relatives: bool) -> _Cohort:
        last, size = self._cohort, self._size
        litters = last.lives.litters
        firsts, mothers, turns = litters.cumsum() - litters, *self._picked()
        born, has_sister = firsts[mothers] + turns, (litters[mothers] > 1) & with_relatives
        others = (turns + 1 + self._below(litters[mothers] - 1)) % litters[mothers]
        aunts = last.sisters[mothers]
        has_cousin = (aunts >= 0) & (litters[aunts] > 0) & with_relatives
        cousins = firsts[aunts] + self._below(litters[aunts])
        places = np.concatenate([born, (firsts[mothers] + others)[has_sister], cousins[has_cousin]])
        table, lives = self._raised(last.lives.daughters.at(places))
        kin = np.full((2, size), -1)
        kin[np.array([has_sister, has_cousin])] = np.arange(size, len(places))
        relatives = {"mother": last.table.take(mothers, axis=0)}
        if with_relatives:
            padded = np.vstack([table, np.full(len(self.columns), np.nan)])
            relatives["sister"], relatives["cousin"] = padded.take(kin, axis=0)
            relatives["grandmother"] = last.relatives["mother"].take(mothers, axis=0)
        families = last.families[mothers]
        # Mothers are picked in order, so each family is in one piece.
        if np.count_nonzero(families[1:] != families[:-1]) + 1 < _FEWEST_FAMILIES:
            families, self._founded = self._founded + np.arange(size), self._founded + size
        ancestors, self.generations = last.ancestors.take(mothers, axis=0), self.generations + 1
        self._cohort = _Cohort(table[:size], relatives, lives, kin[0], families, ancestors)
        self.rate = self._malthusian_rate() if self._is_culture else 0.0
        return self._cohort

    def _below(self, tops: Places) -> Places:
        return (self.random.random(len(tops)) * tops).astype(np.intp)

    def _picked(self) -> tuple[Places, Places]:
        """For each new line its mother, and which of her daughters. The sampling is systematic."""
        size, (lifetimes, litters) = len(self._cohort.table), self._cohort.fates
        if not (fertile := np.flatnonzero(litters)).size:
            raise ModelError(
                f"None of {size} compartments divided in generation {self.generations}: each died, "
                f"or was still there after the time {self.nursery.span:.3g}. So there are no "
                "cycles in the long run."
            )
        lifetimes, litters, weights = lifetimes[fertile], litters[fertile], np.ones(len(fertile))
        if self._is_culture:
            weights = litters * np.exp(-self.rate * (lifetimes - lifetimes.min()))
        points = (np.arange(self._size) + self.random.random()) * weights.sum() / self._size
        picked = np.searchsorted(weights.cumsum()[:-1], points, "right")
        # A mother that is picked again gives her next daughter.
        again = np.arange(self._size) - np.searchsorted(picked, picked)
        return fertile[picked], (self._below(litters)[picked] + again) % litters[picked]

    def _malthusian_rate(self) -> float:
        """0 if this generation does not grow."""
        lifetimes, litters = self._cohort.fates
        lifetimes, litters = lifetimes[litters > 0], litters[litters > 0]
        if litters.sum() <= self._size or litters[lifetimes == 0].sum() >= self._size:
            return 0.0

        def excess(rate: float) -> float:
            return float(litters @ np.exp(-rate * lifetimes) - self._size)

        top = 1 / lifetimes.mean()
        while excess(top) > 0:
            top *= 2
        return float(brentq(excess, 0, top, xtol=1e-13 * top))


def _traces_of_start(before: Array, now: Array, ancestors: Array) -> tuple[bool, bool]:
    """Whether a column has drifted, and whether it still follows that of the ancestors."""
    is_known = ~np.isnan(now + ancestors)
    before, now, ancestors = before[~np.isnan(before)], now[is_known], ancestors[is_known]
    if len(now) < 2:
        return False, False
    unit = max(np.abs(now).max(), np.abs(before).max()) or 1.0
    # Ranks, so that a long tail can hide neither. Their distance from the middle is the spread.
    both = mid_ranks(np.append(before, now))
    drifts = any(
        abs(values[: len(before)].mean() - values[len(before) :].mean())
        > _AGREE * values.std() * math.sqrt(1 / len(before) + 1 / len(now))
        for values in (both, np.abs(both - both.mean()))
    )
    if max(np.ptp(before), np.ptp(now)) <= unit * _NEGLIGIBLE:
        return abs(now.mean() - before.mean()) > unit * _NEGLIGIBLE, False
    if not (np.ptp(now) and np.ptp(ancestors)):
        return drifts, False
    return drifts, abs(np.corrcoef(mid_ranks(now), mid_ranks(ancestors))[0, 1]) > _FORGOTTEN
