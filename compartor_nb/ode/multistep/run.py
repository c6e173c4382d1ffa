"""Calls the compiled integrator."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from compartor_nb.blas import one_blas_thread
from compartor_nb.native.addresses import address_of
from compartor_nb.native.callbacks import body_address
from compartor_nb.native.lanes import WIDTH, lane_array
from compartor_nb.native.vectors import blocks_for
from compartor_nb.ode.course import Array, absolute_tolerance
from compartor_nb.ode.formulas import Controls
from compartor_nb.ode.multistep.frame import Linear, Note, Vector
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
            self._linear, stiff_work = Linear.IN_PYTHON, _SWEEPS * sweep_price(system)
        else:
            self._linear = Linear.BY_INVERSE if size <= SMALL else Linear.NONE
            stiff_work = _MATRICES * system.matrix_price
        # A step of Adams's methods takes two slopes.
        self._worth = _STEPS + stiff_work / (2 * system.price)
        self._turn = int(_TURN / system.price)
        self._rtol, self._atol = max(_SHARE * rtol, _FINEST), absolute_tolerance(rtol)
        vectors = Vector.INVERSE + size * (self._linear is Linear.BY_INVERSE)
        self._room = lane_array((vectors, blocks_for(size) * WIDTH))
        self._room[: Vector.INVERSE] = 0.0
        self._room[Vector.FLOOR] = 1.0
        self._address = address_of(self._room)

    def rows(
        self,
        state: Array,
        times: Array,
        values: Mapping[str, float],
        longest: float,
        scale: Array | float,
        controls: Controls,
    ) -> tuple[Array, float]:
        """The states at these times, which end early if it gives up, and the work that is left.

        ``scale`` is the factor on the absolute tolerance.
        """
        system, room, size, linear = self._system, self._room, self._system.size, self._linear
        rows, times = np.empty((len(times), size)), np.ascontiguousarray(times, np.float64)
        rows[0] = room[Vector.HISTORY, :size] = state
        room[Vector.FLOOR, :size] = room[Vector.LEAST_FLOOR, :size] = scale * self._atol
        work, _, matrix = arguments = system.arguments(
            values, linear is Linear.BY_INVERSE, controls
        )
        integrate = partial(
            compiled_stepper(),
            *(size, self._address, body_address(system.function), work),
            *(times, len(times), rows),
            *(self._rtol, longest, system.spreads, len(system.spreads)),
            *(self._turn, self._worth, linear, matrix),
        )
        if linear is Linear.IN_PYTHON:
            with one_blas_thread(), np.errstate(all="ignore"):
                integrate(0, partial(self._solve, Newton(system, values, controls), arguments))
        else:
            integrate(body_address(system.jacobian), None)
        return rows[: int(room.item(Vector.NOTES, Note.ROWS))], system.allowance(arguments)

    def _solve(self, newton: Newton, arguments: tuple[Array, ...]) -> None:
        vectors, notes = self._room[:, : self._system.size], self._room[Vector.NOTES]
        before = newton.work
        if not np.isfinite(vectors[Vector.RESIDUAL]).all():
            vectors[Vector.CHANGE] = np.nan
            return
        if notes[Note.RENEW]:
            newton.renew(vectors[Vector.STATE].copy(), notes[Note.TIME], vectors[Vector.WEIGHTS])
            notes[Note.RENEW] = 0.0
        vectors[Vector.CHANGE] = newton.solve(
            notes[Note.GAMMA], vectors[Vector.RESIDUAL], vectors[Vector.WEIGHTS]
        )
        self._system.spend(arguments, newton.work - before)
