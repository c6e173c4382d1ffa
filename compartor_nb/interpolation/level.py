"""Solves the equations on one grid, through all step changes.

Each step is read out as the variables v = R z, with means R μ and covariances R Σ Rᵀ. A cubic
spline through the steps gives them at the times that were asked for.
"""

import itertools
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import OutOfWork
from compartor_nb.interpolation.accuracy import DEPTH, ErrorMeasure
from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.initial import initial_state
from compartor_nb.interpolation.rosenbrock import StepFailure, steps
from compartor_nb.interpolation.sinking import Sinking
from compartor_nb.interpolation.spline import spline_at
from compartor_nb.interpolation.state import State, after_steps
from compartor_nb.interpolation.stepper import Stepper
from compartor_nb.interpolation.tables import OutcomeTables
from compartor_nb.network.network import Network
from compartor_nb.schedule.pulses import Piece, depends_on_time, pieces
from compartor_nb.schedule.schedule import Schedule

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
    #: Whether the budget ended this solve, or the one on the next grid.
    out_of_work: bool = False


def solve_level(
    task: Task,
    grid: Grid,
    fluctuating: bool,
    tolerance: float,
    watch: Callable[[Array], bool] = lambda _: True,
) -> Level:
    """``watch`` sees a view of the weights after each step, and ends the work by returning False.

    A failure, or the end of the budget, leaves the rest NaN. A finer grid may yet mend a failure.
    """
    deep: set[str] = set()
    while True:
        walk = _Walk(task, grid, fluctuating, tolerance, watch, deep)
        with suppress(OutOfWork):
            walk.through_phases()
        if deep.issuperset(walk.amplified):
            break
        deep.update(walk.amplified)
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
        deep: Collection[str],
    ) -> None:
        network, schedule, times, variables = task
        self._task, self._grid, self._fluctuating, self._watch = task, grid, fluctuating, watch
        self._measure = ErrorMeasure(network, grid, variables, schedule.params, tolerance, deep)
        self._sinking = Sinking(network, grid, dict.fromkeys(deep, DEPTH))
        #: The counts that ended the walk, by growing from below what it resolves.
        self.amplified: list[str] = []
        shape = State.zeros(len(variables), fluctuating).packed.shape
        self.reported = State(np.full((len(times), *shape), np.nan))
        self.invalid: InvalidFiring | None = None
        self.too_many_pulses: float | None = None

    def through_phases(self) -> None:
        (network, schedule, times, variables), grid = self._task, self._grid
        state: State | None = initial_state(network, grid, schedule.params, self._fluctuating)
        fewest = _FEWEST_STEPS_WITH_TIME if depends_on_time(network) else _FEWEST_STEPS
        values = None
        for phase, stop, outputs in schedule.stretches(times):
            assert state
            state = after_steps(network, grid, state, phase)
            if phase.values is not values:
                tables = OutcomeTables(network, grid, values := phase.values)
                stepper = Stepper(tables, variables, self._fluctuating, self._measure)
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
                if (state := self._through(piece, stepper, state, slice(first, last))) is None:
                    return

    def _through(
        self, piece: Piece, stepper: Stepper, state: State, outputs: slice
    ) -> State | None:
        """The state at the piece's end, if it gets there. Each piece has a spline of its own."""
        times, (start, stop, _) = self._task.times, piece
        with np.errstate(all="ignore"):
            reached = np.array(self._step_times(piece, stepper, state))
            knots, invalid_shares = stepper.reports(len(reached))
        if self.invalid is None and (invalid := invalid_shares > _MOST_INVALID).any():
            step, transition = np.argwhere(invalid)[0].tolist()
            self.invalid = InvalidFiring(float(reached[step]), transition)
        finite = np.isfinite(knots).all(axis=(1, 2))
        reached, knots = reached[finite], knots[finite]
        if len(knots) > 1 and outputs.start < outputs.stop:
            # Not from the slopes: a stiff variable's slope magnifies its error.
            with np.errstate(all="ignore"):
                rows = knots.reshape(len(knots), -1)
                found = spline_at(times[outputs].clip(start, stop), reached, rows)
            # In a blow-up the spline itself may overflow.
            found[np.isinf(found)] = np.nan
            self.reported.packed[outputs] = found.reshape(-1, *knots.shape[1:])
        if start in reached[:1]:
            self.reported.packed[outputs][times[outputs] == start] = knots[0]
        return stepper.state if stop in reached[-1:] else None

    def _step_times(self, piece: Piece, stepper: Stepper, state: State) -> list[float]:
        """Steps as far as it can."""
        (start, stop, longest), reached = piece, []
        weights = stepper.state.mean_field[: self._grid.size]
        fastest = float(np.abs(stepper.jacobian(start, state.mean_field).diagonal()).max())
        first = _FIRST_STEP / (fastest + _SPAN_PARTS / float(self._task.times[-1] or 1))
        with suppress(StepFailure, OutOfWork, np.linalg.LinAlgError):
            stepper.start(start, state)
            for time in steps(stepper, start, stop, first, longest):
                if amplified := self._sinking.amplified(stepper, time):
                    self.amplified = amplified
                    break
                reached.append(time)
                if not self._watch(weights):
                    break
        return reached
