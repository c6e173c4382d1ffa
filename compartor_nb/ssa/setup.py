"""What all runs of a job share, laid out as the compiled code reads it."""

from collections.abc import Mapping

import numpy as np

from compartor_nb.expressions.functions import value_of
from compartor_nb.native.addresses import address_of
from compartor_nb.ssa.channels import Extras
from compartor_nb.ssa.driver import Drive, Stretch
from compartor_nb.ssa.initial import InitialPopulation
from compartor_nb.ssa.job import Job
from compartor_nb.ssa.kernel import kernel_for
from compartor_nb.ssa.layout import FINE, Count, Real
from compartor_nb.ssa.seeding import seed_pool
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.ssa.state import Counts, parts_of
from compartor_nb.ssa.totals import state_size

#: A rate that depends on time is checked at least this often in a run.
_WINDOWS = 256


class Setup:
    """Threads share one, and none changes it."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.network = network = job.followed
        watches, traces, _, barren = zip(*(each.extras() for each in job.recorders), strict=True)
        self.extras = Extras(sum(watches, ()), any(traces), is_barren=any(barren))
        self.kernel = kernel_for(network, job.strategy, self.extras)
        self.recorders = [each.compiled(network) for each in job.recorders]
        self.initial = InitialPopulation(network, job.schedule.params, self.kernel.record.carried)
        self.pool = seed_pool(job.seed)
        self.stretches = list(job.schedule.stretches(job.times))
        self.has_own_steps = job.schedule.timeline.rules.differs_by_run
        #: The simulator's registers at the start of a run, and those of the driver.
        self.at_start, self.drive = self._at_start(), np.zeros(len(Drive), np.int64)
        # The compiled code looks one past the last output time.
        self._times, self._rows = np.concatenate([job.times, [np.inf]]), self._stretch_rows()
        labels = job.recorder(Snapshots).labels
        numbers = {
            Drive.TIMES: address_of(self._times),
            Drive.STRETCH_ROWS: address_of(self._rows),
            Drive.STRETCHES: len(self.stretches),
            Drive.STRATEGY: job.strategy,
            Drive.FIRST_STRATEGY: job.strategy,
            Drive.CARRIED: self.kernel.record.carried,
            Drive.KEPT_COLUMNS: len(job.kept) + labels,
            Drive.KEEPS_LABELS: labels,
            Drive.KEEPS_REALS: not {*job.kept}.isdisjoint(network.real),
            Drive.TRACES: self.extras.traces,
            Drive.REGISTER_WORDS: len(self.at_start),
            Drive.FIRST_SUM: len(Count) + len(Real) + len(network.bulk),
            Drive.SUMS_END: len(Count) + len(Real) + state_size(self.kernel.plan),
        }
        for register, number in numbers.items():
            self.drive[register] = number

    def in_order(self, values: Mapping[str, float]) -> list[float]:
        return [values[name] for name in self.kernel.plan.network.parameters]

    def _at_start(self) -> Counts:
        job, network = self.job, self.job.network
        state_words = state_size(self.kernel.plan) + self.kernel.motion.medium.width
        registers = np.zeros(len(Count) + len(Real) + state_words, np.int64)
        counts, reals, state = parts_of(registers)
        counts[Count.MAX_EVENTS] = job.max_events
        counts[Count.MAX_COMPARTMENTS] = job.max_compartments
        counts[Count.SLOTS : Count.SLOTS + len(FINE)] = FINE
        reals[Real.WINDOW] = reals[Real.LONGEST_WINDOW] = job.times[-1] / _WINDOWS
        reals[Real.LAST], reals[Real.INSTANT] = job.times[-1], -1.0
        for name, count in network.initial_bulk.items():
            value = value_of(count, job.schedule.params)
            state[network.bulk.index(name)] = value if name in network.real else round(value)
        return registers

    def _stretch_rows(self) -> Counts:
        phases, ends, outputs = zip(*self.stretches, strict=True)
        values = [tuple(self.in_order(phase.values)) for phase in phases]
        # Phases with the same values have the same stamp, and so share their tables.
        stamps = {each: stamp for stamp, each in enumerate(values, 1)}
        self._parameters = np.array([[*each, stamps[each]] for each in values], np.float64)
        first, stride = address_of(self._parameters), self._parameters.strides[0]
        is_plain = [
            not (self.has_own_steps or p.doses or p.bulk_counts or p.acts_on_compartments)
            for p in phases
        ]
        rows = np.empty((len(phases), len(Stretch)), np.int64)
        rows.view(np.float64)[:, Stretch.END] = ends
        rows[:, Stretch.LAST_OUTPUT] = [each.stop for each in outputs]
        rows[:, Stretch.PARAMETERS] = [(first + stride * n) * own for n, own in enumerate(is_plain)]
        return rows
