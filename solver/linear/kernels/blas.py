"""SciPy's BLAS and LAPACK for kernels, on the leading corner of row-major buffers.

Fortran sees a row-major matrix as its transpose, so its "lower" triangle is our upper one.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from ssnfit.solver.base.jit.decorators import Matrix, kernel
from ssnfit.solver.base.jit.vectors import solve_factored

_LOWER, _PLAIN, _TRANSPOSED, _RIGHT = (ord(letter) for letter in "LNTR")


def _routine(library: str, name: str, n_arguments: int) -> Any:
    # Linked by name, because code that holds an address cannot be cached.
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"ssnfit_{name}", address)
    return types.ExternalFunction(f"ssnfit_{name}", types.void(*[types.voidptr] * n_arguments))


_dpotrf = _routine("lapack", "dpotrf", 5)
_dtrtri = _routine("lapack", "dtrtri", 6)
_dpotrs = _routine("lapack", "dpotrs", 8)
_dtrsm = _routine("blas", "dtrsm", 11)
_dsyrk = _routine("blas", "dsyrk", 10)
_dgemm = _routine("blas", "dgemm", 13)


def _on_stack(_: Any, value: Any) -> Any:
    """Fortran takes every number, and letter, by address."""
    kind = types.float64 if isinstance(value, types.Float) else types.int32

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        cell = cgutils.alloca_once_value(builder, context.cast(builder, arguments[0], value, kind))
        return builder.bitcast(cell, cgutils.voidptr_t)

    return types.voidptr(value), build


_at = intrinsic(_on_stack)


@kernel
def lapack_cholesky(matrix: Matrix, size: int) -> bool:
    failure = np.empty(1, np.int32)
    _dpotrf(_at(_LOWER), _at(size), matrix.ctypes, _at(matrix.shape[1]), failure.ctypes)
    return bool(failure[0] == 0)


@kernel
def lapack_invert(factor: Matrix, size: int) -> None:
    failure = np.empty(1, np.int32)
    _dtrtri(
        _at(_LOWER), _at(_PLAIN), _at(size), factor.ctypes, _at(factor.shape[1]), failure.ctypes
    )


@kernel
def add_outer_products(total: Matrix, rows: Matrix, count: int, factor: float) -> None:
    """total += factor · rowsᵀ rows, in the upper triangle, over the first `count` rows."""
    size = _at(rows.shape[1])
    _dsyrk(
        _at(_LOWER), _at(_PLAIN), size, _at(count),
        _at(factor), rows.ctypes, size, _at(1.0), total.ctypes, size,
    )  # fmt: skip


@kernel
def inner_products(left: Matrix, n_left: int, right: Matrix, n_right: int, out: Matrix) -> None:
    """out[i, j] = left[i] · right[j]."""
    length = _at(left.shape[1])
    _dgemm(
        _at(_TRANSPOSED), _at(_PLAIN), _at(n_right), _at(n_left), length,
        _at(1.0), right.ctypes, length, left.ctypes, length,
        _at(0.0), out.ctypes, _at(out.shape[1]),
    )  # fmt: skip


@kernel
def add_gram(total: Matrix, rows: Matrix, count: int, of_columns: bool) -> None:
    """The upper triangle in the corner of `total` gains rowsᵀ rows, or else rows rowsᵀ."""
    length = rows.shape[1]
    side, depth = (length, count) if of_columns else (count, length)
    _dsyrk(
        _at(_LOWER), _at(_PLAIN if of_columns else _TRANSPOSED), _at(side), _at(depth),
        _at(1.0), rows.ctypes, _at(length), _at(1.0), total.ctypes, _at(total.shape[1]),
    )  # fmt: skip


@kernel
def solve_rows(factor: Matrix, rows: Matrix) -> None:
    """Each row ← (UᵀU)⁻¹ row, for U the upper triangle in the corner of `factor`."""
    count, side = rows.shape
    if count == 1:
        solve_factored(factor, rows[0])
        return
    failure = np.empty(1, np.int32)
    _dpotrs(
        _at(_LOWER), _at(side), _at(count), factor.ctypes, _at(factor.shape[1]),
        rows.ctypes, _at(side), failure.ctypes,
    )  # fmt: skip


@kernel
def whiten(factor: Matrix, rows: Matrix) -> None:
    """rows ← U⁻ᵀ rows."""
    length = _at(rows.shape[1])
    _dtrsm(
        _at(_RIGHT), _at(_LOWER), _at(_TRANSPOSED), _at(_PLAIN), length, _at(len(rows)),
        _at(1.0), factor.ctypes, _at(factor.shape[1]), rows.ctypes, length,
    )  # fmt: skip


@kernel
def subtract_product(total: Matrix, left: Matrix, right: Matrix) -> None:
    """total −= left @ right, over as many rows of `right` as `left` has columns."""
    length, depth = _at(total.shape[1]), _at(left.shape[1])
    _dgemm(
        _at(_PLAIN), _at(_PLAIN), length, _at(len(total)), depth,
        _at(-1.0), right.ctypes, length, left.ctypes, depth, _at(1.0), total.ctypes, length,
    )  # fmt: skip
