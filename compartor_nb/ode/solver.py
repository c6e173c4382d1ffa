"""Integrates a closed system through its step changes, and finds where it breaks down."""

import bisect
import numbers
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.locks import fork_safe_lock
from compartor_nb.lpac.initial import initial_parameters, initial_state
from compartor_nb.lpac.system import Dynamics
from compartor_nb.network.network import Network
from compartor_nb.network.schedule import Phase, Schedule
from compartor_nb.network.symbols import TIME
from compartor_nb.network.writer import transition_text
from compartor_nb.ode.course import Array, Course, Failure, absolute_tolerance
from compartor_nb.ode.explicit import LARGE, explicit_rows
from compartor_nb.ode.right_hand_side import RightHandSide
from compartor_nb.ode.validity import Monitor

#: Validity is tested at least this many times along a solution, however few times are asked for.
_CHECKS = 100
_STEPS_BETWEEN_CHECKS = 20_000
#: A rate that depends on t is looked at this often at least, so that no pulse is stepped over.
_LOOKS_AT_TIME = 1000
#: Older LSODA builds are not safe for threads.
_ONE_AT_A_TIME = fork_safe_lock()
#: With more equations LSODA takes differences in its own matrix, which spares a second one.
_LARGEST_JACOBIAN = 4000
_ZOOMS, _ZOOM_POINTS, _RETRIES = 4, 33, 5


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
        end = float(times[-1])
        state = self.initial_state(network, schedule.params)
        states, run = np.empty((len(times), len(state))), _Run(self, rtol, end, np.abs(state))
        for phase, stop, outputs in schedule.stretches(times):
            self.set_bulk_counts(state, phase)
            grid, wanted = _grid(phase.start, stop, times[outputs], end / _CHECKS)
            rows, failure = run.advance(state, grid, phase)
            if failure:
                positions = np.arange(len(grid))[wanted]
                valid = rows[positions[positions < len(rows)]]
                states[outputs.start :] = np.nan
                states[outputs][: len(valid)] = valid
                break
            states[outputs], state = rows[wanted], rows[-1].copy()
        return Course(times, self.columns, states, rtol, failure)

    def continued(self, state: Array, schedule: Schedule, times: Array) -> Array:
        """The states at ``times``, from this one at the first of them. Validity is not tested."""
        states, run = np.full((len(times), len(state)), np.nan), _Run(self, 1e-9, times[-1], state)
        state = state.copy()
        for phase, stop, outputs in schedule.stretches(times):
            if phase.start > times[0]:
                self.set_bulk_counts(state, phase)
            if stop >= times[0]:
                grid, wanted = _grid(max(phase.start, times[0]), stop, times[outputs], np.inf)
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


def _grid(start: float, stop: float, outputs: Array, widest_gap: float) -> tuple[Array, Any]:
    """Distinct times from start to stop with no wide gap, and the index of the outputs in them."""
    before = [] if len(outputs) and outputs[0] == start else [start]
    after = [] if len(outputs) and outputs[-1] == stop else [stop]
    grid = np.concatenate([before, outputs, after]) if before or after else outputs
    gaps = grid[1:] - grid[:-1]
    if len(gaps) and gaps[gaps.argmax()] > 1.5 * widest_gap:
        grid = np.append(grid, np.linspace(start, stop, int((stop - start) / widest_gap) + 2))
    elif len(gaps) and gaps[gaps.argmin()] > 0:
        return grid, slice(len(before), len(before) + len(outputs))
    grid = np.unique(grid)
    return grid, np.searchsorted(grid, outputs)


