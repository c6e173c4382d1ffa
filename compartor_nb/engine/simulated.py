"""The record of a set of exact runs. It repeats them for what they did not record."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.observables import Observable, read_observable
from compartor_nb.engine.pooled_runs import RunMoments
from compartor_nb.engine.readout import Readout
from compartor_nb.engine.work import unreported
from compartor_nb.errors import ModelError, SimulationError
from compartor_nb.network.ages import with_age
from compartor_nb.network.quantities import Product, product_of
from compartor_nb.notation.questions import read_condition
from compartor_nb.ssa.job import snapshot_positions, whole_number
from compartor_nb.ssa.lineage import Lineage, lineage_table, tracks_table
from compartor_nb.ssa.recorders import FirstPassage, Moments, Recorder
from compartor_nb.ssa.sample import Sample, recorded_runs, simulate
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.workers import Report, part_of

#: Runs that are repeated to look at their compartments hold about this many counts at once.
_COUNTS_AT_ONCE = 4e6


def _no_progress(_: str) -> AbstractContextManager[Report]:
    return nullcontext(unreported)


@dataclass
class _Repeats:
    """Apart from ``Simulated``, since a cycle would keep a dropped ensemble's arrays in memory."""

    sample: Sample
    #: Shows the progress of repeated runs, under a label.
    progress: Callable[[str], AbstractContextManager[Report]] = _no_progress

    def __call__(self, places: list[int], ages: bool = False) -> Iterator[tuple[int, range, Any]]:
        """The contents at these places in the times, for a few runs at once.

        A last column holds the ages if they are asked for, and may do so otherwise.
        """
        sample, before = self.sample, self.sample.job.recorder(Snapshots)
        kept = () if ages > before.ages else before.positions
        for place in set(places) & set(kept):
            yield place, range(sample.runs), sample.contents[kept.index(place)]
        if not (places := [place for place in places if place not in kept]):
            return
        # The last time sets the windows over which rates are bounded, so it must stay.
        outputs = sorted({*places, len(sample.times) - 1})
        job = replace(sample.job, times=sample.times[outputs])
        job = job.recording(Snapshots(tuple(map(outputs.index, places)), ages=ages))
        counts = sample.per_run(("N",))[:, places].sum(axis=1).max() * len(job.kept)
        at_once = int(_COUNTS_AT_ONCE / (counts + 1)) + 1
        with self.progress("Repeating the runs") as report:
            for first in range(0, sample.runs, at_once):
                numbers = range(sample.runs)[first : first + at_once]
                part = part_of(report, first // at_once, math.ceil(sample.runs / at_once))
                with closing(recorded_runs(job, numbers, None, part)) as batches:
                    for batch in batches:
                        recorded = sample.values[:, batch.numbers][..., outputs]
                        _check_same(batch.values.transpose(2, 0, 1), recorded)
                        for place, contents in zip(places, batch.contents, strict=True):
                            yield place, batch.numbers, contents


class Simulated(Readout):
    def __init__(self, sample: Sample, requested: Sequence[Product], named: Sequence[str]) -> None:
        conditions = Conditions(sample.job.network, sample.job.schedule)
        self.repeats = _Repeats(sample)
        self._pooled = RunMoments(sample, self.repeats)
        super().__init__(conditions, self._pooled, requested, named)

    @property
    def sample(self) -> Sample:
        return self.repeats.sample

    def provide(self, variables: Iterable[str]) -> None:
        job = self.sample.job
        if lacking := set(variables) - set(job.variables):
            self._repeat(Moments(product_of([*job.recorder(Moments).names, *lacking])))

    def sem(self, quantity: str, statistic: str = "mean") -> Array:
        check_statistic(statistic)
        observable = read_observable(self.network, quantity)
        self.provide(observable.product)
        if observable.is_pooled:
            return self._pooled.standard_error(observable)
        if statistic == "std":
            return self.sample.std_error(observable.product)
        return self.sample.std(observable.product) / math.sqrt(self.sample.runs)

    def per_run(self, observable: Observable) -> Array:
        """A pooled statistic is then that of the run's own compartments."""
        self.provide(observable.product)
        if observable.is_pooled:
            return self._pooled.per_run(observable)
        return self.sample.per_run(observable.product)

    def first_passages(self, condition: str) -> Array:
        passage = FirstPassage(read_condition(condition, self.network))
        return np.hstack(list(self._again(passage, range(self.sample.runs))))

    def run_number(self, run: int) -> int:
        if (run := whole_number("run", run, least=0)) >= self.sample.runs:
            raise ModelError(f"The runs are numbered from 0 to {self.sample.runs - 1}, not {run}.")
        return run

    def lineage(self, run: int) -> pd.DataFrame:
        run = self.run_number(run)
        (logs,) = self._again(Lineage(), range(run, run + 1))
        return lineage_table(self.network, *logs)

    def tracks(self, run: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The contents at all output times, and the lineage."""
        run, everywhen = self.run_number(run), tuple(range(len(self.times)))
        kept = Snapshots(everywhen, filled=[], ages=self.network.knows_age, labels=True)
        job = self.sample.job.recording(kept, Lineage())
        with self.repeats.progress("Repeating the run") as report:
            (batch,) = recorded_runs(job, range(run, run + 1), None, report)
        _check_same(batch.values[0].T, self.sample.values[:, run])
        lineage = lineage_table(self.network, *batch.records[Lineage])
        return tracks_table(job.followed, self.times, batch.contents, lineage), lineage

    def _again(self, recorder: Recorder, numbers: range) -> Iterator[Any]:
        """Its record of each batch of the same runs, whose values are taken at their end alone."""
        job = replace(self.sample.job, times=self.times[-1:]).recording(Snapshots(), recorder)
        with (
            self.repeats.progress("Repeating the runs") as report,
            closing(recorded_runs(job, numbers, None, report)) as batches,
        ):
            for batch in batches:
                _check_same(batch.values[:, 0].T, self.sample.values[:, batch.numbers, -1])
                yield batch.records[type(recorder)]

    def position(self, time: float | None) -> int:
        """The place of an output time, or of the last."""
        return snapshot_positions(self.times, [self.times[-1] if time is None else time])[0]

    def contents(self, time: float | None, ages: bool = False) -> pd.DataFrame:
        """Counts are integers, and reals are floats. With ``ages``, the age is the last column."""
        position, before = self.position(time), self.sample.job.recorder(Snapshots)
        kept, ages = before.positions, ages and self.network.knows_age
        if position not in kept or ages > before.ages:
            kept = tuple(sorted({*kept, position}))
            self._repeat(Snapshots(kept, ages=ages or before.ages))
        sample, snapshot = self.sample, kept.index(position)
        runs = pd.Index(np.repeat(np.arange(sample.runs), sample.sizes[snapshot]), name="run")
        network = with_age(self.network) if ages else self.network
        values = sample.contents[snapshot][:, : len(network.species)]
        table = pd.DataFrame(values, runs, list(network.species), copy=True)
        return table.astype({name: np.int64 for name in table if name not in network.real})

    def _repeat(self, recorder: Recorder) -> None:
        before = self.sample
        with self.repeats.progress("Repeating the runs to record more") as report:
            after = simulate(before.job.recording(recorder), before.runs, None, report)
        kept = [after.job.variables.index(name) for name in before.job.variables]
        _check_same(after.values[kept], before.values)
        self.repeats.sample = after
        self.statistics = self._pooled = RunMoments(after, self.repeats)


def _check_same(repeated: Array, recorded: Array) -> None:
    # Moments above 2⁵³ round as the code that sums them has it.
    if not np.allclose(repeated, recorded, rtol=1e-12, atol=0, equal_nan=True):
        raise SimulationError(
            "That was not recorded, and these runs cannot be repeated with the versions "
            "installed here. Simulate again, and ask for it with moments= or snapshots=."
        )


def check_statistic(statistic: str) -> None:
    if statistic not in ("mean", "std"):
        raise ModelError(f"statistic is 'mean' or 'std', not {statistic!r}.")
