"""The Cholesky factor of a Newton system. LAPACK's is two or three times slower on small ones."""

import math

import numpy as np

from ssnfit.solver.base.jit import simd
from ssnfit.solver.base.jit.decorators import Matrix, Vector, integer, kernel, leaf_kernel
from ssnfit.solver.base.jit.simd import DOUBLES, multiply_add
from ssnfit.solver.base.jit.vectors import assign, dot, solve_transposed
from ssnfit.solver.linear.kernels.blas import lapack_cholesky, lapack_invert

_LARGEST_IN_CACHE = 450
TILE_ROWS, TILE_COLUMNS = 4, 2 * DOUBLES


@kernel
def new_factor(size: int) -> Matrix:
    """Room for a factor of this side and for the tiles that overhang it."""
    side = (size + TILE_COLUMNS) // 16 * 16 + 24  # an odd multiple of 8 spreads over the cache
    return np.empty((side, side))


@kernel
def cholesky(matrix: Matrix, size: int) -> bool:
    """Overwrite the upper triangle H with U, where UᵀU = H. False if H is not definite."""
    if size > _LARGEST_IN_CACHE:
        return lapack_cholesky(matrix, size)
    return _by_tiles(matrix, size)


@kernel
def inverse_diagonal(factor: Matrix, size: int) -> Vector:
    """The diagonal of (UᵀU)⁻¹: the squared norms of the columns of U⁻ᵀ."""
    diagonal = np.zeros(size + TILE_COLUMNS)
    if size <= _LARGEST_IN_CACHE:
        strip = np.empty((size + TILE_ROWS, TILE_COLUMNS))
        for left in range(0, size, TILE_COLUMNS):
            invert_strip(factor, size, left, strip, diagonal)
        return diagonal[:size]
    work = new_factor(size)
    for i in range(size):
        assign(work[i, i:size], factor[i, i:size])
    lapack_invert(work, size)
    for i in range(size):
        diagonal[i] = dot(work[i, i:size], work[i, i:size])
    return diagonal[:size]


@leaf_kernel
def invert_strip(factor: Matrix, size: int, left: int, strip: Matrix, squares: Vector) -> None:
    """Solve UᵀX = I for a tile's width of columns, and add up their squares."""
    for top in range(left, size, TILE_ROWS):
        for i in range(top, top + TILE_ROWS):
            for j in range(TILE_COLUMNS):
                strip[i, j] = i == left + j
        _subtract_products(factor, strip, left, top, integer(0))
        for i in range(top, min(top + TILE_ROWS, size)):
            scale = simd.spread(1.0 / factor[i, i])
            for half in (0, DOUBLES):
                total = simd.load(strip[i], half)
                for k in range(top, i):
                    total = multiply_add(
                        simd.spread(-factor[k, i]), simd.load(strip[k], half), total
                    )
                total = multiply_add(total, scale, simd.spread(0.0))
                simd.store(strip[i], half, total)
                summed = multiply_add(total, total, simd.load(squares, left + half))
                simd.store(squares, left + half, summed)


@leaf_kernel
def _by_tiles(matrix: Matrix, size: int) -> bool:
    for top in range(0, size, TILE_ROWS):
        for left in range(top, size, TILE_COLUMNS):
            _subtract_products(matrix, matrix, integer(0), top, left)
        for i in range(top, min(top + TILE_ROWS, size)):
            row = matrix[i]
            for k in range(top, i):
                above, factor = matrix[k], matrix[k, i]
                for j in range(np.uint64(i), np.uint64(size)):
                    row[j] -= factor * above[j]
            if not row[i] > 0.0:
                return False
            inverse = 1.0 / math.sqrt(row[i])
            for j in range(np.uint64(i), np.uint64(size)):
                row[j] *= inverse
            for j in range(np.uint64(size), np.uint64(size + TILE_COLUMNS)):
                row[j] = 0.0  # so the overhang never drifts into slow subnormal numbers
    return True


@leaf_kernel
def _subtract_products(factor: Matrix, matrix: Matrix, first: int, top: int, left: int) -> None:
    """The matrix's tile at (top, left) loses U[k, top:]ᵀ matrix[k, left:], for first ≤ k < top."""
    stride = matrix.shape[1]
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = simd.spread(0.0)
    for k in range(first, top):
        near, far = simd.load(matrix[k], left), simd.load(matrix[k], left + DOUBLES)
        factors = factor[k, top:]
        a, b = simd.spread(factors[0]), simd.spread(factors[1])
        c, d = simd.spread(factors[2]), simd.spread(factors[3])
        a0, a1 = multiply_add(a, near, a0), multiply_add(a, far, a1)
        b0, b1 = multiply_add(b, near, b0), multiply_add(b, far, b1)
        c0, c1 = multiply_add(c, near, c0), multiply_add(c, far, c1)
        d0, d1 = multiply_add(d, near, d0), multiply_add(d, far, d1)
    for place, total in enumerate((a0, a1, b0, b1, c0, c1, d0, d1)):
        at = (top + place // 2) * stride + left + place % 2 * DOUBLES
        simd.store(matrix, at, simd.subtract(simd.load(matrix, at), total))


@leaf_kernel
def pivot_of(factor: Matrix, border: Vector, diagonal: float) -> float:
    """The squared pivot if H gained this column. Its border becomes U's, for `append_column`."""
    solve_transposed(factor, border)
    return diagonal - dot(border, border)


@leaf_kernel
def append_column(factor: Matrix, border: Vector, pivot: float) -> None:
    for row in range(border.size):
        factor[row, border.size] = border[row]
    factor[border.size, border.size] = math.sqrt(pivot)


@leaf_kernel
def remove_column(factor: Matrix, size: int, gone: int) -> None:
    """Drop one of `size` columns of U, then rotate neighbouring rows until it is triangular."""
    one, last = np.uint64(1), np.uint64(size - 1)
    for row in range(gone + 1):
        for h in range(np.uint64(gone), last):
            factor[row, h] = factor[row, h + one]
    for row in range(gone, size - 1):
        upper, lower = factor[row], factor[row + 1]
        inverse = 1.0 / math.sqrt(upper[row] ** 2 + lower[row + 1] ** 2)
        cosine, sine = upper[row] * inverse, lower[row + 1] * inverse
        for h in range(np.uint64(row), last):
            above, below = upper[h], lower[h + one]
            upper[h], lower[h] = cosine * above + sine * below, cosine * below - sine * above