class _Run:
    def __init__(self, solver: Solver, rtol: float, end: float, peaks: Array) -> None:
        self._solver, self._rtol, self._peaks = solver, rtol, peaks
        self._longest_step = end / _LOOKS_AT_TIME if solver.uses_time else 0.0
        # A failure is diagnosed here. Unlike catch_warnings, a filter is safe for threads.
        warnings.filterwarnings("ignore", category=ODEintWarning, module=__name__)

    def advance(self, state: Array, grid: Array, phase: Phase) -> tuple[Array, Failure | None]:
        """The states on the grid for as long as they are valid, and why they end early."""
        rows, violation = self._valid_rows(state, grid, phase)
        for retries_left in range(_RETRIES, -1, -1):
            if len(rows) == len(grid):
                return rows, None
            if not len(rows):
                break
            start, stop = grid[len(rows) - 1 : len(rows) + 1]
            state, time, gap, closer = self._zoom(rows[-1], start, stop, phase)
            if time < stop or not retries_left:
                return rows, self._diagnosis(state, time, gap, phase, closer or violation)
            # Only a trial step had gone astray, so carry on from here.
            more, violation = self._valid_rows(state, grid[len(rows) :], phase)
            rows = np.vstack([rows, more])
        return rows, self._diagnosis(state, float(grid[0]), 0.0, phase, violation)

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
        violation = self._solver.monitor.first_violation(rows, self._rtol, self._peaks)
        rows = rows[: violation.row] if violation else rows
        return rows, violation[1:] if violation and violation.description else None

    def integrate(self, state: Array, grid: Array, phase: Phase) -> Array:
        """The states on the grid. Rows that the integrator failed are left off."""
        # LSODA refuses a first output within rounding of the start.
        skipped = bisect.bisect_right(grid, grid[0] * (1 + 1e-14) + 1e-100) - 1
        if skipped == len(grid) - 1:
            return np.tile(state, (len(grid), 1))
        times, right_hand_side, rows = grid[skipped:], self._solver.right_hand_side, None
        if len(state) >= LARGE:
            function, arguments = right_hand_side.function, right_hand_side.arguments(phase.values)
            rows = explicit_rows(
                lambda t, y: function(np.ascontiguousarray(y), t, *arguments).copy(),
                state,
                times,
                self._rtol,
                self._longest_step or np.inf,
            )
        if rows is None:
            rows = self._by_lsoda(state, times, phase)
        return np.vstack([np.tile(state, (skipped, 1)), rows]) if skipped else rows

    def _by_lsoda(self, state: Array, times: Array, phase: Phase) -> Array:
        """LSODA switches between stiff and non-stiff methods."""
        system, has_room = self._solver.right_hand_side, len(state) <= _LARGEST_JACOBIAN
        with _ONE_AT_A_TIME:
            rows, report = odeint(
                system.function,
                state,
                times,
                args=system.arguments(phase.values, matrix=has_room),
                Dfun=system.jacobian if has_room else None,
                col_deriv=True,
                rtol=self._rtol,
                atol=absolute_tolerance(self._rtol),
                tcrit=times[-1:],
                hmax=self._longest_step,
                mxstep=_STEPS_BETWEEN_CHECKS,
                full_output=True,
            )
        if report["message"] == "Integration successful.":
            return rows
        return rows[: 1 + int((report["tcur"] >= times[1:]).argmin())]

    def _diagnosis(
        self,
        state: Array,
        time: float,
        gap: float,
        phase: Phase,
        violation: tuple[str, str] | None,
    ) -> Failure:
        solver, network = self._solver, self._solver.network
        right_hand_side = solver.right_hand_side
        slope = right_hand_side.function(
            state.copy(), time, *right_hand_side.arguments(phase.values)
        )
        for ahead in () if violation else (0.0, gap, 1e3 * gap):
            with np.errstate(all="ignore"):
                probe = state + ahead * slope if ahead else state
            if not np.isfinite(probe).all():
                break
            for formula in right_hand_side.singular_formulas(probe, time + ahead, phase.values):
                index = formula.transitions[0]
                return Failure(
                    time,
                    network.labels[index],
                    f"{network.labels[index]} cannot be expanded at t = {time:.4g}"
                    f"{self._place(state)}: its rate, or a derivative of it, is not finite there. "
                    "Start from other counts, or keep the rate away from the singular point, as "
                    f"in sqrt(x + 1).\n    {transition_text(network, index)}",
                )
        if violation is None:
            with np.errstate(all="ignore"):
                growth = np.nan_to_num(np.abs(slope) / (np.abs(state) + 1), nan=np.inf)
            # The first state that changes about as fast as any is the simplest one to name.
            name = "*".join(solver.monitor.labels[int((growth >= growth.max() / 10).argmax())])
            violation = name, f"{name} blows up, or changes too fast to follow"
        return Failure(
            time,
            violation[0],
            f"The moment equations break down at t = {time:.4g}: {violation[1]}. "
            "Check that each rate is 0 where its transition is impossible; otherwise try another "
            "closure or order, or model.simulate.",
        )

    def _place(self, state: Array) -> str:
        network, columns = self._solver.network, self._solver.columns
        means = {p[0]: state[column] for p, column in columns.items() if len(p) == 1}
        shown = [f"{name} = {means[name]:.4g}" for name in ("N", *network.bulk) if name in means]
        for species in network.species if means.get("N", 0) > 0 else ():
            if (total := network.total(species)) in means:
                shown.append(f"{species} per compartment = {means[total] / means['N']:.4g}")
        return f" (mean {', '.join(shown)})" if shown else ""
