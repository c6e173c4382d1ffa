"""The record of a set of exact runs. It repeats them for what they did not record."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.observables import Observable, pearson_from, read_observable
from compartor_nb.engine.readout import Readout
from compartor_nb.engine.work import unreported
from compartor_nb.errors import ModelError, SimulationError
from compartor_nb.network.quantities import Product, product_of
from compartor_nb.ode.course import Array
from compartor_nb.ssa.sample import Sample, simulate, snapshot_positions
from compartor_nb.workers import Report


def _no_progress(_: str) -> AbstractContextManager[Report]:
    return nullcontext(unreported)


class Simulated(Readout):
    def __init__(self, sample: Sample, requested: Sequence[Product]) -> None:
        super().__init__(Conditions(sample.job.network, sample.job.schedule), sample, requested)
        self.sample = sample
        #: Shows the progress of repeated runs, under a label.
        self.progress: Callable[[str], AbstractContextManager[Report]] = _no_progress

    def provide(self, variables: Iterable[str]) -> None:
        job = self.sample.job
        if lacking := set(variables) - set(job.variables):
            self._repeat(moments=product_of([*job.moments, *lacking]))

    def sem(self, quantity: str, statistic: str = "mean") -> Array:
        check_statistic(statistic)
        observable = read_observable(self.network, quantity)
        self.provide(observable.product)
        if observable.pair:
            return _pearson_standard_error(self.sample, observable)
        if statistic == "std":
            return self.sample.std_error(observable.product)
        return self.sample.std(observable.product) / math.sqrt(self.sample.runs)

    def position(self, time: float | None) -> int:
        """The place of an output time, or of the last."""
        return snapshot_positions(self.times, [self.times[-1] if time is None else time])[0]

    def contents(self, time: float | None) -> pd.DataFrame:
        position, kept = self.position(time), self.sample.job.snapshots
        if position not in kept:
            self._repeat(snapshots=tuple(sorted((*kept, position))))
        sample = self.sample
        snapshot = sample.job.snapshots.index(position)
        runs = pd.Index(np.repeat(np.arange(sample.runs), sample.sizes[snapshot]), name="run")
        return pd.DataFrame(sample.contents[snapshot], runs, list(self.network.species), copy=True)

    def _repeat(self, **more: Any) -> None:
        before = self.sample
        with self.progress("Repeating the runs to record more") as report:
            after = simulate(replace(before.job, **more), before.runs, None, report)
        kept = [after.job.variables.index(name) for name in before.job.variables]
        if not np.array_equal(after.values[kept], before.values):
            raise SimulationError(
                "That was not recorded, and these runs cannot be repeated with the versions "
                "installed here. Simulate again, and ask for it with moments= or snapshots=."
            )
        self.sample = self.statistics = after


def check_statistic(statistic: str) -> None:
    if statistic not in ("mean", "std"):
        raise ModelError(f"statistic is 'mean' or 'std', not {statistic!r}.")


def _pearson_standard_error(sample: Sample, observable: Observable) -> Array:
    """By the jackknife over runs, since compartments within a run are not independent."""
    runs = sample.runs
    if runs < 2:
        return np.full(len(sample.times), np.nan)
    values = [sample.per_run((name,)) for name in observable.product]
    without_one = [(each.sum(axis=0) - each) / (runs - 1) for each in values]
    estimates = pearson_from(without_one, 1e-13 * without_one[3], 1e-13 * without_one[4])
    return np.sqrt((runs - 1) * estimates.var(axis=0))
