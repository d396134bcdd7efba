"""Screening on a single-precision copy of a dense matrix, centred and with columns of length 1.

The copy holds SINGLES columns side by side, so a register serves that many at once. Nothing is
summed across a register or converted again, which is most of the cost of a short column.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from ssnfit.solver.base.jit import simd
from ssnfit.solver.base.jit.decorators import (
    DataMatrix,
    Indices,
    Singles,
    Vector,
    entry,
    leaf_kernel,
)
from ssnfit.solver.base.jit.simd import SINGLES
from ssnfit.solver.model.matrices.columns import Columns
from ssnfit.solver.path.screening.bounds import OUTSIDE, Bounds, outward
from ssnfit.solver.path.screening.single_products import GROUP, rounding_margin

# A trend is taken over this many dual points, and followed as far again. It saves a batch on
# small matrices. On those too large to pack it crowds true violators out of the pool.
_TREND_POINTS = 4


def _greater(_: Any, left: Any, right: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return left(left, left), build


greater = intrinsic(_greater)


@entry
def pack(matrix: Columns, norm: Vector, packed: Singles, first: int, stop: int) -> None:
    """Fill those rows of `packed`. Each is a block of columns; the last column may be repeated."""
    by_rows, table = matrix.by_rows.size > 0, np.empty((2, SINGLES))
    stored = matrix.by_rows if by_rows else matrix.dense
    centre, root_weights = matrix.centre, matrix.root_weights
    for block in range(first, stop):
        left = block * SINGLES
        if by_rows and left + SINGLES <= norm.size:
            _pack_rows(stored, left, centre, norm, root_weights, table, packed[block])
            continue
        for k in range(SINGLES):
            j = min(left + k, norm.size - 1)
            if by_rows:
                _pack_column(stored[:, j], centre[j], norm[j], root_weights, packed[block, k:])
            else:
                _pack_column(stored[j], centre[j], norm[j], root_weights, packed[block, k:])


@leaf_kernel
def _pack_column(column: Vector, centre: float, norm: float, weights: Vector, out: Singles) -> None:
    factor = 1.0 / norm
    for i in range(np.uint64(column.size)):
        out[i * np.uint64(SINGLES)] = (column[i] - centre) * weights[i] * factor


@leaf_kernel
def _pack_rows(
    stored: DataMatrix,
    left: int,
    centre: Vector,
    norm: Vector,
    weights: Vector,
    table: Vector,
    out: Singles,
) -> None:
    for k in range(SINGLES):
        table[0, k], table[1, k] = centre[left + k], 1.0 / norm[left + k]
    for i in range(weights.size):
        row, packed = stored[i, left:], out[i * SINGLES :]
        for k in range(SINGLES):
            packed[k] = (row[k] - table[0, k]) * weights[i] * table[1, k]


@entry
def read_packed(packed: Singles, bounds: Bounds, unproved: Indices) -> int:
    """As `screen.read_columns`. It tightens the bounds of whole blocks."""
    bound, overshoot, status, ways = bounds.bound, bounds.overshoot, bounds.status, bounds.ways
    limit, scale, length = bounds.limit, bounds.limit_scale, bounds.length
    count = clean = bounds.duals.shape[0]
    directions, margin, done = bounds.directions, rounding_margin(bounds.duals.shape[1]), 0
    products, extremes = (
        np.empty((SINGLES, SINGLES), np.float32),
        np.empty((2, SINGLES), np.float32),
    )
    earlier = max(count - 1 - _TREND_POINTS, 0)
    for column in unproved:
        if column < done:
            continue
        left = column - column % SINGLES
        done = min(left + SINGLES, bound.size)
        _multiply(packed, left // SINGLES, directions, count, products, extremes)
        for k in range(np.uint64(done - left)):
            j = np.uint64(left) + k
            bound[j] = (outward(extremes[0, k], extremes[1, k], ways[j]) + margin) * length
            ahead = _foreseen(products[earlier, k], products[count - 1, k], ways[j])
            overshoot[j] = max(bound[j], ahead * length) - scale * limit[j]
            if bound[j] > scale * limit[j] and status[j] == OUTSIDE:
                for dual in range(clean):
                    correlation = outward(products[dual, k], -products[dual, k], ways[j])
                    if (correlation + margin) * length > scale * limit[j]:
                        clean = dual
                        break
    return int(clean)


@leaf_kernel
def _foreseen(earlier: float, last: float, ways: int) -> float:
    """Where a correlation's trend leads. It only ranks the columns, and proves nothing."""
    ahead = 2.0 * last - earlier
    return outward(ahead, -ahead, ways)


@leaf_kernel
def _multiply(
    packed: Singles,
    block: int,
    directions: Singles,
    count: int,
    products: Singles,
    extremes: Singles,
) -> None:
    """A row of `products` for each dual point. `extremes` is the most of them, and of −them."""
    n_rows, first, zero = directions.shape[0] - 1, block * packed.shape[1], np.float32(0)
    if count == 1:
        total = simd.spread(zero)
        for i in range(n_rows):
            entries = simd.load(packed, first + i * SINGLES)
            total = simd.multiply_add(simd.spread(directions[i, 0]), entries, total)
        simd.store(products, 0, total)
    for top in range(0, count if count > 1 else 0, GROUP):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = simd.spread(zero)
        for i in range(n_rows):
            entries, duals = simd.load(packed, first + i * SINGLES), directions[i, top:]
            simd.prefetch(packed, first + (n_rows + i) * SINGLES)
            s0 = simd.multiply_add(simd.spread(duals[0]), entries, s0)
            s1 = simd.multiply_add(simd.spread(duals[1]), entries, s1)
            s2 = simd.multiply_add(simd.spread(duals[2]), entries, s2)
            s3 = simd.multiply_add(simd.spread(duals[3]), entries, s3)
            s4 = simd.multiply_add(simd.spread(duals[4]), entries, s4)
            s5 = simd.multiply_add(simd.spread(duals[5]), entries, s5)
            s6 = simd.multiply_add(simd.spread(duals[6]), entries, s6)
            s7 = simd.multiply_add(simd.spread(duals[7]), entries, s7)
        for k, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            simd.store(products, (top + k) * SINGLES, total)
    upward = downward = simd.spread(np.float32(-np.inf))
    for dual in range(count):
        total = simd.load(products, dual * SINGLES)
        upward = greater(upward, total)
        downward = greater(downward, simd.subtract(simd.spread(zero), total))
    simd.store(extremes, 0, upward)
    simd.store(extremes, SINGLES, downward)
