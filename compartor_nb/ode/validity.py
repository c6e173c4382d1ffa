"""The region in which a solution can describe a population, and the first time that it is left."""

import itertools
from collections.abc import Callable, Mapping
from enum import IntEnum, auto
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from compartor_nb.arrays import Array
from compartor_nb.lpac.flows import is_signed
from compartor_nb.native.callbacks import compile_callbacks
from compartor_nb.native.code import INT, INTS, REAL, REALS, Code, Number
from compartor_nb.native.expressions import function_value, larger, smaller
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, main_variables, pearson_moments
from compartor_nb.ode.course import absolute_tolerance

#: Past this, the product of two states is close to overflowing.
BLOW_UP = 1e150
#: How far a solution's error may exceed the tolerance of a single step.
_SLACK = 100
#: An expansion around a mean says nothing once the SD is this many times the mean's peak.
_TOO_WIDE = 1000


class Violation(NamedTuple):
    row: int
    quantity: str
    description: str


class _Fault(IntEnum):
    NONE = 0
    BLOW_UP = auto()
    NEGATIVE = auto()
    CONTENTS = auto()
    TOO_WIDE = auto()


class Monitor:
    """Tests all times and all quantities, with a margin for the integrator's error."""

    def __init__(self, network: Network, columns: Mapping[Product, int], caps_spread: bool) -> None:
        known = {variable: name for name, variable in main_variables(network).items()}
        self.labels = [[known.get(name, name) for name in product] for product in columns]
        free = {p[0] for p in columns if not p[1:] and is_signed(network, p[0])}
        signed = [columns[p] for p in columns if p == p[:1] * 2 or not (p[1:] or p[0] in free)]
        self._pairs, pair_columns = [], []
        pairs = itertools.combinations_with_replacement(network.species, 2)
        # A negative variance explains a wild correlation, so it is named first.
        for pair in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
            moments = [(name,) for name in pearson_moments(network, *pair)]
            if all(moment in columns for moment in moments):
                self._pairs.append(pair)
                pair_columns += [columns[moment] for moment in moments]
                pair_columns += [network.total(species) in free for species in pair]
        spreading = [
            columns[product]
            for variable in (known if caps_spread else ())
            if (variable, variable) in columns and variable not in free
            for product in ((variable,), (variable, variable))
        ]
        means = sum(len(product) == 1 for product in columns)
        counts = len(columns), len(signed), len(self._pairs), len(spreading) // 2, means
        self._plan = np.array([*counts, *signed, *pair_columns, *spreading], np.int64)
        self._scan = _scan()

    def first_violation(
        self, states: Array, rtol: float, peaks: Array, lowest: Array | None = None
    ) -> Violation | None:
        """``peaks`` holds the largest size of each state so far. The valid rows raise it.

        Those after the first also lower ``lowest[0]`` to their smallest mean. Means come first.
        """
        lowest = np.zeros(1) if lowest is None else lowest
        # The compiled code trusts its arguments.
        assert states.shape[1:] == peaks.shape == (len(self.labels),)
        assert peaks.dtype == np.float64 and peaks.flags.c_contiguous
        states = np.ascontiguousarray(states, np.float64)
        noise, found = _SLACK * absolute_tolerance(rtol), np.zeros(3, np.int64)
        self._scan(states, len(states), rtol, noise, self._plan, peaks, lowest, found)
        fault, row, index = found.tolist()
        return Violation(row, *self._in_words(fault, index)) if fault else None

    def _in_words(self, fault: int, index: int) -> tuple[str, str]:
        if fault == _Fault.BLOW_UP:
            return "*".join(self.labels[index]), ""
        if fault == _Fault.NEGATIVE:
            name, *again = self.labels[index]
            return name, f"the {'variance' if again else 'mean'} of {name} turns negative"
        if fault == _Fault.TOO_WIDE:
            (name,) = self.labels[index]
            return name, f"the SD of {name} runs away, to over {_TOO_WIDE} times its mean"
        first, second = self._pairs[index]
        if first == second:
            return first, f"the variance of {first} between compartments turns negative"
        what = f"the Pearson coefficient of {first} and {second} leaves the range from -1 to 1"
        return f"pearson({first},{second})", what


@cache
def _scan() -> Callable[..., Any]:
    """Compiled once for all models. In NumPy it would take a third of a small solve."""
    module = ir.Module()
    code = Code(module, "scan", INT, [REALS, REAL, REAL, REAL, INTS, REALS, REALS, INTS])
    states, rows, rtol, noise, plan, peaks, lowest, found = code.arguments
    width, signed, pairs, spreading, means = (plan[i] for i in range(5))
    lists, result = plan + 5, code.arguments.index(found)

    def size(value: Number) -> Number:
        return function_value("abs", [value])

    def root(value: Number) -> Number:
        return code.maths("llvm.sqrt.f64", size(value))

    def spread(n: Number, total: Number, column: Number, is_free: Number) -> Number:
        """N^2 times a variance between compartments, at its most.

        Where reals pass through 0 together, their squares keep the error of their peak.
        """
        squares = state[column]
        largest = (is_free > 0).choose(larger(size(squares), peaks[column]), squares)
        error = _SLACK * rtol * size(n * largest) + noise * (1 + size(n) + size(squares))
        return n * squares - total * total + error

    with code.range(0, rows.whole()) as row:
        state = states + row * width

        def stop_if(broken: Number, fault: _Fault, index: Number) -> None:
            with code.when(broken, likely=False):
                found[0], found[1], found[2] = fault, row, index
                code.give(result)

        with code.range(0, width) as column:
            stop_if(~(size(state[column]) < BLOW_UP), _Fault.BLOW_UP, column)
        with code.range(0, signed) as index:
            column = lists[index]
            least = 0.0 - noise - rtol * larger(size(state[column]), peaks[column])
            stop_if(state[column] < least, _Fault.NEGATIVE, column)
        with code.range(0, pairs) as index:
            places = lists + (signed + 8 * index)
            n, a, b, ab = (state[places[i]] for i in (0, 1, 2, 5))
            spreads = spread(n, a, places[3], places[6]), spread(n, b, places[4], places[7])
            too_close = size(n * ab - a * b) > root(spreads[0]) * root(spreads[1])
            broken = places[1].equals(places[2]).choose(spreads[0] < 0, too_close)
            stop_if(broken, _Fault.CONTENTS, index)
        with code.range(0, spreading) as index:
            places = lists + (signed + 8 * pairs + 2 * index)
            widest = _TOO_WIDE * (larger(state[places[0]], peaks[places[0]]) + 1)
            stop_if(state[places[1]] > widest * widest, _Fault.TOO_WIDE, places[0])
        with code.range(0, width) as column:
            peaks[column] = larger(size(state[column]), peaks[column])
        with code.when(row > 0), code.range(0, means) as column:
            lowest[0] = smaller(size(state[column]), lowest[0])
    return compile_callbacks(module, code.end(result))[0]
