"""Integrates a closed system through its step changes, and finds where it breaks down."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import TIME
from compartor_nb.locks import cached_property
from compartor_nb.lpac.initial import initial_parameters, initial_state
from compartor_nb.lpac.passages import passage_values
from compartor_nb.lpac.system import Dynamics
from compartor_nb.network.ages import with_age
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product
from compartor_nb.ode.course import Course, Failure
from compartor_nb.ode.diagnosis import Ending, breakdown, diagnosis, with_advice
from compartor_nb.ode.integrator import Integrator
from compartor_nb.ode.poles import Poles
from compartor_nb.ode.right_hand_side import RightHandSide
from compartor_nb.ode.sinking import DEPTHS, SUNKEN, Dip, ValidRows, amplified_dip
from compartor_nb.ode.units import Units, units_in
from compartor_nb.ode.validity import Monitor
from compartor_nb.schedule.phases import Phase
from compartor_nb.schedule.pulses import TOO_MANY_PULSES
from compartor_nb.schedule.schedule import Schedule

#: Validity is tested at least this many times along a solution, however few times are asked for.
_CHECKS = 100
_ZOOMS, _ZOOM_POINTS, _RETRIES = 4, 33, 5
#: Work that is granted once the budget is spent, to find how far the solution is valid.
_RESERVE = 1e9
#: The errors of many passages add up, and sensitivities take differences of them.
_PASSAGE_RTOL = 1e-11
#: For a fine solve: the tolerance, the factor on the absolute one, and the work. It gives up soon,
#: since rounding in a slope may put such tolerances out of reach.
_FINE_RTOL, _FINE_DEPTH, _FINE_WORK = 1e-12, 1e-15, 2e8
#: Within reach of stiff equations too.
_SURE_RTOL = 1e-9
#: A solve is repeated, this often at most, if a real stays below this share of its unit.
_SMALLER_UNIT, _RESCALINGS = 0.01, 10
_UNSEEN = np.array([np.inf])


def check_rtol(rtol: float) -> None:
    if not isinstance(rtol, (float, numbers.Real)) or not 1e-13 <= rtol <= 1e-2:
        raise ModelError(f"rtol is a number from 1e-13 to 1e-2, not {rtol!r}.")


class _Pass(NamedTuple):
    states: Array
    failure: Failure | None
    #: The last valid state before the failure.
    last: Array
    #: The least of all means after the start.
    lowest: float
    #: The largest size of each state.
    peaks: Array
    crosses_a_pole: bool


class Solver:
    """Compiled once for a system, and then good for any parameters, times and initial state."""

    def __init__(
        self,
        network: Network,
        dynamics: Dynamics,
        caps_spread: bool,
        passing: "Solver | None" = None,
    ) -> None:
        """``passing`` solves the equations of ``lpac.passages``, for the same states."""
        self.network, self._passing = network, passing
        self.columns = {product: column for column, product in enumerate(dynamics.states)}
        self.right_hand_side = RightHandSide(dynamics, list(network.parameters), network)
        self.monitor = Monitor(network, self.columns, caps_spread)
        self.uses_time = any(f.expression.has(TIME) for f in dynamics.formulas.values())
        self._dynamics, self._poles = dynamics, Poles(network, self.columns)
        #: The means are the first states.
        self._means = sum(len(product) == 1 for product in self.columns)
        self._initial_parameters = initial_parameters(network)
        self._usual_initial = network.initial, network.initial_bulk
        self._usual_start = lru_cache(maxsize=8)(self._start_from)

    def initial_state(self, network: Network, values: Mapping[str, float]) -> Array:
        if self.network.is_aged and not network.is_aged:
            network = with_age(network)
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
        state = self.initial_state(network, schedule.params)
        plain, found = self._rescaled(state, schedule, times, rtol)
        if found.crosses_a_pole and rtol > _FINE_RTOL:
            finer = self._rescaled(state, schedule, times, _FINE_RTOL)
            plain, found = (plain, found) if finer[0].budget.is_spent else finer
        (states, failure, last, *_), units = found, plain.system.units
        if failure and self._is_below_one(last) and not plain.budget.is_spent and self._rounded:
            rounded = self._integrator(self._rounded.in_units(units), rtol, plain.end)
            rounded.budget = plain.budget
            further = self._resolved(rounded, state, schedule, times)
            if further.failure is None or further.failure.time > failure.time:
                states, failure = further.states, further.failure
        failure = failure and with_advice(failure, network, schedule)
        return Course(times, self.columns, states, rtol, failure, units=units)

    def _rescaled(
        self, state: Array, schedule: Schedule, times: Array, rtol: float
    ) -> tuple[Integrator, _Pass]:
        """Solves in the units of the start, and again for as long as a real proves far smaller."""
        units = units_in(self.network, self.columns, state[None])
        tried: list[tuple[Integrator, _Pass]] = []
        for _ in range(_RESCALINGS):
            system = self.right_hand_side.in_units(units)
            integrator = self._integrator(system, rtol, float(times[-1]))
            found = self._resolved(integrator, state, schedule, times)
            if tried and integrator.budget.is_spent:
                # A real that is nothing but rounding cannot be followed in its own unit.
                break
            tried.append((integrator, found))
            seen = units_in(self.network, self.columns, found.peaks[None])
            if not any(unit < _SMALLER_UNIT * units.get(name, 1) for name, unit in seen.items()):
                break
            units = {**units, **{name: min(u, units.get(name, 1)) for name, u in seen.items()}}
        return tried[-1]

    def solve_finely(
        self, network: Network, schedule: Schedule, times: Array, units: Units, is_last: bool
    ) -> tuple[Course, float]:
        """As far as floating point goes, or NaN. With the factor on its absolute tolerance.

        If it ``is_last``, it asks for fewer digits and does not give up early.
        """
        rtol = _SURE_RTOL if is_last else _FINE_RTOL
        fine = self._integrator(self.right_hand_side.in_units(units), rtol, float(times[-1]))
        fine.budget.left = fine.budget.left if is_last else _FINE_WORK
        variables = tuple(product[0] for product in self.columns)
        fine.deepen(Dip(0.0, variables, _FINE_DEPTH), self.columns)
        state = self.initial_state(network, schedule.params)
        states = self._resolved(fine, state, schedule, times).states
        rtol = max(rtol, _PASSAGE_RTOL) if self._passing else rtol
        course = Course(times, self.columns, states, rtol, units=units)
        return course, 1.0 if self._passing else _FINE_DEPTH

    def _integrator(self, system: RightHandSide, rtol: float, end: float) -> Integrator:
        return Integrator(self.network, self.uses_time, system, rtol, end)

    def _is_below_one(self, state: Array) -> bool:
        """Whether a mean is, or a mean content."""
        size = state[self.columns["N",]] if ("N",) in self.columns else 0.0
        return bool(state[: self._means].min() < max(size, 1.0))

    @cached_property
    def _rounded(self) -> RightHandSide | None:
        """The same equations with roots rounded off below a count of 1, if there are roots."""
        dynamics = self._dynamics
        if not (formulas := dynamics.rounded()):
            return None
        dynamics = replace(dynamics, formulas={**dynamics.formulas, **formulas})
        return RightHandSide(dynamics, list(self.network.parameters), self.network)

    def _resolved(
        self, integrator: Integrator, state: Array, schedule: Schedule, times: Array
    ) -> _Pass:
        """Solves again with a smaller absolute tolerance, for as long as the result hangs on it."""
        deeper = iter(DEPTHS)
        while True:
            found, stretches = self._through_phases(integrator, state.copy(), schedule, times)
            depth, system = integrator.depth, integrator.system
            if found.lowest >= SUNKEN * depth:
                return found
            if not (dip := amplified_dip(system, self.columns, stretches, depth, self.uses_time)):
                return found
            if integrator.budget.is_spent or not (depth := next(deeper, 0.0)):
                break
            integrator.deepen(dip._replace(depth=depth), self.columns)
        if found.failure and found.failure.time <= dip.start:
            return found
        found.states[times > dip.start] = np.nan
        name = self.monitor.labels[self.columns[dip.variables[:1]]][0]
        what = (
            f"the mean of {name} sinks too low to follow and is amplified again, so the numbers "
            "from there on cannot be trusted"
        )
        return found._replace(failure=breakdown(dip.start, name, what))

    def _through_phases(
        self, integrator: Integrator, state: Array, schedule: Schedule, times: Array
    ) -> tuple[_Pass, list[ValidRows]]:
        states, stretches = np.empty((len(times), len(state))), []
        run, widest_gap = _Run(self, integrator, state), integrator.end / _CHECKS
        for phase, stop, outputs in schedule.stretches(times):
            self._begin(state, phase, integrator.system.units)
            marks = integrator.enter(phase, phase.start, stop)
            grid, wanted = _grid(phase.start, stop, times[outputs], widest_gap, marks)
            rows, failure = run.advance(state, grid, phase)
            stretches.append(ValidRows(phase, grid, rows))
            if failure:
                positions = np.arange(len(grid))[wanted]
                valid = rows[positions[positions < len(rows)]]
                states[outputs.start :] = np.nan
                states[outputs][: len(valid)] = valid
                break
            states[outputs], state = rows[wanted], rows[-1].copy()
        crosses = self._poles.are_crossed(stretches)
        return _Pass(states, failure, run.last, run.lowest.item(), run.peaks, crosses), stretches

    def continued(self, state: Array, schedule: Schedule, times: Array) -> Array:
        """The states at ``times``, from this one at the first of them. Validity is not tested."""
        states, state = np.full((len(times), len(state)), np.nan), state.copy()
        units = units_in(self.network, self.columns, state[None])
        integrator = self._integrator(self.right_hand_side.in_units(units), 1e-9, times[-1])
        for phase, stop, outputs in schedule.stretches(times):
            if phase.start > times[0]:
                self._begin(state, phase, units)
            if stop >= times[0]:
                grid, wanted = _grid(max(phase.start, times[0]), stop, times[outputs], np.inf)
                integrator.enter(phase, phase.start, stop)
                rows = integrator.integrate(state, grid, phase)
                if len(rows) < len(grid):
                    break
                states[outputs], state = rows[wanted], rows[-1].copy()
        return states

    def _begin(self, state: Array, phase: Phase, units: Units) -> None:
        """Does to the state what the step changes at the start of the phase do."""
        if self._passing and phase.acts_on_compartments:
            self._passing.pass_through(state, self.columns, phase, units)
        change_bulk(state, self.columns, phase)

    def pass_through(
        self, state: Array, columns: Mapping[Product, int], phase: Phase, units: Units
    ) -> None:
        """For the solver of a passage: changes another solver's state, or makes it NaN."""
        own = [columns[product] for product in self.columns]
        instant = Phase(0.0, passage_values(self.network, phase))
        integrator = self._integrator(self.right_hand_side.in_units(units), _PASSAGE_RTOL, 1.0)
        integrator.enter(instant, 0.0, 1.0)
        rows = integrator.integrate(state[own], np.array([0.0, 1.0]), instant)
        state[own] = rows[1] if len(rows) == 2 else np.nan


