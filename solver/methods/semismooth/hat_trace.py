"""The trace of the hat matrix, from the factor that the last Newton step left."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, kernel
from ssnfit.solver.base.rounding import HAT_ACCURACY, LEAST_WEIGHT
from ssnfit.solver.certificate.compiled import LOWER, NORM, RIDGE, THRESHOLD, UPPER, X
from ssnfit.solver.certificate.rules import sees_weakest
from ssnfit.solver.linear.kernels.active_cholesky import factor_active
from ssnfit.solver.linear.kernels.cholesky import inverse_diagonal
from ssnfit.solver.linear.kernels.row_cholesky import factor_rows
from ssnfit.solver.linear.kernels.system import ACTIVE, CG
from ssnfit.solver.linear.kernels.traces import ANY_TRACE, LARGEST_CHEAP_INVERSE, estimate_hat_trace
from ssnfit.solver.methods.semismooth.examination import weakest_of
from ssnfit.solver.methods.semismooth.newton import NewtonRun
from ssnfit.solver.methods.semismooth.subproblem import Goal
from ssnfit.solver.model.penalties.pieces import piece_at


@kernel
def hat_trace(
    run: NewtonRun, goal: Goal, table: Matrix, columns: Indices, wanted: int
) -> tuple[float, float]:
    """With its standard error. NaN where that factor cannot tell."""
    system, weight, n_rows = run.system, run.factored_weight, goal.n_samples
    active, free, size = np.empty(columns.size, np.int64), np.empty((4, columns.size)), 0
    ridge_sum = spread = 0.0
    for k in range(columns.size):
        if abs(piece_at(table[X, k], table[THRESHOLD, k], table[LOWER, k], table[UPPER, k])) == 1:
            ridge, norm = table[RIDGE, k], table[NORM, k]
            active[size], free[0, size], free[1, size] = (
                columns[k],
                ridge,
                ridge + weight * (norm * norm),
            )
            free[2, size], free[3, size] = norm * norm, norm
            ridge_sum, spread = ridge_sum + ridge, spread + norm * norm / ridge
            size += 1
    active, ridges, curvature = active[:size], free[0, :size], free[1, :size]
    squared_norm, norms = free[2, :size], free[3, :size]
    if not size:
        return 0.0, 0.0
    if n_rows < system.columns.root_weights.size:
        return math.nan, 0.0

    if not ridge_sum:  # the trace is the rank
        inverse, _ = weakest_of(system, active, curvature, squared_norm, norms, weight)
        if sees_weakest(weight, inverse):
            return float(size), 0.0
    if system.used == CG:
        return math.nan, 0.0
    is_exact = (weight + 0.01 * LEAST_WEIGHT) * spread <= HAT_ACCURACY
    if system.used == ACTIVE or size <= n_rows:
        if not factor_active(system.active, system.columns, active, curvature):
            return math.nan, 0.0
        if wanted == ANY_TRACE and size > LARGEST_CHEAP_INVERSE and is_exact:
            roots, place = np.empty(size), system.active.place
            for h in range(size):
                roots[place[active[h]]] = math.sqrt(ridges[h])
            return estimate_hat_trace(system.active.factor, roots, system.active.held)
        diagonal, place = inverse_diagonal(system.active.factor, size), system.active.place
        trace, doubt = float(size), 0.0
        for h in range(size):
            trace -= ridges[h] * diagonal[place[active[h]]]
            doubt += (weight + 0.1 * LEAST_WEIGHT) * squared_norm[h] * diagonal[place[active[h]]]
        if goal.l1 and not ridge_sum and abs(doubt - np.rint(doubt)) <= 0.01:
            return float(size - np.rint(doubt)), 0.0  # each dependent column adds 1 to the doubt
        return max(trace, 0.0) if doubt <= HAT_ACCURACY else math.nan, 0.0
    if is_exact and factor_rows(system.rows, system.columns, active, curvature):
        if wanted == ANY_TRACE and n_rows > LARGEST_CHEAP_INVERSE:
            return estimate_hat_trace(system.rows.factor, np.ones(n_rows), np.arange(n_rows))
        return max(n_rows - float(inverse_diagonal(system.rows.factor, n_rows).sum()), 0.0), 0.0
    return math.nan, 0.0
