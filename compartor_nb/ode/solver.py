"""Integrates a closed system through its step changes, and finds where it breaks down."""

import bisect
import numbers
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.locks import cached_property, fork_safe_lock
from compartor_nb.lpac.initial import initial_parameters, initial_state
from compartor_nb.lpac.system import Dynamics
from compartor_nb.network.network import Network
from compartor_nb.network.pulses import TOO_MANY_PULSES, Piece, pieces
from compartor_nb.network.schedule import Phase, Schedule
from compartor_nb.network.symbols import TIME
from compartor_nb.ode.budget import Budget
from compartor_nb.ode.course import Array, Course, Failure, absolute_tolerance
from compartor_nb.ode.diagnosis import Ending, breakdown, diagnosis, with_advice
from compartor_nb.ode.dips import DEPTHS, SUNKEN, Dip, Stretch, amplified_dip
from compartor_nb.ode.explicit import LARGE, explicit_rows
from compartor_nb.ode.formulas import Controls
from compartor_nb.ode.right_hand_side import RightHandSide
from compartor_nb.ode.validity import Monitor

#: Validity is tested at least this many times along a solution, however few times are asked for.
_CHECKS = 100
_STEPS_BETWEEN_CHECKS = 20_000
#: A rate that depends on t is looked at this often at least, for what ``pulses`` cannot locate.
_LOOKS_AT_TIME = 1000
#: Older LSODA builds are not safe for threads.
_ONE_AT_A_TIME = fork_safe_lock()
#: With more equations LSODA takes differences in its own matrix, which spares a second one.
_LARGEST_JACOBIAN = 4000
_ZOOMS, _ZOOM_POINTS, _RETRIES = 4, 33, 5
#: Work that is granted once the budget is spent, to find how far the solution is valid.
_RESERVE = 1e9
#: The work of starting the integrator.
_PER_START = 40_000
#: Up to this many pieces, validity is also tested at the ends and in the middle of each.
_CHECKED_PIECES = 2000
_NONE = np.empty(0)


def check_rtol(rtol: float) -> None:
    if not isinstance(rtol, (float, numbers.Real)) or not 1e-13 <= rtol <= 1e-2:
        raise ModelError(f"rtol is a number from 1e-13 to 1e-2, not {rtol!r}.")


