"""Solves the equations on one grid, through all step changes.

Each step is read out as the variables v = R z, with means R μ and covariances R Σ Rᵀ. A cubic
spline through the steps gives them at the times that were asked for.
"""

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
from compartor_nb.network.network import Network
from compartor_nb.network.schedule import Schedule
from compartor_nb.network.symbols import TIME
from compartor_nb.ode.course import Array

#: The fewest steps over the whole span. The error control sees only the ends of a step, and the
#: spline needs knots between them.
_FEWEST_STEPS = 16
#: The same if a rate depends on t, since a pulse that falls within one step goes unseen.
_FEWEST_STEPS_WITH_TIME = 100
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
    """``watch`` sees the weights after each step, and ends the work by returning False."""
    network, schedule, times, variables = task
    readings = np.array([reading(network, grid, name) for name in variables])
    state, span = initial_state(network, grid, schedule.params, fluctuating), times[-1]
    reported = State(np.full((len(times), *state.mapped(readings).packed.shape), np.nan))
    uses_time = any(transition.rate.has(TIME) for transition in network.transitions)
    longest = span / (_FEWEST_STEPS_WITH_TIME if uses_time else _FEWEST_STEPS)
    measure, invalid = _ErrorMeasure(network, grid, variables, tolerance), None
    for phase, stop, outputs in schedule.stretches(times):
        for name, amount in phase.bulk_counts.items():
            state.set_exactly(grid.size + network.bulk.index(name), amount)
        system = GridSystem(network, grid, phase.values)
        fastest = np.abs(system.jacobian(phase.start, state.mean_field).diagonal()).max()
        first = _FIRST_STEP / (fastest + _SPAN_PARTS / (span or 1))
        knots: dict[float, Array] = {}
        # A failure leaves the rest NaN, which a finer grid may yet mend.
        with suppress(StepFailure, np.linalg.LinAlgError), np.errstate(all="ignore"):
            for time, packed in steps(
                system, measure, state.packed, phase.start, stop, first, longest
            ):
                state = State(packed)
                if np.isfinite(knot := state.mapped(readings).packed).all():
                    knots[time] = knot
                if invalid is None and fluctuating:
                    invalid = _invalid_firing(system, Snapshot(time, state.mean))
                if not watch(state.mean_field[: grid.size]):
                    break
        if len(knots) > 1:
            # Not from the slopes: a stiff variable's slope magnifies its error.
            spline = CubicSpline(list(knots), list(knots.values()), extrapolate=False)
            reported.packed[outputs] = spline(times[outputs])
        elif knots and phase.start == stop:
            reported.packed[outputs] = knots[stop]
        if stop not in knots:
            break
    correction = reported.mean - reported.mean_field
    return Level(reported.mean_field, correction, reported.covariance, invalid)


def _invalid_firing(system: GridSystem, at: Snapshot) -> InvalidFiring | None:
    for index, flux in enumerate(system.fluxes):
        if flux.invalid_share(at) > _MOST_INVALID:
            return InvalidFiring(at.time, index)
    return None
