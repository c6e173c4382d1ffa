"""Makes compiled code a built-in Python function that an integrator can call.

SciPy's integrators only take Python callables. Going through ctypes would cost several
times the right-hand side itself, and a built-in function costs almost nothing.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from compartor_nb.native.code import INT, INT32, POINTER, REAL, VOID, Code, Memory
from compartor_nb.native.jit import MachineCode

_METH_FASTCALL = 0x80
#: An array's first field after the object header is its data pointer: NumPy's stable C API.
_DATA_OFFSET = object.__basicsize__


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_MethodDef), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


def compile_callback(module: ir.Module, body: ir.Function) -> Callable[..., Any]:
    """``f(y, t, *arrays)``, which runs ``body`` on the arrays' data and returns the last one.

    It checks no argument: each array must be contiguous, and of the type and size that
    ``body`` expects. It lets a keyboard interrupt through.
    """
    probe = np.zeros(1)
    if ctypes.c_void_p.from_address(id(probe) + _DATA_OFFSET).value != probe.ctypes.data:
        raise RuntimeError("This build of NumPy lays out its arrays in an unknown way.")
    wrapper = Code(module, "callback", POINTER, [POINTER, POINTER.as_pointer(), INT])
    builder, python, failed = wrapper.builder, ctypes.pythonapi, wrapper.label()
    with wrapper.when(wrapper.call("PyErr_CheckSignals", INT32, library=python) < 0, likely=False):
        wrapper.go_to(failed)
    arguments = []
    for index, parameter in enumerate(body.args):
        argument = wrapper.arguments[1][index]
        if parameter.type == REAL:
            arguments.append(wrapper.call("PyFloat_AsDouble", REAL, argument, library=python).value)
        else:
            field = (Memory(wrapper, argument.value) + _DATA_OFFSET).value
            arguments.append(builder.load(builder.bitcast(field, parameter.type.as_pointer())))
    builder.call(body, arguments)
    wrapper.call("Py_IncRef", VOID, argument, library=python)
    builder.ret(argument.value)
    builder.position_at_end(failed)
    builder.ret(POINTER(None))
    code = MachineCode(module)
    definition = _MethodDef(b"right_hand_side", code.address("callback"), _METH_FASTCALL, None)
    # As the function's `self`, the code and its definition live as long as the function.
    return _new_function(ctypes.pointer(definition), (code, definition), None)
