"""The compiled bounds on a rate over a window of time, against dense samples."""

import ctypes

import numpy as np
import pytest
from llvmlite import ir

from compartor_nb.native.code import INT, REAL, REALS, Code
from compartor_nb.native.expressions import Emitter
from compartor_nb.native.intervals import bounds
from compartor_nb.native.jit import MachineCode
from tests.expressions.windows import CASES, check_bounds, random_windows


@pytest.mark.parametrize("expression", CASES, ids=str)
def test_the_compiled_bounds_hold_the_values(expression):
    module = ir.Module()
    code = Code(module, "bounds", INT, [REAL, REAL, REALS])
    start, end, out = code.arguments
    out[0], out[1] = bounds(Emitter(code, {}.__getitem__), expression, (start, end))
    code.end()
    compiled = MachineCode(module)
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_double, ctypes.c_double, ctypes.c_void_p)
    function, windows = signature(compiled.address("bounds")), random_windows()
    found = np.empty((len(windows[0]), 2))
    for row, *window in zip(found, *windows, strict=True):
        function(*window, row.ctypes.data)
    check_bounds(expression, windows, *found.T)
