"""Solves the equations on one grid, through all step changes."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.flux import Moment, reading
from compartor_nb.interpolation.rosenbrock import StepFailure, steps
from compartor_nb.interpolation.system import GridSystem, initial_state
from compartor_nb.network.network import Network
from compartor_nb.network.schedule import Schedule
from compartor_nb.network.symbols import TIME
from compartor_nb.ode.course import Array

#: A rate that depends on t is looked at in this many steps at least.
_LOOKS_AT_TIME = 100
#: The share of the reactants that may sit where a transition makes no sense.
_STRAY = 0.02
#: A step's error is relative, except below this many molecules or compartments, or below the
#: moment of compartments that hold this share of the grid's reach.
_NEGLIGIBLE, _SMALL_CONTENT = 0.05, 0.05


class Task(NamedTuple):
    network: Network
    schedule: Schedule
    times: Array
    variables: Sequence[str]


class Level(NamedTuple):
    """The variables over time. All are NaN from where the integration failed."""

    mean_field: Array
    #: With fluctuations: their correction of the means, and the covariance matrices.
    correction: Array
    covariance: Array
    #: The first time at which a transition makes no sense for many reactants, and its number.
    stray: tuple[float, int] | None


class _ErrorMeasure:
    """A step's error in the moments, since the weights themselves oscillate from node to node."""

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
        small = [_SMALL_CONTENT * each.top for each in grid.axes]
        powers = [network.exponents(name) for name in names]
        self._small = np.array(
            [math.prod(map(pow, small, p)) if p and any(p) else 0.0 for p in powers]
        )

    def __call__(self, state: Array, difference: Array) -> float:
        size, count = abs(self._size @ state[0]), self._count
        means, errors = (np.abs(each[:2] @ self._rows.T) for each in (state, difference))
        worst = (errors / (means + size * self._small + _NEGLIGIBLE)).max()
        if len(state) > 1:
            rows = self._rows[:count]
            variances, errors = (
                np.abs(((rows @ each[2:]) * rows).sum(axis=1)) for each in (state, difference)
            )
            floor = 1e-8 * means[1, :count] ** 2 + size * self._small[:count] ** 2 + _NEGLIGIBLE
            worst = max(worst, (errors / (variances + floor)).max() / 4)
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
    state, end, count = (
        initial_state(network, grid, schedule.params, fluctuating),
        times[-1],
        len(variables),
    )
    values = np.full((len(times), 2 + count if fluctuating else 1, count), np.nan)
    uses_time = any(transition.rate.has(TIME) for transition in network.transitions)
    stray = None
    measure = _ErrorMeasure(network, grid, variables, tolerance)

    def read(rows: Array) -> Array:
        result = rows @ readings.T
        return np.vstack([result[:2], readings @ result[2:]]) if fluctuating else result

    for phase, stop, outputs in schedule.stretches(times):
        for name, amount in phase.bulk_counts.items():
            slot = grid.size + network.bulk.index(name)
            state[:, slot], state[slot + 2 : slot + 3] = 0.0, 0.0
            state[:2, slot] = amount
        system = GridSystem(network, grid, phase.values)
        speed = np.abs(system.jacobian(Moment(phase.start, state[0])).diagonal()).max() + 100 / (
            end or 1
        )
        knots, longest = [], end / _LOOKS_AT_TIME if uses_time else end / 16
        try:
            with np.errstate(all="ignore"):
                for time, reached in steps(
                    system, measure, state, phase.start, stop, 0.5 / speed, longest
                ):
                    knots.append((time, read(reached)))
                    state = reached
                    if stray is None and fluctuating:
                        shares = [flux.stray(Moment(time, state[1])) for flux in system.fluxes]
                        stray = next(
                            ((time, i) for i, share in enumerate(shares) if share > _STRAY), None
                        )
                    if not watch(state[0, : grid.size]):
                        break
        except (StepFailure, np.linalg.LinAlgError):
            pass
        knots = [knot for knot in knots if np.isfinite(knot[1]).all()]
        if len(knots) > 1:
            # Not from the slopes: a stiff variable's slope magnifies its error.
            values[outputs] = CubicSpline(*zip(*knots, strict=True), extrapolate=False)(
                times[outputs]
            )
        elif knots and phase.start == stop:
            values[outputs] = knots[0][1]
        if not knots or knots[-1][0] < stop:
            break
    return Level(values[:, 0], values[:, :2][:, -1] - values[:, 0], values[:, 2:], stray)
