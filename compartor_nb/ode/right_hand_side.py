"""Compiles a closed system's right-hand side."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from compartor_nb.lpac.system import Dynamics, Formula, state_symbol
from compartor_nb.native.callbacks import compile_callback
from compartor_nb.native.code import INT32, REAL, REALS, VOID, Code, Memory, Number
from compartor_nb.native.expressions import Emitter, larger
from compartor_nb.ode.table import tabulate

#: Below this mean number of compartments, x̂ = ⟨M⟩/⟨N⟩ blends into 1. It is 0/0 for an empty
#: population, where any point serves because every term that it enters vanishes.
NEARLY_EMPTY = 1e-6


class RightHandSide:
    """``function(y, t, *arguments(values))`` gives dy/dt, in an array that it reuses."""

    def __init__(self, dynamics: Dynamics, parameters: list[str]) -> None:
        self._dynamics, self._parameters = dynamics, parameters
        self._table = tabulate(dynamics)
        self._size = len(dynamics.states)
        module = ir.Module()
        self.function = compile_callback(module, self._define(module))

    def arguments(self, values: Mapping[str, float]) -> tuple[NDArray[Any], ...]:
        table = self._table
        parameters = np.array([values[name] for name in self._parameters], dtype=np.float64)
        slots = np.empty(table.first + len(table.starts))
        return parameters, slots, *table[1:], np.empty(self._size)

    def singular_formulas(
        self, state: NDArray[np.float64], time: float, values: Mapping[str, float]
    ) -> list[Formula]:
        """The rate functions, or derivatives of them, that are not finite here."""
        arguments = self.arguments(values)
        self.function(np.ascontiguousarray(state, dtype=np.float64), float(time), *arguments)
        results = arguments[1][self._size + 1 : self._table.first]
        formulas = zip(self._dynamics.formulas.values(), results, strict=True)
        return [formula for formula, result in formulas if not np.isfinite(result)]

    def _define(self, module: ir.Module) -> ir.Function:
        indices = INT32.as_pointer()
        takes = [REALS, REAL, REALS, REALS, indices, REALS, indices, indices, REALS]
        code = Code(module, "evaluate", VOID, takes)
        state, time, parameters, slots, starts, weights, factors, results, out = code.arguments
        with code.range(0, self._size) as i:
            slots[i] = state[i]
        slots[self._size] = 1.0
        emit = Emitter(code, self._symbols(state, time, parameters))
        for slot, formula in enumerate(self._dynamics.formulas.values(), self._size + 1):
            slots[slot] = emit(formula.expression)
        with code.range(0, len(self._table.starts) - 1) as row:
            total = code.variable(0.0)
            with code.range(starts[row].whole(), starts[row + 1].whole()) as term:
                left, right = (slots[factors[2 * term + side].whole()] for side in (0, 1))
                total.add(weights[term] * left * right)
            slots[row + self._table.first] = total
        with code.range(0, self._size) as i:
            out[i] = slots[results[i].whole()]
        code.builder.ret_void()
        return code.function

    def _symbols(self, state: Memory, time: Number, parameters: Memory) -> Callable[[str], Number]:
        means = {p[0]: i for i, p in enumerate(self._dynamics.states) if len(p) == 1}
        central = {state_symbol(p).name: i for i, p in enumerate(self._dynamics.states) if p[1:]}
        points = {symbol.name: ratio for symbol, ratio in self._dynamics.point.items()}

        def symbol(name: str) -> Number:
            if name in means:
                # The integrator may try a state a rounding error below 0, where roots fail.
                return larger(state[means[name]], 0.0)
            if name in central:
                return state[central[name]]
            if name in points:
                total, size = map(symbol, points[name])
                lack = larger(NEARLY_EMPTY - size, 0.0)
                return (total + lack) / (size + lack)
            return time if name == "t" else parameters[self._parameters.index(name)]

        return symbol
