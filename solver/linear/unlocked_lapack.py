"""LAPACK's long factorizations, called so that other threads run meanwhile.

SciPy's Python wrappers hold the interpreter's lock, which would keep Ctrl-C and other folds
waiting. These are the same routines, as it exports them for compiled code.
"""

import ctypes
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

from ssnfit.solver.linear.routines import integer, routine
from ssnfit.solver.linear.system import Unsolvable


def call_lapack(name: str, *arguments: bytes | int | np.ndarray) -> None:
    """The routine's own arguments, but for the last, `info`. Arrays are changed in place."""
    failure, pointers = integer(), list[Any]()
    for each in arguments:
        if isinstance(each, np.ndarray):
            assert each.flags.f_contiguous
            pointers.append(ctypes.c_void_p(each.ctypes.data))
        else:
            pointers.append(each if isinstance(each, bytes) else ctypes.byref(integer(each)))
    routine(cython_lapack, name)(*pointers, ctypes.byref(failure))
    if failure.value:
        raise Unsolvable
