"""The figures of a point, for every compiled method. `measurement.py` is the same in NumPy.

A method states its point as a table with the rows below. A sum's multiplier is taken off the
correlations first. A group's members get the thresholds of the weighted ℓ1 norm that touches the
group's norm at x from below, so that whatever is proved of that lasso holds for the groups.
"""

import math
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    formula,
    inlined_kernel,
    kernel,
    leaf_kernel,
    share,
)
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate import inverse
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.model.penalties import pieces  # noqa: F401 (it compiles `coordinate`)
from ssnfit.solver.model.penalties.coordinate import dual_scale, excess, fenchel_gap, prox

share(c)
inverse_norm = inlined_kernel(inverse.inverse_norm)

X, CORRELATION, THRESHOLD, RIDGE, LOWER, UPPER, NORM, SCALE, N_ROWS = range(9)


class LossSummary(NamedTuple):
    """What the rows say of a point."""

    loss: float  # above its least
    residual_norm: float
    target_norm: float
    gram_rounding: float
    unsettled: float  # how far a correlation over its norm is from that of a feasible dual point
    is_quadratic: bool


@leaf_kernel
def list_moving(table: Matrix, count: int, target_norm: float, out: Indices) -> int:
    """List and count those of the first columns that are not clearly at rest at zero.

    A column at rest adds nothing to any figure, which is why screening may leave it unread.
    """
    size, margin = 0, -c.CLEAR_MARGIN * target_norm
    for j in range(count):
        amount = excess(
            0.0, table[CORRELATION, j], table[THRESHOLD, j], table[LOWER, j], table[UPPER, j]
        )
        out[size] = j
        size += table[X, j] != 0.0 or not amount <= margin * table[NORM, j]
    return size


@kernel
def measure(table: Matrix, moving: Indices, misfit: LossSummary, out: Vector) -> float:
    """Fill in the figures. Returns the backward error: the worst violation over ‖aⱼ‖‖residual‖."""
    l1_cost = ridge_cost = squares = worst = terms = 0.0
    shrink = 1.0
    for j in moving:
        x, correlation, threshold, ridge, low, high, norm = _column(table, j)
        slope, metric = correlation - ridge * x, table[SCALE, j] ** 2
        l1_cost += threshold * abs(x)
        ridge_cost += 0.5 * ridge * x * x
        terms += norm * abs(x)
        squares += metric * (x - prox(metric * x + slope, threshold, metric, low, high)) ** 2
        amount = excess(x, slope, threshold, low, high) / norm
        worst = worst if amount <= worst else amount
        correlation += math.copysign(misfit.unsettled * norm, correlation)
        shrink = min(shrink, dual_scale(correlation, threshold, low, high))
    objective, magnitude = misfit.loss + l1_cost + ridge_cost, misfit.target_norm + terms
    c.record_fit(out, objective, misfit.target_norm, magnitude, squares, worst)

    # The gap is a sum of terms that are each at least 0, so nothing cancels.
    half_square = 0.5 * misfit.residual_norm**2
    noise = c.correlation_noise(half_square, magnitude, misfit.gram_rounding)
    distance, resolved = 0.0, True
    for j in moving:
        x, correlation, threshold, ridge, low, high, norm = _column(table, j)
        doubt = excess(x, correlation - ridge * x, threshold, low, high)
        doubt += (noise + misfit.unsettled) * norm
        if doubt > 0.0:
            distance += doubt * doubt / ridge
            resolved &= c.resolves_penalty(noise * norm, threshold, ridge, objective)
    gap = _penalty_gap(table, moving, 1.0, misfit.unsettled)
    if gap > EPS * objective and 0.0 < shrink < 1.0:
        of_loss = c.shrunk_loss_gap(misfit.loss, shrink, misfit.is_quadratic)
        gap = min(gap, of_loss + _penalty_gap(table, moving, shrink, misfit.unsettled))
    out[c.DUALITY_GAP] = gap + misfit.unsettled * (misfit.unsettled + 2.0 * terms)
    worst += noise + misfit.unsettled
    return c.record_bounds(out, resolved, distance, worst, half_square, ridge_cost)


@kernel
def _penalty_gap(table: Matrix, moving: Indices, shrink: float, unsettled: float) -> float:
    gap = 0.0
    for j in moving:
        x, correlation, threshold, ridge, low, high, norm = _column(table, j)
        correlation += math.copysign(unsettled * norm, correlation)
        gap += fenchel_gap(x, shrink * correlation, threshold, ridge, low, high)
    return gap


@formula
def _column(table: Matrix, j: int) -> tuple[float, float, float, float, float, float, float]:
    k = np.uint64(j)
    return (
        table[X, k], table[CORRELATION, k], table[THRESHOLD, k], table[RIDGE, k],
        table[LOWER, k], table[UPPER, k], table[NORM, k],
    )  # fmt: skip
