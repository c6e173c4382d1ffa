"""The Jacobian of a system in matrix form, as its product with a vector. It is never stored."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from compartor_nb.arrays import Array
from compartor_nb.native.callbacks import compile_callbacks
from compartor_nb.native.code import INT, INT32, REALS, Code
from compartor_nb.ode.covariances import Covariances
from compartor_nb.ode.right_hand_side import RightHandSide
from compartor_nb.ode.table import terms_of


class Tangent:
    def __init__(
        self,
        system: RightHandSide,
        covariances: Covariances,
        state: Array,
        time: float,
        arguments: tuple[Array, ...],
    ) -> None:
        """Keeps the arguments for itself."""
        self._table, self._covariances = system.table, covariances
        self._slots = system.slots(state, time, arguments)
        self._formulas = system.formula_slopes(state, time, arguments)
        self._matrix = covariances.matrix(state)
        self.drift = covariances.drift(self._slots[system.table.drift])

    def __call__(self, change: Array) -> Array:
        """The product rule along the table, and then on J C."""
        table, covariances, means = self._table, self._covariances, self._covariances.first
        changes = np.zeros(len(self._slots))
        changes[: len(change)] = change
        changes[len(change) + 1 : table.first] = change[:means] @ self._formulas
        _product_rule()(*table[:4], len(table.starts) - 1, self._slots, changes)
        product = self.drift @ covariances.matrix(change)
        product += covariances.drift(changes[table.drift]) @ self._matrix
        result = changes[table.results]
        result[means:] += covariances.states(product)
        return result


@cache
def _product_rule() -> Callable[..., Any]:
    module, places = ir.Module(), INT32.as_pointer()
    code = Code(module, "product_rule", INT, [INT, places, REALS, places, INT, REALS, REALS])
    first, starts, weights, factors, rows, slots, changes = code.arguments
    with code.range(0, rows) as row:
        total = code.variable(0.0)
        with terms_of(code, row, starts, weights, factors) as (weight, left, right):
            total.add(weight * (slots[left] * changes[right] + slots[right] * changes[left]))
        changes[first + row] = total
    return compile_callbacks(module, code.end(code.arguments.index(changes)))[0]