class Solver:
    """Compiled once for a system, and then good for any parameters, times and initial state."""

    def __init__(self, network: Network, dynamics: Dynamics, caps_spread: bool) -> None:
        self.network = network
        self.columns = {product: column for column, product in enumerate(dynamics.states)}
        self.right_hand_side = RightHandSide(dynamics, list(network.parameters))
        self.monitor = Monitor(network, self.columns, caps_spread)
        self.uses_time = any(f.expression.has(TIME) for f in dynamics.formulas.values())
        self._dynamics = dynamics
        #: The means are the first states.
        self._means = sum(len(product) == 1 for product in self.columns)
        self._initial_parameters = initial_parameters(network)
        self._usual_initial = network.initial, network.initial_bulk
        self._usual_start = lru_cache(maxsize=8)(self._start_from)

    def initial_state(self, network: Network, values: Mapping[str, float]) -> Array:
        if (network.initial, network.initial_bulk) != self._usual_initial:
            return np.array(initial_state(network, list(self.columns), values))
        return self._usual_start(tuple(values[name] for name in self._initial_parameters)).copy()

    def _start_from(self, values: tuple[float, ...]) -> Array:
        named = dict(zip(self._initial_parameters, values, strict=True))
        return np.array(initial_state(self.network, list(self.columns), named))

    def solve(self, network: Network, schedule: Schedule, times: Array, rtol: float) -> Course:
        """``network`` is this solver's, or the same with another initial state."""
        if len(times) * len(self.columns) > limits.OUTPUT_VALUES:
            raise ModelError(f"{len(times):,} output times are too many for this system.")
        state, budget = self.initial_state(network, schedule.params), Budget()
        run = _Run(self, self.right_hand_side, rtol, float(times[-1]), budget)
        states, failure = self._resolved(run, state, schedule, times)
        if failure and run.ended_below_one and not budget.is_spent and self._rounded:
            run = _Run(self, self._rounded, rtol, run.end, budget)
            further = self._resolved(run, state, schedule, times)
            if further[1] is None or further[1].time > failure.time:
                states, failure = further
        failure = failure and with_advice(failure, network, schedule)
        return Course(times, self.columns, states, rtol, failure)

    @cached_property
    def _rounded(self) -> RightHandSide | None:
        """The same equations with roots rounded off below a count of 1, if there are roots."""
        dynamics = self._dynamics
        if not (formulas := dynamics.rounded()):
            return None
        dynamics = replace(dynamics, formulas={**dynamics.formulas, **formulas})
        return RightHandSide(dynamics, list(self.network.parameters))

    def _resolved(
        self, run: "_Run", state: Array, schedule: Schedule, times: Array
    ) -> tuple[Array, Failure | None]:
        """Solves again with a smaller absolute tolerance, for as long as the result hangs on it."""
        deeper = iter(DEPTHS)
        while True:
            states, failure, stretches = self._through_phases(run, state.copy(), schedule, times)
            lows = (each.rows[1:, : self._means].min(initial=np.inf) for each in stretches)
            if min(lows) >= SUNKEN * run.depth:
                return states, failure
            dip = amplified_dip(run.system, self.columns, stretches, run.depth, self.uses_time)
            if dip is None:
                return states, failure
            if run.budget.is_spent or not (depth := next(deeper, 0.0)):
                break
            run.deepen(dip._replace(depth=depth))
        if failure and failure.time <= dip.start:
            return states, failure
        states[times > dip.start] = np.nan
        name = self.monitor.labels[self.columns[dip.variables[:1]]][0]
        what = f"the mean of {name} sinks too low to follow and is amplified again, so the numbers"
        return states, breakdown(dip.start, name, f"{what} from there on cannot be trusted")

    def _through_phases(
        self, run: "_Run", state: Array, schedule: Schedule, times: Array
    ) -> tuple[Array, Failure | None, list[Stretch]]:
        states, stretches = np.empty((len(times), len(state))), []
        run.peaks = np.abs(state)
        for phase, stop, outputs in schedule.stretches(times):
            self.set_bulk_counts(state, phase)
            marks = run.enter(phase, phase.start, stop)
            grid, wanted = _grid(phase.start, stop, times[outputs], run.end / _CHECKS, marks)
            rows, failure = run.advance(state, grid, phase)
            stretches.append(Stretch(phase, grid, rows))
            if failure:
                positions = np.arange(len(grid))[wanted]
                valid = rows[positions[positions < len(rows)]]
                states[outputs.start :] = np.nan
                states[outputs][: len(valid)] = valid
                break
            states[outputs], state = rows[wanted], rows[-1].copy()
        return states, failure, stretches

    def continued(self, state: Array, schedule: Schedule, times: Array) -> Array:
        """The states at ``times``, from this one at the first of them. Validity is not tested."""
        states, state = np.full((len(times), len(state)), np.nan), state.copy()
        run = _Run(self, self.right_hand_side, 1e-9, times[-1], Budget())
        for phase, stop, outputs in schedule.stretches(times):
            if phase.start > times[0]:
                self.set_bulk_counts(state, phase)
            if stop >= times[0]:
                grid, wanted = _grid(max(phase.start, times[0]), stop, times[outputs], np.inf)
                run.enter(phase, phase.start, stop)
                rows = run.integrate(state, grid, phase)
                if len(rows) < len(grid):
                    break
                states[outputs], state = rows[wanted], rows[-1].copy()
        return states

    def set_bulk_counts(self, state: Array, phase: Phase) -> None:
        for name, count in phase.bulk_counts.items():
            for product, column in self.columns.items():
                if name in product:
                    state[column] = count if len(product) == 1 else 0.0


def _grid(
    start: float, stop: float, outputs: Array, widest_gap: float, marks: Sequence[float] = ()
) -> tuple[Array, Any]:
    """Distinct times from start to stop with no wide gap, and the index of the outputs in them."""
    before = [] if len(outputs) and outputs[0] == start else [start]
    after = [] if len(outputs) and outputs[-1] == stop else [stop]
    grid = np.concatenate([before, outputs, after]) if before or after else outputs
    gaps = grid[1:] - grid[:-1]
    if len(gaps) and gaps[gaps.argmax()] > 1.5 * widest_gap:
        grid = np.append(grid, np.linspace(start, stop, int((stop - start) / widest_gap) + 2))
    elif len(gaps) and gaps[gaps.argmin()] > 0 and not marks:
        return grid, slice(len(before), len(before) + len(outputs))
    grid = np.unique(np.append(grid, marks) if marks else grid)
    return grid, np.searchsorted(grid, outputs)


