"""A run of points on one pool of columns: a stretch of a path, or many targets."""

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Record,
    Vector,
    entry,
    integer,
    kernel,
)
from ssnfit.solver.base.jit.table import empty_table, new_rows
from ssnfit.solver.base.jit.vectors import assign, move_towards, scatter
from ssnfit.solver.base.rounding import LEAST_WEIGHT
from ssnfit.solver.certificate.rules import (
    HAT_TRACE,
    HAT_TRACE_ERROR,
    OUT_OF_STEPS,
    STATUS,
    SUPPORT_END,
    TRACE_END,
    USED_PROXIMAL,
    has_converged,
)
from ssnfit.solver.linear.kernels.system import KeptSystem
from ssnfit.solver.linear.kernels.traces import NO_TRACE
from ssnfit.solver.methods.semismooth.examination import certify, examine, tabulate_moving
from ssnfit.solver.methods.semismooth.hat_trace import hat_trace
from ssnfit.solver.methods.semismooth.newton import NewtonRun, aim
from ssnfit.solver.methods.semismooth.subproblem import Goal, Iterate, evaluate
from ssnfit.solver.methods.semismooth.working_set import solve_on_pool, take
from ssnfit.solver.model.penalties.coordinate import clip
from ssnfit.solver.model.penalties.pieces import PenaltyWeights

_MOST_REFINEMENTS = 3
_LONGEST_PREDICTION = 2.0  # in lengths of the previous step


class Sweep(Record):
    """The points to solve, in order."""

    targets: Matrix  # one row for all the points, or one for each
    target_norms: Vector
    gram_rounding: float
    l1: Vector
    l2: Vector
    follows: Indices  # 1 to start from the points before, 0 from the entries below
    start_ends: Indices
    start_places: Indices  # in the pool
    start_values: Vector
    keeps_starts: bool  # a given start that is within tol stands, though short of the aim
    method: int
    tol: float
    max_iterations: int
    working_sets: bool
    wanted_trace: int  # of the hat matrix


@entry
def solve_sweep(
    system: KeptSystem,
    penalty: PenaltyWeights,
    pool: Indices,
    sweep: Sweep,
    figures: Matrix,
    residuals: Matrix,
    stop: Indices,
) -> tuple[Matrix, Matrix]:
    """Fill a row of `figures` for each point, and of `residuals` if that has rows.

    Returns the supports, as rows (column, value), and the traces, each end to end.
    """
    system.stop, tol, n_samples = stop, sweep.tol, system.columns.n_samples
    trace = empty_table(integer(3))
    run = NewtonRun(
        system,
        sweep.method,
        tol,
        sweep.max_iterations,
        sweep.working_sets,
        0.0,
        LEAST_WEIGHT,
        False,
        trace,
    )
    supports = empty_table(integer(2))
    last = before = Iterate(np.empty(0), np.empty(0), np.empty(0))
    for point in range(sweep.l1.size):
        row = min(point, sweep.targets.shape[0] - 1)
        goal = Goal(
            sweep.targets[row],
            sweep.target_norms[row],
            n_samples,
            sweep.gram_rounding,
            sweep.l1[point],
            sweep.l2[point],
        )
        follows = sweep.follows[point] == 1
        if follows:
            start = _predict(penalty, pool, before, last, _stride(sweep, point))
        else:
            x = _given_start(penalty, pool, sweep, point)
            start = evaluate(system.columns, pool, x, goal.target)
            run.proximal_weight = 0.0
        run.used_proximal = False
        good_start = tol if sweep.keeps_starts else aim(run)
        found, status = solve_on_pool(run, penalty, goal, pool, start, follows, good_start)
        out = figures[point]
        for refinement in range(_MOST_REFINEMENTS + 1):
            table, moving = tabulate_moving(penalty, goal, pool, found)
            columns, backward = take(pool, moving), certify(table, goal, found.residual, out)
            if has_converged(out, tol) or status == OUT_OF_STEPS or stop[0]:
                break
            further = examine(run, goal, table, columns, found.residual, backward, out)
            if not further.size or refinement == _MOST_REFINEMENTS or not sweep.max_iterations:
                break
            scatter(found.x, moving, further)
            found = evaluate(system.columns, pool, found.x, goal.target)
        before, last, x = (last if point else found), found, found.x

        if sweep.wanted_trace != NO_TRACE and not stop[0]:
            out[HAT_TRACE], out[HAT_TRACE_ERROR] = hat_trace(
                run, goal, table, columns, sweep.wanted_trace
            )
        entries, size = new_rows(supports, moving.size), 0
        for k in moving:
            entries[size, 0], entries[size, 1] = pool[k], x[k]
            size += x[k] != 0.0
        supports.size -= moving.size - size
        out[USED_PROXIMAL], out[SUPPORT_END] = run.used_proximal, supports.size
        out[STATUS], out[TRACE_END] = status, run.trace.size
        if residuals.shape[0]:
            assign(residuals[point], found.residual)
    return supports.rows[: supports.size], run.trace.rows[: run.trace.size]


@kernel
def _given_start(penalty: PenaltyWeights, pool: Indices, sweep: Sweep, point: int) -> Vector:
    x, places, values = np.zeros(pool.size), sweep.start_places, sweep.start_values
    for given in range(sweep.start_ends[point], sweep.start_ends[point + 1]):
        x[places[given]] = values[given]
    lower, upper = penalty.lower, penalty.upper
    for k in range(pool.size):
        x[k] = clip(x[k], lower[pool[k]], upper[pool[k]])
    return x


@kernel
def _stride(sweep: Sweep, point: int) -> float:
    """This step of the path as a multiple of the last one; 0 where that predicts nothing."""
    if point < 2:
        return 0.0
    # A solution is nearly linear in l1, and in log l2 where only that moves.
    l1, l2 = sweep.l1, sweep.l2
    if l1[point - 1] != l1[point - 2]:
        stride = (l1[point] - l1[point - 1]) / (l1[point - 1] - l1[point - 2])
    else:
        stride = np.log(l2[point] / l2[point - 1]) / np.log(l2[point - 1] / l2[point - 2])
    return float(stride) if 0.0 < stride <= _LONGEST_PREDICTION else 0.0


@kernel
def _predict(
    penalty: PenaltyWeights, pool: Indices, before: Iterate, last: Iterate, stride: float
) -> Iterate:
    """Carry on in a straight line. A coefficient that would change sign stops at zero."""
    x, residual, correlation = last.x.copy(), last.residual.copy(), last.correlation.copy()
    move_towards(x, before.x, -stride)
    move_towards(residual, before.residual, -stride)
    move_towards(correlation, before.correlation, -stride)
    latest, lower, upper, stopped = last.x, penalty.lower, penalty.upper, False
    for k in range(pool.size):
        if x[k] != 0.0 or latest[k] != 0.0:
            allowed = clip(x[k] if x[k] * latest[k] > 0.0 else 0.0, lower[pool[k]], upper[pool[k]])
            stopped |= allowed != x[k]
            x[k] = allowed
    return Iterate(x, residual[:0] if stopped else residual, correlation)
