"""The Newton system on the free coefficients: by the face's factor, or by conjugate gradients."""

import math
from typing import Any

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    boolean,
    formula,
    integer,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import (
    add_multiple,
    assign,
    dot,
    gather,
    scatter,
    solve_factored,
    solve_transposed,
    solve_upper,
)
from ssnfit.solver.certificate.compiled import (
    LOWER,
    NORM,
    RIDGE,
    THRESHOLD,
    UPPER,
    X,
)
from ssnfit.solver.linear.kernels.conjugate_gradients import conjugate_gradients
from ssnfit.solver.methods.active_set.face import (
    along_spoke,
    end_of,
    remove,
    softness_of,
    write_whitened,
)
from ssnfit.solver.methods.active_set.hessian import hessian_times, keep_along_new_groups
from ssnfit.solver.methods.active_set.state import (
    ALL_HARD,
    DIRECTION,
    FORCE,
    FREE,
    ITERATIVE,
    L1_WEIGHT,
    LENGTH,
    MOVE,
    RIDGED_SOFT,
    ROLE,
    SOFTNESS,
    TANGENT,
    State,
    end_of_run,
)
from ssnfit.solver.model.matrices.design import correlate_image, image_cost

MOST_ITERATIONS = integer(2000)


@kernel
def solve_face(state: State, free: Indices, force: Vector, is_bounded: bool) -> Vector:
    """With the factor as it stands. If `is_bounded`, the step follows the model within the face.

    A spoke that reaches its end then leaves the factor, and the others go on without it.
    """
    face, table, ends = state.face, state.table, state.ends
    step = np.zeros(free.size)
    if face.way != ITERATIVE:
        scatter(table[FORCE], free, force)
        scatter(table[MOVE], free, step)
        soft, spokes, coupling = soft_forward(state), face.spokes, face.coupling
        rhs, move, taken = reduce_to_spokes(state, soft), np.empty(face.size), np.zeros(face.size)
        blocked, n_blocked = np.empty(face.size, np.int64), 0
        while True:
            size = face.size
            assign(move, rhs[:size])
            solve_factored(face.factor, move[:size])
            share, blocker = _first_block(table, ends, spokes[: size * is_bounded], taken, move)
            add_multiple(taken[:size], share, move)
            for place in range(max(blocker, 0), size if blocker < 0 else blocker + 1):
                _add_to_move(table, ends, spokes[place], taken[place])
                add_multiple(soft, taken[place] if face.in_rows else -taken[place], coupling[place])
            if blocker < 0:
                break
            blocked[n_blocked], n_blocked = spokes[blocker], n_blocked + 1
            for place in range(size - 1):
                later = place + (place >= blocker)
                rhs[place], taken[place] = (1.0 - share) * rhs[later], taken[later]
            remove(face, blocker)
        _soft_backward(state, soft)
        step = gather(table[MOVE], free)
    if face.way != ALL_HARD or state.has_groups:
        _add_diagonal(table, ends, free, force, state.l1, face.mean_curvature, face.way, step)
    if face.way != ITERATIVE and n_blocked and state.has_groups:
        scatter(table[MOVE], free, step)
        for first in blocked[:n_blocked]:
            for j in range(first, ends[first]):
                table[MOVE, j] = -table[X, j]
        step = gather(table[MOVE], free)
    return step


@kernel
def solve_exactly(
    state: State, free: Indices, force: Vector, allowed: float, most: int
) -> tuple[Vector, int]:
    """With the current Hessian, until no residual over its column's norm is above `allowed`.

    The factor preconditions. Also returns the iterations, or −1 if they ran out.
    """
    allowance, force = gather(state.table[NORM], free), force.copy()
    keep_along_new_groups(state.table, state.ends, free, force)
    for k in range(free.size):
        allowance[k] *= allowed
    step, spent = conjugate_gradients(
        hessian_times, _precondition, (state, free), force, allowance, most, state.stop
    )
    state.work += 2 * spent * image_cost(state.design, free)
    return step, spent if spent < most else -1


@kernel
def _precondition(parts: tuple[State, Indices], force: Vector) -> Vector:
    return solve_face(parts[0], parts[1], force, boolean(False))


@kernel
def soft_forward(state: State) -> Vector:
    """Half of the soft level's solve, for the table's forces."""
    face, table, soft = state.face, state.table, state.face.soft
    values, out = np.empty(soft.size), np.empty(face.coupling.shape[1])
    for h in range(soft.size):
        j = soft[h]
        scale = table[SOFTNESS, j] if face.in_rows else math.sqrt(table[SOFTNESS, j])
        values[h] = scale * table[FORCE, j] if table[ROLE, j] == FREE else 0.0
    if face.in_rows:
        write_whitened(state, soft, values, out)
    else:
        out = values
    solve_transposed(face.soft_factor, out)
    return out


