"""Adds exact runs batch by batch, and keeps only the sums that an estimate needs."""

import itertools
import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from compartor_nb import limits
from compartor_nb.corrected.control import Steps, controls
from compartor_nb.corrected.estimate import GROUPS, Estimate, Tally, courses_of, states_of
from compartor_nb.corrected.grid import Grid, first_grid
from compartor_nb.corrected.linearisation import fitted_steps, grid_errors, scatter
from compartor_nb.corrected.rare import SEEN_ENOUGH, Washouts, mortal_variables
from compartor_nb.errors import ModelError
from compartor_nb.lpac.initial import initial_state
from compartor_nb.native.lanes import WIDTH
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import (
    Product,
    main_variables,
    product_of,
    product_rank,
    splits,
)
from compartor_nb.ode.course import Array, error_unit
from compartor_nb.ssa.drift import Drift, drift_code
from compartor_nb.ssa.run import Job
from compartor_nb.ssa.sample import recorded_runs
from compartor_nb.workers import Report

#: The first batch. Each half is corrected with the J of the other, which needs this many.
FIRST_RUNS = 2 * GROUPS
#: J gains next to nothing from more runs.
_RUNS_FOR_J = 256
#: Third moments follow the shape of the contents, and spare a third of the runs. Higher ones
#: spare more in most models, but ruin J where contents have a long tail.
_ORDER, _MOST_SPECIES_FOR_IT = 3, 3
#: The controls cost the cube of this, which is then more than the runs that they spare.
_MOST_VARIABLES = 100
#: The numbers that a batch records: 64 MB.
_BATCH_VALUES = 8_000_000
_REFINEMENTS = 4
#: Far from the runs of ``simulate``, so that a comparison with those is independent.
_FIRST_NUMBER = 2**40


class _Layout(NamedTuple):
    moments: tuple[str, ...]
    #: The bulk counts, then the moments.
    variables: tuple[str, ...]
    #: Each variable alone, then the longer products.
    products: tuple[Product, ...]
    #: Of each variable, and then each transition's total rate. Empty where runs stay plain.
    drifts: tuple[Drift, ...]
    #: The columns of N, the species and the bulk counts, and of those that can die out.
    main: list[int]
    mortal: list[int]


