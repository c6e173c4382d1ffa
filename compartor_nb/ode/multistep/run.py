"""Calls the compiled integrator."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.blas import one_blas_thread
from compartor_nb.native.addresses import address_of
from compartor_nb.native.callbacks import body_address
from compartor_nb.native.lanes import WIDTH, lane_array
from compartor_nb.native.vectors import blocks_for
from compartor_nb.ode.course import absolute_tolerance
from compartor_nb.ode.formulas import Meters
from compartor_nb.ode.multistep.frame import LinearSolver, Note, WorkRow
from compartor_nb.ode.multistep.stepper import compiled_stepper
from compartor_nb.ode.newton import Newton, sweep_price
from compartor_nb.ode.right_hand_side import RightHandSide

#: Up to this many equations, an inverse is about as quick as the blocked factorisation in LSODA.
SMALL = 1000
#: Each step keeps to this share of the relative tolerance, since the errors of the steps add up.
_SHARE = 0.3
#: Below this, the error of a step cannot be told from rounding.
_FINEST = 2e-14
#: The work after which other threads get a turn: a few of Python's own intervals of 5 ms.
_TURN = 1e7
#: What BDF typically takes for a piece: steps, and the work of so many matrices or sweeps.
_STEPS, _MATRICES, _SWEEPS = 30, 50, 500


class Multistep:
    """The memory for one solve, which serves all its phases."""

    def __init__(self, system: RightHandSide, rtol: float) -> None:
        self._system, size = system, system.size
        if system.covariances:
            self._linear, stiff_work = LinearSolver.IN_PYTHON, _SWEEPS * sweep_price(system)
        else:
            self._linear = LinearSolver.BY_INVERSE if size <= SMALL else LinearSolver.NONE
            stiff_work = _MATRICES * system.matrix_price
        # A step of Adams's methods takes two slopes.
        self._worth = _STEPS + stiff_work / (2 * system.price)
        self._turn = int(_TURN / system.price)
        self._rtol, self._atol = max(_SHARE * rtol, _FINEST), absolute_tolerance(rtol)
        vectors = WorkRow.INVERSE + size * (self._linear is LinearSolver.BY_INVERSE)
        self._room = lane_array((vectors, blocks_for(size) * WIDTH))
        self._room[: WorkRow.INVERSE] = 0.0
        self._room[WorkRow.FLOOR] = 1.0
        self._address = address_of(self._room)

    def rows(
        self,
        state: Array,
        times: Array,
        values: Mapping[str, float],
        longest: float,
        scale: Array | float,
        controls: Meters,
    ) -> tuple[Array, float]:
        """The states at these times, which end early if it gives up, and the work that is left.

        ``scale`` is the factor on the absolute tolerance.
        """
        system, room, size, linear = self._system, self._room, self._system.size, self._linear
        rows, times = np.empty((len(times), size)), np.ascontiguousarray(times, np.float64)
        rows[0] = room[WorkRow.HISTORY, :size] = state
        room[WorkRow.FLOOR, :size] = room[WorkRow.LEAST_FLOOR, :size] = scale * self._atol
        work, _, matrix = arguments = system.arguments(
            values, linear is LinearSolver.BY_INVERSE, controls
        )
        integrate = partial(
            compiled_stepper(),
            *(size, self._address, body_address(system.function), work),
            *(times, len(times), rows),
            *(self._rtol, longest, system.spreads, len(system.spreads)),
            *(self._turn, self._worth, linear, matrix),
        )
        if linear is LinearSolver.IN_PYTHON:
            with one_blas_thread(), np.errstate(all="ignore"):
                integrate(0, partial(self._solve, Newton(system, values, controls), arguments))
        else:
            integrate(body_address(system.jacobian), None)
        return rows[: int(room.item(WorkRow.NOTES, Note.ROWS))], system.allowance(arguments)

    def _solve(self, newton: Newton, arguments: tuple[Array, ...]) -> None:
        vectors, notes = self._room[:, : self._system.size], self._room[WorkRow.NOTES]
        before = newton.work
        if not np.isfinite(vectors[WorkRow.RESIDUAL]).all():
            vectors[WorkRow.CHANGE] = np.nan
            return
        if notes[Note.RENEW]:
            newton.renew(vectors[WorkRow.STATE].copy(), notes[Note.TIME], vectors[WorkRow.WEIGHTS])
            notes[Note.RENEW] = 0.0
        vectors[WorkRow.CHANGE] = newton.solve(
            notes[Note.GAMMA], vectors[WorkRow.RESIDUAL], vectors[WorkRow.WEIGHTS]
        )
        self._system.spend(arguments, newton.work - before)
