"""Many simulated runs, and their statistics."""

import math
import numbers
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.network.quantities import Product
from compartor_nb.ssa.initial import Array
from compartor_nb.ssa.run import Job, Trajectory, simulate_runs
from compartor_nb.workers import Inline, Report, cores, in_order

#: The runs are parted into about this many tasks: enough to balance the workers' load.
_TASKS_FOR_A_CORE, _TASKS_FOR_A_CLUSTER = 12, 128
#: Setting a task up takes as long as a short run or two.
_FEWEST_RUNS_IN_A_TASK, _MOST_RUNS_IN_A_TASK = 16, 500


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


def whole_number(name: str, value: Any, least: int = 1) -> int:
    is_whole = (
        isinstance(value, numbers.Real) and math.isfinite(value) and float(value).is_integer()
    )
    if not is_whole or isinstance(value, bool) or value < least:
        raise ModelError(f"{name} is a whole number from {least} up, not {value!r}.")
    return int(value)


def snapshot_positions(times: Array, wanted: Iterable[float]) -> tuple[int, ...]:
    positions = set[int]()
    for time in wanted:
        if not isinstance(time, numbers.Real):
            raise ModelError(f"A time is a number, not {time!r}.")
        nearest = int(np.abs(times - float(time)).argmin())
        if not math.isclose(times[nearest], time, rel_tol=1e-9):
            raise ModelError(
                f"t = {time} is not an output time; the nearest is {times[nearest]:g}. "
                "Contents are kept at output times only, so include it in t."
            )
        positions.add(nearest)
    return tuple(sorted(positions))


def recorded_runs(
    job: Job, numbers: range, executor: Any, report: Report
) -> Generator[Trajectory, None, None]:
    """The runs with these numbers, in order. Closing it stops the workers."""
    is_here = executor is None or isinstance(executor, ThreadPoolExecutor | Inline)
    count = _TASKS_FOR_A_CORE * cores() if is_here else _TASKS_FOR_A_CLUSTER
    least = min(_FEWEST_RUNS_IN_A_TASK, len(numbers) // (2 * cores())) if is_here else 1
    size = min(max(math.ceil(len(numbers) / count), least), _MOST_RUNS_IN_A_TASK)
    tasks = [(job, numbers[start : start + size]) for start in range(0, len(numbers), size)]
    with closing(in_order(simulate_runs, tasks, executor, report)) as results:
        for result in results:
            yield from result


def simulate(job: Job, runs: int, executor: Any, report: Report) -> Sample:
    if runs * len(job.times) * len(job.variables) > limits.OUTPUT_VALUES:
        raise ModelError(
            f"{runs:,} runs at {len(job.times):,} times would record more than "
            f"{limits.OUTPUT_VALUES:,} values. Use fewer output times, or fewer runs."
        )
    values = np.empty((len(job.variables), runs, len(job.times)))
    events, contents, kept = np.empty(runs, np.int64), [], 0
    with closing(recorded_runs(job, range(runs), executor, report)) as trajectories:
        for number, trajectory in enumerate(trajectories):
            values[:, number], events[number] = trajectory.values.T, trajectory.events
            contents.append(trajectory.contents)
            kept += sum(snapshot.size for snapshot in trajectory.contents)
            if kept > limits.OUTPUT_VALUES:
                raise ModelError(
                    f"The contents kept would be more than {limits.OUTPUT_VALUES:,} values. "
                    "Keep them at fewer times, or at none with snapshots=[]."
                )
    by_time = list(zip(*contents, strict=True))
    sizes = np.array([[len(run) for run in snapshot] for snapshot in by_time], np.int64)
    return Sample(job, values, tuple(map(np.concatenate, by_time)), sizes.reshape(-1, runs), events)
