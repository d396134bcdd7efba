"""Proof that the columns outside the pool are at rest, for a batch of residuals at once.

A probe θ is a residual over its l1. A column is at rest if its pull aⱼᵀθ stays below its ℓ1
weight. Many columns are cleared unread, by how far the probes have moved. The rest are multiplied
with all the probes in single precision, and credited with the worst that rounding could hide.
"""

import numpy as np

from solver.kernels import lanes
from solver.kernels.jit import (
    Indices,
    Pieces,
    Record,
    Singles,
    Vector,
    entry,
    kernel,
)
from solver.kernels.lanes import SINGLES
from solver.kernels.single_products import UnitColumns, multiply, new_panel

OUTSIDE, IN_POOL, NEVER_MOVES = range(3)
RISES, FALLS = 1, 2  # the ways that a coefficient may leave zero, as bits


class Ledger(Record):
    """What is known of each column. Pulls and limits are over ‖aⱼ‖."""

    ways: Pieces
    limit: Vector  # the ℓ1 weight
    status: Pieces
    bound: Vector  # on the pull, in a way that the column may move, over the last probes
    overshoot: Vector  # bound − limit when last read; positive only if not proved at rest


class Probes(Record):
    """Each is α·(an earlier probe) + e, with α in [least_scale, most_scale] and ‖e‖ ≤ drift."""

    # The probes over `length`, as columns; the last is repeated to make SINGLES of them.
    # One more row holds their products with the unit vector along the root weights.
    directions: Singles
    count: int
    length: float  # of the longest
    least_scale: float
    most_scale: float
    drift: float
    has_l1: bool


@entry
def screen(matrix: UnitColumns, ledger: Ledger, probes: Probes, first: int, stop: int) -> int:
    """Update the ledger for a range of columns. Returns how many leading probes are clean."""
    unproved, clean = _loosen_bounds(ledger, probes, first, stop), probes.count
    panel, width = new_panel(matrix)
    products, margins = np.empty((width, SINGLES), np.float32), np.empty(width)
    for start in range(0, unproved.size, width):
        part = unproved[start : start + width]
        multiply(matrix, part, probes.directions, probes.count, panel, products, margins)
        clean = _tighten_bounds(ledger, probes, part, products, margins, clean)
    return clean


@kernel
def _loosen_bounds(ledger: Ledger, probes: Probes, first: int, stop: int) -> Indices:
    """Carry the bounds over to the new probes, and list the columns that they do not clear."""
    bound, overshoot = ledger.bound[first:stop], ledger.overshoot[first:stop]
    limit, status, scale = ledger.limit[first:stop], ledger.status[first:stop], 1.0 * probes.has_l1
    least, most, drift, length = probes.least_scale, probes.most_scale, probes.drift, probes.length
    for k in range(bound.size):
        bound[k] = min(max(least * bound[k], most * bound[k]) + drift, length)
        overshoot[k] = min(overshoot[k], bound[k] - scale * limit[k])
    unproved, size = np.empty(bound.size, np.int64), np.uint64(0)
    for k in range(bound.size):
        unproved[size] = first + k
        size += np.uint64((bound[k] > scale * limit[k]) & (status[k] != NEVER_MOVES))
    return unproved[:size]


@kernel
def _tighten_bounds(
    ledger: Ledger, probes: Probes, part: Indices, products: Singles, margins: Vector, clean: int
) -> int:
    bound, overshoot, status, ways = ledger.bound, ledger.overshoot, ledger.status, ledger.ways
    limit, scale, length = ledger.limit, 1.0 * probes.has_l1, probes.length
    zero = lanes.spread(np.float32(0))
    for k in range(part.size):
        j, pulls = np.uint64(part[k]), lanes.load(products, k * SINGLES)
        upward, downward = lanes.largest(pulls), lanes.largest(lanes.subtract(zero, pulls))
        bound[j] = (_outward(upward, downward, ways[j]) + margins[k]) * length
        overshoot[j] = bound[j] - scale * limit[j]
        if overshoot[j] > 0.0 and status[j] == OUTSIDE:
            for probe in range(clean):
                pull = _outward(products[k, probe], -products[k, probe], ways[j])
                if (pull + margins[k]) * length > scale * limit[j]:
                    clean = probe
                    break
    return clean


@kernel
def _outward(upward: float, downward: float, ways: int) -> float:
    return max(upward if ways & RISES else -2.0, downward if ways & FALLS else -2.0)
