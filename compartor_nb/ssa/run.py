"""Simulates a batch of runs, and does for the compiled driver what that cannot do itself."""

import copy
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import SimulationError
from compartor_nb.native.addresses import address_of
from compartor_nb.native.lanes import lane_array
from compartor_nb.schedule.phases import Phase
from compartor_nb.ssa.batch_memory import BatchMemory, batch_memory
from compartor_nb.ssa.channels import Strategy
from compartor_nb.ssa.driver import Drive, Next, Variant, driver
from compartor_nb.ssa.faults import fault_error
from compartor_nb.ssa.interventions import OwnSteps
from compartor_nb.ssa.job import Job
from compartor_nb.ssa.kernel import Kernel, kernel_for
from compartor_nb.ssa.layout import Count, Real, Status
from compartor_nb.ssa.molecules import MoleculePool
from compartor_nb.ssa.motion import HEAP_WORDS, Field
from compartor_nb.ssa.recorders import Recorder
from compartor_nb.ssa.seeding import STATE_WORDS
from compartor_nb.ssa.setup import Setup
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.ssa.state import Counts, RunState
from compartor_nb.workers import stop_if_abandoned

#: A call with fewer events is over before another thread could make use of the GIL.
_BRIEF = 2000
#: The call after one of these may go through many runs, however few events each has.
_AT_LONG_INTERVALS = Status.PAUSED, Status.SNAPSHOTS_FULL
#: Initial contents are drawn ahead, for as many runs as have this many numbers.
_DRAWN_AHEAD = 2**18
_Services = dict[Status, list[Callable[[], None]]]


class Batch(NamedTuple):
    """Of runs with consecutive numbers."""

    numbers: range
    #: The axes are run, time, and the job's variables and then its drifts.
    values: Array
    events: Counts
    #: What each of the job's recorders has found, by its class.
    records: dict[type[Recorder], Any]

    @property
    def contents(self) -> list[Counts]:
        """For each snapshot, those of all compartments, run after run."""
        return list(self.records[Snapshots][0])

    @property
    def sizes(self) -> Counts:
        """For each snapshot, the number of compartments in each run."""
        return np.asarray(self.records[Snapshots][1])


def simulate_runs(job: Job, numbers: range) -> Batch:
    return simulate_batch(Setup(job), numbers, None)


def simulate_batch(setup: Setup, numbers: range, out: Array | None) -> Batch:
    """``out`` receives the values. It may have any strides."""
    shape = len(numbers), len(setup.job.times), setup.job.columns
    # The compiled code trusts its arguments.
    assert out is None or (out.shape, out.dtype) == (shape, np.float64)
    with batch_memory() as space:
        return _Runner(setup, numbers, np.empty(shape) if out is None else out, space).simulate()


