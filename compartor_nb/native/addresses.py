"""The addresses of arrays, and those that compiled libraries hand out in Python's capsules."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: An array's first field after the object header is its data pointer: NumPy's stable C API.
DATA_OFFSET = object.__basicsize__

_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def capsule_address(capsule: object) -> int:
    return int(_pointer(capsule, _name(capsule)))


def address_of(array: NDArray[Any]) -> int:
    """The same as ``array.ctypes.data``, which is slow enough to show beside a small solve."""
    return ctypes.c_size_t.from_address(id(array) + DATA_OFFSET).value


if address_of(_probe := np.zeros(1)) != _probe.ctypes.data:
    raise RuntimeError("This build of NumPy lays out its arrays in an unknown way.")
