"""Drives the compiled simulator through one run: its phases, memory, snapshots and faults."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartor_nb.errors import SimulationError
from compartor_nb.network.functions import value_of
from compartor_nb.network.network import Network
from compartor_nb.network.phases import Phase
from compartor_nb.network.schedule import Schedule
from compartor_nb.network.sums import undefined_sum
from compartor_nb.network.symbols import is_sum
from compartor_nb.ssa.channels import Extras, Strategy
from compartor_nb.ssa.drift import Drift, drift_code
from compartor_nb.ssa.faults import Scene, fault_error
from compartor_nb.ssa.initial import Array, InitialPopulation
from compartor_nb.ssa.interventions import OwnSteps
from compartor_nb.ssa.kernel import kernel_for
from compartor_nb.ssa.layout import BINOMIAL_CACHE, BRANCHES, COARSE, FINE, Count, Real, Status
from compartor_nb.ssa.log import Log
from compartor_nb.ssa.samplers import Source
from compartor_nb.ssa.streams import StreamMemory
from compartor_nb.ssa.totals import state_size
from compartor_nb.workers import stop_if_abandoned

#: A rate that depends on time is checked at least this often in a run.
_WINDOWS = 256
#: A run with fewer events is over before another thread could make use of the GIL.
_BRIEF = 2000
#: With more compartments a sum tree falls out of the cache, and coarse slots are faster.
_TREE_FITS_CACHE = 4000
_GRAIN = slice(Count.SLOTS, Count.WASTE_PER_EVENT + 1)


@dataclass(frozen=True)
class Job:
    """Everything that decides a set of runs. It is all that a worker is sent."""

    network: Network
    schedule: Schedule
    times: Array
    #: Recorded at each time, after the bulk counts.
    moments: tuple[str, ...]
    #: The positions in ``times`` at which all contents are kept.
    snapshots: tuple[int, ...]
    seed: int
    max_compartments: int
    max_events: int
    #: Recorded at each time, after the variables.
    drifts: tuple[Drift, ...] = ()
    #: A condition whose first passage is noted, and whether lineages are. Neither changes a run.
    awaited: sp.Expr | None = None
    traces: bool = False

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.network.bulk, *self.moments)


class Trajectory(NamedTuple):
    #: A row for each time, and a column for each of the job's variables and drifts.
    values: Array
    contents: list[NDArray[np.int64]]
    events: int
    #: When the job's condition first held.
    passage: float = math.inf
    #: Rows of ``Entry`` and a content, if the job traces lineages.
    log: Array | None = None


def simulate_runs(job: Job, runs: range) -> list[Trajectory]:
    runner = _Runner(job)
    return [runner.run(number) for number in runs]


class _Runner:
    def __init__(self, job: Job) -> None:
        self._job, network = job, job.network
        self._extras = Extras(() if job.awaited is None else (job.awaited,), job.traces)
        self._usual = self._kernel = kernel_for(network, extras=self._extras)
        self._counts, self._reals = np.zeros(len(Count), np.int64), np.zeros(len(Real))
        # The compiled code looks one past the last output time.
        self._times = np.append(job.times, np.inf)
        self._snapshots = np.zeros(len(job.times), np.int64)
        self._snapshots[list(job.snapshots)] = 1
        factors = [
            np.repeat(range(len(network.species)), network.exponents(m) or 0) for m in job.moments
        ]
        self._recorded = np.array([i for each in factors for i in (*each, -1)], np.int64)
        self._parameters = np.zeros(len(network.parameters))
        self._state = np.zeros(state_size(self._usual.plan))
        self._streams, self._binomial_cache = StreamMemory(), np.zeros(BINOMIAL_CACHE)
        self._out = np.empty((len(job.times), len(job.variables) + len(job.drifts)))
        self._fixed = [
            array.ctypes.data
            for array in (
                self._counts,
                self._reals,
                self._parameters,
                self._state,
                self._streams.words,
                self._binomial_cache,
                self._times,
                self._snapshots,
                self._recorded,
                self._out,
            )
        ]
        self._stretches = list(job.schedule.stretches(job.times))
        self._names = list(self._usual.plan.network.parameters)
        self._sums = [(column, name) for column, name in enumerate(job.variables) if is_sum(name)]
        self._is_brief = False
        self._set_start()

    def _set_start(self) -> None:
        job, network, values = self._job, self._job.network, self._job.schedule.params
        self._number, self._records = 0, np.empty((0, 0))
        self._counts[[Count.MOMENTS, Count.MAX_EVENTS]] = len(job.moments), job.max_events
        self._counts[Count.MAX_COMPARTMENTS] = job.max_compartments
        if job.drifts or any(network.exponents(name) is None for name in job.moments):
            self._observer = drift_code(network.bare, job.moments, job.drifts)
            self._counts[[Count.OBSERVER, Count.DRIFTS]] = self._observer.address, len(job.drifts)
        self._counts[_GRAIN] = FINE
        self._reals[[Real.WINDOW, Real.LONGEST_WINDOW]] = job.times[-1] / _WINDOWS
        for name, count in network.initial_bulk.items():
            self._state[network.bulk.index(name)] = round(value_of(count, values))
        self._start = self._counts.copy(), self._reals.copy(), self._state.copy()
        self._initial = InitialPopulation(network, values)
        if self._initial.size > job.max_compartments:
            raise self._error(Status.TOO_MANY_COMPARTMENTS)

    def run(self, number: int) -> Trajectory:
        """Each run has its own random stream, so it does not matter who simulates it."""
        job = self._job
        self._number, self._kernel = number, self._usual
        self._counts[:], self._reals[:], self._state[:] = self._start
        bits = np.random.SFC64(np.random.SeedSequence(job.seed, spawn_key=(number,)))
        self._bits, self._source, self._passage = bits, Source(bits), math.inf
        contents = self._initial.draw(bits)
        self._streams.seed(bits)
        self._own = (
            OwnSteps(job.schedule, number) if job.schedule.timeline.rules.differs_by_run else None
        )
        self._log = Log(self._counts, job.network) if job.traces else None
        contents = self._log.begin(contents) if self._log else contents
        kept: list[NDArray[np.int64]] = []
        for phase, end, outputs in self._stretches:
            self._reals[Real.END], self._counts[Count.LAST_OUTPUT] = end, outputs.stop
            if self._own:
                phase = self._own.phase(phase.steps, phase.start, contents, self._state)
            self._load(self._after(phase, contents))
            self._advance(kept)
            contents = self._contents()
        events = int(self._counts[Count.EVENTS])
        self._is_brief = events + len(contents) < _BRIEF and not self._usual.plan.cost_exponent
        for column, name in self._sums:
            if not np.isfinite(self._out[:, column]).all():
                raise undefined_sum(name)
        log = self._log.finish(contents) if self._log else None
        return Trajectory(self._out.copy(), kept, events, self._passage, log)

    def _after(self, phase: Phase, contents: Array) -> Array:
        """Carries out the steps that start a phase, and gives the compartments that are left."""
        network = self._job.network
        self._parameters[:] = [phase.values[name] for name in self._names]
        for name, amount in phase.doses.items():
            self._state[network.bulk.index(name)] += amount
        for name, count in phase.bulk_counts.items():
            self._state[network.bulk.index(name)] = count
        for name, counts in phase.contents.items():
            contents[:, network.species.index(name)] = counts
        if isinstance(phase.kept, float) and phase.kept == 1:
            return contents
        stays = np.random.Generator(self._bits).random(len(contents)) < phase.kept
        if self._log:
            self._log.discard(contents[~stays], phase.start)
        return contents[stays]

    def _on_rising(self) -> None:
        risen, time = int(self._counts[Count.RISEN]), float(self._reals[Real.WATCHED])
        if self._job.awaited is not None and risen >> (len(self._usual.plan.extras.watches) - 1):
            self._passage = min(self._passage, time)
        if self._own and (due := self._own.risen(risen)):
            contents, self._reals[Real.TIME] = self._contents(), time
            for steps in due:
                contents = self._after(
                    self._own.phase(steps, time, contents, self._state), contents
                )
            self._load(contents)

    def _columns(self) -> slice | list[int]:
        """Of what a compartment takes along to new memory: its content, and any label."""
        record = self._kernel.record
        return [*range(record.species), record.label] if self._log else slice(record.species)

    def _contents(self) -> Array:
        return self._records[: self._counts[Count.STOCK], self._columns()]

    def _load(self, contents: Array) -> None:
        """Puts these compartments in stock, in new memory with room to grow."""
        record, counts = self._kernel.record, self._counts
        capacity = BRANCHES**3
        while capacity < len(contents) + self._kernel.most_products:
            capacity *= BRANCHES
        self._records = np.zeros((capacity, record.width))
        self._records[: len(contents), self._columns()] = contents
        self._weights = np.zeros(record.weights_memory(capacity))
        self._state[len(self._job.network.bulk) :] = 0
        counts[Count.SIZE], counts[Count.STOCK], counts[Count.CAPACITY] = 0, len(contents), capacity
        counts[Count.WASTE], counts[Count.FAULT], self._reals[Real.PENDING] = 0, -1, -1
        self._addresses = self._source.address, self._records.ctypes.data, self._weights.ctypes.data

    def _advance(self, kept: list[NDArray[np.int64]]) -> None:
        while True:
            stop_if_abandoned()
            kernel = self._kernel
            advance = kernel.advance_briefly if self._is_brief else kernel.advance
            status = advance(*self._addresses, *self._fixed)
            self._source.raise_failure()
            if status == Status.DONE:
                return
            if status == Status.SNAPSHOT:
                kept.append(self._contents().astype(np.int64))
            elif status == Status.FULL:
                self._load(self._contents())
            elif status == Status.PAUSED:
                self._is_brief = False
            elif status == Status.RISEN:
                self._on_rising()
            elif status == Status.LOG_FULL and self._log:
                self._log.empty()
            elif status in (Status.WASTEFUL, Status.BAD_RATE):
                self._change_strategy(status)
            else:
                raise self._error(Status(status))

    def _change_strategy(self, status: int) -> None:
        counts, strategy, contents = self._counts, self._kernel.plan.strategy, self._contents()
        is_large = counts[Count.STOCK] > _TREE_FITS_CACHE
        if status == Status.WASTEFUL and is_large and counts[Count.SLOTS] == FINE.slots:
            counts[_GRAIN] = COARSE
        elif strategy is Strategy.UNFACTORED:
            # A bad factor need not mean a bad rate, so only this strategy reports one.
            raise self._error(Status(status))
        else:
            self._kernel = kernel_for(self._job.network, Strategy(strategy + 1), self._extras)
        self._load(contents)

    def _error(self, status: Status) -> SimulationError:
        contents = self._records[:, : self._kernel.record.species]
        scene = Scene(self._number, self._counts, self._reals, self._state, contents)
        return fault_error(status, self._job.network, self._kernel, scene)