class _Runner:
    def __init__(self, setup: Setup, numbers: range, out: Array, space: BatchMemory) -> None:
        self._setup, self._job, self._numbers = setup, setup.job, numbers
        self._state = state = RunState(setup.kernel.plan, setup.drive, setup.at_start, out)
        self._drive, self._counts = state.drive, state.counts
        self._source, self._generator_state = space.source, space.generator_state
        self._seeds = np.empty((len(numbers), STATE_WORDS), np.int64)
        self._events = np.empty(len(numbers), np.int64)
        self._variants = np.zeros((len(Strategy), len(Variant)), np.int64)
        state.point(
            {
                Drive.SEEDS: self._seeds,
                Drive.EVENTS: self._events,
                Drive.VARIANTS: self._variants,
                Drive.FREE: space.rooms[0],
                Drive.TAKEN: space.rooms[1],
            }
        )
        self._drive[Drive.GENERATOR] = self._source.address
        self._drive[Drive.OUT_STRIDE] = out.strides[0]
        self._kernels, self._fresh = dict[int, tuple[Kernel, Array]](), list[Array]()
        self._add_kernel(setup.kernel)
        self._own: OwnSteps | None = None
        self._network, self._motion = setup.network, setup.kernel.motion
        if self._motion.compartments.molecules or self._motion.medium.molecules:
            self._molecules = MoleculePool()
            state.at_start[Count.POOL] = address_of(self._molecules.header)
        self._parameters, self._stamps = np.zeros(0), itertools.count(len(setup.stretches) + 1)
        self._recorders = [copy.copy(each) for each in setup.recorders]

    def simulate(self) -> Batch:
        job, numbers, initial = self._job, self._numbers, self._setup.initial
        self._check_founders(initial.size)
        services = self._services()
        pool, seeds = address_of(self._setup.pool), self._drive[Drive.SEEDS].item()
        driver().seed(pool, numbers.start, len(numbers), seeds)
        ahead = initial.runs_at_once(_DRAWN_AHEAD)
        for first in range(0, len(numbers), ahead if initial.is_random else len(numbers)):
            seeded = self._seeds[first : first + ahead] if initial.is_random else self._seeds
            contents = initial.draw(self._generators(seeded), len(seeded), job.max_compartments)
            self._check_founders(contents.shape[1])
            stride = contents.strides[0] * initial.is_random
            self._drive[Drive.INITIAL_SIZE] = contents.shape[1]
            self._drive[Drive.INITIAL] = address_of(contents) - first * stride
            self._drive[Drive.INITIAL_STRIDE], self._drive[Drive.RUNS] = stride, first + len(seeded)
            self._advance(services)
        records = {type(each): each.finish() for each in self._recorders}
        return Batch(numbers, self._state.out, self._events, records)

    def _check_founders(self, number: int) -> None:
        if number > self._job.max_compartments:
            self._counts[Count.STOCK], self._state.reals[Real.TIME] = 0, 0.0
            raise self._error(Status.TOO_MANY_COMPARTMENTS)

    def _services(self) -> _Services:
        """What is called for each status after which a run goes on. Any other is a fault."""
        own = {
            Status.STEPS_DUE: self._take_steps,
            Status.RISEN: self._on_rising,
            Status.UNCOMPILED: self._compile_next,
            Status.NO_ROOM: self._give_fresh_memory,
        }
        if self._setup.has_own_steps:
            own[Status.RUN_BEGUN] = self._begin_steps
        services: _Services = {Status.PAUSED: []}
        for offered in (*(each.start(self._state) for each in self._recorders), own):
            for status, service in offered.items():
                services.setdefault(status, []).append(service)
        ends: _Services = {Status.RUN_BEGUN: [], Status.RUN_ENDED: []}
        self._drive[Drive.ATTENDED] = not services.keys().isdisjoint(ends)
        return ends | services

    def _generators(self, seeds: Counts) -> Iterator[np.random.Generator]:
        """Each run's in turn. The run goes on from where its generator is left."""
        for seed in seeds:
            self._generator_state[:] = seed
            yield self._source.generator
            seed[:] = self._generator_state

    def _advance(self, services: _Services) -> None:
        compiled, address, is_brief = driver(), address_of(self._drive), False
        while True:
            stop_if_abandoned()
            runs, events = self._drive[Drive.RUN], self._counts[Count.EVENTS]
            status = Status((compiled.drive_briefly if is_brief else compiled.drive)(address))
            self._source.raise_failure()
            if status is Status.DONE:
                return
            if status not in services:
                raise self._error(status)
            done = self._counts[Count.EVENTS] - events * (runs == self._drive[Drive.RUN])
            if status not in (Status.RUN_BEGUN, Status.UNCOMPILED):
                is_brief = status not in _AT_LONG_INTERVALS and self._is_little(done)
            del self._fresh[:-1]
            for service in services[status]:
                service()

    def _is_little(self, events: int) -> bool:
        has_fixed_cost = not (self._setup.kernel.cost_exponent or self._motion.is_timed)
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
        self._add_kernel(kernel_for(self._network, strategy, self._setup.extras))

    def _give_fresh_memory(self) -> None:
        # Aligned, so that the siblings in a tree share one line of the cache.
        self._fresh.append(lane_array((int(self._drive[Drive.NEEDED]),), np.zeros))
        self._drive[Drive.FRESH] = address_of(self._fresh[-1])

    def _begin_steps(self) -> None:
        self._own = OwnSteps(
            self._job.schedule, self._network, self._numbers[self._drive[Drive.RUN]]
        )

    def _take_steps(self) -> None:
        phase, contents = (
            self._setup.stretches[self._drive[Drive.STRETCH]][0],
            self._state.contents(),
        )
        if self._own:
            phase = self._own.phase(phase.steps, phase.start, contents, self._state.bulk)
        self._state.replace(self._after(phase, contents))

    def _on_rising(self) -> None:
        if self._counts[Count.STOPPED]:
            return
        if self._own and (due := self._own.risen(int(self._counts[Count.RISEN]))):
            contents, time = self._state.contents(), float(self._state.reals[Real.WATCHED])
            self._state.reals[[Real.TIME, Real.CARRY]] = time, 0.0
            for steps in due:
                phase = self._own.phase(steps, time, contents, self._state.bulk)
                contents = self._after(phase, contents)
                if phase.stops:
                    break
            self._state.replace(contents)
            self._drive[Drive.NEXT] = Next.LOAD

    def _after(self, phase: Phase, contents: Array) -> Array:
        """Carries out the steps that start a phase, and gives the compartments that are left."""
        network, values = self._job.network, self._setup.in_order(phase.values)
        if not len(self._parameters) or values != self._parameters[:-1].tolist():
            self._parameters = np.array([*values, next(self._stamps)], np.float64)
        self._drive[Drive.PARAMETERS] = address_of(self._parameters)
        for name, amount in phase.doses.items():
            self._state.bulk[network.bulk.index(name)] += amount
        for name, count in phase.bulk_counts.items():
            self._state.bulk[network.bulk.index(name)] = count
        for name, counts in phase.contents.items():
            contents[:, network.species.index(name)] = counts
        self._unpin(contents)
        if phase.stops:
            self._stop()
        if isinstance(phase.kept, float) and phase.kept == 1:
            return contents
        stays = self._source.generator.random(len(contents)) < phase.kept
        gone = contents[~stays]
        for recorder in self._recorders:
            recorder.discard(gone, phase.start)
        part = self._motion.compartments
        for column in part.molecules:
            first = len(part.names) + part.columns[Field.HEAP, column]
            self._molecules.release(gone[:, first : first + HEAP_WORDS])
        return contents[stays]

    def _unpin(self, contents: Array) -> None:
        """The flows go on from the contents as the steps leave them."""
        inside, medium = self._motion.compartments, self._motion.medium
        if inside.flows:
            contents[:, len(inside.names) + inside.columns[Field.PINNED, None]] = 0.0
        if medium.flows:
            self._state.bulk[medium.columns[Field.PINNED, None] - medium.width] = 0.0

    def _stop(self) -> None:
        """This becomes the last phase, in which only the outputs are left."""
        self._drive[Drive.STRETCH] = len(self._setup.stretches) - 1
        self._counts[[Count.STOPPED, Count.LAST_OUTPUT]] = 1, len(self._job.times)
        self._state.reals[Real.END] = self._job.times[-1]

    def _error(self, status: Status) -> SimulationError:
        kernel = self._kernels[int(self._drive[Drive.STRATEGY])][0]
        run = self._numbers[self._drive[Drive.RUN]]
        return fault_error(status, self._job.network, kernel, run, self._state)
