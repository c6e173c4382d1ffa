"""The compiled bounds on a rate in a flowing value, against dense samples."""

import ctypes

import numpy as np
import pytest
import sympy as sp
from llvmlite import ir

from compartor_nb.native.code import INT, REALS, Code
from compartor_nb.native.expressions import Emitter
from compartor_nb.native.intervals import enclosure
from compartor_nb.native.jit import MachineCode
from tests.expressions.windows import random_windows

V, K = sp.symbols("V K")
#: The bounds on these are the range itself.
SHARP = [V**2, V**3, V**-2, -3 * V**2, K * V, V / (K + V), 2 * V**4 / (1 + V**4), -V / (3 - 2 * V)]
LOOSE = [V * sp.sin(V), -(V**2) * (V - 1) / (V + 2), V * sp.exp(V) / (2 + sp.exp(V))]


def compiled_bounds(expression, windows):
    module = ir.Module()
    code = Code(module, "bounds", INT, [REALS])
    (ends,) = code.arguments
    emit = Emitter(code, lambda _: code.constant(-1.5))
    ends[0], ends[1] = enclosure(emit, expression, {V: (ends[0], ends[1])})
    code.end()
    compiled, found = MachineCode(module), np.column_stack(windows)
    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(compiled.address("bounds"))
    for row in found:
        function(row.ctypes.data)
    return found.T


@pytest.mark.parametrize("expression", SHARP + LOOSE, ids=str)
def test_the_bounds_hold_the_values(expression):
    windows = random_windows()
    low, high = compiled_bounds(expression, windows)
    values = sp.lambdify(V, expression.subs(K, -1.5))(np.linspace(*windows, 1001))
    least, most = values.min(axis=0), values.max(axis=0)
    slack = 1e-9 * (1 + np.abs(values).max(axis=0))
    assert ((low <= least + slack) & (high >= most - slack)).all()
    if expression in SHARP:
        # A sample falls short of a pole, and of a trough by half a step.
        is_tame = np.abs(values).max(axis=0) < 20
        assert is_tame.sum() > 100
        np.testing.assert_allclose(low[is_tame], least[is_tame], atol=1e-4)
        np.testing.assert_allclose(high[is_tame], most[is_tame], atol=1e-4)


def test_a_saturating_rate_keeps_its_bound_where_its_value_overflows():
    _, high = compiled_bounds(V / (1 + V), ([1.0], [np.inf]))
    assert high[0] >= 1
