"""Many simulated runs, and their statistics."""

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of
from compartor_nb.network.quantities import Product
from compartor_nb.ssa.batches import Dealer, parts_for_a_cluster, parts_for_one, parts_for_threads
from compartor_nb.ssa.job import Job
from compartor_nb.ssa.run import Batch, simulate_runs
from compartor_nb.ssa.setup import Setup
from compartor_nb.ssa.snapshots import Snapshots, check_kept
from compartor_nb.workers import Inline, Report, in_order


@dataclass(frozen=True)
class Sample:
    job: Job
    #: Indexed by variable, run and time.
    values: Array
    #: For each snapshot: the contents of all compartments, run after run.
    contents: tuple[NDArray[np.int64], ...]
    #: For each snapshot: the number of compartments in each run.
    sizes: NDArray[np.int64]
    events: NDArray[np.int64]

    @property
    def times(self) -> Array:
        return self.job.times

    @property
    def runs(self) -> int:
        return len(self.events)

    def has_mean(self, product: Product) -> bool:
        return set(product) <= set(self.job.variables)

    has_std = has_mean

    def per_run(self, product: Product) -> Array:
        return self.values[[self.job.variables.index(name) for name in product]].prod(axis=0)

    def mean(self, product: Product) -> Array:
        return self.per_run(product).mean(axis=0)

    def std(self, product: Product) -> Array:
        if self.runs == 1:
            return np.full(len(self.times), np.nan)
        values = self.per_run(product)
        # Less the first run, so that runs which all agree give exactly 0.
        return (values - values[0]).std(axis=0, ddof=1)

    def std_error(self, product: Product) -> Array:
        """The standard error of ``std``, from the fourth central moment."""
        n, std = self.runs, self.std(product)
        fourth = ((self.per_run(product) - self.mean(product)) ** 4).mean(axis=0)
        with np.errstate(all="ignore"):
            variance_of_variance = (fourth - std**4 * (n - 3) / max(n - 1, 1)) / n
            return np.where(std == 0, 0.0, np.sqrt(np.abs(variance_of_variance)) / (2 * std))

    def resolution(self, product: Product) -> Array:
        return 1e-13 * np.abs(self.mean(product))


def recorded_runs(
    job: Job, numbers: range, executor: Any, report: Report, out: Array | None = None
) -> Generator[Batch, None, None]:
    """The runs with these numbers, in order. Closing it stops the workers.

    ``out`` receives the values of all of them, with the axes of a batch's.
    """
    if executor is None or isinstance(executor, ThreadPoolExecutor | Inline):
        parts = (parts_for_one if isinstance(executor, Inline) else parts_for_threads)(len(numbers))
        dealer, turns = Dealer(Setup(job), numbers, parts, out), [*zip(range(len(parts)))]
        with closing(in_order(dealer.simulate, turns, executor, report)) as dealt:
            for found in dealt:
                if found is None:
                    return
                yield found
        return
    parts = parts_for_a_cluster(len(numbers))
    sent = [(job, numbers[part]) for part in parts]
    with closing(in_order(simulate_runs, sent, executor, report)) as batches:
        for part, batch in zip(parts, batches, strict=True):
            if out is not None:
                out[part] = batch.values
            yield batch


def fill(out: Array, job: Job, first: int, executor: Any, report: Report) -> int:
    """Records the runs from number ``first`` on in ``out``, and counts their events."""
    batches = recorded_runs(job, range(first, first + len(out)), executor, report, out)
    with closing(batches):
        return sum(int(batch.events.sum()) for batch in batches)


def simulate(job: Job, runs: int, executor: Any, report: Report) -> Sample:
    if runs * len(job.times) * len(job.variables) > limits.OUTPUT_VALUES:
        raise ModelError(
            f"{runs:,} runs at {len(job.times):,} times would record more than "
            f"{limits.OUTPUT_VALUES:,} values. Use fewer output times, or fewer runs."
        )
    values = np.empty((len(job.variables), runs, len(job.times)))
    found, kept = [], 0
    size = sum(value_of(group.mean_count, job.schedule.params) for group in job.network.initial)
    size *= size <= job.max_compartments
    counted = job.recording(job.recorder(Snapshots).all_kept(job.network, size, runs))
    batches = recorded_runs(counted, range(runs), executor, report, values.transpose(1, 2, 0))
    with closing(batches):
        for batch in batches:
            found.append((batch.contents, batch.sizes, batch.events))
            kept += sum(snapshot.size for snapshot in batch.contents)
            check_kept(kept)
    contents, sizes, events = zip(*found, strict=True)
    by_time = tuple(map(np.concatenate, zip(*contents, strict=True)))
    return Sample(job, values, by_time, np.hstack(sizes), np.concatenate(events))
