"""The trace of the hat matrix, from the factor that the last Newton step left."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Vector, inlined_kernel
from ssnfit.solver.base.rounding import HAT_ACCURACY, LEAST_WEIGHT
from ssnfit.solver.certificate.compiled import Goal
from ssnfit.solver.certificate.rules import sees_weakest
from ssnfit.solver.linear.kernels.active_cholesky import factor_active
from ssnfit.solver.linear.kernels.cholesky import inverse_diagonal
from ssnfit.solver.linear.kernels.row_cholesky import factor_rows
from ssnfit.solver.linear.kernels.system import ACTIVE, CG
from ssnfit.solver.methods.semismooth.examination import inverse_norm
from ssnfit.solver.methods.semismooth.newton import Run
from ssnfit.solver.model.penalties.pieces import Penalty, piece_at


@inlined_kernel
def hat_trace(
    run: Run, penalty: Penalty, goal: Goal, pool: Indices, x: Vector, moving: Indices
) -> float:
    """NaN where that factor cannot tell; `selection.criteria` then makes a better one."""
    system, weight, n_rows = run.system, run.factored_weight, goal.n_samples
    l1_weight, l2_weight, lower, upper = (
        penalty.l1_weight,
        penalty.l2_weight,
        penalty.lower,
        penalty.upper,
    )
    active, table, size = np.empty(moving.size, np.int64), np.empty((4, moving.size)), 0
    ridge_sum = spread = 0.0
    for k in moving:
        j = pool[k]
        if abs(piece_at(x[k], goal.l1 * l1_weight[j], lower[j], upper[j])) == 1:
            ridge, norm = goal.l2 * l2_weight[j], penalty.norm[j]
            active[size], table[0, size], table[1, size] = j, ridge, ridge + weight * (norm * norm)
            table[2, size], table[3, size] = norm * norm, norm
            ridge_sum, spread = ridge_sum + ridge, spread + norm * norm / ridge
            size += 1
    active, ridges, curvature = active[:size], table[0, :size], table[1, :size]
    squared_norm, norms = table[2, :size], table[3, :size]
    if not size:
        return 0.0
    if n_rows < system.columns.root_weights.size:
        return math.nan

    if not ridge_sum:  # the trace is the rank
        inverse, _ = inverse_norm(system, active, curvature, squared_norm, norms, weight)
        if sees_weakest(weight, inverse):
            return float(size)
    if system.used == CG:
        return math.nan
    if system.used == ACTIVE or size <= n_rows:
        if not factor_active(system.active, system.columns, active, curvature):
            return math.nan
        diagonal, place = inverse_diagonal(system.active.factor, size), system.active.place
        trace, doubt = float(size), 0.0
        for h in range(size):
            trace -= ridges[h] * diagonal[place[active[h]]]
            doubt += (weight + 0.1 * LEAST_WEIGHT) * squared_norm[h] * diagonal[place[active[h]]]
        if goal.l1 and not ridge_sum and abs(doubt - np.rint(doubt)) <= 0.01:
            return float(size - np.rint(doubt))  # each dependent column adds 1 to the doubt
        return max(trace, 0.0) if doubt <= HAT_ACCURACY else math.nan
    is_exact = (weight + 0.01 * LEAST_WEIGHT) * spread <= HAT_ACCURACY
    if is_exact and factor_rows(system.rows, system.columns, active, curvature):
        return max(n_rows - float(inverse_diagonal(system.rows.factor, n_rows).sum()), 0.0)
    return math.nan
