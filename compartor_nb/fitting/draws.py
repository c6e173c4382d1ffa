"""Simulated cells, cycles and populations, like the rows of a table.

The same seed gives the same random numbers at any parameters. Runs come in groups that are
independent of each other, from which the noise of any statistic follows.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.engine.adaptive import event_cost
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.timescales import longest_time
from compartor_nb.engine.work import Work
from compartor_nb.errors import ClosureError, ModelError, RunTooLarge
from compartor_nb.expressions.functions import value_of
from compartor_nb.fitting.plan import FitPlan, chance_to_see, factor
from compartor_nb.fitting.simplified import stopped_at, without_idle
from compartor_nb.network.ages import reads_age
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, main_variables
from compartor_nb.network.timing import has_clocks
from compartor_nb.notation.measures import read_measure
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.sample import Sample, simulate
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.studies.cycle_statistics import CycleStatistics
from compartor_nb.studies.cycles import find_cycles
from compartor_nb.studies.distribution_runs import parameters_at
from compartor_nb.studies.phases import own_times, random_times, trends, window
from compartor_nb.studies.turbidostat import log_sizes, turbidostat

#: Runs are pooled into so many groups, and there are at least so many runs.
GROUPS, FEWEST_RUNS = 32, 8
#: In events: what it costs to start a run, and to keep and work on one row.
_PER_RUN, _PER_ROW = 100, 10
#: A steady state is looked at so often, and with clocks so often that each run has times of its
#: own that resolve a cycle. One run's looks are worth the third number of fresh ones.
_LOOKS, _CLOCKED_LOOKS, _FRESH_LOOKS = 6, 192, 2
#: A culture that passes this size is followed by a sample of the second size.
_CROWDED, _SAMPLE = 2000, 250


class Allotment(NamedTuple):
    """What one draw aims at and may spend."""

    #: Rows at each time, or runs.
    size: int
    events: float
    #: For one run.
    most_events: float
    seed: int
    work: Work
    #: How many of the model's longest times pass before it counts as steady.
    patience: float = 8.0


class Drawn(NamedTuple):
    rows: Array
    #: They add up to 1.
    weights: Array
    groups: np.ndarray


def summands(network: Network, name: str) -> list[str]:
    """The variables that add up to a population's column."""
    known = main_variables(network)
    if unknown := [each for each in map(str.strip, name.split("+")) if each not in known]:
        raise ModelError(f"A population has {', '.join(known)} and their sums, not {unknown[0]!r}.")
    return [known[each.strip()] for each in name.split("+")]


def runs_of(
    conditions: Conditions,
    times: Array,
    wanted: Iterable[Product],
    effort: Allotment,
    kept: Snapshots | None = None,
    most: int | None = None,
    looks: int = 1,
) -> Sample:
    """As many as give the size that is aimed at, if they are affordable."""
    network, schedule = conditions
    size = sum(value_of(group.mean_count, schedule.params) for group in network.initial)
    cost, work = event_cost(network, size), effort.work
    if size * _PER_ROW > effort.most_events:
        raise RunTooLarge(f"{size:,.0f} compartments are too many to simulate.")
    options = Options(effort.seed, [], most, math.ceil(effort.most_events / cost))
    job = make_job(network, schedule, times, wanted, options).recording(kept or Snapshots())
    first = simulate(job, FEWEST_RUNS, work.executor, work.report)
    # A time at which no run has a compartment may have one in a few more.
    rows = max(first.sizes.mean(axis=1).min(), 1 / FEWEST_RUNS) if kept else 1
    spent = cost * first.events.mean() + _PER_ROW * (first.sizes.sum() / FEWEST_RUNS + len(times))
    runs = math.ceil(min(effort.size / rows / looks, effort.events / (spent + _PER_RUN)))
    return first if runs <= FEWEST_RUNS else simulate(job, runs, work.executor, work.report)


