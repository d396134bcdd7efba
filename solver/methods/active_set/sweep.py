"""A run of points: a stretch of a path, or many targets."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    entry,
    formula,
    integer,
    kernel,
)
from ssnfit.solver.base.jit.table import empty_table, new_rows
from ssnfit.solver.base.jit.vectors import assign, fill, gather
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.compiled import (
    NORM,
    X,
)
from ssnfit.solver.linear.kernels.gram import forget
from ssnfit.solver.linear.kernels.traces import ANY_TRACE, NO_TRACE
from ssnfit.solver.methods.active_set.costs import factor_cost, inverse_cost, step_cost
from ssnfit.solver.methods.active_set.descent import can_descend
from ssnfit.solver.methods.active_set.freedom import estimated_trace, exact_trace
from ssnfit.solver.methods.active_set.moves import find_face, move, settle
from ssnfit.solver.methods.active_set.point import CLOSE, solve_point
from ssnfit.solver.methods.active_set.state import (
    CLEAR_UNTIL,
    DATA_SQUARE,
    ITERATIVE,
    TIKHONOV_SQUARE,
    State,
    list_free,
)
from ssnfit.solver.model.losses.table import TARGET

_STEPS_OF_AN_ESTIMATE = 4
_CLEARANCE = 1e-7  # of ‖aⱼ‖‖b‖: no step that a proof allows moves a slope this far
_NANOSECONDS = 3e8  # after about this long it returns, so that progress is reported
# Degrees of freedom are exact while they cost this share of the point, or this many nanoseconds.
_TRACE_SHARE, _TRACE_ALWAYS = 0.25, 4e5


@entry
def solve_run(
    state: State,
    stop: Indices,
    l1: Vector,
    l2: Vector,
    start: Vector,
    targets: Matrix,
    target_norms: Vector,
    history: Matrix,
    tol: float,
    most_steps: int,
    trace_wanted: int,
    figures: Matrix,
) -> tuple[int, Matrix, Matrix]:
    """Returns how many points were tried, their rows of (index, value), and their steps.

    With `targets`, each point has one and begins at `start`. Otherwise they are a path, which ends
    at a point that is not proved. With no `start` it goes on from the last run. `history` holds
    the latest three solutions in a ring, each followed by its number and its l1 + l2.
    """
    supports, trace, table, spent = (
        empty_table(integer(2)),
        empty_table(integer(3)),
        state.table,
        0.0,
    )
    state.stop = stop
    for point in range(l1.size):
        out, is_restart = figures[point], start.size > 0 and (not point or len(targets) > 0)
        if len(targets):
            assign(state.rows.data[TARGET], targets[point])
        state.target_norm = target_norms[min(point, target_norms.size - 1)]
        state.clearance = _CLEARANCE * state.target_norm
        if out[c.ALLOWED_GAP]:
            state.clearance += (
                out[c.ALLOWED_GAP]
                * 0.1
                * state.target_norm
                * min(l1[point] / state.least_norm / state.target_norm, 1e-2)
            )
        # Sweeps are slow to reach a small gap, or any gap without l1.
        state.descends = out[c.ALLOWED_GAP] >= c.OBJECTIVE_TOLERANCE and can_descend(state)
        state.descends &= l1[point] > 0.0
        if is_restart:
            assign(table[X], start)
            history[0, -1] = history[1, -1] = history[2, -1] = np.nan
        _set_strengths(state, l1[point], l2[point], is_restart)
        free = list_free(state)
        _predict(state, free, history, l1[point] + l2[point])

        # Without curvature in the penalty the trace is a count. With groups a factor is at hand.
        needs_factor = trace_wanted != NO_TRACE and l2[point] > 0.0 and not state.design.indptr.size
        budget, way = _TRACE_SHARE * state.work + _TRACE_ALWAYS, state.face.way
        if needs_factor and trace_wanted == ANY_TRACE and not state.has_groups:
            budget += _STEPS_OF_AN_ESTIMATE * step_cost(state, free, way)
            needs_factor = factor_cost(state, free, way) + inverse_cost(state, free) <= budget
        state.work = 0.0
        # With no l1 a group has no threshold to be measured against, so another route takes it.
        is_proved = (l1[point] > 0.0 or not state.has_groups) and solve_point(
            state, tol, most_steps, needs_factor, out, trace
        )
        if is_proved and trace_wanted != NO_TRACE and not state.design.indptr.size:
            _record_trace(state, out)
        if not is_proved:
            out[c.SUBOPTIMALITY], out[c.STATUS] = np.inf, c.BROKE_DOWN

        read, size, oldest = state.read, 0, _oldest(history)
        entries = new_rows(supports, read.size)
        for j in read:
            entries[size, 0], entries[size, 1] = j, table[X, j]
            size += table[X, j] != 0.0
        supports.size -= read.size - size
        out[c.SUPPORT_END], out[c.TRACE_END] = supports.size, trace.size
        assign(history[oldest], table[X])
        history[oldest, -2], history[oldest, -1] = (
            history[(oldest + 2) % 3, -2] + 1.0,
            l1[point] + l2[point],
        )
        spent += state.work
        if state.stop[0] or spent > _NANOSECONDS or not (is_proved or len(targets)):
            break
    return point + 1, supports.rows[: supports.size], trace.rows[: trace.size]


@kernel
def _set_strengths(state: State, l1: float, l2: float, is_restart: bool) -> None:
    face, table, design = state.face, state.table, state.design
    is_new = is_restart or (l1 > 0.0) != (state.l1 > 0.0) or (l2 > 0.0) != (state.l2 > 0.0)
    if design.indptr.size and design.root_l2 != math.sqrt(l2):  # the columns themselves change
        design.root_l2, face.outer, is_new = math.sqrt(l2), np.empty((0, 0)), True
        forget(face.gram)
        for j in range(table.shape[1]):
            table[NORM, j] = math.sqrt(table[DATA_SQUARE, j] + l2 * table[TIKHONOV_SQUARE, j])
    if is_new:
        state.read, state.multiplier = (
            np.arange(table.shape[1]),
            state.multiplier * (not is_restart),
        )
        fill(table[CLEAR_UNTIL], -np.inf)
        state.near_until = -np.inf
        find_face(table, state.ends, state.read, state.n_levels, l1, l2)
        face.is_usable = False
    if face.made_at or l2 != face.l2:
        face.made_at = np.inf
    state.l1, state.l2 = l1, l2


@formula
def _oldest(history: Matrix) -> int:
    oldest = 0
    for row in range(1, 3):
        oldest = row if history[row, -2] < history[oldest, -2] else oldest
    return oldest


@kernel
def _predict(state: State, free: Indices, history: Matrix, strength: float) -> None:
    """Start on the curve through the last three points.

    Under a link that is in the strength's logarithm, where separating coefficients grow evenly.
    """
    first = _oldest(history)
    oldest, old, new = history[first], history[(first + 1) % 3], history[(first + 2) % 3]
    ahead, last, before = strength - new[-1], new[-1] - old[-1], old[-1] - oldest[-1]
    if not (state.rows.is_quadratic and state.l1):
        ahead, last = math.log(strength / new[-1]), math.log(new[-1] / old[-1])
        before = math.log(old[-1] / oldest[-1])
    if not (0.0 < ahead / last <= 2.0 and 0.4 < strength / new[-1] < 2.5 and state.face.is_usable):
        return
    is_smooth = 0.5 <= before / last <= 2.0
    for j in state.read:
        is_smooth &= (new[j] == 0.0) == (oldest[j] == 0.0)
    step = np.empty(free.size)
    for k in range(free.size):
        j = free[k]
        rate = (new[j] - old[j]) / last
        if is_smooth:
            rate += (rate - (old[j] - oldest[j]) / before) * (ahead + last) / (last + before)
        step[k] = ahead * rate
    move(state, free, gather(state.table[X], free), step, 1.0)
    settle(state, free)


@kernel
def _record_trace(state: State, out: Vector) -> None:
    face, free = state.face, list_free(state)
    is_count = not (state.l2 or state.has_groups)
    if is_count or (face.way != ITERATIVE and face.made_at <= CLOSE):
        out[c.HAT_TRACE] = exact_trace(state, free)
    else:
        out[c.HAT_TRACE], out[c.HAT_TRACE_ERROR] = estimated_trace(state, free, 0.1 * state.work)
