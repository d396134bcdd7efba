"""The problem that Newton's method sees: a working set, with any proximal term folded in."""

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Record, Vector, kernel
from ssnfit.solver.base.jit.vectors import dot
from ssnfit.solver.model.matrices.columns import Columns, correlate, residual_of
from ssnfit.solver.model.penalties.coordinate import clip, excess
from ssnfit.solver.model.penalties.pieces import PenaltyWeights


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


class Subproblem(Record):
    """minimise ½‖Ax − b‖² + Σ threshold·|x| + curvature·x²/2 − shift·x, within the bounds."""

    members: Indices
    target: Vector
    threshold: Vector
    ridge: Vector  # the curvature without the proximal term
    curvature: Vector
    shift: Vector
    lower: Vector
    upper: Vector
    squared_norm: Vector
    scale: Vector
    unit: Vector  # ‖aⱼ‖‖b‖


@kernel
def restrict(penalty: PenaltyWeights, goal: Goal, members: Indices) -> Subproblem:
    table = np.zeros((9, members.size))
    threshold, ridge, curvature, shift, lower = table[0], table[1], table[2], table[3], table[4]
    upper, squared_norm, scale, unit = table[5], table[6], table[7], table[8]
    _gather(threshold, goal.l1, penalty.l1_weight, members)
    _gather(ridge, goal.l2, penalty.l2_weight, members)
    _gather(curvature, goal.l2, penalty.l2_weight, members)
    _gather(lower, 1.0, penalty.lower, members)
    _gather(upper, 1.0, penalty.upper, members)
    _gather(squared_norm, 1.0, penalty.norm, members)
    for k in range(members.size):
        squared_norm[k] *= squared_norm[k]
    _gather(scale, 1.0, penalty.scale, members)
    _gather(unit, goal.target_norm, penalty.norm, members)
    return Subproblem(
        members,
        goal.target,
        threshold,
        ridge,
        curvature,
        shift,
        lower,
        upper,
        squared_norm,
        scale,
        unit,
    )


@kernel
def _gather(out: Vector, factor: float, values: Vector, chosen: Indices) -> None:
    for k in range(chosen.size):
        out[k] = factor * values[chosen[k]]


@kernel
def anchor(problem: Subproblem, x: Vector, weight: float) -> None:
    """Set the proximal term to (weight/2) Σ ‖aⱼ‖² (· − xⱼ)², which is free of units."""
    ridge, squared_norm, curvature, shift = (
        problem.ridge,
        problem.squared_norm,
        problem.curvature,
        problem.shift,
    )
    for k in range(x.size):
        curvature[k] = ridge[k] + weight * squared_norm[k]
        shift[k] = weight * squared_norm[k] * x[k]


@kernel
def evaluate(columns: Columns, members: Indices, x: Vector, target: Vector) -> Iterate:
    residual = residual_of(columns, members, x, target)
    return Iterate(x, residual, correlate(columns, members, residual))


@kernel
def violation_of(problem: Subproblem, iterate: Iterate) -> float:
    """The subproblem's kkt_relative. Leaving the bounds counts as the gradient to undo it."""
    x, correlation, threshold, curvature = (
        iterate.x,
        iterate.correlation,
        problem.threshold,
        problem.curvature,
    )
    shift, lower, upper, unit = problem.shift, problem.lower, problem.upper, problem.unit
    squared_norm, worst = problem.squared_norm, 0.0
    for k in range(x.size):
        slope = correlation[k] + shift[k] - curvature[k] * x[k]
        outside = abs(x[k] - clip(x[k], lower[k], upper[k])) * (squared_norm[k] + curvature[k])
        amount = max(excess(x[k], slope, threshold[k], lower[k], upper[k]), outside)
        if not amount <= worst * unit[k]:
            worst = amount / unit[k]
    return worst


@kernel
def is_feasible(problem: Subproblem, x: Vector) -> bool:
    lower, upper = problem.lower, problem.upper
    for k in range(x.size):  # noqa: SIM110 (numba has no generators)
        if not lower[k] <= x[k] <= upper[k]:
            return False
    return True


@kernel
def objective_of(problem: Subproblem, iterate: Iterate) -> float:
    """Without the proximal term."""
    x, threshold, ridge = iterate.x, problem.threshold, problem.ridge
    total = 0.5 * dot(iterate.residual, iterate.residual)
    for k in range(x.size):
        total += threshold[k] * abs(x[k]) + 0.5 * ridge[k] * x[k] * x[k]
    return total
