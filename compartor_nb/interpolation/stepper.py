"""The equations on one grid for one phase, ready to take steps.

The routines depend on the grid's shape alone, and are kept. So a solve with other parameters or
other nodes only works out its tables. No number passes from one solve to the next.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.interpolation.accuracy import ErrorMeasure, record_measure
from compartor_nb.interpolation.dynamics import GridDynamics, dynamics_of
from compartor_nb.interpolation.growth import GrowthLimit
from compartor_nb.interpolation.products import add_product
from compartor_nb.interpolation.rosenbrock import DIAGONAL, RosenbrockStep
from compartor_nb.interpolation.state import MEANS, State, readings
from compartor_nb.interpolation.system import GridSystem
from compartor_nb.interpolation.tables import OutcomeTable, OutcomeTables
from compartor_nb.interpolation.tape import Player, Tape

#: The key of the rows that read the reported variables off z.
_REPORTED_ROWS = "reported rows"


class Reports(NamedTuple):
    """What was read off the states, with a row for each."""

    #: Packed states of the variables.
    knots: Array
    #: For each transition, the share of the reactants at whose nodes it makes no sense.
    invalid_shares: Array


class _Routines:
    """``reported`` and ``measured`` are numbers of rows."""

    def __init__(
        self,
        dynamics: GridDynamics,
        shape: tuple[int, ...],
        fluctuating: bool,
        restricted: frozenset[OutcomeTable],
        reported: int,
        measured: int,
    ) -> None:
        # The recording calls the compiled rates, which live as long as this does.
        self.dynamics, self._tape = dynamics, (tape := Tape())
        self.system = system = GridSystem(tape, dynamics, shape, fluctuating, restricted)
        self.step = RosenbrockStep(tape, system)
        tape.copy(system.point, self.step.state)
        self.step.set_time(0.0)
        tape.repeat(system.linearisation)
        system.factorise()
        self.resizing = tape.routine()
        self.step.propose()
        self.error = record_measure(tape, system, self.step.error, reported, measured)
        self.attempt = tape.routine()
        tape.copy(self.step.state, system.point)
        self.knot = {"p": MEANS + reported if fluctuating else 1, "v": reported}
        self._record_report(math.prod(shape))
        self.acceptance = tape.routine()
        self.recording = tape.recording()

    def _record_report(self, weights: int) -> None:
        """In one array: the knot, then N and each transition's senseless choices of reactants."""
        tape, system, entries = self._tape, self.system, math.prod(self.knot.values())
        self.report = tape.array({"entry": entries + 1 + len(system.fluxes)})
        rows = tape.given(_REPORTED_ROWS, {"v": self.knot["v"], "r": system.packed["r"]})
        knot = self.report.split("entry", self.knot)
        tape.clear(self.report)
        if not system.fluctuating:
            add_product(tape, knot, [rows, system.point])
            return
        add_product(tape, knot.cut("p", 0, MEANS), [rows, system.point.cut("p", 0, MEANS)])
        sides = rows, system.covariance(system.point), rows.renamed({"v": "p", "r": "c"})
        add_product(tape, knot.cut("p", MEANS, self.knot["p"]), sides)
        add_product(tape, self.report.at("entry", entries), [system.mean.cut("r", 0, weights)])
        self.step.set_time(0.0)
        tape.repeat(system.rates_at_mean)
        for entry, flux in enumerate(system.fluxes, entries + 1):
            flux.add_senseless(self.report.at("entry", entry), system.mean)


#: A solve uses about six, of some 100 kB each.
_routines = lru_cache(maxsize=128)(_Routines)
#: With fewer choices of reactants than this, a share of them is mostly the integrator's error.
_FEWEST_CHOICES = 1e-3
#: For the budget: the Python around a step, around a piece with its spline, and around a phase.
_PER_STEP, _PER_START, _PER_PHASE = PER_CALL, 20 * PER_CALL, 30 * PER_CALL


class Stepper:
    """Holds a state, and reports the ``variables`` of each one that it accepts."""

    def __init__(
        self,
        tables: OutcomeTables,
        variables: Sequence[str],
        fluctuating: bool,
        measure: ErrorMeasure,
    ) -> None:
        network, grid, dynamics = tables.network, tables.grid, dynamics_of(tables.network.bare)
        spend(_PER_PHASE)
        sizes = len(variables), measure.rows
        routines = _routines(dynamics, grid.shape, fluctuating, dynamics.restricted(tables), *sizes)
        own = {_REPORTED_ROWS: readings(network, grid, variables, tables.values), **measure.arrays}

        def given(key: Any) -> Any:
            return own[key] if key in own else dynamics.given(tables, key)

        self._routines, self._player = routines, Player(routines.recording, given)
        view, system, step = self._player.view, routines.system, routines.step
        #: The present state. It is overwritten by the next.
        self.state = State(view(step.state))
        self._point, self._jacobian = State(view(system.point)), view(system.jacobian)
        self._start, self._time = view(step.start), view(system.time)
        self._implicit, self._per_implicit = view(system.implicit), view(system.per_implicit)
        self._singular, self._error = view(system.singular), view(routines.error)
        self._report, self._reports = view(routines.report), list[Array]()
        self._mean_field, self._tolerance = self._report[: len(variables)], measure.tolerance
        self._player.play(system.preparation)

    def jacobian(self, time: float, mean: Array) -> Array:
        """It is overwritten by the next step."""
        self._time[()], self._point.mean[:] = time, mean
        self._player.play(self._routines.system.linearisation)
        return self._jacobian

    def start(self, time: float, state: State) -> None:
        spend(_PER_START)
        self._point.packed[:], self._reports = state.packed, []
        self._growth = GrowthLimit(self._tolerance, self.state.fluctuates)
        self.accept(time)

    def resize(self, size: float) -> None:
        self._implicit[()], self._per_implicit[()] = DIAGONAL * size, 1 / (DIAGONAL * size)
        self._player.play(self._routines.resizing)

    def attempt(self) -> float:
        spend(_PER_STEP)
        if self._singular:
            return math.inf
        self._player.play(self._routines.attempt)
        return float(self._error)

    def accept(self, time: float) -> float:
        self._start[()] = time
        self._player.play(self._routines.acceptance)
        self._reports.append(self._report.copy())
        return self._growth.longest_step(time, self._mean_field.tolist())

    def reports(self, count: int) -> Reports:
        """Of the first so many states since the start."""
        shape, jumps = tuple(self._routines.knot.values()), self._routines.dynamics.jumps
        rows, entries = (
            np.reshape(self._reports[:count], (count, len(self._report))),
            math.prod(shape),
        )
        choices = rows[:, entries, None] ** np.array([jump.reactants for jump in jumps])
        shares = rows[:, entries + 1 :] / np.where(choices > _FEWEST_CHOICES, choices, np.inf)
        return Reports(rows[:, :entries].reshape(count, *shape), shares)
