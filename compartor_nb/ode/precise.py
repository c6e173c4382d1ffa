"""Solves moment equations to dozens of digits, so that small differences of their states hold.

The coefficients are exact fractions, and so is the initial state. A parameter counts as the very
number that floating point holds, so the solution is that of one model throughout.
"""

import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import OutOfWork, spend
from compartor_nb.expressions.decimals import decimal_of, decimal_values, decimals, digits, floats
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.lpac.flows import is_signed
from compartor_nb.lpac.initial import exact_initial_state
from compartor_nb.lpac.passages import passage_values
from compartor_nb.lpac.polynomial import Polynomial
from compartor_nb.lpac.roots import ZERO
from compartor_nb.lpac.system import Dynamics, state_symbol
from compartor_nb.network.network import Network
from compartor_nb.ode.formulas import NEARLY_EMPTY
from compartor_nb.ode.radau import PER_DECIMAL, SMALL, Field, Radau
from compartor_nb.ode.solver import change_bulk
from compartor_nb.ode.units import Units
from compartor_nb.schedule.phases import Phase
from compartor_nb.schedule.pulses import Piece, pieces
from compartor_nb.schedule.schedule import Schedule

#: Digits beyond those that are kept, for slopes that are small differences of large terms.
SPARE_DIGITS = 50
#: How far a solution's error may exceed that of one step.
_SLACK = 1000
#: A step has 20 stages or more, so it may be this many times as long as one that looks once.
_LOOKS = 20
#: The work of a formula at one stage.
_PER_FORMULA = 20_000
#: The way to rest is followed from the first of these spans on, to the last at most.
_SPANS = 8.0 ** np.arange(-3, 20)


