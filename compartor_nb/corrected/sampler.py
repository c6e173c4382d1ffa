"""Adds exact runs batch by batch, and keeps only the sums that an estimate needs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.corrected.columns import columns_for, exact_start
from compartor_nb.corrected.control import Steps, controls
from compartor_nb.corrected.estimate import (
    GROUPS,
    ROUNDING,
    Estimate,
    GroupSums,
    courses_of,
    states_of,
)
from compartor_nb.corrected.grid import CORRECTION, TimeGrid, first_grid
from compartor_nb.corrected.linearisation import fitted_steps, grid_errors, scatter
from compartor_nb.corrected.others import Others
from compartor_nb.corrected.rare import SEEN_ENOUGH, Washouts, rate_formulas
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import is_formula, is_sum
from compartor_nb.native.lanes import WIDTH, lane_array
from compartor_nb.network.ages import aged_for
from compartor_nb.network.quantities import Product
from compartor_nb.network.timing import is_random
from compartor_nb.notation.sums import is_real
from compartor_nb.ode.course import error_unit
from compartor_nb.ssa.job import Job
from compartor_nb.ssa.recorders import Moments
from compartor_nb.ssa.sample import fill
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.workers import Inline, Report, in_order, part_of

#: The first batch. Each half is corrected with the J of the other, which needs this many. Fewer
#: give a noisier estimate. In a preview each run stands for two groups, and its errors say so.
FIRST_RUNS, FEWEST_RUNS, PREVIEW_RUNS = 2 * GROUPS, GROUPS, GROUPS // 2
#: Twice the scatter of 16 runs over 32 · 31 is short of their squared standard error by 31 / 15,
#: and Student's t is 2.13 for them in place of 2.04.
_PREVIEW_WIDER = math.sqrt(31 / 15) * 2.13 / 2.04
#: J gains next to nothing from more runs.
_RUNS_FOR_J = 256
#: The numbers that a batch records: 28 MB, which the allocator still reuses.
_BATCH_VALUES = 3_500_000
#: Each can shorten an interval eightfold, so a start 30,000 times faster than the grid is met.
_REFINEMENTS = 4
#: Plain runs need only the output times, but a few more show rare transitions and washouts.
_PLAIN_TIMES = 21
#: Added to the seed, so that a comparison with the runs of ``simulate`` is independent.
_OTHER_STREAMS = 2**64
#: The groups are worked on in this many sets, of one group to a lane.
_SETS = GROUPS // WIDTH
#: Other sums are regressed on this many totals at most, which the first runs still determine.
_MOST_REGRESSORS = 4


class Sampler:
    """The first runs are made at once. All are decided by ``job``, whoever simulates them.

    ``job`` gives the conditions, the output times, the seed and the limits of a run. The grid is
    refined until it biases the means by less than ``bias_allowed``, in units of their SD.
    """

    def __init__(
        self,
        job: Job,
        wanted: Sequence[Product],
        bias_allowed: float,
        executor: Any,
        report: Report,
        first_runs: int = FIRST_RUNS,
    ) -> None:
        names = {name for product in wanted for name in product}
        self._other_names = sorted(name for name in names if is_sum(name) or is_formula(name))
        wanted = [product for product in wanted if {*product}.isdisjoint(self._other_names)]
        has_drift = not CORRECTION.obstacle(aged_for(job.network, names).bare)
        self._columns = columns = columns_for(job.network.bare, tuple(wanted), has_drift)
        self._regressors = columns.main[:_MOST_REGRESSORS]
        grid = first_grid(job.network, job.schedule, job.times) if columns.drifts else None
        #: None where runs stay plain.
        self._start = exact_start(job.network, job.schedule, columns.meanings) if grid else None
        rates = {} if has_drift else rate_formulas(job.network)
        #: The transitions whose total rates are the last columns of a run.
        self._rated = list(range(len(job.network.transitions)) if columns.drifts else rates)
        recorded = (*columns.moments, *self._other_names, *rates.values())
        self._job = job.recording(Moments(recorded, columns.drifts), Snapshots())
        self._executor, self._size = executor, len(columns.variables)
        self._pairs = np.array([each for each in columns.factors if len(each) == 2], np.int64)
        grid = grid or TimeGrid(
            job.schedule, job.times, np.linspace(0, job.times[-1], _PLAIN_TIMES)
        )
        for _ in range(_REFINEMENTS + 1):
            if grid:
                #: The runs of a preview, which the first whole batch takes over.
                self._preview: Array | None = None
                #: The events of all runs, and their compartments summed over the grid's times.
                self.events = self.visits = 0.0
                self._begin(grid, first_runs, report)
                grid = self._finer_grid(bias_allowed)

    @property
    def runs(self) -> int:
        return self._filled if self._preview is None else PREVIEW_RUNS

    def _begin(self, grid: TimeGrid, count: int, report: Report) -> None:
        #: The places in all groups together.
        self._grid, self._filled = grid, 0
        self._washouts, self._steps = Washouts(), list[Steps]()
        self._others: Others | None = None
        runs = self._simulated(count, report)
        variables = runs[..., : self._size]
        self._origin = variables.mean(axis=0)
        self._first_unit = error_unit(self._origin, variables.std(axis=0))
        #: Of the variables and the drifts over all runs, at each time of the grid.
        self._sums: Array = np.zeros(runs.shape[1:])
        shape = len(grid.rows), len(self._columns.products), GROUPS
        self._tally = GroupSums(np.zeros(shape), np.zeros(shape))
        if not self._can_correct(runs):
            self._add(runs, [])
            return
        halves = runs.reshape(-1, 2, GROUPS // 2, *runs.shape[1:]).swapaxes(0, 1)
        first, second = (self._scatter_of(half.reshape(-1, *runs.shape[1:])) for half in halves)
        self._scatter = first + second
        self._steps = [self._fitted(self._scatter)] * _SETS
        crossed = [self._fitted(second), self._fitted(first)]
        self._add(runs, [crossed[2 * number // _SETS] for number in range(_SETS)])

    def _can_correct(self, runs: Array) -> bool:
        return self._start is not None and runs.shape[1] > 1 and bool(np.isfinite(runs.sum()))

    def _scatter_of(self, runs: Array) -> Array:
        return scatter(self._grid, runs[..., : 2 * self._size].swapaxes(0, 1))

    def _fitted(self, sums: Array) -> Steps:
        return fitted_steps(self._grid, sums, self._columns.meanings)

    def _finer_grid(self, allowed: float) -> TimeGrid | None:
        local, total = (np.abs(each[:, self._columns.main]) for each in self._grid_errors())
        unit = self._first_unit[:, self._columns.main]
        worst = (total / unit)[self._grid.rows].mean(axis=0).max()
        if worst <= allowed:
            return None
        return self._grid.refined((local / unit[1:]).max(axis=1), allowed / worst / 2)

    def _grid_errors(self) -> tuple[Array, Array]:
        if not self._steps:
            return np.zeros_like(self._origin[1:]), np.zeros_like(self._origin)
        return grid_errors(
            self._grid, self._steps[0], self._sums[:, : 2 * self._size] / self._filled
        )

    def extend(self, count: int, report: Report) -> None:
        """Adds this many runs at least."""
        if self._preview is not None:
            return self._begin(self._grid, GROUPS * math.ceil((self.runs + count) / GROUPS), report)
        batches = math.ceil(count * self._sums.size / _BATCH_VALUES)
        for done in range(batches):
            size = GROUPS * math.ceil(count / batches / GROUPS)
            runs = self._simulated(size, part_of(report, done, batches))
            steps = self._steps if self._can_correct(runs) else []
            # J comes from earlier runs only, so that it cannot bias the new ones.
            learning = runs[: max(_RUNS_FOR_J - self.runs, 0)]
            self._add(runs, steps)
            if steps and len(learning):
                self._scatter += self._scatter_of(learning)
                self._steps = [self._fitted(self._scatter)] * _SETS

    def _simulated(self, count: int, report: Report) -> Array:
        """The axes are run, time, and variable or drift."""
        job = replace(self._job, times=self._grid.times, seed=self._job.seed + _OTHER_STREAMS)
        shape = count, len(job.times), job.columns
        if math.prod(shape) > limits.OUTPUT_VALUES:
            raise ModelError(f"{len(self._job.times):,} output times are too many to simulate.")
        runs, done = np.empty(shape), 0
        if self._preview is not None:
            done, runs[:PREVIEW_RUNS], self._preview = PREVIEW_RUNS, self._preview, None
        self.events += fill(runs[done:], job, self._filled + done, self._executor, report)
        if count == PREVIEW_RUNS:
            # Side by side, so that the two halves still share no run.
            self._preview, runs = runs, runs.repeat(2, axis=0)
        if not self._other_names:
            return runs
        first = len(job.network.bulk) + len(self._columns.moments)
        places = range(first, first + len(self._other_names))
        at_outputs = runs[:, self._grid.rows]
        parts = at_outputs[..., self._regressors], at_outputs[..., places]
        self._others = self._others or Others(self._other_names, *parts)
        self._others.add(*parts)
        return np.delete(runs, places, axis=2)

    def _add(self, runs: Array, steps: Sequence[Steps]) -> None:
        """``steps`` has those for each set of groups, or none for runs that stay plain."""
        self._filled += len(runs)
        self._sums += runs.sum(axis=0)
        self.visits = self._sums[:, self._columns.variables.index("N")].sum()
        self.visits *= self.runs / self._filled
        self._washouts.add(runs[:: self._filled // self.runs, :, self._columns.mortal])
        sets = runs.reshape(-1, _SETS, WIDTH, *runs.shape[1:])
        tasks = [(sets[:, number], steps[number] if steps else None) for number in range(_SETS)]
        # On this machine's own cores, unless this is already one task among many.
        here = self._executor if isinstance(self._executor, Inline) else None
        parts = zip(*in_order(self._tally_of, tasks, here, lambda _: None), strict=True)
        for total, part in zip(self._tally, parts, strict=True):
            total += np.concatenate(part, axis=2)

    def _tally_of(self, runs: Array, steps: Steps | None) -> GroupSums:
        """The axes of ``runs`` are run within a group, group, time, and variable or drift."""
        rows, size = self._grid.rows, self._size
        in_lanes = lane_array((runs.shape[2], len(runs), min(2 * size, runs.shape[3]), WIDTH))
        in_lanes[:] = runs[..., : 2 * size].transpose(2, 0, 3, 1)
        deviations = in_lanes[rows, :, :size] - self._origin[rows, None, :, None]
        sums = [
            np.einsum(",".join(["trg"] * len(each)) + "->tg", *(deviations[:, :, i] for i in each))
            for each in self._columns.factors
        ]
        found = GroupSums(np.stack(sums, axis=1), np.zeros((len(rows), len(sums), WIDTH)))
        if steps and self._start:
            centre = np.vstack([self._start.mean, self._sums[1:, :size] / self._filled])
            both = controls(in_lanes, steps, centre, self._start.covariance, self._pairs)
            found.controls[:, : size + len(self._pairs)] = np.concatenate(both, axis=1)[rows]
        return found

    def estimate(self) -> Estimate:
        columns, rows = self._columns, self._grid.rows
        bias, of_controls = self._grid_errors()[1][rows], self._tally.controls.copy()
        of_controls[:, : self._size] += bias[..., None] * (self._filled / GROUPS)
        tally = self._tally._replace(controls=of_controls)
        network = self._job.network
        reals = [i for i, each in enumerate(columns.meanings) if is_real(network, each[0])]
        *states, weights = states_of(
            tally, columns.products, self._origin[rows], self._filled, reals
        )
        products = [columns.products[place] for place in columns.given]
        given = [each[:, columns.given] for each in states]
        if self._others:
            products += self._others.products
            others = self._others.states(states[1][:, self._regressors])
            given = [np.concatenate(both, axis=1) for both in zip(given, others, strict=True)]
        if self._preview is not None:
            given[1] = given[0][..., None] + _PREVIEW_WIDER * (given[1] - given[0][..., None])
        courses = courses_of(self._job.times, products, *given)
        # The bias is that of the control, so a mean has only as much of it as of that.
        biases = dict(zip(columns.variables, np.abs(weights * bias).T, strict=True))
        washouts, may_miss = self._washouts.chances()[rows], not self._steps and is_random(network)
        types = frozenset(map(network.total, network.binary))
        return Estimate(
            *courses, biases, self.runs, washouts, self._rare(), may_miss=may_miss, types=types
        )

    def _rare(self) -> dict[int, float]:
        rates = self._sums[:, self._sums.shape[1] - len(self._rated) :] / self._filled
        firings = self._grid.lengths @ (rates[1:] + rates[:-1]) / 2
        is_rare = (firings > ROUNDING) & (firings * self.runs < SEEN_ENOUGH)
        return {self._rated[place]: float(firings[place]) for place in np.flatnonzero(is_rare)}
