"""Proof that the columns outside the pool are at rest, for a batch of residuals at once.

A probe θ is a residual over its l1. A column is at rest if its pull aⱼᵀθ stays below its ℓ1
weight. Most columns are cleared unread, by how far the probes have moved. The rest are multiplied
with all the probes in single precision, and credited with the worst that rounding could hide.
"""

import math

import numpy as np

from solver.kernels.blas import single_products
from solver.kernels.jit import DataMatrix, Indices, Pieces, Record, Singles, Vector, entry, kernel
from solver.kernels.passes import ROW_RUN
from solver.kernels.penalty import Penalty

OUTSIDE, IN_POOL, NEVER_MOVES = range(3)
_CACHED_ENTRIES = 2**15  # a panel of this many stays in the level-2 cache


class Ledger(Record):
    """What is known of every column. Pulls are divided by ‖aⱼ‖."""

    stored: DataMatrix  # the matrix if `by_rows`, else its transpose
    by_rows: bool
    centre: Vector
    root_weights: Vector
    status: Pieces
    bound: Vector  # on the pull, in a direction the column may move, over the last probes
    overshoot: Vector  # bound minus limit: positive if not proved at rest
    forecast: Vector  # the likely overshoot in the next batch; −∞ if it was not read


class Probes(Record):
    """Each is α·(an earlier probe) + e, with α in [least_scale, most_scale] and ‖e‖ ≤ drift."""

    directions: Singles  # the probes over `length`, then a guess at the next batch's last
    length: float  # of the longest
    least_scale: float
    most_scale: float
    drift: float
    limit: float  # 1, or 0 where l1 is 0


@entry
def screen(ledger: Ledger, penalty: Penalty, probes: Probes, first: int, stop: int) -> int:
    """Update the ledger for a range of columns. Returns how many leading probes are clean."""
    unproved = _loosen_bounds(ledger, penalty, probes, first, stop)
    n_rows, n_probes, by_rows = ledger.root_weights.size, probes.directions.shape[0], ledger.by_rows
    width = max(_CACHED_ENTRIES // n_rows, 16)
    if by_rows:
        width = max(width, min(ROW_RUN, 2**23 // n_rows)) // 16 * 16 + 8
    panel = np.empty((n_rows, width) if by_rows else (width, n_rows), np.float32)
    products, clean = np.empty((n_probes, width), np.float32), n_probes - 1
    for start in range(0, unproved.size, width):
        part = unproved[start : start + width]
        if by_rows:
            _pack_rows(ledger, penalty, part, panel)
        else:
            _pack_columns(ledger, penalty, part, panel)
        single_products(probes.directions, panel, not by_rows, part.size, products)
        clean = _tighten_bounds(ledger, penalty, probes, part, products, clean)
    return int(clean)


@kernel
def _loosen_bounds(
    ledger: Ledger, penalty: Penalty, probes: Probes, first: int, stop: int
) -> Indices:
    """Carry the bounds over to the new probes, and list the columns that they do not clear."""
    bound, overshoot, forecast, status = (
        ledger.bound,
        ledger.overshoot,
        ledger.forecast,
        ledger.status,
    )
    weight, norm, limit, length = penalty.l1_weight, penalty.norm, probes.limit, probes.length
    least, most, drift = probes.least_scale, probes.most_scale, probes.drift
    unproved, size = np.empty(stop - first, np.int64), 0
    for j in range(np.uint64(first), np.uint64(stop)):
        bound[j] = min(max(least * bound[j], most * bound[j]) + drift, length)
        overshoot[j], forecast[j] = bound[j] - limit * weight[j] / norm[j], -math.inf
        unproved[size] = j
        size += (overshoot[j] > 0.0) & (status[j] != NEVER_MOVES)
    return unproved[:size]


@kernel
def _tighten_bounds(
    ledger: Ledger, penalty: Penalty, probes: Probes, part: Indices, products: Singles, clean: int
) -> int:
    n_tracked, length = products.shape[0] - 1, probes.length
    highest, lowest = products[0].copy(), products[0].copy()
    for probe in range(1, n_tracked):
        row = products[probe]
        for k in range(part.size):
            highest[k] = row[k] if row[k] > highest[k] else highest[k]
            lowest[k] = row[k] if row[k] < lowest[k] else lowest[k]

    # The error of a single-precision product of two vectors no longer than 1, in any order.
    margin = math.expm1((ledger.root_weights.size + 4) * 2.0**-24)
    bound, overshoot, forecast, status = (
        ledger.bound,
        ledger.overshoot,
        ledger.forecast,
        ledger.status,
    )
    weight, norm, lower, upper = penalty.l1_weight, penalty.norm, penalty.lower, penalty.upper
    for k in range(part.size):
        j = np.uint64(part[k])
        limit, rises, falls = probes.limit * weight[j] / norm[j], upper[j] > 0.0, lower[j] < 0.0
        bound[j] = (_outward(highest[k], lowest[k], rises, falls) + margin) * length
        overshoot[j] = bound[j] - limit
        guess = products[n_tracked, k]
        forecast[j] = _outward(guess, guess, rises, falls) * length - limit
        if overshoot[j] > 0.0 and status[j] == OUTSIDE:
            for probe in range(clean):
                product = products[probe, k]
                if (_outward(product, product, rises, falls) + margin) * length - limit > 0.0:
                    clean = probe
                    break
    return clean


@kernel
def _outward(highest: float, lowest: float, rises: bool, falls: bool) -> float:
    return max(highest if rises else -1.0, -lowest if falls else -1.0)


@kernel
def _pack_columns(ledger: Ledger, penalty: Penalty, part: Indices, panel: Singles) -> None:
    stored, centre, root_weights, norm = (
        ledger.stored,
        ledger.centre,
        ledger.root_weights,
        penalty.norm,
    )
    for k in range(part.size):
        column, packed = stored[part[k]], panel[k]
        offset, factor = centre[part[k]], 1.0 / norm[part[k]]
        for i in range(column.size):
            packed[i] = (column[i] - offset) * root_weights[i] * factor


@kernel
def _pack_rows(ledger: Ledger, penalty: Penalty, part: Indices, panel: Singles) -> None:
    stored, centre, root_weights, norm = (
        ledger.stored,
        ledger.centre,
        ledger.root_weights,
        penalty.norm,
    )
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