class PreciseSolver:
    """``passing`` solves the equations of ``lpac.passages``, for the same states."""

    def __init__(
        self, network: Network, dynamics: Dynamics, passing: "PreciseSolver | None" = None
    ) -> None:
        self._network, self._passing = network, passing
        self._dynamics = dynamics = dynamics.multiplied_out()
        self.columns = {product: column for column, product in enumerate(dynamics.states)}
        names = {atom: names_in(each.expression) for atom, each in dynamics.formulas.items()}
        self._moving = {atom for atom in names if names[atom] - {TIME.name, *network.parameters}}
        self._uses_time = any(TIME.name in each for each in names.values())
        degrees = dict.fromkeys(names, 0) | dict.fromkeys(dynamics.states.values(), 1)

        def degree(polynomial: Polynomial) -> int:
            return max((sum(map(degrees.__getitem__, term)) for term in polynomial), default=0)

        for atom, polynomial in dynamics.sums.items():
            degrees[atom] = degree(polynomial)
        is_plain = not (self._moving or self._uses_time)
        self._is_linear = is_plain and max(map(degree, dynamics.derivatives)) <= 1
        self._terms = sum(map(len, (*dynamics.sums.values(), *dynamics.derivatives)))

    def solve(
        self, network: Network, schedule: Schedule, times: Array, kept: int, units: Units
    ) -> tuple[Any, Array]:
        """The states and bounds on their errors, with a row for each time. Or ``OutOfWork``.

        At the time ∞ they are those of rest, or for one compartment of a culture that grows.
        """
        is_endless = times[-1] == math.inf
        times = np.array([schedule.phases[-1].start]) if is_endless else times
        with digits(kept + SPARE_DIGITS), np.errstate(all="ignore"):
            exact = exact_initial_state(network, list(self.columns), schedule.params)
            state, rows = np.array([decimal_of(each) for each in exact]), list[Any]()
            for phase, stop, outputs in schedule.stretches(times):
                if self._passing and phase.acts_on_compartments:
                    self._passing.pass_through(state, self, phase, kept, units)
                change_bulk(state, self.columns, phase, Decimal)
                *found, state = self._through(
                    state, phase, np.append(times[outputs], stop), kept, units
                )
                rows, state = rows + found, state.copy()
            moved: Array | float = 0.0
            if is_endless:
                limit = self._by_squaring if self._is_linear else self._at_rest
                before, after = limit(state, self._field(phase.values, units), kept)
                rows, moved = [after], np.abs(floats(after - before))
        states = np.array(rows)
        return states, _SLACK * (10.0**-kept * (np.abs(floats(states)) + SMALL) + moved)

    def pass_through(
        self, state: Any, of: "PreciseSolver", phase: Phase, kept: int, units: Units
    ) -> None:
        own = [of.columns[product] for product in self.columns]
        # At this rate, less is left undone than the arithmetic can see.
        surely = (kept + SPARE_DIGITS) * math.log(10)
        instant = Phase(0.0, passage_values(self._network, phase, surely))
        state[own] = self._through(state[own], instant, np.ones(1), kept, units)[0]

    def _through(
        self, state: Any, phase: Phase, times: Array, kept: int, units: Units
    ) -> list[Any]:
        start, stop = phase.start, float(times[-1])
        found: Any = [Piece(start, stop, np.inf)]
        if self._uses_time and start < stop:
            found = pieces(self._network, phase.values, start, stop, stop / 1000)
        if found is None:
            raise OutOfWork
        radau, rows = Radau(self._field(phase.values, units), kept, self._is_linear), list[Any]()
        for left, right, longest in found:
            due = np.append(times[len(rows) : np.searchsorted(times, right, "right")], right)
            *more, state = radau.rows(state, left, due, _LOOKS * longest)
            rows += more
        return rows + [state] * (len(times) - len(rows))

    def _at_rest(self, state: Any, field: Field, kept: int) -> tuple[Any, Any]:
        """Two late states, between which nothing has moved."""
        radau = Radau(field, kept, is_linear=False)
        for span in _SPANS:
            before, (state,) = state, radau.rows(state, 0.0, np.array([span]))
            if _agree(before, state, kept):
                break
        return before, state

    def _by_squaring(self, state: Any, field: Field, kept: int) -> tuple[Any, Any]:
        """The same for y' = A y + b, by squaring a step so short that Euler's method is exact."""
        size = len(state)
        slopes = field(decimals(np.zeros(1)))(decimals(np.eye(size, size + 1)))
        matrix = decimals(np.zeros((size + 1, size + 1)))
        matrix[:size] = np.hstack([slopes[:, :-1] - slopes[:, -1:], slopes[:, -1:]])
        fastest = np.abs(np.linalg.eigvals(floats(matrix))).max() or 1.0
        step = decimals(np.eye(size + 1)) + matrix * Decimal(1e-12 / fastest)
        start = np.array([*state, Decimal(1)])
        for doubling in range(130):
            spend(PER_DECIMAL * len(step) ** 3)
            step = step @ step
            step /= np.abs(step).max()
            before, (*state, one) = state, step @ start
            n = state[self.columns["N",]] if ("N",) in self.columns else 0
            state = np.array(state) / (n if n > one * 10**20 else one)
            # By then, a process 1e12 times slower than the fastest has had its time.
            if doubling > 80 and _agree(before, state, kept):
                break
        return before, state

    def _field(self, values: Mapping[str, float], units: Units) -> Field:
        dynamics = self._dynamics
        sums, derivatives = (
            [[(decimal_of(weight), term) for term, weight in each.items()] for each in polynomials]
            for polynomials in (dynamics.sums.values(), dynamics.derivatives)
        )
        constants = {name: Decimal(float(value)) for name, value in values.items()}

        def at(times: Any) -> Callable[[Any], Any]:
            known = {**constants, TIME.name: times, ZERO.name: Decimal(0)}
            atoms = self._formulas(dynamics.formulas.keys() - self._moving, known)

            def total(terms: list[Any]) -> Any:
                return sum(math.prod(map(atoms.__getitem__, term), start=w) for w, term in terms)

            def slopes(states: Any) -> Any:
                spend(states.shape[1] * PER_DECIMAL * 2 * self._terms)
                atoms.update(zip(dynamics.states.values(), states, strict=True))
                if self._moving:
                    spend(states.shape[1] * _PER_FORMULA * len(self._moving))
                    atoms.update(self._formulas(self._moving, known | self._named(states, units)))
                for atom, terms in zip(dynamics.sums, sums, strict=True):
                    atoms[atom] = total(terms)
                found = np.empty_like(states)
                for row, terms in enumerate(derivatives):
                    found[row] = total(terms)
                return found

            spend(len(times) * _PER_FORMULA * len(atoms))
            return slopes

        return at

    def _formulas(self, atoms: set[int], known: Mapping[str, Any]) -> dict[int, Any]:
        formulas = self._dynamics.formulas
        return {atom: decimal_values(formulas[atom].expression, known) for atom in atoms}

    def _named(self, states: Any, units: Units) -> dict[str, Any]:
        """What formulas read, as in ``ode.formulas``."""
        named, zero = dict[str, Any](), decimals(0)
        for product, row in zip(self.columns, states, strict=True):
            if product[1:]:
                named[state_symbol(product).name] = row
            elif is_signed(self._network, product[0]):
                named[product[0]] = row
            else:
                named[product[0]] = np.maximum(row, zero)
        for symbol, (total, size) in self._dynamics.point.items():
            lack = np.maximum(Decimal(NEARLY_EMPTY) - named[size], zero)
            unit = Decimal(units.get(total, 1.0))
            named[symbol.name] = (named[total] + lack * unit) / (named[size] + lack)
        return named


def _agree(before: Any, after: Any, kept: int) -> bool:
    allowed = 10.0**-kept * (np.abs(floats(after)) + SMALL)
    return bool(np.all(np.abs(floats(after - before)) <= allowed))
