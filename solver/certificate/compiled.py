"""The figures of a point, from its coefficients and their residual alone."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Record, Vector, kernel, share
from ssnfit.solver.base.jit.vectors import dot
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.rules import (
    DUALITY_GAP,
    KKT_RELATIVE,
    KKT_RESIDUAL,
    MAGNITUDE,
    OBJECTIVE,
    SQUARED_ERROR,
    correlation_noise,
    kkt_unit,
    record_bounds,
    resolves_penalty,
)
from ssnfit.solver.model.penalties.coordinate import dual_scale, excess, fenchel_gap, prox
from ssnfit.solver.model.penalties.pieces import Penalty

share(c)


class Goal(Record):
    """One point to solve."""

    target: Vector  # b
    target_norm: float
    n_samples: int  # any further rows are a Tikhonov matrix's
    gram_rounding: float
    l1: float
    l2: float


class Iterate(Record):
    """The paper's dual variable is z = −residual, so x stands for both the primal and the dual."""

    x: Vector
    residual: Vector  # b − Ax
    correlation: Vector  # Aᵀ residual


@kernel
def moving_places(penalty: Penalty, goal: Goal, pool: Indices, iterate: Iterate) -> Indices:
    """The places in the pool that are not clearly at rest at zero.

    A column at rest adds nothing to any figure, which is why screening may leave it unread.
    """
    x, correlation, l1_weight, l1 = iterate.x, iterate.correlation, penalty.l1_weight, goal.l1
    lower, upper, norm = penalty.lower, penalty.upper, penalty.norm
    margin = -c.CLEAR_MARGIN * goal.target_norm
    moving, size = np.empty(pool.size, np.int64), 0
    for k in range(pool.size):
        j = np.uint64(pool[k])
        amount = excess(0.0, correlation[k], l1 * l1_weight[j], lower[j], upper[j])
        if x[k] != 0.0 or not amount <= margin * norm[j]:
            moving[size] = k
            size += 1
    return moving[:size]


@kernel
def certify(
    penalty: Penalty, goal: Goal, pool: Indices, iterate: Iterate, moving: Indices, out: Vector
) -> float:
    """Fill in the figures. Returns the backward error: the worst violation over ‖aⱼ‖‖residual‖."""
    x, correlation, l1_weight, l2_weight = (
        iterate.x,
        iterate.correlation,
        penalty.l1_weight,
        penalty.l2_weight,
    )
    lower, upper, norm, scale = penalty.lower, penalty.upper, penalty.norm, penalty.scale
    l1, l2, residual = goal.l1, goal.l2, iterate.residual
    l1_cost = ridge_cost = squares = worst = 0.0
    shrink, magnitude = 1.0, goal.target_norm
    for k in moving:
        j = np.uint64(pool[k])
        threshold, ridge, metric = l1 * l1_weight[j], l2 * l2_weight[j], scale[j] * scale[j]
        slope = correlation[k] - ridge * x[k]
        l1_cost += threshold * abs(x[k])
        ridge_cost += 0.5 * ridge * x[k] * x[k]
        magnitude += norm[j] * abs(x[k])
        miss = x[k] - prox(metric * x[k] + slope, threshold, metric, lower[j], upper[j])
        squares += metric * miss * miss
        amount = excess(x[k], slope, threshold, lower[j], upper[j]) / norm[j]
        worst = worst if amount <= worst else amount
        shrink = min(shrink, dual_scale(correlation[k], threshold, lower[j], upper[j]))

    misfit = 0.5 * dot(residual, residual)
    objective = out[OBJECTIVE] = misfit + l1_cost + ridge_cost
    out[SQUARED_ERROR] = dot(residual[: goal.n_samples], residual[: goal.n_samples])
    out[KKT_RESIDUAL], out[MAGNITUDE] = math.sqrt(squares), magnitude
    out[KKT_RELATIVE] = worst / kkt_unit(goal.target_norm, magnitude)

    # The gap is a sum of terms that are each at least 0, so nothing cancels. Without curvature
    # it is finite only once the residual is shrunk into the dual's domain.
    noise = correlation_noise(misfit, magnitude, goal.gram_rounding)
    gap, distance, resolved = 0.0, 0.0, True
    for k in moving:
        j = np.uint64(pool[k])
        threshold, ridge, low, high = l1 * l1_weight[j], l2 * l2_weight[j], lower[j], upper[j]
        gap += fenchel_gap(x[k], correlation[k], threshold, ridge, low, high)
        doubt = excess(x[k], correlation[k] - ridge * x[k], threshold, low, high) + noise * norm[j]
        if doubt > 0.0:
            distance += doubt * doubt / ridge
            resolved &= resolves_penalty(noise * norm[j], threshold, ridge, objective)
    if gap > EPS * objective and 0.0 < shrink < 1.0:
        shrunk = (1.0 - shrink) ** 2 * misfit
        for k in moving:
            j = np.uint64(pool[k])
            threshold, ridge = l1 * l1_weight[j], l2 * l2_weight[j]
            shrunk += fenchel_gap(
                x[k], shrink * correlation[k], threshold, ridge, lower[j], upper[j]
            )
        gap = min(gap, shrunk)
    out[DUALITY_GAP] = gap
    return record_bounds(out, resolved, distance, worst + noise, misfit, ridge_cost)
