"""Code that solves for a step's correction e, in h f(t + h, z₀ + l₀ e) = z₁ + e.

Each round adds to e the solution of (I - γJ) Δ = h f - z₁ - e, with γ = h l₀. Adams's methods
take J as 0. Then the rounds shrink by about γ|λ| each, which shows the fastest eigenvalue λ.
"""

import sys

from llvmlite import ir

from compartor_nb.native.callbacks import call_python
from compartor_nb.native.code import INT, REAL, REALS, Number
from compartor_nb.native.expressions import function_value, larger, smaller
from compartor_nb.native.lanes import WIDTH, in_every_lane
from compartor_nb.native.vectors import define_inversion
from compartor_nb.ode.multistep.frame import LinearSolver, Note, WorkRow, Workspace
from compartor_nb.ode.multistep.methods import MethodEntry

#: A shorter step is cheaper than more rounds.
_ROUNDS = 3
#: What the rounds may leave of e, as a share of what the error test allows.
_LEFT_OVER = 0.1
#: The rate at which rounds shrink: before any is seen, and the most it falls by in one round.
_UNKNOWN_RATE, _MEMORY = 0.7, 0.3
#: A change of this share of the state is rounding, and says nothing about the rate.
_ROUNDING = 20 * sys.float_info.epsilon
#: An inverse serves until γ has changed by this share. That slows the rounds by half as much.
_DRIFT = 0.4
#: In steps: a Jacobian is taken anew along with the inverse at the first age, and at the second
#: in any case, since a single round cannot show that it has gone stale.
_OLD, _TOO_OLD = 20, 50


class Corrector:
    def __init__(self, module: ir.Module, frame: Workspace) -> None:
        self._frame, code = frame, frame.code
        self._invert = define_inversion(module)
        #: The steps since the Jacobian was taken.
        self.age = code.variable(_TOO_OLD)
        #: The γ of the inverse, and the rate at which rounds have been shrinking.
        self._inverted, self._rate = code.variable(0.0), code.variable(_UNKNOWN_RATE)
        #: In Adams's methods h|λ|, or 0 where the last step did not show it.
        self.stiffness = code.variable(0.0)

    def renew(self) -> None:
        """Has the next step take the Jacobian anew."""
        self.age.set(_TOO_OLD)

    def correct(self, time: Number, failed: ir.Block) -> None:
        """Fills CORRECTION for the step that ends at this time, or goes to ``failed``."""
        frame, code, rate = self._frame, self._frame.code, self._rate
        method, converged = frame.method(), code.label()
        predicted, scaled_slope = frame[WorkRow.PREDICTED], frame[WorkRow.PREDICTED + 1]
        state, slope, residual = frame[WorkRow.STATE], frame[WorkRow.SLOPE], frame[WorkRow.RESIDUAL]
        correction, is_stiff = frame[WorkRow.CORRECTION], frame.is_stiff > 0
        gamma, last = frame.step * method[0], code.variable(0.0)
        with code.range(0, frame.blocks) as i:
            state[i], correction[i] = predicted[i], in_every_lane(code.constant(0.0))
        self.stiffness.set(0.0)
        with code.when(is_stiff):
            self._prepare(time, gamma)
        # Slow components need the factor 1 on an old inverse, and fast ones old γ / new γ.
        factor = is_stiff.choose(2.0 * self._inverted / (self._inverted + gamma), 1.0)
        least_rate = function_value("abs", [factor - 1.0])
        change = frame[is_stiff.choose(WorkRow.CHANGE, WorkRow.RESIDUAL)]
        with code.range(0, _ROUNDS) as rounds:
            frame.evaluate(state, time)
            step = in_every_lane(frame.step)
            frame.fill(residual, lambda i: step * slope[i] - scaled_slope[i] - correction[i])
            with code.when(is_stiff):
                self._solve()

            def applied(i: Number) -> Number:
                scaled = in_every_lane(factor) * change[i]
                correction[i] = total = correction[i] + scaled
                state[i] = predicted[i] + in_every_lane(method[0]) * total
                return scaled

            size = frame.norm(applied)
            with code.when(size * frame.given["rtol"] <= _ROUNDING):
                code.go_to(converged)
            with code.when(rounds > 0):
                rate.set(larger(size / last, _MEMORY * rate))
                with code.when(rounds.equals(1)):
                    self.stiffness.set(size / (last * method[0]))
            left = size * smaller(larger(rate, least_rate), 1.0) * method[MethodEntry.ERROR]
            with code.when((left <= _LEFT_OVER) & (is_stiff | (rounds > 0))):
                code.go_to(converged)
            with code.when(~(size < rounds.equals(0).choose(float("inf"), 2.0 * last))):
                code.go_to(failed)
            last.set(size)
        code.go_to(failed)
        code.place(converged)

    def _prepare(self, time: Number, gamma: Number) -> None:
        """Brings the Jacobian and the inverse up to date, as far as they need it."""
        frame, code, given = self._frame, self._frame.code, self._frame.given
        has_drifted = function_value("abs", [gamma - self._inverted]) > _DRIFT * self._inverted
        renews = self.age >= has_drifted.choose(_OLD, _TOO_OLD)
        is_own = given["linear"].equals(LinearSolver.BY_INVERSE)
        with code.when(renews):
            self.age.set(0)
            frame.notes[Note.TIME], frame.notes[Note.RENEW] = time, 1.0
            with code.when(is_own):
                state, slope = (frame[row].of_type(REAL) for row in (WorkRow.STATE, WorkRow.SLOPE))
                arguments = state, time, given["work"], slope, given["matrix"]
                code.run_at(given["jacobian"], [REALS, REAL, REALS, REALS, REALS], *arguments)
        with code.when(renews | has_drifted):
            self._rate.set(_UNKNOWN_RATE)
            self._inverted.set(gamma)
            with code.when(is_own):
                self._take_inverse(gamma)
        with code.when(~is_own):
            self._inverted.set(gamma)
            frame.notes[Note.GAMMA] = gamma

    def _take_inverse(self, gamma: Number) -> None:
        """Of S (I - γJ)ᵀ. With the tolerances in S, pivots do not depend on the states' units."""
        frame, code, size = self._frame, self._frame.code, self._frame.size
        weights, scales = (frame[row].of_type(REAL) for row in (WorkRow.WEIGHTS, WorkRow.SCALES))
        with code.range(0, size) as j:
            scales[j] = scale = 1.0 / weights[j]
            row, slopes = frame[WorkRow.INVERSE + j].of_type(REAL), frame.given["matrix"] + j * size
            with code.range(0, frame.blocks * WIDTH) as i:
                is_inside = i < size
                entry = i.equals(j).choose(1.0, 0.0) - gamma * slopes[is_inside.choose(i, 0)]
                row[i] = is_inside.choose(scale * entry, 0.0)
        code.run(self._invert, frame[WorkRow.INVERSE], frame[WorkRow.SWAPS].of_type(INT), size)

    def _solve(self) -> None:
        frame, code = self._frame, self._frame.code
        change, scales = frame[WorkRow.CHANGE], frame[WorkRow.SCALES]
        is_own = frame.given["linear"].equals(LinearSolver.BY_INVERSE)
        with code.when(is_own):
            residual = frame[WorkRow.RESIDUAL].of_type(REAL)
            frame.combine(change, frame[WorkRow.INVERSE], residual, frame.size)
            frame.fill(change, lambda i: change[i] * scales[i])
        with code.when(~is_own):
            call_python(code, frame.given["solve"])
