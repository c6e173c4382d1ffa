"""Calls the compiled integrator."""

import numpy as np

from compartor_nb.native.callbacks import body_address
from compartor_nb.native.lanes import WIDTH, lane_array
from compartor_nb.native.vectors import blocks_for
from compartor_nb.ode.course import Array, absolute_tolerance
from compartor_nb.ode.multistep.frame import Note, Vector
from compartor_nb.ode.multistep.stepper import compiled_stepper
from compartor_nb.ode.right_hand_side import RightHandSide

#: Up to this many equations the integrator inverts the matrix of Newton's method itself.
SMALL = 400
#: Each step keeps to this share of the tolerance, since the errors of the steps add up.
_SHARE = 0.3
#: Below this, the error of a step cannot be told from rounding.
_FINEST = 2e-14
#: BDF takes about this many matrices, and as long as so many steps of Adams's methods besides.
_MATRICES, _STEPS = 50, 30


class Multistep:
    """The memory for one solve, which serves all its phases."""

    def __init__(self, system: RightHandSide, rtol: float) -> None:
        self._size = size = system.size
        self.is_small = size <= SMALL
        self._room = lane_array((Vector.INVERSE + size * self.is_small, blocks_for(size) * WIDTH))
        self._room[: Vector.INVERSE] = 0.0
        self._room[Vector.FLOOR] = 1.0
        self._notes = np.zeros(len(Note))
        self._system, self._rtol = system, max(_SHARE * rtol, _FINEST)
        self._atol = _SHARE * absolute_tolerance(rtol)
        self._worth = _STEPS + _MATRICES * system.matrix_price / (2 * system.price)
        self._addresses = (
            self._room.ctypes.data,
            *map(body_address, (system.function, system.jacobian)),
        )
        self._notes_at = self._notes.ctypes.data

    def rows(
        self,
        state: Array,
        times: Array,
        arguments: tuple[Array, ...],
        longest: float,
        scale: Array | float,
    ) -> Array:
        size, room = self._size, self._room
        rows, times = np.empty((len(times), size)), np.ascontiguousarray(times, np.float64)
        rows[0] = room[Vector.HISTORY, :size] = state
        room[Vector.FLOOR, :size] = scale * self._atol
        work, _, matrix = arguments
        compiled_stepper()(
            size,
            *self._addresses,
            None,
            0,
            work,
            matrix,
            times,
            len(times),
            rows,
            self._rtol,
            longest,
            self._worth,
            self.is_small,
            self._notes_at,
        )
        return rows[: int(self._notes[Note.ROWS])]
