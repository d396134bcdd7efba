"""Proof that the columns outside the pool are at rest, for a batch of residuals at once.

A dual point θ is a residual over its l1. A column is at rest if its correlation aⱼᵀθ stays below
its ℓ1 weight. Many columns are cleared unread, by how far the dual points have moved. The rest are
multiplied with them all in single precision, and credited with the worst that rounding could hide.
"""

import math

import numpy as np

from ssnfit.solver.base.jit import simd
from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Pieces,
    Record,
    Singles,
    Vector,
    entry,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.simd import SINGLES as SINGLES
from ssnfit.solver.base.jit.vectors import add_multiple, dot, kth_largest_of_many
from ssnfit.solver.model.matrices.columns import Columns
from ssnfit.solver.model.penalties.pieces import PenaltyWeights
from ssnfit.solver.path.screening.single_products import GROUP, multiply_batch, new_panel

OUTSIDE, _IN_POOL, _ALWAYS_IN_POOL = range(3)
_RISES, _FALLS = 1, 2  # the ways that a coefficient may leave zero, as bits
_ROUNDING = 1e-9  # far above that of any double-precision product here


class Bounds(Record):
    """What is known of each column, over its norm, and of the latest dual points."""

    norm: Vector
    ways: Pieces
    limit: Vector  # the ℓ1 weight
    status: Pieces
    bound: Vector  # on the correlation, in a way that the column may move, over the dual points
    # Ranks the columns for the pool. It is positive for all that were not proved at rest.
    overshoot: Vector
    duals: Matrix
    # The dual points over `length`, as columns; the last is repeated to make SINGLES of them.
    # One more row holds their products with the unit vector along the root weights.
    directions: Singles
    length: float  # of the longest dual point
    limit_scale: float  # 1, or 0 where l1 is 0
    root_total_weight: float


@entry
def new_bounds(
    penalty: PenaltyWeights, correlation: Vector, target: Vector, l1: float, total_weight: float
) -> Bounds:
    """The first pass gave Aᵀb, so b is the first dual point."""
    weight, norm, lower, upper = penalty.l1_weight, penalty.norm, penalty.lower, penalty.upper
    ways, status = np.empty(correlation.size, np.int8), np.empty(correlation.size, np.int8)
    limit, bound, overshoot = (
        np.empty(correlation.size),
        np.empty(correlation.size),
        np.empty(correlation.size),
    )
    unit, scale = (1.0 / l1, 1.0) if l1 else (1.0, 0.0)
    duals = np.zeros((1, target.size))
    add_multiple(duals[0], unit, target)
    length = math.sqrt(dot(duals[0], duals[0]))
    for j in range(correlation.size):
        ways[j] = _RISES * (upper[j] > 0.0) + _FALLS * (lower[j] < 0.0)
        rests = lower[j] <= 0.0 <= upper[j] and weight[j] > 0.0
        status[j] = OUTSIDE if rests else _ALWAYS_IN_POOL
        inverse = 1.0 / norm[j]
        limit[j] = weight[j] * inverse
        bound[j] = (
            outward(correlation[j], -correlation[j], ways[j]) * unit * inverse + _ROUNDING * length
        )
        overshoot[j] = bound[j] - scale * limit[j]
    directions = np.empty((target.size + 1, SINGLES), np.float32)
    root_total = math.sqrt(total_weight)
    return Bounds(
        norm, ways, limit, status, bound, overshoot, duals, directions, length, scale, root_total
    )


@entry
def choose_pool(bounds: Bounds, required: Indices, wanted: int, afresh: bool) -> Indices:
    """Add the required columns, and `wanted` of those nearest to entering; if 0, all suspects.

    `afresh` first drops the columns that were at rest for the latest dual points.
    """
    status, overshoot = bounds.status, bounds.overshoot
    if afresh:
        for j in range(status.size):
            status[j] -= (status[j] == _IN_POOL) & (overshoot[j] <= 0.0)
    for j in required:
        status[j] = max(status[j], _IN_POOL)
    candidates = np.empty(status.size)
    for j in range(status.size):
        candidates[j] = overshoot[j] if status[j] == OUTSIDE else -math.inf
    cutoff = kth_largest_of_many(candidates, wanted, np.empty(2 * wanted)) if wanted else 0.0
    pool, size = np.empty(status.size, np.int64), 0
    for j in range(status.size):
        if status[j] != OUTSIDE or (candidates[j] >= cutoff and candidates[j] > -math.inf):
            pool[size], status[j] = j, max(status[j], _IN_POOL)
            size += 1
    return pool[:size].copy()


