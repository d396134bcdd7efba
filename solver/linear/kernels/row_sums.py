"""The one product of the dictionary kernels, whose rows are too short for a plain loop to pay."""

from typing import Any

import numpy as np

from ssnfit.solver.base.jit import simd
from ssnfit.solver.base.jit.decorators import Indices, Matrix, Vector, leaf_kernel
from ssnfit.solver.base.jit.simd import DOUBLES, multiply_add

ROW_MULTIPLE = 4 * DOUBLES
_RUN = 64  # terms in one partial sum, which keeps the rounding of a long sum small


@leaf_kernel
def subtract_rows(out: Vector, matrix: Matrix, rows: Indices, factors: Vector, count: int) -> None:
    """out −= Σ factors[h]·matrix[rows[h]], for h < count. Rows are padded to ROW_MULTIPLE."""
    width = matrix.shape[1]
    for first in range(0, count, _RUN):
        stop = min(first + _RUN, count)
        for left in range(0, width, ROW_MULTIPLE):
            a = b = c = d = e = f = g = k = simd.spread(0.0)
            # Two rows at a time, so that no sum waits for the one before.
            for h in range(first, stop - 1, 2):
                even, odd = np.uint64(h), np.uint64(h + 1)
                a, b, c, d = _add(matrix, rows[even] * width + left, factors[even], a, b, c, d)
                e, f, g, k = _add(matrix, rows[odd] * width + left, factors[odd], e, f, g, k)
            if (stop - first) % 2:
                at = rows[stop - 1] * width + left
                a, b, c, d = _add(matrix, at, factors[stop - 1], a, b, c, d)
            _take(out, left, a, e)
            _take(out, left + DOUBLES, b, f)
            _take(out, left + 2 * DOUBLES, c, g)
            _take(out, left + 3 * DOUBLES, d, k)


@leaf_kernel
def _add(
    matrix: Matrix, at: int, factor: float, a: Any, b: Any, c: Any, d: Any
) -> tuple[Any, Any, Any, Any]:
    spread = simd.spread(factor)
    return (
        multiply_add(spread, simd.load(matrix, at), a),
        multiply_add(spread, simd.load(matrix, at + DOUBLES), b),
        multiply_add(spread, simd.load(matrix, at + 2 * DOUBLES), c),
        multiply_add(spread, simd.load(matrix, at + 3 * DOUBLES), d),
    )


@leaf_kernel
def _take(out: Vector, at: int, even: Any, odd: Any) -> None:
    total = multiply_add(simd.spread(1.0), even, odd)
    simd.store(out, at, simd.subtract(simd.load(out, at), total))
