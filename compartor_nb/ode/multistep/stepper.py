"""Code that takes the steps, and chooses their size, their order and their kind of method."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir

from compartor_nb.native.callbacks import compile_callbacks, let_threads_run
from compartor_nb.native.code import REAL, Number
from compartor_nb.native.expressions import function_value, larger, smaller
from compartor_nb.native.lanes import in_every_lane
from compartor_nb.native.vectors import magnitudes
from compartor_nb.ode.multistep.corrector import Corrector
from compartor_nb.ode.multistep.frame import LinearSolver, WorkRow, Workspace
from compartor_nb.ode.multistep.methods import DEPTH, HIGHEST_BDF, MethodEntry, taylor_table

#: The integrator gives up after this many attempts between two outputs,
STEPS_BETWEEN_OUTPUTS = 20_000
#: and after this many failures in a row, by when the step has shrunk by over 10¹⁵.
_FAILURES = 30
#: After this many the history is not to be trusted, and the method starts again from order 1.
_RESTART = 3
#: A step is this much shorter than the error allows: one order down, at the same, and one up.
_MARGINS = 1.5, 1.4, 1.6
#: A change of size disturbs the history, so a small one is not made, and is considered again
#: after a few steps. The first size is a guess, which may be far too small.
_LEAST_GROWTH, _MOST_GROWTH, _FIRST_GROWTH, _PAUSE = 1.1, 10.0, 1e4, 3
#: The factors on the step after a failure: of the error test, and of the corrector.
_MOST_SHRINKAGE, _LEAST_SHRINKAGE, _UNCONVERGED = 0.1, 0.9, 0.25
#: The last step may be this much longer, so as to leave no sliver for another.
_STRETCH = 1.01
#: From this h|λ| on, it is stability that holds Adams's methods back. A system is stiff once
#: such steps outnumber the others by so many.
_UNSTABLE, _EVIDENCE = 0.5, 8
#: They must also have cost this share of what BDF will. A start from zero looks stiff for a while.
_STAKE = 0.125
#: The steps between two updates of the covariances' floors. An SD changes little in so few.
_FLOOR_STEPS = 16


@cache
def compiled_stepper() -> Callable[..., Any]:
    """Compiled once for all models."""
    module = ir.Module()
    return compile_callbacks(module, _Stepper(module).define())[0]


class _Stepper:
    def __init__(self, module: ir.Module) -> None:
        self._frame = frame = Workspace(module)
        self._code = code = frame.code
        self._corrector = Corrector(module, frame)
        self._end = frame.output_time(frame.given["count"] - 1)
        #: The size of the next step, and the most that it may grow by.
        self._wanted, self._growth = code.variable(math.inf), code.variable(_FIRST_GROWTH)
        #: The steps to go until size and order are considered again.
        self._pause = code.variable(0)
        self._outputs, self._attempts = code.variable(1), code.variable(0)
        self._failures, self._evidence = code.variable(0), code.variable(0)
        self._turn, self._floor_age = code.variable(0), code.variable(0)

    def define(self) -> ir.Function:
        frame, code, corrector = self._frame, self._code, self._corrector
        start, attempt, unconverged, choice = (code.label() for _ in range(4))
        self._set_floors()
        self._weigh()
        code.place(start)
        self._start()
        code.place(attempt)
        self._take_turns()
        time = self._resize()
        self._predict()
        corrector.correct(frame.true_time(time), unconverged)
        error = (
            frame.norm(frame[WorkRow.CORRECTION].__getitem__) * frame.method()[MethodEntry.ERROR]
        )
        with code.when(~(error <= 1.0), likely=False):
            self._failures.add(1)
            with code.when(self._failures < _RESTART):
                code.go_to(choice)
            self._wanted.set(_MOST_SHRINKAGE * frame.step)
            code.go_to(start)
        self._accept(time)
        self._write_outputs()
        self._floor_age.add(1)
        with code.when(self._floor_age >= _FLOOR_STEPS, likely=False):
            self._set_floors()
        self._weigh()
        with code.when(frame.is_stiff.equals(0)):
            self._weigh_stiffness((corrector.stiffness > _UNSTABLE).choose(1, -1))
        self._pause.add(-1)
        with code.when(self._pause > 0):
            frame.fill(frame[WorkRow.LAST_CORRECTION], frame[WorkRow.CORRECTION].__getitem__)
            code.go_to(attempt)
        code.place(choice)
        self._choose(error)
        code.go_to(attempt)
        code.place(unconverged)
        self._after_divergence()
        code.go_to(attempt)
        return code.end(-1)

    def _take_turns(self) -> None:
        self._turn.add(1)
        with self._code.when(self._turn > self._frame.given["turn"], likely=False):
            self._turn.set(0)
            let_threads_run(self._code)

    def _set_floors(self) -> None:
        """Multiplies a covariance's absolute tolerance by √(Var a Var b), where that is over 1.

        Independent a and b have 0, as a difference of terms of that size. To follow their
        rounding would take ever shorter steps.
        """
        frame, code = self._frame, self._code
        rows = WorkRow.HISTORY, WorkRow.FLOOR, WorkRow.LEAST_FLOOR
        state, floor, least = (frame[row].of_type(REAL) for row in rows)
        with code.range(0, frame.given["pairs"]) as pair:
            both, a, b = (frame.given["spreads"][3 * pair + i] for i in range(3))
            spread = code.maths("llvm.sqrt.f64", function_value("abs", [state[a] * state[b]]))
            floor[both] = least[both] * larger(spread, 1.0)
        self._floor_age.set(0)

    def _weigh(self) -> None:
        frame = self._frame
        state, floor = frame[WorkRow.HISTORY], frame[WorkRow.FLOOR]
        rtol = in_every_lane(frame.given["rtol"])
        frame.fill(frame[WorkRow.WEIGHTS], lambda i: 1.0 / (rtol * magnitudes(state[i]) + floor[i]))

    def _start(self) -> None:
        """At order 1, whose error is about the square of a state's relative change."""
        frame, slope = self._frame, self._frame[WorkRow.SLOPE]
        frame.evaluate(frame[WorkRow.HISTORY], frame.true_time(frame.time))
        root = self._code.maths("llvm.sqrt.f64", frame.given["rtol"])
        guess = smaller(
            1.0 / (root * frame.norm(slope.__getitem__)), root * (self._end - frame.time)
        )
        self._wanted.set(smaller(guess, self._wanted))
        frame.fill(frame[WorkRow.HISTORY + 1], slope.__getitem__)
        frame.step.set(1.0)
        frame.order.set(1)
        self._pause.set(2)

    def _resize(self) -> Number:
        """Scales the history to the next step, and gives the time at which that ends."""
        frame, code = self._frame, self._code
        step, left = smaller(self._wanted, frame.given["longest"]), self._end - frame.time
        is_last = _STRETCH * step >= left
        step = is_last.choose(left, step)
        time = is_last.choose(self._end, frame.time + step)
        self._attempts.add(1)
        is_stuck = (self._attempts > STEPS_BETWEEN_OUTPUTS) | (self._failures > _FAILURES)
        with code.when(is_stuck | ~(time > frame.time), likely=False):
            frame.finish(self._outputs)
        with code.when(step.differs(frame.step)):
            ratio, power = step / frame.step, code.variable(1.0)
            with code.range(1, frame.order + 1) as j:
                power.set(power * ratio)
                row = frame[WorkRow.HISTORY + j]
                frame.fill(row, lambda i: in_every_lane(power) * row[i])
            frame.step.set(step)
            self._pause.set(frame.order + 1)
        self._wanted.set(step)
        return time

    def _predict(self) -> None:
        frame, taylor = self._frame, self._code.table(taylor_table().ravel().tolist())
        with self._code.range(0, frame.order + 1) as j:
            out, history = frame[WorkRow.PREDICTED + j], frame[WorkRow.HISTORY + j]
            frame.combine(out, history, taylor + j * DEPTH, frame.order + 1 - j)

    def _accept(self, time: Number) -> None:
        frame, correction = self._frame, self._frame[WorkRow.CORRECTION]
        with self._code.range(0, frame.order + 1) as j:
            predicted, weight = frame[WorkRow.PREDICTED + j], in_every_lane(frame.method()[j])
            frame.fill(frame[WorkRow.HISTORY + j], lambda i: predicted[i] + weight * correction[i])
        frame.time.set(time)
        self._failures.set(0)
        self._corrector.age.add(1)

    def _write_outputs(self) -> None:
        """y(t + sh) = Σ zⱼ sʲ, at the output times that the step has passed."""
        frame, code, outputs = self._frame, self._code, self._outputs
        powers, state = code.scratch(DEPTH), frame[WorkRow.STATE]
        with code.repeat(lambda: frame.output_time(outputs) <= frame.time):
            share = (frame.output_time(outputs) - frame.time) / frame.step
            power = code.variable(1.0)
            with code.range(0, frame.order + 1) as j:
                powers[j] = power
                power.set(power * share)
            frame.combine(state, frame[WorkRow.HISTORY], powers, frame.order + 1)
            row = frame.given["rows"] + outputs * frame.size
            with code.range(0, frame.size) as i:
                row[i] = state.of_type(REAL)[i]
            outputs.add(1)
            self._attempts.set(0)
            with code.when(outputs.equals(frame.given["count"]), likely=False):
                frame.finish(self._outputs)

    def _weigh_stiffness(self, evidence: Number) -> None:
        """Changes to BDF if the system is stiff, and enough steps are left to make that pay."""
        frame, code, total = self._frame, self._code, self._evidence + evidence
        self._evidence.set((total > 0).choose(total, 0))
        pays = self._end - frame.time > frame.given["worth"] * frame.step
        has_lasted = self._evidence.real() >= _STAKE * frame.given["worth"]
        with code.when((self._evidence >= _EVIDENCE) & has_lasted & pays, likely=False):
            with code.when(frame.given["linear"].equals(LinearSolver.NONE)):
                frame.finish(self._outputs)
            frame.is_stiff.set(1)
            frame.order.set((frame.order < HIGHEST_BDF).choose(frame.order, HIGHEST_BDF))
            self._pause.set(frame.order + 2)

    def _after_divergence(self) -> None:
        """Tries again with a new Jacobian, or if it was new with a shorter step."""
        frame, code, corrector = self._frame, self._code, self._corrector
        self._failures.add(1)
        with code.when(frame.is_stiff.equals(0) | corrector.age.equals(0)):
            self._wanted.set(_UNCONVERGED * frame.step)
        with code.when(frame.is_stiff.equals(0)):
            self._weigh_stiffness(code.constant(_EVIDENCE // 2))
        corrector.renew()

    def _choose(self, error: Number) -> None:
        """Takes the order that allows the longest step. An error of order q goes as h^(q+1)."""
        frame, code, method = self._frame, self._code, self._frame.method()
        order, has_failed = frame.order.now(), self._failures > 0
        correction, last = frame[WorkRow.CORRECTION], frame[WorkRow.LAST_CORRECTION]
        errors = (
            frame.norm(frame[WorkRow.HISTORY + order].__getitem__)
            * method[MethodEntry.ERROR_BELOW],
            error,
            frame.norm(lambda i: correction[i] - last[i]) * method[MethodEntry.ERROR_ABOVE],
        )
        below, same, above = (
            code.maths("pow", each, -1.0 / (order + shift).real()) / margin
            for shift, (each, margin) in enumerate(zip(errors, _MARGINS, strict=True))
        )
        # For an order that does not exist the factor is 0 or NaN, which wins no comparison.
        falls = below > same
        best = falls.choose(below, same)
        rises = (above > best) & ~has_failed
        best = rises.choose(above, best)
        frame.fill(last, correction.__getitem__)
        self._pause.set(_PAUSE)
        with code.when(has_failed | (best >= _LEAST_GROWTH)):
            with code.when(rises):
                weight = in_every_lane(method[order] / (order + 1).real())
                frame.fill(frame[WorkRow.HISTORY + 1 + order], lambda i: weight * correction[i])
            frame.order.add(rises.choose(1, falls.choose(-1, 0)))
            most = has_failed.choose(_LEAST_SHRINKAGE, self._growth)
            self._wanted.set(frame.step * smaller(larger(best, _MOST_SHRINKAGE), most))
            self._growth.set(_MOST_GROWTH)
            self._pause.set(frame.order + 1)