class _Run:
    """One pass through the phases, with one right-hand side."""

    def __init__(
        self, solver: Solver, system: RightHandSide, rtol: float, end: float, budget: Budget
    ) -> None:
        self._solver, self._rtol = solver, rtol
        self.system, self.end, self.budget = system, end, budget
        #: The largest size of each state so far.
        self.peaks = _NONE
        #: Whether a mean, or a mean content, was below 1 where the run failed.
        self.ended_below_one = False
        #: From the start of a dip on, the factors on the absolute tolerance, and the least of them.
        self._deep_from, self._scale, self.depth = np.inf, _NONE, 1.0
        #: Of the present phase. None if there are too many.
        self._pieces: list[Piece] | None = []
        # A failure is diagnosed here. Unlike catch_warnings, a filter is safe for threads.
        warnings.filterwarnings("ignore", category=ODEintWarning, module=__name__)

    def deepen(self, dip: Dip) -> None:
        deep = [not set(product).isdisjoint(dip.variables) for product in self._solver.columns]
        self._scale = np.where(deep, dip.depth, self._scale if len(self._scale) else 1.0)
        self._deep_from, self.depth = min(self._deep_from, dip.start), dip.depth

    def enter(self, phase: Phase, start: float, stop: float) -> list[float]:
        """Cuts a phase into pieces, and gives the further times at which to test validity."""
        found: list[Piece] | None = [Piece(start, stop, np.inf)]
        if self._solver.uses_time:
            network, longest = self._solver.network, self.end / _LOOKS_AT_TIME
            found = pieces(network, phase.values, start, stop, longest)
        for index, piece in enumerate(found or ()):
            if found and piece.start < (cut := self._deep_from) < piece.stop:
                found[index : index + 1] = piece._replace(stop=cut), piece._replace(start=cut)
        self._pieces = found
        if not found or not 1 < len(found) <= _CHECKED_PIECES:
            return []
        return [time for left, right, _ in found for time in (left, (left + right) / 2, right)]

    def advance(self, state: Array, grid: Array, phase: Phase) -> tuple[Array, Failure | None]:
        """The states on the grid for as long as they are valid, and why they end early."""
        if self._pieces is None:
            return state[None], breakdown(phase.start, TIME.name, TOO_MANY_PULSES)
        rows, violation = self._valid_rows(state, grid, phase)
        ending = Ending(state, float(grid[0]), 0.0, phase, violation) if not len(rows) else None
        for retries_left in range(_RETRIES, -1, -1):
            if len(rows) == len(grid):
                return rows, None
            if ending or not len(rows):
                break
            start, stop = grid[len(rows) - 1 : len(rows) + 1]
            if was_spent := self.budget.is_spent:
                self.budget.left = _RESERVE
            state, time, gap, closer = self._zoom(rows[-1], start, stop, phase)
            if was_spent:
                self.budget.left = -1.0
            if time < stop or not retries_left or self.budget.is_spent:
                ending = Ending(state, time, gap, phase, closer or violation, self.budget.is_spent)
                break
            # Only a trial step had gone astray, so carry on from here.
            more, violation = self._valid_rows(state, grid[len(rows) :], phase)
            rows = np.vstack([rows, more])
        assert ending
        solver = self._solver
        means = [ending.state[column] for p, column in solver.columns.items() if not p[1:]]
        size = ending.state[solver.columns["N",]] if ("N",) in solver.columns else 0.0
        self.ended_below_one = bool(min(means) < max(size, 1.0))
        labels = solver.monitor.labels
        return rows, diagnosis(solver.network, solver.columns, labels, self.system, ending)

    def _zoom(
        self, state: Array, time: float, stop: float, phase: Phase
    ) -> tuple[Array, float, float, tuple[str, str] | None]:
        """The last valid state before ``stop``, its time to within a gap, and what is wrong."""
        violation = None
        for _ in range(_ZOOMS):
            gap = (stop - time) / (_ZOOM_POINTS - 1)
            grid = np.unique(np.linspace(time, stop, _ZOOM_POINTS))
            rows, closer = self._valid_rows(state, grid, phase)
            violation = closer or violation
            if len(rows):
                state, time = rows[-1], grid[len(rows) - 1]
            if not 0 < len(rows) < len(grid):
                break
            stop = grid[len(rows)]
        return state, float(time), gap, violation

    def _valid_rows(
        self, state: Array, grid: Array, phase: Phase
    ) -> tuple[Array, tuple[str, str] | None]:
        rows = self.integrate(state, grid, phase)
        violation = self._solver.monitor.first_violation(rows, self._rtol, self.peaks)
        rows = rows[: violation.row] if violation else rows
        return rows, violation[1:] if violation and violation.description else None

    def integrate(self, state: Array, grid: Array, phase: Phase) -> Array:
        """The states on the grid. Rows that the integrator failed are left off."""
        if (found := self._pieces) is None:
            return state[None]
        if len(found) == 1 and found[0].start <= grid[0] and grid[-1] <= found[0].stop:
            return self._in_piece(state, grid, phase, found[0], shifted=self.depth < 1)
        rows, done = np.empty((len(grid), len(state))), 0
        for piece in found[bisect.bisect_right(found, grid[0], key=lambda each: each.stop) :]:
            start, stop = max(piece.start, grid[0]), min(piece.stop, grid[-1])
            if start >= stop:
                break
            first, last = np.searchsorted(grid, [start, stop], side="right")
            # Across a jump's own width the state stands still.
            rows[done:first] = state
            times = np.concatenate([[start], grid[first:last], [stop]])
            times = times[:-1] if times[-2] == stop else times
            more = self._in_piece(state, times, phase, piece, shifted=True)
            done = min(last, first + len(more) - 1)
            rows[first:done], state = more[1 : 1 + done - first], more[-1]
            if len(more) < len(times) or not np.isfinite(state).all():
                return rows[:done]
        rows[done:] = state
        return rows

    def _in_piece(
        self, state: Array, grid: Array, phase: Phase, piece: Piece, shifted: bool
    ) -> Array:
        """If ``shifted``, the integrator's own time starts from 0."""
        system, budget, is_deep = self.system, self.budget, grid[0] >= self._deep_from
        origin, latest = (grid[0], piece.stop) if shifted else (0.0, np.inf)
        grid = grid - origin if shifted else grid
        # LSODA refuses a first output within rounding of the start.
        skipped = bisect.bisect_right(grid, grid[0] * (1 + 1e-14) + 1e-100) - 1
        if skipped == len(grid) - 1:
            return np.tile(state, (len(grid), 1))
        scale, depth = (self._scale, self.depth) if is_deep else (1.0, 1.0)
        times, rows = grid[skipped:], None
        controls = Controls(budget.left - _PER_START, system.price, origin, latest, depth)
        if len(state) >= LARGE:
            arguments = system.arguments(phase.values, controls=controls)
            rows = explicit_rows(
                lambda t, y: system.function(np.ascontiguousarray(y), t, *arguments).copy(),
                state,
                times,
                self._rtol,
                piece.longest,
                scale,
                lambda: system.allowance(arguments) < 0,
            )
            budget.left = system.allowance(arguments)
            controls = controls._replace(allowance=budget.left)
        if rows is None:
            rows = self._by_lsoda(state, times, phase, piece.longest, scale, controls)
        return np.vstack([np.tile(state, (skipped, 1)), rows]) if skipped else rows

    def _by_lsoda(
        self,
        state: Array,
        times: Array,
        phase: Phase,
        longest: float,
        scale: Array | float,
        controls: Controls,
    ) -> Array:
        """LSODA switches between stiff and non-stiff methods."""
        system, has_room = self.system, len(state) <= _LARGEST_JACOBIAN
        if not has_room:
            controls = controls._replace(price=system.stiff_price)
        arguments = system.arguments(phase.values, has_room, controls)
        with _ONE_AT_A_TIME:
            rows, report = odeint(
                system.function,
                state,
                times,
                args=arguments,
                Dfun=system.jacobian if has_room else None,
                col_deriv=True,
                rtol=self._rtol,
                atol=scale * absolute_tolerance(self._rtol),
                tcrit=times[-1:],
                hmax=longest if longest < np.inf else 0.0,
                mxstep=_STEPS_BETWEEN_CHECKS,
                full_output=True,
            )
        self.budget.left = system.allowance(arguments)
        if report["message"] == "Integration successful.":
            return rows
        return rows[: 1 + int((report["tcur"] >= times[1:]).argmin())]
