"""Simulates a batch of runs, and does for the compiled driver what that cannot do itself."""

import ctypes
import itertools
import math
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import SimulationError
from compartor_nb.expressions.symbols import is_sum
from compartor_nb.native.addresses import address_of
from compartor_nb.native.lanes import lane_array
from compartor_nb.notation.sums import undefined_sum
from compartor_nb.schedule.phases import Phase
from compartor_nb.ssa.channels import Strategy
from compartor_nb.ssa.driver import ROOM, Drive, Next, Variant, driver
from compartor_nb.ssa.faults import FaultState, fault_error
from compartor_nb.ssa.interventions import OwnSteps
from compartor_nb.ssa.job import Job
from compartor_nb.ssa.kernel import Kernel, kernel_for
from compartor_nb.ssa.layout import BEFORE_REGISTERS, Count, Real, Status
from compartor_nb.ssa.log import Log
from compartor_nb.ssa.samplers import Source
from compartor_nb.ssa.seeding import STATE_WORDS, state_of
from compartor_nb.ssa.setup import Setup, parts_of
from compartor_nb.ssa.snapshots import Counts, Snapshots
from compartor_nb.workers import stop_if_abandoned

#: A call with fewer events is over before another thread could make use of the GIL.
_BRIEF = 2000
#: Initial contents are drawn ahead, for as many runs as have this many numbers.
_DRAWN_AHEAD = 2**18
#: Stands for memory of any size.
_REALS = ctypes.c_double * (sys.maxsize // 8)


class Batch(NamedTuple):
    """Of runs with consecutive numbers."""

    numbers: range
    #: The axes are run, time, and the job's variables and then its drifts.
    values: Array
    #: For each snapshot: the contents of all compartments, run after run; and their number in each.
    contents: list[Counts]
    sizes: Counts
    events: Counts
    #: For each run, if the job asks: when its condition first held, and its lineage log.
    passages: list[float]
    logs: list[Array]


def simulate_runs(job: Job, numbers: range) -> Batch:
    return simulate_batch(Setup(job), numbers, None)


def simulate_batch(setup: Setup, numbers: range, out: Array | None) -> Batch:
    """``out`` receives the values. It may have any strides."""
    shape = len(numbers), len(setup.job.times), setup.job.columns
    # The compiled code trusts its arguments.
    assert out is None or (out.shape, out.dtype) == (shape, np.float64)
    return _Runner(setup, numbers, np.empty(shape) if out is None else out).simulate()


class _Runner:
    def __init__(self, setup: Setup, numbers: range, out: Array) -> None:
        self._setup, self._job, self._numbers, self._out = setup, setup.job, numbers, out
        self._drive, self._at_start = setup.drive.copy(), setup.at_start.copy()
        self._observer_tables = np.zeros(setup.observer.table_size)
        self._at_start[Count.OBSERVER_TABLES] = address_of(self._observer_tables)
        self._at_start[Count.TIME_STRIDE] = out.strides[1] // 8
        self._at_start[Count.COLUMN_STRIDE] = out.strides[2] // 8
        registers = lane_array((BEFORE_REGISTERS + len(self._at_start),)).view(np.int64)
        registers[:BEFORE_REGISTERS], registers[BEFORE_REGISTERS:] = 0, self._at_start
        registers = registers[BEFORE_REGISTERS:]
        self._counts, self._reals, self._state = parts_of(registers)
        self._source = Source(np.random.SFC64(0))
        self._seeds = np.empty((len(numbers), STATE_WORDS), np.int64)
        self._events = np.empty(len(numbers), np.int64)
        self._variants = np.zeros((len(Strategy), len(Variant)), np.int64)
        self._arrays = {
            Drive.REGISTERS: registers,
            Drive.AT_START: self._at_start,
            Drive.VARIANTS: self._variants,
            Drive.SEEDS: self._seeds,
            Drive.EVENTS: self._events,
            Drive.OUT: out,
            Drive.FREE: np.empty(ROOM),
            Drive.TAKEN: np.empty(ROOM),
        }
        self._drive[list(self._arrays)] = [address_of(array) for array in self._arrays.values()]
        self._drive[Drive.GENERATOR] = self._source.address
        self._drive[Drive.OUT_STRIDE] = out.strides[0]
        self._snapshots = Snapshots(self._drive, len(numbers), len(self._job.snapshots))
        self._kernels, self._fresh = dict[int, tuple[Kernel, Array]](), list[Array]()
        self._add_kernel(setup.kernel)
        self._passages, self._logs = list[float](), list[Array]()
        self._own: OwnSteps | None = None
        self._log: Log | None = None
        self._parameters, self._stamps = np.zeros(0), itertools.count(len(setup.stretches) + 1)

    def simulate(self) -> Batch:
        job, numbers, initial = self._job, self._numbers, self._setup.initial
        if initial.size > job.max_compartments:
            raise self._error(Status.TOO_MANY_COMPARTMENTS, 0)
        pool, seeds = address_of(self._setup.pool), self._drive[Drive.SEEDS].item()
        driver().seed(pool, numbers.start, len(numbers), seeds)
        self._generator_state = state_of(self._source)
        ahead = max(_DRAWN_AHEAD // max(initial.size * len(job.network.species), 1), 1)
        for first in range(0, len(numbers), ahead if initial.is_random else len(numbers)):
            seeded = self._seeds[first : first + ahead] if initial.is_random else self._seeds
            contents = initial.draw(self._generators(seeded), len(seeded))
            stride = contents.strides[0]
            places = [Drive.INITIAL, Drive.INITIAL_STRIDE, Drive.RUNS]
            self._drive[places] = address_of(contents) - first * stride, stride, first + len(seeded)
            self._advance()
        for column, name in enumerate(job.variables):
            if is_sum(name) and not np.isfinite(self._out[..., column]).all():
                raise undefined_sum(name)
        kept = self._snapshots.finish()
        return Batch(numbers, self._out, *kept, self._events, self._passages, self._logs)

    def _generators(self, seeds: Counts) -> Iterator[np.random.Generator]:
        """Each run's in turn. The run goes on from where its generator is left."""
        for seed in seeds:
            self._generator_state[:] = seed
            yield self._source.generator
            seed[:] = self._generator_state

    def _advance(self) -> None:
        compiled, address, is_brief = driver(), address_of(self._drive), False
        services = {
            Status.RUN_BEGUN: self._begin_run,
            Status.RUN_ENDED: self._end_run,
            Status.STEPS_DUE: self._take_steps,
            Status.RISEN: self._on_rising,
            Status.UNCOMPILED: self._compile_next,
            Status.NO_ROOM: self._give_fresh_memory,
            Status.SNAPSHOTS_FULL: lambda: self._snapshots.make_room(self._counts[Count.STOCK]),
            Status.LOG_FULL: lambda: self._log.empty() if self._log else None,
            Status.PAUSED: lambda: None,
        }
        while True:
            stop_if_abandoned()
            runs, events = self._drive[Drive.RUN], self._counts[Count.EVENTS]
            status = Status((compiled.drive_briefly if is_brief else compiled.drive)(address))
            self._source.raise_failure()
            if status is Status.DONE:
                return
            if status not in services:
                raise self._error(status, self._numbers[self._drive[Drive.RUN]])
            done = self._counts[Count.EVENTS] - events * (runs == self._drive[Drive.RUN])
            if status not in (Status.RUN_BEGUN, Status.UNCOMPILED):
                is_brief = status is not Status.PAUSED and self._is_little(done)
            del self._fresh[:-1]
            services[status]()

    def _is_little(self, events: int) -> bool:
        has_fixed_cost = not self._setup.kernel.plan.cost_exponent
        return bool(has_fixed_cost and events + self._counts[Count.STOCK] < _BRIEF)

    def _add_kernel(self, kernel: Kernel) -> None:
        tables, record = np.zeros(kernel.table_size), kernel.record
        self._variants[kernel.plan.strategy] = (
            *(kernel.address, address_of(tables), record.width, record.label),
            *(kernel.most_products, kernel.plan.next_if_small, *record.weights_memory),
        )
        self._kernels[kernel.plan.strategy] = kernel, tables

    def _compile_next(self) -> None:
        strategy = Strategy(self._drive[Drive.STRATEGY])
        self._add_kernel(kernel_for(self._job.network, strategy, self._setup.extras))

    def _give_fresh_memory(self) -> None:
        self._fresh.append(np.zeros(self._drive[Drive.NEEDED]))
        self._drive[Drive.FRESH] = address_of(self._fresh[-1])

    def _begin_run(self) -> None:
        job, self._passage = self._job, math.inf
        if self._setup.has_own_steps:
            self._own = OwnSteps(job.schedule, self._numbers[self._drive[Drive.RUN]])
        if job.traces:
            self._log = Log(self._counts, job.network)
            self._replace(self._log.begin(self._records()))

    def _end_run(self) -> None:
        self._passages.append(self._passage)
        if self._log:
            self._logs.append(self._log.finish(self._contents()))

    def _take_steps(self) -> None:
        phase, contents = self._setup.stretches[self._drive[Drive.STRETCH]][0], self._contents()
        if self._own:
            phase = self._own.phase(phase.steps, phase.start, contents, self._state)
        self._replace(self._after(phase, contents))

    def _on_rising(self) -> None:
        risen, time = int(self._counts[Count.RISEN]), float(self._reals[Real.WATCHED])
        awaited = len(self._setup.kernel.plan.extras.watches) - 1
        if self._job.awaited is not None and risen >> awaited:
            self._passage = min(self._passage, time)
        if self._own and (due := self._own.risen(risen)):
            contents, self._reals[Real.TIME] = self._contents(), time
            for steps in due:
                phase = self._own.phase(steps, time, contents, self._state)
                contents = self._after(phase, contents)
            self._replace(contents)
            self._drive[Drive.NEXT] = Next.LOAD

    def _after(self, phase: Phase, contents: Array) -> Array:
        """Carries out the steps that start a phase, and gives the compartments that are left."""
        network, values = self._job.network, self._setup.in_order(phase.values)
        if not len(self._parameters) or values != self._parameters[:-1].tolist():
            self._parameters = np.array([*values, next(self._stamps)], np.float64)
        self._drive[Drive.PARAMETERS] = address_of(self._parameters)
        for name, amount in phase.doses.items():
            self._state[network.bulk.index(name)] += amount
        for name, count in phase.bulk_counts.items():
            self._state[network.bulk.index(name)] = count
        for name, counts in phase.contents.items():
            contents[:, network.species.index(name)] = counts
        if isinstance(phase.kept, float) and phase.kept == 1:
            return contents
        stays = self._source.generator.random(len(contents)) < phase.kept
        if self._log:
            self._log.discard(contents[~stays], phase.start)
        return contents[stays]

    def _records(self) -> Array:
        shape = int(self._counts[Count.STOCK]), int(self._drive[Drive.WIDTH])
        memory = memoryview(_REALS.from_address(int(self._drive[Drive.RECORDS])))
        return np.ndarray(shape, np.float64, memory)

    def _contents(self) -> Array:
        """A copy of what a compartment takes along to new memory: its content, and any label."""
        labels = [self._drive[Drive.LABEL]] if self._log else []
        return self._records().take([*range(len(self._job.network.species)), *labels], axis=1)

    def _replace(self, contents: Array) -> None:
        """These become the compartments that are loaded next."""
        self._given = np.ascontiguousarray(contents)
        self._counts[Count.STOCK], self._drive[Drive.WIDTH] = contents.shape
        self._drive[Drive.RECORDS] = address_of(self._given)
        self._drive[Drive.LABEL] = contents.shape[1] - 1

    def _error(self, status: Status, number: int) -> SimulationError:
        records = self._records() if self._drive[Drive.RECORDS] else np.empty((0, 0))
        contents = records[:, : len(self._job.network.species)]
        scene = FaultState(number, self._counts, self._reals, self._state, contents)
        kernel = self._kernels[int(self._drive[Drive.STRATEGY])][0]
        return fault_error(status, self._job.network, kernel, scene)
