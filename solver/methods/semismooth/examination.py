"""The proof where no duality gap gives one: what an accurate Newton step would still change.

The step is taken on the free columns and on all that are nearly entering, so its residual is a
feasible dual point. It counts only if a probe shows that the factor sees the weakest direction.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Vector, inlined_kernel, kernel
from ssnfit.solver.base.jit.vectors import dot
from ssnfit.solver.base.rounding import LEAST_WEIGHT
from ssnfit.solver.certificate.compiled import Goal, Iterate
from ssnfit.solver.certificate.rules import (
    CLEAR_MARGIN,
    COEFFICIENT_ERROR,
    MAGNITUDE,
    WORTH_A_STEP,
    WORTH_A_STEP_UNPENALIZED,
    is_one_of_many,
    left_by_qr,
    needs_no_second_probe,
    record_step,
    residual_rounding,
    sees_weakest,
    step_reach,
)
from ssnfit.solver.linear.kernels.system import System, solve_system
from ssnfit.solver.methods.semismooth.newton import Run
from ssnfit.solver.model.matrices.columns import residual_of
from ssnfit.solver.model.penalties.coordinate import excess, violation
from ssnfit.solver.model.penalties.pieces import Penalty, piece_at


@inlined_kernel
def examine(
    run: Run,
    penalty: Penalty,
    goal: Goal,
    pool: Indices,
    iterate: Iterate,
    moving: Indices,
    backward: float,
    out: Vector,
) -> Vector:
    """Tighten the figures. Returns coefficients one step further on, or none if that is no gain."""
    x, correlation, lower, upper = iterate.x, iterate.correlation, penalty.lower, penalty.upper
    l1_weight, l2_weight, all_norms = penalty.l1_weight, penalty.l2_weight, penalty.norm
    misfit = math.sqrt(dot(iterate.residual, iterate.residual))
    # Screening clears columns by this share of the residual, so the step must stay within it.
    radius = CLEAR_MARGIN * min(misfit, goal.target_norm) + residual_rounding(out[MAGNITUDE])
    radius = min(radius, CLEAR_MARGIN * goal.target_norm)

    places, active = np.empty(moving.size, np.int64), np.empty(moving.size, np.int64)
    table, size, length = np.empty((4, moving.size)), 0, 0.0
    for k in moving:
        j = pool[k]
        threshold, ridge = goal.l1 * l1_weight[j], goal.l2 * l2_weight[j]
        slope = correlation[k] - ridge * x[k]
        length += (all_norms[j] * x[k]) ** 2
        if excess(x[k], slope, threshold, lower[j], upper[j]) > -radius * all_norms[j]:
            places[size], active[size] = k, j
            table[0, size], table[1, size] = ridge, all_norms[j] * all_norms[j]
            table[2, size] = math.sqrt(table[1, size] + ridge)
            table[3, size] = violation(x[k], slope, threshold, lower[j], upper[j]) / table[2, size]
            size += 1
    active, ridges, squared_norm = active[:size], table[0, :size], table[1, :size]
    norms, gradient, length = table[2, :size], table[3, :size], math.sqrt(length)

    # The method's own factor is at hand. Only if its proximal term hides too much is one made anew.
    weight, curvature = run.factored_weight, np.empty(size)
    while True:
        for h in range(size):
            curvature[h] = ridges[h] + weight * squared_norm[h]
        step = _solve(run.system, active, curvature, squared_norm, norms, gradient)
        inverse, weakest = inverse_norm(run.system, active, curvature, squared_norm, norms, weight)
        is_true = sees_weakest(weight, inverse) and step.size == size
        if is_true or weight <= LEAST_WEIGHT:
            break
        weight = LEAST_WEIGHT

    if is_true:
        unseen = goal.gram_rounding * out[MAGNITUDE]
        reach, change = (
            step_reach(dot(gradient, step), unseen, size, inverse),
            math.sqrt(dot(step, step)),
        )
        stays_clear = reach <= radius
        bound = reach if stays_clear else math.inf
        record_step(out, bound, change + unseen * inverse, length, inverse, misfit)
        worth = WORTH_A_STEP if goal.l1 or goal.l2 else WORTH_A_STEP_UNPENALIZED
        if stays_clear and change <= worth * length + 0.25 * left_by_qr(length, inverse, misfit):
            return np.empty(0)
    elif goal.l1 and not goal.l2 and not goal.gram_rounding and weakest.size:
        # The factor cannot tell dependent columns from nearly dependent ones, but A itself can.
        for h in range(size):
            weakest[h] /= norms[h]
        image = residual_of(run.system.columns, active, weakest, np.zeros(goal.target.size))
        if is_one_of_many(math.sqrt(dot(image, image)), backward):
            out[COEFFICIENT_ERROR] = 0.0
            return np.empty(0)

    further = x.copy() if step.size else np.empty(0)
    for h in range(step.size):
        k, j = places[h], active[h]
        further[k] += step[h] / norms[h]
        threshold = goal.l1 * l1_weight[j]
        piece = piece_at(x[k], threshold, lower[j], upper[j])
        if abs(piece) != 1 or piece != piece_at(further[k], threshold, lower[j], upper[j]):
            return np.empty(0)
    return further


@kernel
def inverse_norm(
    system: System,
    active: Indices,
    curvature: Vector,
    squared_norm: Vector,
    norms: Vector,
    weight: float,
) -> tuple[float, Vector]:
    """About 1 over the least eigenvalue, and its eigenvector, by inverse iteration."""
    probe, state = np.empty(active.size), np.uint64(0)
    for h in range(active.size):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        probe[h] = 4.0 * (state >> np.uint64(11)) * 2.0**-53 - 2.0
    estimate = 0.0
    for _ in range(2 if active.size else 0):
        probe = _solve(system, active, curvature, squared_norm, norms, probe)
        if not probe.size:
            return math.inf, probe
        estimate = math.sqrt(dot(probe, probe))
        for h in range(probe.size):
            probe[h] /= estimate
        if needs_no_second_probe(weight, estimate):
            break
    return estimate, probe


@kernel
def _solve(
    system: System,
    active: Indices,
    curvature: Vector,
    squared_norm: Vector,
    norms: Vector,
    rhs: Vector,
) -> Vector:
    """The Newton system with its diagonal scaled to 1. Empty if it cannot be solved."""
    scaled, allowance = np.empty(rhs.size), np.empty(rhs.size)
    allowed = 1e-4 * math.sqrt(dot(rhs, rhs)) / max(rhs.size, 1)
    for h in range(rhs.size):
        scaled[h], allowance[h] = rhs[h] * norms[h], allowed * norms[h]
    solution, solvable = solve_system(system, active, curvature, squared_norm, scaled, allowance)
    if not solvable or system.fell_short:
        return np.empty(0)
    for h in range(rhs.size):
        solution[h] *= norms[h]
    return solution
