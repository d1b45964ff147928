"""The C functions that a Cython module exports."""

import ctypes
from typing import Any


def exported(module: Any, function: str) -> int:
    """Return the address of one."""
    capsule, api = module.__pyx_capi__[function], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(address(("PyCapsule_GetPointer", api))(capsule, name(capsule)))
