"""A point's figures, and where no duality gap proves it, what a Newton step would still change.

The step is taken on the free columns and on all that are nearly entering, so its residual is a
feasible dual point.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Vector, kernel
from ssnfit.solver.base.jit.vectors import dot
from ssnfit.solver.base.rounding import LEAST_WEIGHT
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.compiled import (
    CORRELATION,
    LOWER,
    N_ROWS,
    NORM,
    RIDGE,
    SCALE,
    THRESHOLD,
    UPPER,
    LossSummary,
    X,
    inverse_norm,
    measure,
)
from ssnfit.solver.linear.kernels.system import KeptSystem, solve_system
from ssnfit.solver.methods.semismooth.newton import NewtonRun
from ssnfit.solver.methods.semismooth.subproblem import Goal, Iterate
from ssnfit.solver.model.matrices.columns import combine
from ssnfit.solver.model.penalties.coordinate import excess, violation
from ssnfit.solver.model.penalties.pieces import PenaltyWeights, piece_at


@kernel
def tabulate_moving(
    penalty: PenaltyWeights, goal: Goal, pool: Indices, iterate: Iterate
) -> tuple[Matrix, Indices]:
    """The certificate's table of the columns that are not clearly at rest, and their places."""
    x, correlation, l1_weight, l1 = iterate.x, iterate.correlation, penalty.l1_weight, goal.l1
    lower, upper, norm, margin = penalty.lower, penalty.upper, penalty.norm, -c.CLEAR_MARGIN
    moving, size = np.empty(pool.size, np.int64), 0
    for k in range(pool.size):
        j = np.uint64(pool[k])
        amount = excess(0.0, correlation[k], l1 * l1_weight[j], lower[j], upper[j])
        moving[size] = k
        size += x[k] != 0.0 or not amount <= margin * goal.target_norm * norm[j]
    table, l2_weight, scale = np.empty((N_ROWS, size)), penalty.l2_weight, penalty.scale
    for h in range(size):
        k, j = moving[h], pool[moving[h]]
        table[X, h], table[CORRELATION, h] = x[k], correlation[k]
        table[THRESHOLD, h], table[RIDGE, h] = l1 * l1_weight[j], goal.l2 * l2_weight[j]
        table[LOWER, h], table[UPPER, h] = lower[j], upper[j]
        table[NORM, h], table[SCALE, h] = norm[j], scale[j]
    return table, moving[:size]


@kernel
def certify(table: Matrix, goal: Goal, residual: Vector, out: Vector) -> float:
    """Returns the backward error."""
    square, data = dot(residual, residual), residual[: goal.n_samples]
    out[c.SQUARED_ERROR] = dot(data, data)
    misfit = LossSummary(
        0.5 * square, math.sqrt(square), goal.target_norm, goal.gram_rounding, 0.0, True
    )
    return measure(table, np.arange(table.shape[1]), misfit, out)


@kernel
def examine(
    run: NewtonRun,
    goal: Goal,
    table: Matrix,
    columns: Indices,
    residual: Vector,
    backward: float,
    out: Vector,
) -> Vector:
    """Tighten the figures. Returns x one step further on, or none if that is no gain."""
    misfit = math.sqrt(dot(residual, residual))
    # Screening clears columns by this share of the residual, so the step must stay within it.
    radius = c.CLEAR_MARGIN * min(misfit, goal.target_norm) + c.residual_rounding(out[c.MAGNITUDE])
    radius = min(radius, c.CLEAR_MARGIN * goal.target_norm)
    places, active = np.empty(columns.size, np.int64), np.empty(columns.size, np.int64)
    near, size, length = np.empty((4, columns.size)), 0, 0.0
    for k in range(columns.size):
        x, norm, limits = (
            table[X, k],
            table[NORM, k],
            (table[THRESHOLD, k], table[LOWER, k], table[UPPER, k]),
        )
        slope, length = table[CORRELATION, k] - table[RIDGE, k] * x, length + (norm * x) ** 2
        if excess(x, slope, *limits) > -radius * norm:
            places[size], active[size] = k, columns[k]
            near[0, size], near[1, size] = table[RIDGE, k], norm * norm
            near[2, size], near[3, size] = (
                math.sqrt(norm * norm + table[RIDGE, k]),
                violation(x, slope, *limits),
            )
            size += 1
    active, ridges, squared_norm = active[:size], near[0, :size], near[1, :size]
    norms, gradient, length = near[2, :size], near[3, :size], math.sqrt(length)

    # The method's own factor is at hand. Only if its proximal term hides too much is one made anew.
    weight, curvature = run.factored_weight, np.empty(size)
    while True:
        for h in range(size):
            curvature[h] = ridges[h] + weight * squared_norm[h]
        step = _solve((run.system, active, curvature, squared_norm, norms), gradient)
        inverse, weakest = weakest_of(run.system, active, curvature, squared_norm, norms, weight)
        is_true = c.sees_weakest(weight, inverse) and step.size == size
        if is_true or weight <= LEAST_WEIGHT:
            break
        weight = LEAST_WEIGHT

    if is_true:
        unseen, change = goal.gram_rounding * out[c.MAGNITUDE], 0.0
        for h in range(size):
            change += (norms[h] * step[h]) ** 2
        shift = c.residual_shift(dot(gradient, step), unseen, size, inverse)
        stays_clear, change = shift <= radius, math.sqrt(change)
        bound = shift if stays_clear else math.inf
        c.record_step(out, bound, change + unseen * inverse, length, inverse, misfit)
        if stays_clear and c.is_last_step(change, length, inverse, misfit, goal.l1 + goal.l2 > 0):
            return np.empty(0)
    elif goal.l1 and not goal.l2 and not goal.gram_rounding and weakest.size:
        # The factor cannot tell dependent columns from nearly dependent ones, but A itself can.
        for h in range(size):
            weakest[h] /= norms[h]
        image = combine(run.system.columns, active, weakest)
        if c.is_one_of_many(math.sqrt(dot(image, image)), backward):
            out[c.COEFFICIENT_ERROR] = 0.0
            return np.empty(0)

    further = table[X].copy() if step.size else np.empty(0)
    for h in range(step.size):
        k = places[h]
        further[k] += step[h]
        limits = table[THRESHOLD, k], table[LOWER, k], table[UPPER, k]
        piece = piece_at(table[X, k], *limits)
        if abs(piece) != 1 or piece != piece_at(further[k], *limits):
            return np.empty(0)
    return further


@kernel
def weakest_of(
    system: KeptSystem,
    active: Indices,
    curvature: Vector,
    squared_norm: Vector,
    norms: Vector,
    weight: float,
) -> tuple[float, Vector]:
    return inverse_norm(_solve, (system, active, curvature, squared_norm, norms), norms, weight)


@kernel
def _solve(parts: tuple[KeptSystem, Indices, Vector, Vector, Vector], rhs: Vector) -> Vector:
    """Empty if it cannot be solved."""
    system, active, curvature, squared_norm, norms = parts
    allowance, squares = np.empty(rhs.size), 0.0
    for h in range(rhs.size):
        squares += (rhs[h] / norms[h]) ** 2
    for h in range(rhs.size):
        allowance[h] = 1e-4 * math.sqrt(squares) / rhs.size * norms[h]
    solution, solvable = solve_system(system, active, curvature, squared_norm, rhs, allowance)
    return solution if solvable and not system.fell_short else np.empty(0)
