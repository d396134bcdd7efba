"""SciPy's BLAS and LAPACK routines, as it exports them for compiled code."""

import ctypes
import functools
from types import ModuleType
from typing import Any

from ssnfit.solver.base.blas import has_wide_integers

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@functools.cache
def routine(library: ModuleType, name: str) -> Any:
    """It takes every argument by address, and releases the interpreter's lock."""
    capsule = library.__pyx_capi__[name]
    return ctypes.CFUNCTYPE(None)(_address_of(capsule, _name_of(capsule)))


def integer(value: int = 0) -> ctypes.c_int32 | ctypes.c_int64:
    """As wide as the routines read and write it."""
    return ctypes.c_int64(value) if has_wide_integers() else ctypes.c_int32(value)
