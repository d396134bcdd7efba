"""Moves of a likelihood's coefficients, which keep the face and its factor in step with them."""

import numpy as np

from ssnfit.solver.base.jit.decorators import Vector, kernel
from ssnfit.solver.base.jit.vectors import (
    assign,
    dot,
    kth_largest_of_many,
    solve_factored,
    solve_transposed,
)
from ssnfit.solver.methods.likelihood.face import append, propose, remove, total
from ssnfit.solver.methods.likelihood.state import State

NOISE = 1e-13  # in kkt_relative
_FEWEST_ADMITTED = 8
_DEPENDENT = 1e-11  # a pivot's square, over its diagonal


@kernel
def find_face(state: State) -> bool:
    """From the coefficients alone, to be factored anew. False if there is no room for it."""
    face, penalty, x, sign = state.face, state.penalty, state.x, state.sign
    columns, size, lower, upper = face.columns, face.lead, penalty.lower, penalty.upper
    for j in state.read:
        sign[j] = 0.0
        if x[j] != 0.0 and lower[j] < x[j] < upper[j]:
            if size == columns.size:
                return False
            columns[size], sign[j] = j, 1.0 if x[j] > 0.0 else -1.0
            size += 1
    face.size = size
    return True


@kernel
def violations(state: State) -> Vector:
    """Minus the objective's gradient, at each place of the face."""
    face, slope, sign, l1_weight = state.face, state.slope, state.sign, state.penalty.l1_weight
    columns, found, l1 = face.columns, np.empty(face.size), state.l1
    if face.lead:
        found[0] = total(state.residual)
    for place in range(face.lead, face.size):
        j = columns[place]
        found[place] = slope[j] - l1 * l1_weight[j] * sign[j]
    return found


@kernel
def admit(state: State, excesses: Vector) -> int:
    """Let the worst violators join the face. Returns how many did, or −1 if there is no room.

    A column in the span of the face that would gain nothing, such as a copy, is marked instead.
    It is tried again only once it violates more than any column of the face.
    """
    face, penalty, read, sign, x = state.face, state.penalty, state.read, state.sign, state.x
    noise, count, before = NOISE * state.rows.null_norm, 0, face.size
    scores, is_shadowed, worst_free = np.empty(read.size), state.is_shadowed, 0.0
    for k in range(read.size):
        worst_free = max(worst_free, excesses[k] * abs(sign[read[k]]))
    for k in range(read.size):
        bar = noise + (1.000001 * worst_free if is_shadowed[read[k]] else 0.0)
        is_candidate = excesses[k] > bar and sign[read[k]] == 0.0
        scores[k] = excesses[k] if is_candidate else -np.inf
        count += is_candidate
    if not count:
        return 0
    most = max(_FEWEST_ADMITTED, before // 3)
    least = kth_largest_of_many(scores, most, np.empty(2 * most + 1)) if count > most else noise
    for k in range(read.size):
        if not scores[k] >= least:
            continue
        j, place = read[k], face.size
        if place == face.columns.size:
            return -1
        column, way = propose(face, j), 1.0 if state.slope[j] > 0.0 else -1.0
        side = way if x[j] == 0.0 else 1.0 if x[j] > 0.0 else -1.0
        if column[place] <= _DEPENDENT * face.diagonal[place]:
            explained = violations(state)
            solve_transposed(face.factor, explained)
            own = state.slope[j] - state.l1 * penalty.l1_weight[j] * side
            if abs(own - dot(column[:place], explained)) <= noise * penalty.norm[j]:
                is_shadowed[j] = 1.0
                continue
        append(face, column)
        sign[j], is_shadowed[j], state.clear_until[j] = side, 0.0, -np.inf
    return face.size - before


@kernel
def minimise_model(state: State, violation: Vector, step: Vector) -> None:
    """Follow the quadratic model's Newton step. A column that blocks it leaves, and it goes on."""
    face = state.face
    while True:
        length, blocker = _advance(state, step[: face.size], False)
        if blocker < 0:
            return
        for place in range(face.size - 1):
            violation[place] = (1.0 - length) * violation[place + (place >= blocker)]
        state.sign[face.columns[blocker]] = 0.0
        remove(face, blocker)
        assign(step, violation[: face.size])
        solve_factored(face.factor, step[: face.size])


@kernel
def move_and_clip(state: State, step: Vector) -> None:
    """Take the whole step, but stop each coefficient at the end of its piece."""
    face, x = state.face, state.x
    _advance(state, step, True)
    for place in range(face.size - 1, face.lead - 1, -1):
        j = face.columns[place]
        if x[j] == 0.0 or x[j] == state.penalty.lower[j] or x[j] == state.penalty.upper[j]:
            state.sign[j] = 0.0
            remove(face, place)


@kernel
def _advance(state: State, step: Vector, is_whole: bool) -> tuple[float, int]:
    """Move until a piece ends. Returns the share of the step, and the place that blocked, or −1."""
    face, penalty, x, sign, l1 = state.face, state.penalty, state.x, state.sign, state.l1
    columns, lower, upper, l1_weight = face.columns, penalty.lower, penalty.upper, penalty.l1_weight
    ends, length, blocker = np.empty(step.size), 1.0, -1
    for place in range(face.lead, step.size):
        j, move = columns[place], step[place]
        end = upper[j] if move > 0.0 else lower[j]
        if move * sign[j] < 0.0 and l1 * l1_weight[j] > 0.0 and end * sign[j] < 0.0:
            end = 0.0
        ends[place] = end
        if not is_whole and move != 0.0 and abs(end - x[j]) <= length * abs(move):
            length, blocker = abs(end - x[j]) / abs(move), place
    for place in range(face.lead, step.size):
        j, move = columns[place], length * step[place]
        has_ended = place == blocker or (move != 0.0 and abs(move) >= abs(ends[place] - x[j]))
        x[j] = ends[place] if has_ended else x[j] + move
        if x[j] != 0.0:
            sign[j] = 1.0 if x[j] > 0.0 else -1.0
    if face.lead:
        state.level += length * step[0]
    return length, blocker