@dataclass(frozen=True)
class RowSource:
    """For one experiment."""

    plan: FitPlan
    names: tuple[str, ...]
    times: Sequence[float]

    @property
    def is_steady(self) -> bool:
        return self.times[-1] == math.inf and self.plan.rows != "cycles"

    def drawn(self, conditions: Conditions, effort: Allotment) -> list[Drawn]:
        """At each time, as they would be measured."""
        plan, (network, schedule) = self.plan, conditions
        if plan.rows == "cells":
            read = frozenset(read_measure(network, self.names).reads)
        else:
            # The columns of cycles and populations spell their species out.
            read = frozenset(s for s in network.variables if any(s in n for n in self.names))
        network, (first, *others) = without_idle(network, read), self.names
        is_cut = first in plan.censor and not (others or plan.detection or plan.scale)
        if is_cut and self.times[-1] < math.inf:
            value = sp.Add(*(sp.Symbol(each.strip()) for each in first.split("+")))
            network = stopped_at(network, value, math.ceil(plan.censor[first]))
        conditions = Conditions(network, schedule)
        if plan.rows == "cycles":
            found = [self._cycles(conditions, effort)]
        else:
            found = (
                [self._steady(conditions, effort)]
                if self.is_steady
                else self._timed(conditions, effort)
            )
        random, seen = np.random.default_rng([effort.seed, 2]), []
        for rows, weights, groups in found:
            if not len(rows):
                raise ClosureError("The model has no compartments at some of the data's times.")
            rows = rows.astype(float)
            for column, name in zip(rows.T, self.names, strict=True):
                if (chance := chance_to_see(plan.detection, name, schedule)) != 1:
                    column[:] = random.binomial(column.astype(np.int64), chance)
                column *= factor(plan.scale, name, schedule)
                column[:] = np.minimum(column, plan.censor.get(name, np.inf))
            seen.append(Drawn(rows, weights / weights.sum(), groups % GROUPS))
        return seen

    def _cycles(self, conditions: Conditions, effort: Allotment) -> Drawn:
        view, report = self.plan.view, effort.work.report
        cycles = find_cycles(conditions, effort.size, view, effort.seed, report, False)
        if never := [c for c in cycles.unsettled if any(c in name for name in self.names)]:
            raise ClosureError(f"In this model {never[0]} never settles, so no table can match it.")
        statistics = CycleStatistics(cycles, conditions.schedule.params)
        rows = np.transpose([statistics.column(name) for name in self.names])
        return Drawn(rows, np.ones(len(rows)), cycles.groups)

    def _runs(
        self, conditions: Conditions, times: Array, effort: Allotment, most: int | None = None
    ) -> Sample:
        kept, looks = None, _FRESH_LOOKS if self.is_steady else 1
        if self.plan.rows == "cells":
            reads = read_measure(conditions.network, self.names).reads
            kept = Snapshots(tuple(range(len(times))), ages=reads_age(conditions.network, reads))
        return runs_of(conditions, times, (), effort, kept, most, looks)

    def _rows(self, network: Network, sample: Sample) -> list[tuple[Array, np.ndarray]]:
        """At each time, with the run of each row."""
        runs = np.arange(sample.runs)
        if self.plan.rows == "populations":
            parts = [summands(network, name) for name in self.names]
            totals = [np.sum([sample.per_run((v,)) for v in own], axis=0) for own in parts]
            return [(rows, runs) for rows in np.transpose(totals)]
        measure, found = read_measure(network, self.names), []
        columns = [sample.job.kept.index(name) for name in measure.reads]
        values = parameters_at(sample.job.schedule, sample.times)
        for contents, sizes, known in zip(sample.contents, sample.sizes, values, strict=True):
            picked, rows = measure.of(contents[:, columns], known)
            found.append((rows, runs.repeat(sizes)[picked]))
        return found

    def _timed(self, conditions: Conditions, effort: Allotment) -> list[Drawn]:
        sample = self._runs(conditions, np.array(self.times), effort)
        found = self._rows(conditions.network, sample)
        return [Drawn(rows, np.ones(len(rows)), runs) for rows, runs in found]

    def _steady(self, conditions: Conditions, effort: Allotment) -> Drawn:
        """A growing culture's cells count as n(x, t) exp(-λt): see ``studies/phases.py``."""
        network, span = conditions.network, effort.patience * longest_time(conditions)
        looks = _CLOCKED_LOOKS if has_clocks(network) else _LOOKS
        times = random_times(np.random.default_rng(0), span / 2, span, looks)
        late, sample, logs = conditions.schedule.phases[-1].start + times, None, np.zeros((1, 1))
        divides = any(0 < len(t.reactants) < len(t.products) for t in network.transitions)
        if divides and self.plan.rows == "cells":
            with suppress(RunTooLarge):
                sample = self._runs(conditions, late, effort, _CROWDED)
            if not sample and (culture := turbidostat(conditions, effort.seed, effort.work)):
                sample = self._runs(culture.holding(_SAMPLE), times, effort)
                if ((grown := log_sizes(sample))[:, -1] > math.log(2 * _SAMPLE)).all():
                    rate = trends(times, grown).mean()
                    logs = grown - (np.log(sample.per_run(("N",))) + rate * times)
                else:
                    sample = None
            elif sample and (sizes := sample.mean(("N",))).all():
                logs = -trends(times, np.log(sizes)[None])[:, None] * times
        sample = sample or self._runs(conditions, late, effort)
        weights = window(times) * np.exp(logs - logs.max()) * np.ones((sample.runs, 1))
        if has_clocks(network):
            weights *= own_times(FEWEST_RUNS, looks)[np.arange(sample.runs) % FEWEST_RUNS]
        rows, runs = zip(*self._rows(network, sample), strict=True)
        each = np.concatenate([weights[own, place] for place, own in enumerate(runs)])
        return Drawn(np.concatenate(rows)[each > 0], each[each > 0], np.concatenate(runs)[each > 0])