@kernel
def reduce_to_spokes(state: State, soft: Vector) -> Vector:
    face, table, ends = state.face, state.table, state.ends
    spokes, coupling, rhs = face.spokes, face.coupling, np.empty(face.size)
    for place in range(rhs.size):
        rhs[place] = along_spoke(table, ends, spokes[place], integer(FORCE))
    for place in range(rhs.size if soft.size else 0):
        rhs[place] -= dot(coupling[place], soft)
    return rhs


@kernel
def _soft_backward(state: State, solved: Vector) -> None:
    face, table, soft, rows = state.face, state.table, state.face.soft, state.rows
    solve_upper(face.soft_factor, solved)
    if face.in_rows:
        for i in range(rows.offset.size):
            solved[i] *= math.sqrt(rows.factored_curvature[i])
        fitted, pull = (
            correlate_image(state.design, soft, solved[:-1]),
            math.sqrt(face.sum_weight) * solved[-1],
        )
        for h in range(soft.size):
            j = soft[h]
            table[MOVE, j] += table[SOFTNESS, j] * (table[FORCE, j] - fitted[h] - pull)
    else:
        for h in range(soft.size):
            table[MOVE, soft[h]] += math.sqrt(table[SOFTNESS, soft[h]]) * solved[h]


@formula
def piece_ends(table: Matrix, j: Any) -> tuple[float, float]:
    """Of the interval on which a free coefficient's penalty is linear, if it stands alone."""
    low, high, is_kinked = table[LOWER, j], table[UPPER, j], table[THRESHOLD, j] > 0.0
    if is_kinked and table[DIRECTION, j] > 0.0:
        return max(low, 0.0), high
    return low, min(high, 0.0) if is_kinked else high


@leaf_kernel
def _first_block(
    table: Matrix, ends: Indices, spokes: Indices, taken: Vector, move: Vector
) -> tuple[float, int]:
    """The share of a move that stays on the face, and the spoke's place that ends it, or −1."""
    share, blocker = 1.0, -1
    for place in range(spokes.size):
        j = np.uint64(spokes[place])
        low, high = (0.0, np.inf) if ends[j] else piece_ends(table, j)
        at = (table[LENGTH, j] if ends[j] else table[X, j]) + taken[place]
        room = max(high - at if move[place] > 0.0 else at - low, 0.0)
        if move[place] != 0.0 and room <= share * abs(move[place]):
            share, blocker = room / abs(move[place]), place
    return share, blocker


@formula
def _add_to_move(table: Matrix, ends: Indices, first: int, amount: float) -> None:
    for j in range(first, end_of(ends, first)):
        table[MOVE, j] += amount * table[TANGENT, j]


@leaf_kernel
def _add_diagonal(
    table: Matrix,
    ends: Indices,
    free: Indices,
    force: Vector,
    l1: float,
    curvature: float,
    way: int,
    step: Vector,
) -> None:
    """The moves that the factor does not know, each as if its column were alone.

    Those are of ridged columns that have joined, and of groups that have grown softer.
    """
    first = 0
    while first < free.size:
        stop, j = end_of_run(ends, free, first), free[first]
        if not ends[j]:
            is_new = way == RIDGED_SOFT and table[RIDGE, j] > 0.0 and not table[SOFTNESS, j]
            if is_new or way == ITERATIVE:
                step[first] += force[first] / (curvature * table[NORM, j] ** 2 + table[RIDGE, j])
            first = stop
            continue
        outward = bend = along = 0.0
        for k in range(first, stop):
            j = free[k]
            outward += table[DIRECTION, j] * force[k]
            bend += table[DIRECTION, j] ** 2 * (curvature * table[NORM, j] ** 2 + table[RIDGE, j])
        for k in range(first, stop):
            j = free[k]
            data, squared_weight = curvature * table[NORM, j] ** 2, table[L1_WEIGHT, j] ** 2
            now, then = softness_of(table, ends, j, l1), table[SOFTNESS, j]
            give = max(now / (1.0 + now * data) - then / (1.0 + then * data), 0.0)
            across = give * (force[k] - squared_weight * table[DIRECTION, j] * outward)
            step[k] += across
            along -= squared_weight * table[DIRECTION, j] * across
        along += outward / bend if way == ITERATIVE else 0.0
        for k in range(first, stop):
            step[k] += along * table[DIRECTION, free[k]]
        first = stop
