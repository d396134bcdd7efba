"""Consecutive points of a likelihood. Each starts on the curve through the three before it."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Vector, entry, kernel
from ssnfit.solver.base.jit.vectors import assign
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.methods.likelihood.face import Face, factor_cost
from ssnfit.solver.methods.likelihood.point import solve_point
from ssnfit.solver.methods.likelihood.proof import hat_trace
from ssnfit.solver.methods.likelihood.secants import MEMORY
from ssnfit.solver.methods.likelihood.state import Rows, State
from ssnfit.solver.methods.likelihood.step import find_face, move_and_clip
from ssnfit.solver.model.matrices.columns import product_cost
from ssnfit.solver.model.penalties.pieces import Penalty

_NANOSECONDS = 3e8  # after about this long it returns, so that progress is reported


@entry
def follow(
    rows: Rows,
    penalty: Penalty,
    face: Face,
    l1: Vector,
    l2: Vector,
    x: Vector,
    level: float,
    aim: float,
    most_steps: int,
    wants_trace: bool,
    figures: Matrix,
    indices: Indices,
    values: Vector,
    trace: Matrix,
) -> tuple[int, bool]:
    """Returns how many points were proved, and whether it gave up on the next.

    `x` is the start, and is left at the last iterate. INTERCEPT receives the level. All of `l1` are
    above zero or none is.
    """
    m, n = rows.b.size, x.size
    read = np.empty(n, np.int64)
    for j in range(n):
        read[j] = j
    state = State(
        rows, penalty, face, l1[0], l2[0], x, level, np.zeros(n), np.empty(m), np.empty(m), 0.0,
        read, np.empty(n), np.zeros(m), 0.0, np.zeros(n), np.zeros(n),
        np.empty((3 * MEMORY, face.columns.size)), 0.0,
    )  # fmt: skip
    if not find_face(state):
        return 0, True
    history, entries, steps, spent, is_factored = np.zeros((3, n + 1)), 0, 0, 0.0, False
    for point in range(l1.size):
        if entries + n > values.size or steps + most_steps > len(trace) or spent > _NANOSECONDS:
            return point, False
        state.l1, state.l2, row = l1[point], l2[point], figures[point]
        if point >= 2:
            _predict(state, history, l1, l2, point)
        is_proved, count = solve_point(
            state, aim, is_factored, row, trace[steps : steps + most_steps]
        )
        if not is_proved:
            return point, True
        is_factored = True
        if wants_trace:
            row[c.HAT_TRACE] = hat_trace(state)
            is_factored = not math.isnan(row[c.HAT_TRACE])
        for j in state.read:
            indices[entries], values[entries] = j, x[j]
            entries += x[j] != 0.0
        steps += count
        row[c.INTERCEPT], row[c.SUPPORT_END], row[c.TRACE_END] = state.level, entries, steps
        assign(history[point % 3], x)
        history[point % 3, n] = state.level
        spent += factor_cost(face) + 2 * count * product_cost(face.matrix, state.read)
    return l1.size, False


@kernel
def _predict(state: State, history: Matrix, l1: Vector, l2: Vector, point: int) -> None:
    """In the logarithm of the strength, in which coefficients that separate grow evenly."""
    first = max(point - 3, 0)
    ahead = math.log((l1[point] + l2[point]) / (l1[point - 1] + l2[point - 1]))
    last = math.log((l1[point - 1] + l2[point - 1]) / (l1[point - 2] + l2[point - 2]))
    before = math.log((l1[point - 2] + l2[point - 2]) / (l1[first] + l2[first]))
    if not (0.0 < ahead / last <= 2.0 and abs(ahead) < 1.0):
        return
    face, columns = state.face, state.face.columns
    new, old, oldest = history[(point - 1) % 3], history[(point - 2) % 3], history[point % 3]
    is_smooth = 0.5 <= before / last <= 2.0
    for j in state.read:
        is_smooth &= (new[j] == 0.0) == (oldest[j] == 0.0)
    step = np.empty(face.size)
    for place in range(face.size):
        j = columns[place] if place >= face.lead else state.x.size
        rate = (new[j] - old[j]) / last
        if is_smooth:
            rate += (rate - (old[j] - oldest[j]) / before) * (ahead + last) / (last + before)
        step[place] = ahead * rate
    move_and_clip(state, step)