def change_bulk(
    state: Any, columns: Mapping[Product, int], phase: Phase, number: Callable[..., Any] = float
) -> None:
    """Adds the phase's doses and sets its counts, in a state of this kind of number."""
    for name, amount in phase.doses.items():
        if (name,) in columns:
            state[columns[name,]] += number(float(amount))
    for name, count in phase.bulk_counts.items():
        for product, column in columns.items():
            if name in product:
                state[column] = number(float(count) if len(product) == 1 else 0.0)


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
    """One pass through the phases, which tests validity as it goes."""

    def __init__(self, solver: Solver, integrator: Integrator, state: Array) -> None:
        self._solver, self._integrator = solver, integrator
        #: Validity is tested on the states in their units.
        self._units = integrator.system.state_units
        self._peaks = np.abs(state) / self._units
        #: The last valid state, once there is a failure.
        self.last = state
        self.lowest = _UNSEEN.copy()

    @property
    def peaks(self) -> Array:
        return self._peaks * self._units

    def advance(self, state: Array, grid: Array, phase: Phase) -> tuple[Array, Failure | None]:
        """The states on the grid for as long as they are valid, and why they end early."""
        if self._integrator.pieces is None:
            return state[None], breakdown(phase.start, TIME.name, TOO_MANY_PULSES)
        budget = self._integrator.budget
        rows, violation = self._valid_rows(state, grid, phase)
        ending = Ending(state, float(grid[0]), 0.0, phase, violation) if not len(rows) else None
        for retries_left in range(_RETRIES, -1, -1):
            if len(rows) == len(grid):
                return rows, None
            if ending or not len(rows):
                break
            start, stop = grid[len(rows) - 1 : len(rows) + 1]
            if was_spent := budget.is_spent:
                budget.left = _RESERVE
            state, time, gap, closer = self._zoom(rows[-1], start, stop, phase)
            if was_spent:
                budget.left = -1.0
            if time < stop or not retries_left or budget.is_spent:
                ending = Ending(state, time, gap, phase, closer or violation, budget.is_spent)
                break
            # Only a trial step had gone astray, so carry on from here.
            more, violation = self._valid_rows(state, grid[len(rows) :], phase)
            rows = np.vstack([rows, more])
        assert ending
        solver, system, self.last = self._solver, self._integrator.system, ending.state
        labels = solver.monitor.labels
        return rows, diagnosis(solver.network, solver.columns, labels, system, ending)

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
        rows = self._integrator.integrate(state, grid, phase)
        scaled = rows / self._units if self._integrator.system.units else rows
        violation = self._solver.monitor.first_violation(
            scaled, self._integrator.rtol, self._peaks, self.lowest
        )
        rows = rows[: violation.row] if violation else rows
        return rows, violation[1:] if violation and violation.description else None
