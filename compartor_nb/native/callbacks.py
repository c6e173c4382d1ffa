"""Makes compiled code a built-in Python function.

Going through ctypes would cost several times a small right-hand side itself, and a built-in
function costs almost nothing.
"""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from compartor_nb.native.addresses import DATA_OFFSET
from compartor_nb.native.code import INT, INT32, POINTER, REAL, VOID, Code, Memory, Number
from compartor_nb.native.jit import MachineCode

_METH_FASTCALL = 0x80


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


def compile_callbacks(
    module: ir.Module, *bodies: ir.Function, held: object = None
) -> list[Callable[..., Any]]:
    """For each body a function of numbers and arrays, which returns the array that the body names.

    A body returns that array's position. No argument is checked: each array must be contiguous,
    and of the type and size that the body expects. A ``POINTER`` takes any Python object. ``held``
    is memory that the code reads by its address.
    """
    wrappers = [_wrapper(module, body) for body in bodies]
    code, functions = MachineCode(module), []
    for name, body in zip(wrappers, bodies, strict=True):
        definition = _MethodDef(name.encode(), code.address(name), _METH_FASTCALL, None)
        # Python reads the definition while it frees the function, by when the garbage collector
        # may have cleared all that the function holds. So these few bytes are never freed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(definition))
        # As the function's `self`, these live as long as the function.
        own = code.address(body.name), code, held
        functions.append(_new_function(ctypes.pointer(definition), own, None))
    return functions


def body_address(callback: Any) -> int:
    """Where other compiled code can call a callback's body, for as long as the callback lives."""
    return int(callback.__self__[0])


def call_python(code: Code, function: Memory) -> None:
    """Calls a Python function without arguments, and ends the body with any exception from it."""
    python = ctypes.pythonapi
    result = code.call("PyObject_CallNoArgs", POINTER, function, library=python)
    with code.when(result.equals(Number(code, POINTER(None))), likely=False):
        code.give(-1)
    code.call("Py_DecRef", VOID, result, library=python)


def yield_to_interrupt(code: Code) -> None:
    """Ends a body with the ``KeyboardInterrupt`` that is waiting, if one is."""
    signalled = code.call("PyErr_CheckSignals", INT32, library=ctypes.pythonapi) < 0
    with code.when(signalled, likely=False):
        code.give(-1)


def let_threads_run(code: Code) -> None:
    """Hands the interpreter to a thread that waits. On Windows, a thread brings the interrupts."""
    state = code.call("PyEval_SaveThread", POINTER, library=ctypes.pythonapi)
    code.call("PyEval_RestoreThread", VOID, state, library=ctypes.pythonapi)


def _wrapper(module: ir.Module, body: ir.Function) -> str:
    code = Code(module, f"{body.name}_callback", POINTER, [POINTER, POINTER.as_pointer(), INT])
    python, objects, arguments = ctypes.pythonapi, code.arguments[1], []
    for index, parameter in enumerate(body.args):
        if parameter.type == REAL:
            arguments.append(code.call("PyFloat_AsDouble", REAL, objects[index], library=python))
        elif parameter.type == INT:
            arguments.append(code.call("PyLong_AsLongLong", INT, objects[index], library=python))
        elif parameter.type == POINTER:
            arguments.append(objects[index])
        else:
            field = Memory(code, objects[index].value) + DATA_OFFSET
            arguments.append(field.of_type(parameter.type)[0])
    position = code.run(body, *arguments)
    with code.when(position < 0, likely=False):
        code.give(Memory(code, POINTER(None)))
    code.call("Py_IncRef", VOID, objects[position], library=python)
    return str(code.end(objects[position]).name)
