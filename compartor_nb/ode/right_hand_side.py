"""Compiles a closed system's right-hand side, and its Jacobian."""

import copy
import itertools
import math
import operator
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import reduce

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.locks import cached_property
from compartor_nb.lpac.system import Dynamics, Formula
from compartor_nb.native.callbacks import compile_callbacks, yield_to_interrupt
from compartor_nb.native.code import INT, REAL, REALS, Code, Memory, Number
from compartor_nb.native.expressions import function_value
from compartor_nb.native.lanes import WIDTH, aligned, in_every_lane
from compartor_nb.network.network import Network
from compartor_nb.ode.covariances import Covariances
from compartor_nb.ode.formulas import Meters, define_formulas
from compartor_nb.ode.table import held, tabulate, terms_of
from compartor_nb.ode.units import Units, unit_of

#: A formula's derivative is a difference over this share of a state, or of the floor if more.
_STEP, _FLOOR = 1e-8, 1e-3
#: A table of so few terms is worth compiling: that takes about as long as deriving it.
_WRITTEN_OUT = 400
_NO_MATRIX, _NO_CONTROLS, _NO_REALS = np.empty((0, 0)), Meters(), Network()
#: Work, as ``budget`` counts it, fitted to timings of LSODA. A slope costs a call, its terms and
#: formulas, and the integrator's sums over the states.
_PER_CALL, _PER_TERM, _PER_FORMULA, _PER_STATE = 300, 1.5, 10, 20
#: Once there is a matrix, a slope also costs a solve with it: this much for each entry. A matrix
#: costs the terms for each block of columns, and a factorisation: this much times the size cubed.
_PER_ENTRY, _PER_TERM_IN_LANES, _PER_CUBE = 0.5, 4, 0.03