@entry
def set_dual_points(matrix: Columns, bounds: Bounds, residuals: Matrix, l1: Vector) -> Indices:
    """Carry the bounds over to new dual points, and list the columns that they do not clear.

    Either every l1 is 0 or none is.
    """
    count, n_rows = residuals.shape
    duals, length = np.zeros((count, n_rows)), 0.0
    for k in range(count):
        add_multiple(duals[k], 1.0 / l1[k] if l1[k] else 1.0, residuals[k])
        length = max(length, math.sqrt(dot(duals[k], duals[k])) * (1.0 + _ROUNDING))
    least, most, drift = _relate(duals, bounds.duals)
    drift += _ROUNDING * length
    directions, unit, scale = bounds.directions, 1.0 / length if length else 0.0, 1.0 * (l1[0] > 0)
    for k in range(SINGLES):
        dual = duals[min(k, count - 1)]
        for i in range(n_rows):
            directions[i, k] = unit * dual[i]
        directions[n_rows, k] = unit * dot(dual, matrix.root_weights) / bounds.root_total_weight
    bounds.duals, bounds.length, bounds.limit_scale = duals, length, scale

    bound, overshoot, limit, ways = bounds.bound, bounds.overshoot, bounds.limit, bounds.ways
    for j in range(bound.size):
        loosened = (most if bound[j] > 0.0 else least) * bound[j] + drift
        bound[j] = loosened if loosened < length else length
        slack = bound[j] - scale * limit[j]
        overshoot[j] = slack if slack < overshoot[j] else overshoot[j]
    unproved, size = np.empty(bound.size, np.int64), np.uint64(0)
    for j in range(bound.size):
        unproved[size] = j
        size += np.uint64((bound[j] > scale * limit[j]) & (ways[j] != 0))
    return unproved[:size]


@kernel
def _relate(duals: Matrix, earlier: Matrix) -> tuple[float, float, float]:
    """Write each point as α·(the nearest earlier one) + e. The least and most α, and most ‖e‖."""
    least, most, drift, squares = math.inf, 0.0, 0.0, np.empty(earlier.shape[0])
    for h in range(squares.size):
        squares[h] = dot(earlier[h], earlier[h])
    for k in range(duals.shape[0]):
        nearest, scale, explained = 0, 0.0, 0.0
        for h in range(squares.size):
            product = dot(duals[k], earlier[h])
            if product > 0.0 and product / squares[h] * product > explained:
                nearest, scale = h, product / squares[h]
                explained = scale * product
        remainder = duals[k].copy()
        add_multiple(remainder, -scale, earlier[nearest])
        least, most = min(least, scale), max(most, scale)
        drift = max(drift, math.sqrt(dot(remainder, remainder)))
    return least, most, drift


@entry
def read_columns(matrix: Columns, bounds: Bounds, unproved: Indices) -> int:
    """Tighten these columns' bounds. Returns how many leading dual points none outside violates."""
    count = clean = bounds.duals.shape[0]
    panel, width = new_panel(matrix)
    products, margins = np.empty((width + GROUP, SINGLES), np.float32), np.empty(width)
    for start in range(0, unproved.size, width):
        part = unproved[start : start + width]
        multiply_batch(
            matrix,
            bounds.norm,
            bounds.root_total_weight,
            part,
            bounds.directions,
            count,
            panel,
            products,
            margins,
        )
        clean = tighten(bounds, part, products, margins, clean)
    return int(clean)


@kernel
def tighten(bounds: Bounds, part: Indices, products: Singles, margins: Vector, clean: int) -> int:
    """Take in these columns' products. Returns how many of the `clean` dual points still are."""
    bound, overshoot, status, ways = bounds.bound, bounds.overshoot, bounds.status, bounds.ways
    limit, scale, length = bounds.limit, bounds.limit_scale, bounds.length
    for k in range(part.size):
        j = np.uint64(part[k])
        bound[j] = (strongest(products, k, ways[j]) + margins[k]) * length
        overshoot[j] = bound[j] - scale * limit[j]
        if bound[j] > scale * limit[j] and status[j] == OUTSIDE:
            for dual in range(clean):
                correlation = outward(products[k, dual], -products[k, dual], ways[j])
                if (correlation + margins[k]) * length > scale * limit[j]:
                    clean = dual
                    break
    return clean


@leaf_kernel
def strongest(products: Singles, row: int, ways: int) -> float:
    """Over the dual points, and the ways that are open."""
    upward = simd.load(products, row * SINGLES)
    downward = simd.subtract(simd.spread(np.float32(0)), upward)
    return outward(simd.largest(upward), simd.largest(downward), ways)


@leaf_kernel
def outward(upward: float, downward: float, ways: int) -> float:
    """The stronger correlation among the ways that are open."""
    return max(upward if ways & _RISES else -math.inf, downward if ways & _FALLS else -math.inf)
