"""SciPy's BLAS and LAPACK for kernels, on the leading corner of row-major buffers.

Fortran sees a row-major matrix as its transpose, so its "lower" triangle is our upper one.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from solver.kernels.jit import Matrix, Singles, kernel

_LOWER, _PLAIN, _TRANSPOSED = (ord(letter) for letter in "LNT")


def _routine(library: str, name: str, n_arguments: int) -> Any:
    # Linked by name, because code that holds an address cannot be cached.
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"ssnfit_{name}", address)
    return types.ExternalFunction(f"ssnfit_{name}", types.void(*[types.voidptr] * n_arguments))


_dpotrf = _routine("lapack", "dpotrf", 5)
_dsyrk = _routine("blas", "dsyrk", 10)
_dgemm = _routine("blas", "dgemm", 13)
_sgemm = _routine("blas", "sgemm", 13)


@kernel
def _cell(value: int) -> Any:
    """Fortran takes integers, and letters, by address."""
    cell = np.empty(1, np.int32)
    cell[0] = value
    return cell.ctypes


@kernel
def cholesky(matrix: Matrix, size: int) -> bool:
    """Overwrite the upper triangle H with U, where UᵀU = H. False if H is not definite."""
    failure = np.zeros(1, np.int32)
    _dpotrf(_cell(_LOWER), _cell(size), matrix.ctypes, _cell(matrix.shape[1]), failure.ctypes)
    return bool(failure[0] == 0)


@kernel
def add_outer_products(total: Matrix, rows: Matrix, count: int, factor: float) -> None:
    """total += factor · rowsᵀ rows, in the upper triangle, over the first `count` rows."""
    size, scalars = _cell(rows.shape[1]), np.empty(2)
    scalars[0], scalars[1] = factor, 1.0
    _dsyrk(
        _cell(_LOWER), _cell(_PLAIN), size, _cell(count),
        scalars.ctypes, rows.ctypes, size, scalars[1:].ctypes, total.ctypes, size,
    )  # fmt: skip


@kernel
def inner_products(left: Matrix, n_left: int, right: Matrix, n_right: int, out: Matrix) -> None:
    """out[i, j] = left[i] · right[j]."""
    length, scalars = _cell(left.shape[1]), np.empty(2)
    scalars[0], scalars[1] = 1.0, 0.0
    _dgemm(
        _cell(_TRANSPOSED), _cell(_PLAIN), _cell(n_right), _cell(n_left), length,
        scalars.ctypes, right.ctypes, length, left.ctypes, length,
        scalars[1:].ctypes, out.ctypes, _cell(out.shape[1]),
    )  # fmt: skip


@kernel
def single_products(left: Singles, right: Singles, by_rows: bool, count: int, out: Singles) -> None:
    """out[i, j] = left[i] · (row j of right if `by_rows`, else its column j), for j < count."""
    length, scalars = _cell(left.shape[1]), np.empty(2, np.float32)
    scalars[0], scalars[1] = 1.0, 0.0
    _sgemm(
        _cell(_TRANSPOSED if by_rows else _PLAIN), _cell(_PLAIN),
        _cell(count), _cell(left.shape[0]), length,
        scalars.ctypes, right.ctypes, _cell(right.shape[1]), left.ctypes, length,
        scalars[1:].ctypes, out.ctypes, _cell(out.shape[1]),
    )  # fmt: skip
