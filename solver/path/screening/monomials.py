"""Screening of monomials that are not stored, as operators/monomials.py lays them out.

The dual points are multiplied by a head once, and then by each of its tails, which stay in the
cache. Centring that sum widens its margin, so a column that it leaves in doubt is built.
"""

import numpy as np

from ssnfit.solver.base.jit import simd
from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Record,
    Singles,
    Vector,
    entry,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.simd import SINGLES
from ssnfit.solver.model.matrices.columns import Columns
from ssnfit.solver.path.screening.bounds import Bounds, strongest, tighten
from ssnfit.solver.path.screening.single_products import GROUP, multiply_group, rounding_margin

_RUN = 256  # columns whose products are held at a time
_MOST_FACTOR = 1e20  # by which a sum may be scaled up before its underflow could show
_NO_PROOF = 4.0  # a margin beyond any product of vectors no longer than 1


class Halves(Record):
    features: Matrix
    head_factors: Indices  # the features of each head, end to end
    ends: Indices
    tails: Matrix
    # In single precision, each over its peak. The heads include the root weights.
    single_heads: Singles
    single_tails: Singles
    head_peaks: Vector
    tail_peaks: Vector


@entry
def read_monomials(halves: Halves, matrix: Columns, bounds: Bounds, unproved: Indices) -> int:
    """As `screen.read_columns`."""
    ends, directions, single_tails = halves.ends, bounds.directions, halves.single_tails
    count = clean = bounds.duals.shape[0]
    n_rows, head, start = matrix.root_weights.size, -1, 0
    scaled = np.empty((n_rows if count > 1 else 1, SINGLES if count > 1 else n_rows), np.float32)
    products, margins = np.empty((_RUN + GROUP, SINGLES), np.float32), np.empty(_RUN)
    tails = np.zeros(_RUN + GROUP, np.int64)
    while start < unproved.size:
        if head < 0 or unproved[start] >= ends[head]:
            head += 1
            while unproved[start] >= ends[head]:
                head += 1
            _scale_directions(halves.single_heads[head], directions, count, scaled)
        size = 0
        while size < min(_RUN, unproved.size - start) and unproved[start + size] < ends[head]:
            tails[size] = single_tails.shape[0] + unproved[start + size] - ends[head]
            size += 1
        part, start = unproved[start : start + size], start + size
        if count > 1:
            for k in range(0, size, GROUP):
                _multiply_tails(single_tails, tails[k:], scaled, products[k:])
        else:
            _multiply_one_dual(single_tails, tails[:size], scaled, products)
        doubtful = _centre(halves, matrix, bounds, head, tails, part, products, margins)
        if doubtful.size:
            _build(halves, matrix, bounds, head, tails, part, doubtful, products, margins)
        clean = tighten(bounds, part, products, margins, clean)
    return int(clean)


@leaf_kernel
def _scale_directions(head: Singles, directions: Singles, count: int, scaled: Singles) -> None:
    zero = simd.spread(np.float32(0))
    for i in range(head.size):
        if count > 1:
            row = simd.load(directions, i * SINGLES)
            simd.store(scaled, i * SINGLES, simd.multiply_add(simd.spread(head[i]), row, zero))
        else:
            scaled[0, i] = head[i] * directions[i, 0]


@leaf_kernel
def _multiply_tails(table: Singles, tails: Indices, scaled: Singles, products: Singles) -> None:
    """The first GROUP of these tails times every scaled dual point."""
    t0, t1, t2, t3 = table[tails[0]], table[tails[1]], table[tails[2]], table[tails[3]]
    t4, t5, t6, t7 = table[tails[4]], table[tails[5]], table[tails[6]], table[tails[7]]
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = simd.spread(np.float32(0))
    for i in range(t0.size):
        row = simd.load(scaled, i * SINGLES)
        s0 = simd.multiply_add(simd.spread(t0[i]), row, s0)
        s1 = simd.multiply_add(simd.spread(t1[i]), row, s1)
        s2 = simd.multiply_add(simd.spread(t2[i]), row, s2)
        s3 = simd.multiply_add(simd.spread(t3[i]), row, s3)
        s4 = simd.multiply_add(simd.spread(t4[i]), row, s4)
        s5 = simd.multiply_add(simd.spread(t5[i]), row, s5)
        s6 = simd.multiply_add(simd.spread(t6[i]), row, s6)
        s7 = simd.multiply_add(simd.spread(t7[i]), row, s7)
    for k, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        simd.store(products, k * SINGLES, total)


