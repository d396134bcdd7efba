"""Products of many columns with a batch of dual points, in single precision, with error bounds."""

import numpy as np

from ssnfit.solver.base.jit import simd
from ssnfit.solver.base.jit.decorators import (
    DataMatrix,
    Indices,
    Singles,
    Vector,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.simd import SINGLES
from ssnfit.solver.model.matrices.columns import Columns
from ssnfit.solver.model.matrices.passes import ROW_RUN

GROUP = 8  # columns multiplied at once: enough sums to hide the latency of each
_SINGLE_ROUNDING = 2.0**-24
_AHEAD = 1024  # entries that are fetched before they are needed


@kernel
def new_panel(matrix: Columns) -> tuple[Singles, int]:
    """Room for columns in single precision, and how many `multiply_batch` may take at a time."""
    n_rows = matrix.root_weights.size
    if not matrix.by_rows.size:
        return np.zeros((GROUP, n_rows), np.float32), ROW_RUN
    # An odd number of cache lines in a row spreads the rows over the cache.
    width = max(min(ROW_RUN, 2**22 // n_rows) // 32 * 32, 32) - 16
    return np.zeros((n_rows, width), np.float32), width


@kernel
def multiply_batch(
    matrix: Columns,
    norm: Vector,
    root_total: float,
    part: Indices,
    directions: Singles,
    n_duals: int,
    panel: Singles,
    products: Singles,
    margins: Vector,
) -> None:
    """A row of `products` for each column scaled to length 1, within its margin of the truth."""
    if matrix.indptr.size:
        _multiply_sparse(matrix, norm, root_total, part, directions, products, margins)
        return
    stored = matrix.by_rows if matrix.by_rows.size else matrix.dense
    centre, root_weights = matrix.centre, matrix.root_weights
    for k in range(part.size):
        margins[k] = rounding_margin(root_weights.size)
    if matrix.by_rows.size:
        _pack_rows(stored, part, centre, norm, root_weights, panel)
        for k in range(0, part.size, GROUP):
            multiply_group(panel[:, k:], directions, products[k:], stored, part[:0])
    elif n_duals == 1:
        dual = np.empty(root_weights.size)
        for i in range(dual.size):
            dual[i] = root_weights[i] * directions[i, 0]
        _multiply_one_dual(stored, part, centre, norm, dual, products)
    else:
        _multiply_columns(stored, part, centre, norm, root_weights, panel, directions, products)


@kernel
def rounding_margin(n_terms: int) -> float:
    """The error of a single-precision product of two vectors no longer than 1, in any order."""
    first_order = (n_terms + 4) * _SINGLE_ROUNDING
    return first_order / (1.0 - first_order) if first_order < 0.5 else 4.0


@leaf_kernel
def _multiply_one_dual(
    stored: DataMatrix, part: Indices, centre: Vector, norm: Vector, dual: Vector, products: Singles
) -> None:
    """One column at a time, which memory serves twice as fast as four short ones side by side."""
    n_rows, ahead = dual.size, 1 + _AHEAD // dual.size
    for k in range(part.size):
        j, upcoming = np.uint64(part[k]), part[min(k + ahead, part.size - 1)] * n_rows
        for top in range(0, min(n_rows, _AHEAD // 4), 8):
            simd.prefetch(stored, upcoming + top)
        column, offset, total = stored[j], centre[j], 0.0
        for i in range(column.size):
            total += (column[i] - offset) * dual[i]
        simd.store(products, k * SINGLES, simd.spread(np.float32(total / norm[j])))


@leaf_kernel
def _multiply_columns(
    stored: DataMatrix,
    part: Indices,
    centre: Vector,
    norm: Vector,
    root_weights: Vector,
    panel: Singles,
    directions: Singles,
    products: Singles,
) -> None:
    for first in range(0, part.size, GROUP):
        for k in range(min(GROUP, part.size - first)):
            j = part[first + k]
            column, packed, offset, factor = stored[j], panel[k], centre[j], 1.0 / norm[j]
            for i in range(column.size):
                packed[i] = (column[i] - offset) * root_weights[i] * factor
        upcoming = part[first + GROUP : first + 2 * GROUP]
        multiply_group(panel.T, directions, products[first:], stored, upcoming)


@leaf_kernel
def multiply_group(
    panel: Singles, directions: Singles, products: Singles, stored: DataMatrix, upcoming: Indices
) -> None:
    """The panel's first GROUP columns times every dual point, fetching the next meanwhile."""
    n_rows = panel.shape[0]
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = simd.spread(np.float32(0))
    for top in range(0, n_rows, 8):
        for j in upcoming:
            simd.prefetch(stored, j * n_rows + top)
        for i in range(np.uint64(top), np.uint64(min(top + 8, n_rows))):
            row = simd.load(directions, np.int64(i) * SINGLES)
            s0 = simd.multiply_add(simd.spread(panel[i, 0]), row, s0)
            s1 = simd.multiply_add(simd.spread(panel[i, 1]), row, s1)
            s2 = simd.multiply_add(simd.spread(panel[i, 2]), row, s2)
            s3 = simd.multiply_add(simd.spread(panel[i, 3]), row, s3)
            s4 = simd.multiply_add(simd.spread(panel[i, 4]), row, s4)
            s5 = simd.multiply_add(simd.spread(panel[i, 5]), row, s5)
            s6 = simd.multiply_add(simd.spread(panel[i, 6]), row, s6)
            s7 = simd.multiply_add(simd.spread(panel[i, 7]), row, s7)
    for k, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        simd.store(products, k * SINGLES, total)


@kernel
def _pack_rows(
    stored: DataMatrix,
    part: Indices,
    centre: Vector,
    norm: Vector,
    root_weights: Vector,
    panel: Singles,
) -> None:
    offset, factor = np.empty(part.size), np.empty(part.size)
    for k in range(part.size):
        offset[k], factor[k] = centre[part[k]], 1.0 / norm[part[k]]
    unbroken = part[-1] - part[0] == part.size - 1
    for i in range(root_weights.size):
        packed, weight = panel[i], root_weights[i]
        if unbroken:
            row = stored[i, part[0] :]
            for k in range(part.size):
                packed[k] = (row[k] - offset[k]) * weight * factor[k]
        else:
            row = stored[i]
            for k in range(part.size):
                packed[k] = (row[np.uint64(part[k])] - offset[k]) * weight * factor[k]


@kernel
def _multiply_sparse(
    matrix: Columns,
    norm: Vector,
    root_total: float,
    part: Indices,
    directions: Singles,
    products: Singles,
    margins: Vector,
) -> None:
    """Centring is one more term, which lengthens the column and so widens its margin."""
    indptr, rows, values, root_weights = (
        matrix.indptr,
        matrix.rows,
        matrix.values,
        matrix.root_weights,
    )
    centre = matrix.centre
    last_row = simd.load(directions, root_weights.size * SINGLES)
    for k in range(part.size):
        j = part[k]
        factor = 1.0 / norm[j]
        offset = centre[j] * root_total * factor
        margins[k] = rounding_margin(indptr[j + 1] - indptr[j] + 1) * (1.0 + 2.0 * abs(offset))
        total = simd.spread(np.float32(0))
        for at in range(np.uint64(indptr[j]), np.uint64(indptr[j + 1])):
            value = simd.spread(np.float32(values[at] * root_weights[rows[at]] * factor))
            row = simd.load(directions, np.int64(rows[at]) * SINGLES)
            total = simd.multiply_add(value, row, total)
        total = simd.multiply_add(simd.spread(np.float32(-offset)), last_row, total)
        simd.store(products, k * SINGLES, total)
