"""What the parts of the compiled integrator share: its arguments, its memory and its variables."""

from collections.abc import Callable
from enum import IntEnum, auto
from typing import Any

from llvmlite import ir

from compartor_nb.native.code import INT, INTS, POINTER, REAL, REALS, Code, Memory, Number
from compartor_nb.native.expressions import smaller
from compartor_nb.native.vectors import LANES, blocks_for, define_combination, largest_magnitude
from compartor_nb.ode.multistep.methods import DEPTH, ROW, method_table


class WorkRow(IntEnum):
    """The rows of the integrator's room."""

    #: The absolute tolerances, and the reciprocals of the whole tolerances at the present state.
    FLOOR = 0
    WEIGHTS = 1
    #: The state that is tried, and the slope there.
    STATE = 2
    SLOPE = 3
    #: Newton's method solves (I - γJ) CHANGE = RESIDUAL.
    RESIDUAL = 4
    CHANGE = 5
    #: The e of this step, and that of the one before.
    CORRECTION = 6
    LAST_CORRECTION = 7
    #: The factors on the rows of the matrix that was inverted, and the rows that were swapped.
    SCALES = 8
    SWAPS = 9
    NOTES = 10
    #: The absolute tolerances as given. Those of covariances grow from there.
    LEAST_FLOOR = 11
    HISTORY = 12
    PREDICTED = HISTORY + DEPTH
    #: A row for each state, where the integrator inverts the matrix itself.
    INVERSE = PREDICTED + DEPTH


class Note(IntEnum):
    """The numbers that the integrator leaves for Python."""

    #: How many of the output rows are filled.
    ROWS = 0
    #: For a linear solver in Python: the time, γ, and 1 if it is to take the Jacobian anew.
    TIME = auto()
    GAMMA = auto()
    RENEW = auto()


class LinearSolver(IntEnum):
    """How the linear systems of BDF are solved."""

    #: The integrator gives up on a system that proves stiff.
    NONE = 0
    BY_INVERSE = auto()
    IN_PYTHON = auto()


_ARGUMENTS = {
    "size": INT,
    # By its address, since Python writes to it in the middle of a call.
    "room": INT,
    # The address of the right-hand side, and its work array.
    "slope": INT,
    "work": REALS,
    # The output times, and a row for each. The first is the start.
    "times": REALS,
    "count": INT,
    "rows": REALS,
    "rtol": REAL,
    "longest": REAL,
    # ``RightHandSide.spreads``, and the number of its rows.
    "spreads": INTS,
    "pairs": INT,
    # The attempts after which other threads get a turn.
    "turn": INT,
    # The steps that Adams's methods must have left, for BDF to be quicker.
    "worth": REAL,
    # A ``LinearSolver``, and its needs: room for the Jacobian and its address, or a function.
    "linear": INT,
    "matrix": REALS,
    "jacobian": INT,
    "solve": POINTER,
}


class Workspace:
    def __init__(self, module: ir.Module) -> None:
        self._combine = define_combination(module)
        self.code = code = Code(module, "integrate", INT, list(_ARGUMENTS.values()))
        self.given: dict[str, Any] = dict(zip(_ARGUMENTS, code.arguments, strict=True))
        self.size: Number = self.given["size"]
        self.blocks: Number = blocks_for(self.size)
        self._room = code.memory_at(self.given["room"], LANES)
        self.notes = self[WorkRow.NOTES].of_type(REAL)
        self._methods = code.table(method_table().ravel().tolist())
        #: The time of the history, and the size of step that it is scaled to. Time counts from
        #: the start, so that the first steps can be far shorter than the rounding of t.
        self.time, self.step = code.variable(0.0), code.variable(0.0)
        self.order, self.is_stiff = code.variable(1), code.variable(0)

    def __getitem__(self, row: Any) -> Memory:
        return self._room + self.blocks * row

    def method(self) -> Memory:
        """The present row of ``method_table``."""
        return self._methods + (self.is_stiff * DEPTH + self.order) * ROW

    def output_time(self, index: Number) -> Number:
        return self.given["times"][index] - self.given["times"][0]

    def true_time(self, time: Number) -> Number:
        times = self.given["times"]
        return smaller(times[0] + time, times[self.given["count"] - 1])

    def fill(self, vector: Memory, block: Callable[[Number], Number]) -> None:
        with self.code.range(0, self.blocks) as index:
            vector[index] = block(index)

    def norm(self, block: Callable[[Number], Number]) -> Number:
        """The largest entry of a vector, in units of its tolerance."""
        weights = self[WorkRow.WEIGHTS]
        return largest_magnitude(self.code, self.blocks, lambda i: block(i) * weights[i])

    def combine(self, out: Memory, vectors: Memory, weights: Memory, count: Number) -> None:
        self.code.run(self._combine, out, vectors, weights, count, self.blocks)

    def evaluate(self, state: Memory, time: Number) -> None:
        """Fills SLOPE, or ends the call with the interrupt that is waiting."""
        arguments = state.of_type(REAL), time, self.given["work"], self[WorkRow.SLOPE].of_type(REAL)
        status = self.code.run_at(self.given["slope"], [REALS, REAL, REALS, REALS], *arguments)
        with self.code.when(status < 0, likely=False):
            self.code.give(-1)

    def finish(self, rows: Number) -> None:
        self.notes[Note.ROWS] = rows.real()
        self.code.give(list(_ARGUMENTS).index("rows"))