@leaf_kernel
def _multiply_one_dual(table: Singles, tails: Indices, scaled: Singles, products: Singles) -> None:
    dual, whole = scaled[0], scaled.size - scaled.size % SINGLES
    for k in range(tails.size):
        tail, sums = table[tails[k]], simd.spread(np.float32(0))
        for i in range(0, whole, SINGLES):
            sums = simd.multiply_add(simd.load(tail, i), simd.load(dual, i), sums)
        total = simd.total(sums)
        for i in range(np.uint64(whole), np.uint64(dual.size)):
            total += tail[i] * dual[i]
        simd.store(products, k * SINGLES, simd.spread(total))


@kernel
def _centre(
    halves: Halves,
    matrix: Columns,
    bounds: Bounds,
    head: int,
    tails: Indices,
    part: Indices,
    products: Singles,
    margins: Vector,
) -> Indices:
    """Turn sums into products of centred columns of length 1. Returns the places left in doubt."""
    norm, centre, limit, ways = bounds.norm, matrix.centre, bounds.limit, bounds.ways
    tail_peaks, head_peak, n_rows = (
        halves.tail_peaks,
        halves.head_peaks[head],
        halves.tails.shape[1],
    )
    root_total, scale, length = bounds.root_total_weight, bounds.limit_scale, bounds.length
    last_row, zero = simd.load(bounds.directions, n_rows * SINGLES), simd.spread(np.float32(0))
    usual, doubtful, size = rounding_margin(n_rows + 8), np.empty(part.size, np.int64), 0
    for k in range(part.size):
        j = np.uint64(part[k])
        inverse = 1.0 / norm[j]
        factor = head_peak * tail_peaks[np.uint64(tails[k])] * inverse
        offset = centre[j] * root_total * inverse
        margins[k] = usual * (1.0 + 2.0 * abs(offset))
        if not (factor < _MOST_FACTOR and margins[k] < _NO_PROOF):
            factor, offset, margins[k] = 0.0, 0.0, _NO_PROOF
        shift = simd.multiply_add(simd.spread(np.float32(-offset)), last_row, zero)
        sums = simd.load(products, k * SINGLES)
        centred = simd.multiply_add(sums, simd.spread(np.float32(factor)), shift)
        simd.store(products, k * SINGLES, centred)
        if margins[k] > 4.0 * usual:
            excess = strongest(products, k, ways[j]) * length - scale * limit[j]
            doubtful[size] = k
            size += abs(excess) <= margins[k] * length
    return doubtful[:size]


@kernel
def _build(
    halves: Halves,
    matrix: Columns,
    bounds: Bounds,
    head: int,
    tails: Indices,
    part: Indices,
    doubtful: Indices,
    products: Singles,
    margins: Vector,
) -> None:
    """Multiply those as stored columns are: rounded as `expand` rounds them, and then centred."""
    root_weights, features, all_tails = matrix.root_weights, halves.features, halves.tails
    degree = halves.head_factors.size // halves.ends.size
    factors = halves.head_factors[head * degree : (head + 1) * degree]
    panel = np.zeros((GROUP, root_weights.size), np.float32)
    found, column = np.empty((GROUP, SINGLES), np.float32), np.empty(root_weights.size)
    for first in range(0, doubtful.size, GROUP):
        group = doubtful[first : first + GROUP]
        for at, k in enumerate(group):
            tail, packed = all_tails[tails[k]], panel[at]
            for i in range(column.size):
                column[i] = tail[i]
            for feature in factors[::-1]:
                entries = features[feature]
                for i in range(column.size):
                    column[i] *= entries[i]
            offset, factor = matrix.centre[part[k]], 1.0 / bounds.norm[part[k]]
            for i in range(column.size):
                packed[i] = (column[i] - offset) * root_weights[i] * factor
        multiply_group(panel.T, bounds.directions, found, matrix.dense, part[:0])
        for at, k in enumerate(group):
            simd.store(products, k * SINGLES, simd.load(found, at * SINGLES))
            margins[k] = rounding_margin(root_weights.size)
