"""Solves the equations on one grid, through all step changes.

Each step is read out as the variables v = R z, with means R μ and covariances R Σ Rᵀ. A cubic
spline through the steps gives them at the times that were asked for.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.rosenbrock import StepFailure, steps
from compartor_nb.interpolation.state import Snapshot, State, reading
from compartor_nb.interpolation.system import GridSystem, initial_state
from compartor_nb.interpolation.work import OutOfWork
from compartor_nb.network.network import Network
from compartor_nb.network.pulses import Piece, depends_on_time, pieces
from compartor_nb.network.schedule import Schedule
from compartor_nb.ode.course import Array

#: The fewest steps over the whole span. The error control sees only the ends of a step, and the
#: spline needs knots between them.
_FEWEST_STEPS = 16
#: The same if a rate depends on t, for what ``pulses`` cannot locate.
_FEWEST_STEPS_WITH_TIME = 100
#: In one of several pieces, if it has an output inside: a cubic needs four knots.
_FEWEST_STEPS_IN_PIECE = 3
#: The first step is this share of the fastest time scale, 1 / max |Jᵢᵢ|, so that it resolves a
#: fast start. Where nothing is fast yet, as in an empty population, the scale is this share of the
#: span.
_FIRST_STEP, _SPAN_PARTS = 0.5, 100
#: The share of the reactants that may sit where a transition makes no sense. It cannot be 0, since
#: interpolation puts some weight on nodes that no compartment reaches.
_MOST_INVALID = 0.02
#: A step's error is relative, except below this many molecules or compartments, or below the
#: moment of compartments that hold this share of the grid's reach. A moment that starts from 0
#: would otherwise allow no error at all.
_NEGLIGIBLE, _SMALL_CONTENT = 0.05, 0.05
#: A variance below this share of the squared mean is not resolved: an SD of 0.01 % of the mean.
_SMALL_VARIANCE = 1e-8
#: A variance may be this many times as far off as a mean: its relative error is twice that of
#: the SD, and refinement allows an SD twice the error of a mean.
_VARIANCE_SLACK = 4


class Task(NamedTuple):
    """What to solve: ``variables`` names the moments and bulk counts to report at ``times``."""

    network: Network
    schedule: Schedule
    times: Array
    variables: Sequence[str]


class InvalidFiring(NamedTuple):
    """When a transition first makes no sense for many of its reactants, and its number."""

    time: float
    transition: int


class Level(NamedTuple):
    """The variables over time. All are NaN from where the integration failed."""

    mean_field: Array
    #: With fluctuations: their correction of the means, and the covariance matrices.
    correction: Array
    covariance: Array
    invalid: InvalidFiring | None
    #: From when on the rates had too many pulses to follow.
    too_many_pulses: float | None = None
    out_of_work: bool = False


class _ErrorMeasure:
    """A step's error in the moments, since the weights themselves oscillate from node to node.

    It is the largest |error| / (|value| + floor) of the means and variances, over the tolerance.
    """

    def __init__(
        self, network: Network, grid: Grid, variables: Sequence[str], tolerance: float
    ) -> None:
        # Squares and fourth powers too, or the shape of the contents could go wrong unnoticed.
        names = [
            *variables,
            *(network.total(*[name] * p) for name in network.species for p in (2, 4)),
        ]
        self._rows = np.array([reading(network, grid, name) for name in names])
        self._size = reading(network, grid, "N")
        self._count, self._tolerance = len(variables), tolerance
        small = [_SMALL_CONTENT * each.highest for each in grid.axes]
        powers = [network.exponents(name) for name in names]
        self._small = np.array(
            [math.prod(map(pow, small, p)) if p and any(p) else 0.0 for p in powers]
        )

    def __call__(self, packed: Array, packed_error: Array) -> float:
        state, error = State(packed), State(packed_error)
        size, count = abs(self._size @ state.mean_field), self._count
        means, errors = (np.abs(each.means @ self._rows.T) for each in (state, error))
        worst = (errors / (means + size * self._small + _NEGLIGIBLE)).max()
        if state.fluctuates:
            rows, (_, corrected) = self._rows[:count], means
            variances, errors = (
                np.abs(((rows @ each.covariance) * rows).sum(axis=1)) for each in (state, error)
            )
            floor = _SMALL_VARIANCE * corrected[:count] ** 2 + size * self._small[:count] ** 2
            relative = errors / (variances + (floor + _NEGLIGIBLE))
            worst = max(worst, relative.max() / _VARIANCE_SLACK)
        return float(worst / self._tolerance)


def solve_level(
    task: Task,
    grid: Grid,
    fluctuating: bool,
    tolerance: float,
    watch: Callable[[Array], bool] = lambda _: True,
) -> Level:
    """``watch`` sees the weights after each step, and ends the work by returning False.

    A failure, or the end of the budget, leaves the rest NaN. A finer grid may yet mend a failure.
    """
    walk = _Walk(task, grid, fluctuating, tolerance, watch)
    with suppress(OutOfWork):
        walk.through_phases()
    reported = walk.reported
    correction = reported.mean - reported.mean_field
    return Level(
        reported.mean_field, correction, reported.covariance, walk.invalid, walk.too_many_pulses
    )


class _Walk:
    def __init__(
        self,
        task: Task,
        grid: Grid,
        fluctuating: bool,
        tolerance: float,
        watch: Callable[[Array], bool],
    ) -> None:
        network, _, times, variables = task
        self._task, self._grid, self._fluctuating, self._watch = task, grid, fluctuating, watch
        self._readings = np.array([reading(network, grid, name) for name in variables])
        self._measure = _ErrorMeasure(network, grid, variables, tolerance)
        shape = State.zeros(len(variables), fluctuating).packed.shape
        self.reported = State(np.full((len(times), *shape), np.nan))
        self.invalid: InvalidFiring | None = None
        self.too_many_pulses: float | None = None

    def through_phases(self) -> None:
        (network, schedule, times, _), grid = self._task, self._grid
        state: State | None = initial_state(network, grid, schedule.params, self._fluctuating)
        fewest = _FEWEST_STEPS_WITH_TIME if depends_on_time(network) else _FEWEST_STEPS
        for phase, stop, outputs in schedule.stretches(times):
            assert state
            for name, amount in phase.bulk_counts.items():
                state.set_exactly(grid.size + network.bulk.index(name), amount)
            system = GridSystem(network, grid, phase.values)
            found = pieces(network, phase.values, phase.start, stop, times[-1] / fewest)
            if found is None:
                self.too_many_pulses = phase.start
                return
            # An output within a jump's own width belongs to the piece before it.
            cuts = np.searchsorted(times, [piece.start for piece in found[1:]]).tolist()
            edges = itertools.pairwise([outputs.start, *cuts, outputs.stop])
            for piece, (first, last) in zip(found, edges, strict=True):
                if len(found) > 1 and first < last:
                    longest = (piece.stop - piece.start) / _FEWEST_STEPS_IN_PIECE
                    piece = piece._replace(longest=min(piece.longest, longest))
                if (state := self._through(piece, system, state, slice(first, last))) is None:
                    return

    def _through(
        self, piece: Piece, system: GridSystem, state: State, outputs: slice
    ) -> State | None:
        """The state at the piece's end, if it gets there. Each piece has a spline of its own."""
        times, (start, stop, longest) = self._task.times, piece
        fastest = np.abs(system.jacobian(start, state.mean_field).diagonal()).max()
        first = _FIRST_STEP / (fastest + _SPAN_PARTS / (times[-1] or 1))
        knots: dict[float, Array] = {}
        with suppress(StepFailure, OutOfWork, np.linalg.LinAlgError), np.errstate(all="ignore"):
            for time, packed in steps(
                system, self._measure, state.packed, start, stop, first, longest
            ):
                state = State(packed)
                if np.isfinite(knot := state.mapped(self._readings).packed).all():
                    knots[time] = knot
                if self.invalid is None and self._fluctuating:
                    self.invalid = _invalid_firing(system, Snapshot(time, state.mean))
                if not self._watch(state.mean_field[: self._grid.size]):
                    break
        if len(knots) > 1 and outputs.start < outputs.stop:
            # Not from the slopes: a stiff variable's slope magnifies its error.
            # In a blow-up the spline itself may overflow, which SciPy raises as a ValueError.
            with suppress(ValueError), np.errstate(all="ignore"):
                spline = CubicSpline(list(knots), list(knots.values()), extrapolate=False)
                self.reported.packed[outputs] = spline(times[outputs].clip(start, stop))
        elif knots and start == stop:
            self.reported.packed[outputs] = knots[stop]
        return state if stop in knots else None


def _invalid_firing(system: GridSystem, at: Snapshot) -> InvalidFiring | None:
    for index, flux in enumerate(system.fluxes):
        if flux.invalid_share(at) > _MOST_INVALID:
            return InvalidFiring(at.time, index)
    return None
