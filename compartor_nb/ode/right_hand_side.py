"""Compiles a closed system's right-hand side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from compartor_nb.lpac.system import Dynamics, Formula
from compartor_nb.native.callbacks import compile_callback
from compartor_nb.native.expressions import Emitter, extreme
from compartor_nb.native.jit import DOUBLE, DOUBLES, INT, INT32, VOID, define, load, loop, store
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
        signature = [DOUBLES, DOUBLE, DOUBLES, DOUBLES, indices, DOUBLES, indices, indices, DOUBLES]
        builder, arguments = define(module, "evaluate", VOID, signature)
        state, time, parameters, slots, starts, weights, factors, results, out = arguments
        total = builder.alloca(DOUBLE)

        def index(array: ir.Value, position: ir.Value) -> ir.Value:
            return builder.zext(load(builder, array, position), INT)

        with loop(builder, INT(0), INT(self._size)) as i:
            store(builder, slots, i, load(builder, state, i))
        store(builder, slots, self._size, DOUBLE(1))
        self._emit_formulas(builder, state, time, parameters, slots)
        with loop(builder, INT(0), INT(len(self._table.starts) - 1)) as row:
            builder.store(DOUBLE(0), total)
            with loop(builder, index(starts, row), index(starts, builder.add(row, INT(1)))) as term:
                pair = builder.add(term, term)
                left = load(builder, slots, index(factors, pair))
                right = load(builder, slots, index(factors, builder.add(pair, INT(1))))
                product = builder.fmul(builder.fmul(load(builder, weights, term), left), right)
                builder.store(builder.fadd(builder.load(total), product), total)
            store(builder, slots, builder.add(row, INT(self._table.first)), builder.load(total))
        with loop(builder, INT(0), INT(self._size)) as i:
            store(builder, out, i, load(builder, slots, index(results, i)))
        builder.ret_void()
        return builder.function

    def _emit_formulas(
        self,
        builder: ir.IRBuilder,
        state: ir.Value,
        time: ir.Value,
        parameters: ir.Value,
        slots: ir.Value,
    ) -> None:
        means = {p[0]: i for i, p in enumerate(self._dynamics.states) if len(p) == 1}
        totals = {symbol.name: total for symbol, total in self._dynamics.point.items()}

        def symbol(name: str) -> ir.Value:
            if name in means:
                # The integrator may try a state a rounding error below 0, where roots fail.
                return extreme(builder, "max", load(builder, state, means[name]), DOUBLE(0))
            if name in totals:
                size = symbol("N")
                lack = extreme(builder, "max", builder.fsub(DOUBLE(NEARLY_EMPTY), size), DOUBLE(0))
                return builder.fdiv(
                    builder.fadd(symbol(totals[name]), lack), builder.fadd(size, lack)
                )
            return time if name == "t" else load(builder, parameters, self._parameters.index(name))

        emit = Emitter(builder, symbol)
        for slot, formula in enumerate(self._dynamics.formulas.values(), self._size + 1):
            store(builder, slots, slot, emit(formula.expression))
