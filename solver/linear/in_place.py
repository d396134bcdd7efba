"""SciPy's BLAS on parts of larger buffers, which its own wrappers would copy.

A matrix is any view whose columns are contiguous. A symmetric one is its lower triangle.
"""

import ctypes
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.linear.routines import integer, routine


def times(matrix: Floats, vector: Floats) -> Floats:
    """Also for a matrix whose rows are contiguous."""
    out, vector = np.zeros(len(matrix)), np.ascontiguousarray(vector)
    way, stored = (b"N", matrix) if _is_by_columns(matrix) else (b"T", matrix.T)
    _call("dgemv", way, *stored.shape, 1.0, stored, vector, 0.0, out)
    return out


def symmetric_times(matrix: Floats, values: Floats) -> Floats:
    """For a vector or a matrix."""
    out, values = np.zeros(values.shape, order="F"), np.asfortranarray(values)
    if values.ndim == 1:
        _call("dsymv", b"L", len(matrix), 1.0, matrix, values, 0.0, out)
    else:
        _call("dsymm", b"L", b"L", *values.shape, 1.0, matrix, values, 0.0, out)
    return out


def inner_products(left: Floats, right: Floats, out: Floats) -> None:
    """out = leftᵀ right."""
    _call("dgemm", b"T", b"N", *out.shape, len(left), 1.0, left, right, 0.0, out)


def add_outer_products(matrix: Floats, factor: float, columns: Floats) -> None:
    """matrix += factor · columns columnsᵀ."""
    _call("dsyrk", b"L", b"N", *columns.shape, factor, columns, 1.0, matrix)


def _is_by_columns(matrix: Floats) -> bool:
    return len(matrix) == 1 or matrix.strides[0] == matrix.itemsize


def _call(name: str, *arguments: bytes | int | float | Floats) -> None:
    """Fortran takes everything by address, and each array with its stride after it."""
    passed: list[Any] = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            assert each.dtype == np.float64 and _is_by_columns(each)
            stride = 1 if each.ndim == 1 else max(each.strides[1] // each.itemsize, len(each), 1)
            passed += [ctypes.c_void_p(each.ctypes.data), ctypes.byref(integer(stride))]
        elif isinstance(each, bytes):
            passed.append(each)
        else:
            number = integer(each) if isinstance(each, int) else ctypes.c_double(each)
            passed.append(ctypes.byref(number))
    routine(cython_blas, name)(*passed)