class RightHandSide:
    """``function(y, t, *arguments(values))`` gives dy/dt, in an array that it reuses.

    ``jacobian`` takes the same, with a ``matrix`` among the arguments, and fills it
    with a row for each state that it differentiates by. A system with ``covariances`` has none,
    and ``tangent`` takes its place.
    """

    def __init__(
        self, dynamics: Dynamics, parameters: list[str], network: Network = _NO_REALS
    ) -> None:
        """``network`` tells which variables are reals."""
        self._network, self._dynamics = network, dynamics
        self._parameters = parameters
        #: Of the variables, and of each state. A model without reals has none to pass on.
        self.units: Units = {}
        self.state_units = np.ones(len(dynamics.states))
        self._original: RightHandSide | None = None
        self._units_at = len(parameters) + len(_NO_CONTROLS)
        self.table = table = tabulate(dynamics)
        #: The states that it gives the slopes of, which are the first of those that it reads.
        self.size = size = len(dynamics.derivatives)
        self._states, self._slots = len(dynamics.states), table.first + len(table.starts)
        self._offset, terms = self._units_at + self._states * bool(network.real), len(table.weights)
        self.covariances = Covariances(dynamics) if dynamics.drift else None
        self._room = self._slots + (self.covariances.room if self.covariances else 0)
        products = terms + (self.covariances.products if self.covariances else 0)
        formulas = _PER_FORMULA * len(dynamics.formulas)
        #: The work of one slope, without and with a matrix to solve with.
        self.price = _PER_CALL + _PER_TERM * products + formulas + _PER_STATE * size
        self.stiff_price = self.price + _PER_ENTRY * size**2
        self.matrix_price = size * (_PER_TERM_IN_LANES * terms / WIDTH + _PER_CUBE * size**2)
        module = ir.Module()
        self._formulas, read = define_formulas(module, network, dynamics, parameters)
        self._is_read = np.isin(np.arange(size), list(read)).astype(np.int32)
        fill, kept = self._define_fill(module), (table, self._is_read, self.covariances)
        slope = self._define_slope(module, fill)
        if self.covariances:
            compiled = compile_callbacks(module, slope, self._formulas, held=kept)
            self.function, self._fill_formulas = compiled
        else:
            jacobian = self._define_jacobian(module, fill)
            self.function, self.jacobian = compile_callbacks(module, slope, jacobian, held=kept)

    def in_units(self, units: Units) -> "RightHandSide":
        """The same compiled code, for reals of these sizes."""
        original = self._original or self
        if not units:
            return original
        scaled = copy.copy(original)
        scaled._original, scaled.units = original, units
        scaled.state_units = np.array([unit_of(units, each) for each in self._dynamics.states])
        return scaled

    @property
    def means(self) -> "RightHandSide":
        """One whose slopes start with the means'. In a large system it spares the others."""
        if not self.covariances:
            return self
        return (self._original or self)._of_means.in_units(self.units)

    @cached_property
    def _of_means(self) -> "RightHandSide":
        return RightHandSide(self._dynamics.of_means(), self._parameters, self._network)

    @cached_property
    def spreads(self) -> NDArray[np.int64]:
        """The columns of each covariance and of its two variances, where all three are states."""
        states = itertools.islice(self._dynamics.states, self.size)
        columns = {product: column for column, product in enumerate(states)}
        pairs = [product for product in columns if len(product) == len(set(product)) == 2]
        triples = [[columns.get(each) for each in ((a, b), (a, a), (b, b))] for a, b in pairs]
        return np.array([each for each in triples if None not in each], np.int64)

    def arguments(
        self, values: Mapping[str, float], matrix: bool = False, controls: Meters = _NO_CONTROLS
    ) -> tuple[Array, ...]:
        """The first holds the parameters, controls and units, the slots and their derivatives."""
        count, size = self._offset, self.size
        work = np.empty(count + (self._slots * (2 + WIDTH) + WIDTH if matrix else self._room))
        work[: self._units_at] = [*map(values.__getitem__, self._parameters), *controls]
        if count > self._units_at:
            work[self._units_at : count] = self.state_units
        return work, np.empty(size), np.empty((size, size)) if matrix else _NO_MATRIX

    def allowance(self, arguments: tuple[Array, ...]) -> float:
        """The work that is left after the calls with these arguments."""
        return arguments[0].item(len(self._parameters))

    def spend(self, arguments: tuple[Array, ...], work: float) -> None:
        arguments[0][len(self._parameters)] -= work

    def slots(self, state: Array, time: float, arguments: tuple[Array, ...]) -> Array:
        """The table's values here, until the next call with these arguments."""
        self.function(np.ascontiguousarray(state, dtype=np.float64), float(time), *arguments)
        return arguments[0][self._offset :][: self._slots]

    def formula_slopes(self, state: Array, time: float, arguments: tuple[Array, ...]) -> Array:
        """For a system with ``covariances``: a row of the formulas' derivatives for each mean."""
        assert self.covariances
        slopes = np.zeros((self.covariances.first, len(self._dynamics.formulas)))
        here, moved = np.empty(slopes.shape[1]), state.copy()
        self._fill_formulas(moved, time, arguments[0], here)
        for column in np.flatnonzero(self._is_read):
            moved[column] += _STEP * (abs(state[column]) + _FLOOR * self.state_units[column])
            self._fill_formulas(moved, time, arguments[0], slopes[column])
            slopes[column] = (slopes[column] - here) / (moved[column] - state[column])
            moved[column] = state[column]
        return slopes

    def singular_formulas(
        self, state: Array, time: float, values: Mapping[str, float]
    ) -> list[Formula]:
        """The rate functions, or derivatives of them, that are not finite here."""
        slots = self.slots(state, time, self.arguments(values))
        results = slots[self._states + 1 : self.table.first]
        formulas = zip(self._dynamics.formulas.values(), results, strict=True)
        return [formula for formula, result in formulas if not np.isfinite(result)]

    def _define_fill(self, module: ir.Module) -> ir.Function:
        code = Code(module, "fill", INT, [REALS, REAL, REALS])
        state, time, work = code.arguments
        slots = work + self._offset
        with code.range(0, self._states) as i:
            slots[i] = state[i]
        slots[self._states] = 1.0
        code.run(self._formulas, state, time, work, slots + (self._states + 1))
        if len(self.table.weights) <= _WRITTEN_OUT:
            self._write_out(code, slots)
            return code.end()
        with code.range(0, len(self.table.starts) - 1) as row:
            total = code.variable(0.0)
            with self._terms(code, row) as (weight, left, right):
                total.add(weight * slots[left] * slots[right])
            slots[row + self.table.first] = total
        return code.end()

    def _write_out(self, code: Code, slots: Memory) -> None:
        """The same sums as the loop over the table, with an instruction for each operation."""
        table = self.table
        terms = list(zip(table.weights.tolist(), table.factors.tolist(), strict=True))
        inputs = np.unique(table.factors[table.factors < table.first]).tolist()
        known = {slot: slots[slot] for slot in inputs}
        for slot, (start, stop) in enumerate(
            itertools.pairwise(table.starts.tolist()), table.first
        ):
            products = [
                (known[left] if weight == 1 else weight * known[left]) * known[right]
                for weight, (left, right) in terms[start:stop]
            ]
            total = reduce(operator.add, products) if products else code.constant(0.0)
            slots[slot] = known[slot] = total

    def _define_slope(self, module: ir.Module, fill: ir.Function) -> ir.Function:
        code = Code(module, "slope", INT, [REALS, REAL, REALS, REALS])
        state, time, work, out = code.arguments
        yield_to_interrupt(code)
        controls = work + len(self._parameters)
        controls[0] = controls[0] - controls[1]
        with code.when(controls[0] < 0, likely=False):
            with code.range(0, self.size) as i:
                out[i] = math.nan
            code.give(code.arguments.index(out))
        code.run(fill, state, time, work)
        slots, results = work + self._offset, held(code, self.table.results)
        with code.range(0, self.size) as i:
            out[i] = slots[results[i].whole()]
        if self.covariances:
            self.covariances.add_products(code, self.table, slots, slots + self._slots, out)
        return code.end(code.arguments.index(out))

    def _define_jacobian(self, module: ir.Module, fill: ir.Function) -> ir.Function:
        """The product rule along the table, for several columns at once."""
        code = Code(module, "jacobian", INT, [REALS, REAL, REALS, REALS, REALS])
        state, time, work, _, matrix = code.arguments
        controls = work + len(self._parameters)
        controls[0], controls[1] = controls[0] - self.matrix_price, float(self.stiff_price)
        code.run(fill, state, time, work)
        size, table, slots = self.size, self.table, work + self._offset
        in_lanes = aligned(slots + 2 * self._slots)
        derivatives, zeros = in_lanes.of_type(REAL), in_every_lane(code.constant(0.0))
        with code.range(0, -(-size // WIDTH)) as block:
            start = block * WIDTH
            lanes = (start + WIDTH < size).choose(WIDTH, size - start)
            with code.range(0, table.first) as slot:
                in_lanes[slot] = zeros
            with code.range(0, lanes) as lane:
                self._seed(code, time, work, start + lane, derivatives + lane)
            with code.range(0, len(table.starts) - 1) as row:
                total = code.variable(zeros)
                with self._terms(code, row) as (weight, left, right):
                    by_right = in_every_lane(weight * slots[left]) * in_lanes[right]
                    total.add(by_right + in_every_lane(weight * slots[right]) * in_lanes[left])
                in_lanes[row + table.first] = total
            with code.range(0, lanes) as lane, code.range(0, size) as i:
                slot = held(code, table.results)[i].whole()
                matrix[(start + lane) * size + i] = derivatives[slot * WIDTH + lane]
        return code.end(code.arguments.index(matrix))

    def _seed(self, code: Code, time: Number, work: Memory, column: Number, lane: Memory) -> None:
        """The derivatives of the states and the formulas by one state."""
        lane[column * WIDTH] = 1.0
        slots, first = work + self._offset, self._states + 1
        with code.when(held(code, self._is_read)[column] > 0):
            value, moved = slots[column], slots + self._slots
            floor = _FLOOR * work[column + self._units_at] if self._network.real else _FLOOR
            slots[column] = value + _STEP * (function_value("abs", [value]) + floor)
            code.run(self._formulas, slots, time, work, moved + first)
            step = slots[column] - value
            slots[column] = value
            with code.range(first, self.table.first) as slot:
                lane[slot * WIDTH] = (moved[slot] - slots[slot]) / step

    def _terms(self, code: Code, row: Number) -> AbstractContextManager[tuple[Number, ...]]:
        return terms_of(code, row, *(held(code, array) for array in self.table[1:4]))
