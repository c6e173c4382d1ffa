"""Remembers the values of costly functions of one count, such as (x / K)^n.

A call of the maths library costs as much as a whole event, and counts keep returning to the same
few values. An entry is found by the count's last bits. It holds the count, the stamp of the
parameters that it was worked out with, and the value, so memory of zeros is an empty table.
"""

from collections.abc import Callable, Collection

import sympy as sp

from compartor_nb.expressions.symbols import names_in
from compartor_nb.native.code import INT, Code, Memory, Number
from compartor_nb.native.expressions import Emitter, calls_library

#: A power of 2. A population's counts seldom spread wider, and a table still fits the cache.
_ENTRIES = 1024
_COUNT, _STAMP, _VALUE = range(3)
_WORDS = 3
#: With 100 species of up to 1e15 each, a sum with such weights still fits an integer.
_HEAVIEST = 64


class LookupTables:
    """Of one compiled function. ``stamp`` is not 0, and changes whenever a parameter does."""

    def __init__(
        self,
        code: Code,
        memory: Memory,
        stamp: Number,
        parameters: Collection[str],
        counts: Collection[str],
    ) -> None:
        self._code, self._memory, self._stamp = code, memory, stamp
        self._parameters, self._counts = {*parameters}, {*counts}
        self._starts: dict[sp.Expr, int] = {}
        #: The reals that ``memory`` must hold, once all code is written.
        self.size = 0

    def emitter(self, symbol: Callable[[str], Number]) -> Emitter:
        return Emitter(self._code, symbol, lambda part: self._looked_up(part, symbol))

    def _looked_up(self, expression: sp.Expr, symbol: Callable[[str], Number]) -> Number | None:
        if not any(map(calls_library, sp.preorder_traversal(expression))):
            return None
        keys = {sp.Symbol(name) for name in names_in(expression) - self._parameters}
        keys = self._varying_parts(expression) if len(keys) > 1 else keys
        if len(keys) > 1 or not all(map(self._is_count, keys)):
            return None
        if expression not in self._starts:
            self._starts[expression] = self.size
            self.size += _WORDS * (_ENTRIES if keys else 1)
        code, emit = self._code, Emitter(self._code, symbol)
        count = emit(*keys).whole() if keys else code.constant(0)
        entry = self._memory + self._starts[expression] + (count & (_ENTRIES - 1)) * _WORDS
        tags = entry.of_type(INT)
        is_stale = tags[_COUNT].differs(count) | tags[_STAMP].differs(self._stamp)
        with code.when(is_stale, likely=False):
            tags[_COUNT], tags[_STAMP], entry[_VALUE] = count, self._stamp, emit(expression)
        return entry[_VALUE]

    def _varying_parts(self, expression: sp.Expr) -> set[sp.Expr]:
        if names_in(expression) <= self._parameters:
            return set()
        if expression.is_Symbol or self._is_count(expression):
            return {expression}
        return set().union(*map(self._varying_parts, expression.args))

    def _is_count(self, expression: sp.Expr) -> bool:
        """A count, or a sum of them with small whole weights."""
        terms = (term.as_coeff_Mul() for term in sp.Add.make_args(expression))
        return all(
            weight.is_Integer
            and abs(weight) <= _HEAVIEST
            and (rest == 1 or (rest.is_Symbol and rest.name in self._counts))
            for weight, rest in terms
        )