@lru_cache(maxsize=32)
def _layout(network: Network, wanted: tuple[Product, ...]) -> _Layout:
    main = list(main_variables(network).values())
    asked = {name for product in wanted for name in product}
    species = network.species
    order = _ORDER if len(species) - len(network.binary) <= _MOST_SPECIES_FOR_IT else 2
    while order > 1 and math.comb(len(species) + order, order) > _MOST_VARIABLES:
        order -= 1
    helping = itertools.chain(
        *(itertools.combinations_with_replacement(species, n) for n in range(order + 1))
    )
    moments = product_of(
        {*main, *asked, *(network.total(*each) for each in helping)} - {*network.bulk}
    )
    variables = (*network.bulk, *moments)
    squares = [product_of(product * 2) for product in (*wanted, *zip(main)) if len(product) == 1]
    parts = {part for product in (*wanted, *squares) for _, part, _ in splits(product) if part[1:]}
    drifts = (
        *(Drift((name,)) for name in variables),
        *(Drift((), index) for index in range(len(network.transitions))),
    )
    try:
        if len(variables) > _MOST_VARIABLES or not drift_code(network, moments, drifts):
            drifts = ()
    except ModelError:
        drifts = ()
    products = (*zip(variables), *sorted(parts, key=product_rank))
    columns = (
        [variables.index(name) for name in names] for names in (main, mortal_variables(network))
    )
    return _Layout(moments, variables, products, drifts, *columns)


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
    ) -> None:
        self._layout = layout = _layout(job.network.bare, tuple(wanted))
        self._job = replace(job, moments=layout.moments, snapshots=(), drifts=layout.drifts)
        self._executor, self._size = executor, len(layout.variables)
        column = {name: place for place, name in enumerate(layout.variables)}
        self._factors = [[column[name] for name in product] for product in layout.products]
        self._pairs = np.array([each for each in self._factors if len(each) == 2], np.int64)
        self._start = self._initial_moments() if layout.drifts else None
        #: The events of all runs, and their compartments summed over the grid's times.
        self.events = self.visits = 0.0
        grid: Grid | None = first_grid(job.network, job.schedule, job.times)
        for _ in range(_REFINEMENTS + 1):
            if grid:
                self._begin(grid, report)
                grid = self._finer_grid(bias_allowed)

    def _initial_moments(self) -> tuple[Array, Array] | None:
        """The exact mean and covariance, if they have a closed form."""
        network, variables = self._job.network, self._layout.variables
        is_random = any(group.draws for group in network.initial)
        pairs = [product_of(pair) for pair in itertools.product(variables, repeat=2)] * is_random
        try:
            moments = initial_state(network, [*zip(variables), *pairs], self._job.schedule.params)
        except ModelError:
            return None
        mean, covariance = np.array(moments[: self._size]), np.zeros((self._size,) * 2)
        covariance.flat[: len(pairs)] = moments[self._size :]
        for name, count in self._job.schedule.phases[0].bulk_counts.items():
            mean[variables.index(name)] = count
        return mean, covariance

    def _begin(self, grid: Grid, report: Report) -> None:
        self._grid, self.runs, self.events, self.visits = grid, 0, 0.0, 0.0
        self._steps: Steps | None = None
        self._washouts = Washouts()
        values = self._simulated(FIRST_RUNS, report)
        self._sums = np.zeros((len(grid.times), values.shape[2]))
        self._origin = values[..., : self._size].mean(axis=1)
        shape = len(grid.rows), len(self._factors), GROUPS
        self._tally = Tally(np.zeros(shape), np.zeros(shape))
        if not self._can_correct(values):
            self._add(values, [])
            return
        sets = self._lane_sets(values)
        halves = [
            sets[:, :, half].reshape(len(values), -1, values.shape[2])
            for half in (slice(2), slice(2, 4))
        ]
        first, second = (scatter(grid, half[..., : 2 * self._size]) for half in halves)
        for_first, for_second = self._fitted(second), self._fitted(first)
        self._scatter = first + second
        self._steps = self._fitted(self._scatter)
        self._add(values, [for_first, for_first, for_second, for_second])

    def _can_correct(self, values: Array) -> bool:
        return self._start is not None and values.shape[0] > 1 and bool(np.isfinite(values.sum()))

    def _fitted(self, sums: Array) -> Steps:
        with np.errstate(all="ignore"):
            return fitted_steps(self._grid, sums, self._layout.variables)

    def _finer_grid(self, allowed: float) -> Grid | None:
        if self._steps is None:
            return None
        local, total = self._grid_errors()
        main = self._layout.main
        unit = self._first_unit[:, main]
        worst = np.nan_to_num(np.abs(total[:, main]) / unit)[self._grid.rows].mean(axis=0).max()
        if worst <= allowed:
            return None
        errors = np.nan_to_num(np.abs(local[:, main]) / unit[1:]).max(axis=1)
        return self._grid.refined(errors, allowed / worst / 2)

    def _grid_errors(self) -> tuple[Array, Array]:
        assert self._steps
        with np.errstate(all="ignore"):
            return grid_errors(self._grid, self._steps, self._sums[:, : 2 * self._size] / self.runs)

    def extend(self, runs: int, report: Report) -> None:
        """Adds this many runs at least."""
        batches = math.ceil(runs * self._sums.size / _BATCH_VALUES)
        count = GROUPS * math.ceil(runs / batches / GROUPS)
        for done in range(batches):
            values = self._simulated(count, lambda share, d=done: report((d + share) / batches))  # type: ignore[misc]
            if self._steps is None or not self._can_correct(values):
                self._add(values, [])
                continue
            learning = values[:, : max(_RUNS_FOR_J - self.runs, 0), : 2 * self._size]
            self._add(values, [self._steps] * (GROUPS // WIDTH))
            if learning.size:
                self._scatter += scatter(self._grid, learning)
                self._steps = self._fitted(self._scatter)

    def _simulated(self, count: int, report: Report) -> Array:
        """The axes are time, run, and variable or drift."""
        job, first = replace(self._job, times=self._grid.times), _FIRST_NUMBER + self.runs
        shape = len(job.times), count, self._size + len(job.drifts)
        if math.prod(shape) > limits.OUTPUT_VALUES:
            raise ModelError(f"{len(self._job.times):,} output times are too many to simulate.")
        values = np.empty(shape)
        with closing(
            recorded_runs(job, range(first, first + count), self._executor, report)
        ) as runs:
            for place, run in enumerate(runs):
                values[:, place] = run.values
                self.events += run.events
        self.visits += values[..., self._layout.variables.index("N")].sum()
        return values

    def _lane_sets(self, values: Array) -> Array:
        """With the runs along three axes: within a group, set of lanes, and lane."""
        return values.reshape(len(values), -1, GROUPS // WIDTH, WIDTH, values.shape[2])

    def _add(self, values: Array, steps: Sequence[Steps]) -> None:
        """``steps`` has those for each set of lanes, or none for runs that stay plain."""
        rows, size, (powers, of_controls) = self._grid.rows, self._size, self._tally
        if not self.runs:
            self._first_unit = error_unit(self._origin, values[..., :size].std(axis=1))
        self.runs += values.shape[1]
        self._sums += values.sum(axis=1)
        self._washouts.add(values[..., self._layout.mortal])
        deviations = (values[rows, :, :size] - self._origin[rows, None]).transpose(2, 0, 1)
        deviations = np.ascontiguousarray(deviations).reshape(size, len(rows), -1, GROUPS)
        for place, factors in enumerate(self._factors):
            powers[:, place] += math.prod(deviations[i] for i in factors).sum(axis=1)  # type: ignore[union-attr]
        sets = self._lane_sets(values)[..., : 2 * size]
        for number, each in enumerate(steps):
            assert self._start
            centre = np.vstack([self._start[0], self._sums[1:, :size] / self.runs])
            found = controls(
                sets[:, :, number].transpose(0, 1, 3, 2), each, centre, self._start[1], self._pairs
            )
            lanes = slice(number * WIDTH, (number + 1) * WIDTH)
            of_controls[:, : size + len(self._pairs), lanes] += np.concatenate(found, axis=1)[rows]

    def estimate(self) -> Estimate:
        layout, rows = self._layout, self._grid.rows
        bias = np.zeros_like(self._origin) if self._steps is None else self._grid_errors()[1]
        bias, of_controls = (
            np.nan_to_num(bias[rows], posinf=0, neginf=0),
            self._tally.controls.copy(),
        )
        of_controls[:, : self._size] += bias[..., None] * (self.runs / GROUPS)
        tally = self._tally._replace(controls=of_controls)
        states = states_of(tally, layout.products, self._origin[rows], self.runs)
        biases = dict(zip(layout.variables, np.abs(bias.T), strict=True))
        courses = courses_of(self._job.times, layout.products, *states)
        return Estimate(*courses, biases, self.runs, self._washouts.chances()[rows], self._rare())

    def _rare(self) -> dict[int, float]:
        rates = self._sums[:, 2 * self._size :] / self.runs
        firings = self._grid.lengths @ (rates[1:] + rates[:-1]) / 2
        seen = firings * self.runs
        return {
            int(i): float(firings[i]) for i in np.flatnonzero((seen > 0) & (seen < SEEN_ENOUGH))
        }
