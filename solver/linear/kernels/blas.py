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

_LOWER, _PLAIN, _TRANSPOSED, _LEFT, _RIGHT = (ord(letter) for letter in "LNTLR")


def _routine(library: str, name: str, n_arguments: int) -> Any:
    # Linked by name, because code that holds an address cannot be cached.
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"ssnfit_{name}", address)
    return types.ExternalFunction(f"ssnfit_{name}", types.void(*[types.voidptr] * n_arguments))


_dpotrf = _routine("lapack", "dpotrf", 5)
_dtrtri = _routine("lapack", "dtrtri", 6)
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
def inner_products(left: Matrix, n_left: int, right: Matrix, n_right: int, out: Matrix) -> None:
    """out[i, j] = left[i] · right[j]."""
    length = _at(left.shape[1])
    _dgemm(
        _at(_TRANSPOSED), _at(_PLAIN), _at(n_right), _at(n_left), length,
        _at(1.0), right.ctypes, length, left.ctypes, length,
        _at(0.0), out.ctypes, _at(out.shape[1]),
    )  # fmt: skip


@kernel
def add_gram(total: Matrix, rows: Matrix, count: int, factor: float, of_columns: bool) -> None:
    """The upper triangle in the corner of `total` gains factor·rowsᵀrows, or factor·rows·rowsᵀ."""
    length = rows.shape[1]
    side, depth = (length, count) if of_columns else (count, length)
    _dsyrk(
        _at(_LOWER), _at(_PLAIN if of_columns else _TRANSPOSED), _at(side), _at(depth),
        _at(factor), rows.ctypes, _at(length), _at(1.0), total.ctypes, _at(total.shape[1]),
    )  # fmt: skip


@kernel
def solve_rows(factor: Matrix, rows: Matrix, count: int, is_transposed: bool) -> None:
    """Each of the first rows ← U⁻ᵀ row if `is_transposed`, or else U⁻¹ row."""
    length, way = _at(rows.shape[1]), _at(_PLAIN if is_transposed else _TRANSPOSED)
    _dtrsm(
        _at(_LEFT), _at(_LOWER), way, _at(_PLAIN), length, _at(count),
        _at(1.0), factor.ctypes, _at(factor.shape[1]), rows.ctypes, length,
    )  # fmt: skip


@kernel
def solve_columns(factor: Matrix, rows: Matrix) -> None:
    """rows ← U⁻ᵀ rows."""
    length = _at(rows.shape[1])
    _dtrsm(
        _at(_RIGHT), _at(_LOWER), _at(_TRANSPOSED), _at(_PLAIN), length, _at(len(rows)),
        _at(1.0), factor.ctypes, _at(factor.shape[1]), rows.ctypes, length,
    )  # fmt: skip
