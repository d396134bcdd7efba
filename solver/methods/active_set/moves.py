"""Changes of the face: columns that are admitted, and coefficients that move to their ends."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import dot, kth_largest_of_many, solve_transposed
from ssnfit.solver.certificate.compiled import (
    CORRELATION,
    LOWER,
    NORM,
    RIDGE,
    THRESHOLD,
    UPPER,
    X,
)
from ssnfit.solver.methods.active_set.face import append, end_of, propose, remove, set_tangent
from ssnfit.solver.methods.active_set.hessian import cover, lengthening
from ssnfit.solver.methods.active_set.solve import piece_ends
from ssnfit.solver.methods.active_set.state import (
    ALL_HARD,
    DIRECTION,
    EXCESS,
    FIXED,
    FREE,
    ITERATIVE,
    L1_WEIGHT,
    L2_WEIGHT,
    LENGTH,
    RIDGED_SOFT,
    ROLE,
    SHADOWED,
    TANGENT,
    State,
    end_of_run,
)
from ssnfit.solver.methods.active_set.survey import force_of, forces

_FEWEST_ADMITTED = 8
_TALL = 100  # rows for each coefficient
# A pivot's square over its diagonal. Below it, a column is first asked what it would gain.
_NEARLY_DEPENDENT = 1e-7
_SAME = 1e-12  # excesses this near belong to copies of one column
_ROUNDING = 4e-16


@leaf_kernel
def find_face(
    table: Matrix, ends: Indices, read: Indices, n_levels: int, l1: float, l2: float
) -> None:
    """From the coefficients alone. `survey` does the same for the members of groups.

    A coefficient at zero with no kink there is free if its ridge term keeps it independent.
    """
    for j in read:
        x, is_smooth = table[X, j], l1 * table[L1_WEIGHT, j] == 0.0 < l2 * table[L2_WEIGHT, j]
        is_inside = table[LOWER, j] < x < table[UPPER, j] and not ends[j]
        is_free = j < n_levels or (is_inside and (x != 0.0 or is_smooth))
        table[ROLE, j], table[DIRECTION, j] = FREE if is_free else FIXED, -1.0 if x < 0.0 else 1.0


@kernel
def admit(state: State, noise: float) -> int:
    """Free the columns and groups that violate most. Returns how many."""
    face, table, ends = state.face, state.table, state.ends
    entering, count = _choose(state, noise), 0
    if entering.size and face.way != ITERATIVE and not face.in_rows:
        cover(state, _factored_with(state, entering))
    for first in entering:
        if ends[first]:
            for j in range(first, ends[first]):
                table[ROLE, j] = FREE if table[DIRECTION, j] else FIXED
        else:
            slope = table[CORRELATION, first] - table[RIDGE, first] * table[X, first]
            table[ROLE, first] = FREE
            table[DIRECTION, first] = math.copysign(1.0, table[X, first] or slope)
        is_soft = face.way == RIDGED_SOFT and table[RIDGE, first] > 0.0 and not ends[first]
        if face.way != ITERATIVE and not is_soft:
            set_tangent(table, ends, first, state.l1)
            border, pivot, diagonal = propose(state, first)
            is_doubtful = pivot <= _NEARLY_DEPENDENT * diagonal and not (
                face.soft.size or ends[first]
            )
            if is_doubtful and _gain(state, first, border) <= noise * table[NORM, first]:
                table[ROLE, first] = SHADOWED
                continue
            append(face, border, pivot)
        count += 1
    return count


@kernel
def _choose(state: State, noise: float) -> Indices:
    """A shadowed column is tried again only once it violates more than any that is free."""
    table, ends, read, worst_free, n_free = state.table, state.ends, state.read, 0.0, 0
    for j in read:
        if table[ROLE, j] == FREE:
            worst_free, n_free = max(worst_free, table[EXCESS, j]), n_free + 1
    found, scores, count, n_smooth = np.empty(read.size, np.int64), np.empty(read.size), 0, 0
    for j in read:
        bar = noise + (1.000001 * worst_free if table[ROLE, j] == SHADOWED else 0.0)
        leads = not ends[j] or (not table[LENGTH, j] and (j == 0 or ends[j - 1] != ends[j]))
        if table[EXCESS, j] > bar and table[ROLE, j] != FREE and leads:
            is_smooth = table[LOWER, j] < table[X, j] < table[UPPER, j] and not ends[j]
            is_smooth &= table[THRESHOLD, j] == 0.0
            found[count], scores[count] = j, np.inf if is_smooth else table[EXCESS, j]
            count, n_smooth = count + 1, n_smooth + is_smooth
    # Many at once overshoot where each takes a place in the factor.
    most = max(_FEWEST_ADMITTED, state.face.size // 3 if state.face.way == ALL_HARD else n_free)
    if state.design.columns.n_samples > _TALL * ends.size:
        most = count  # but there a step's pass over the rows costs more than any overshoot
    least, size = 0.0, 0
    if count - n_smooth > most:
        least = kth_largest_of_many(scores[:count], most, np.empty(2 * most + 1))
    for k in range(count):
        j, is_taken = found[k], scores[k] >= least
        if is_taken and state.face.way == ITERATIVE and _is_copy(table, ends, found[:size], j):
            table[ROLE, j], is_taken = SHADOWED, False
        found[size] = j
        size += is_taken
    return found[:size]


@leaf_kernel
def _is_copy(table: Matrix, ends: Indices, taken: Indices, j: int) -> bool:
    """With no factor to show it, equal excesses are the sign. A mistake only delays the column."""
    if ends[j] or table[RIDGE, j] or table[ROLE, j] == SHADOWED:
        return False
    copies = 0
    for other in taken:
        copies += abs(table[EXCESS, other] - table[EXCESS, j]) <= _SAME * table[EXCESS, j]
    return copies > 0


@kernel
def _factored_with(state: State, entering: Indices) -> Indices:
    """Every coefficient that the factor will refer to."""
    face, ends, table, size = state.face, state.ends, state.table, 0
    listed = np.empty(
        face.soft.size + 2 * ends.size if state.has_groups else face.soft.size + state.read.size,
        np.int64,
    )
    for k in range(face.size + entering.size):
        first = face.spokes[k] if k < face.size else entering[k - face.size]
        for j in range(first, end_of(ends, first)):
            listed[size] = j
            size += k >= face.size or table[TANGENT, j] != 0.0
    for j in face.soft:
        listed[size], size = j, size + 1
    return listed[:size]


@kernel
def _gain(state: State, j: int, border: Vector) -> float:
    """The force that would draw a column in, once the free ones had moved to their best."""
    table = state.table
    explained = forces(state, state.face.spokes[: state.face.size])
    solve_transposed(state.face.factor, explained)
    left = force_of(table, j) - state.face.sum_weight * state.miss - dot(border, explained)
    if table[THRESHOLD, j] == 0.0 and table[LOWER, j] < table[X, j] < table[UPPER, j]:
        return abs(left)
    return float(left if force_of(table, j) > 0.0 else -left)


@kernel
def move(state: State, free: Indices, start: Vector, step: Vector, length: float) -> None:
    """Take this share of a step. What passes the end of its piece, or all but reaches it, stops."""
    table, ends, first = state.table, state.ends, 0
    noise, curvature = _ROUNDING * state.target_norm, state.face.mean_curvature
    while first < free.size:
        stop, j = end_of_run(ends, free, first), free[first]
        if ends[j]:
            members = free[first:stop]
            _move_group(table, members, step[first:stop], length, state.l1, curvature)
        else:
            (low, high), x, norm = (
                piece_ends(table, j),
                start[first] + length * step[first],
                table[NORM, j],
            )
            near = noise * norm / (norm * norm + table[RIDGE, j]) + _ROUNDING * abs(start[first])
            near += 1e-14 * abs(length * step[first])
            x = low if x - low <= near * (step[first] < 0.0) else x
            table[X, j] = high if high - x <= near * (step[first] > 0.0) else x
        first = stop


@leaf_kernel
def _move_group(
    table: Matrix, members: Indices, step: Vector, share: float, l1: float, curvature: float
) -> None:
    """A group turns by an angle where its norm holds it, and moves straight where the data does."""
    before, along = table[LENGTH, members[0]], lengthening(table, members, step)
    after = before + share * along
    for k in range(members.size):
        j = members[k]
        direction, firmness = table[DIRECTION, j], l1 * table[L1_WEIGHT, j] ** 2
        data = curvature * table[NORM, j] ** 2 + table[RIDGE, j]
        scale = (
            after / before * (data * before + firmness) / (data * after + firmness)
            if before
            else 0.0
        )
        x = direction * after + scale * share * (step[k] - direction * along)
        table[X, j] = (
            min(max(x, table[LOWER, j]), table[UPPER, j]) if after > 1e-12 * before else 0.0
        )


@kernel
def settle(state: State, free: Indices) -> bool:
    """Fix the coefficients that have reached their ends. Returns whether any has."""
    face, table, ends, first, has_changed = state.face, state.table, state.ends, 0, False
    while first < free.size:
        stop, is_resting = end_of_run(ends, free, first), True
        for k in range(first, stop):
            is_resting &= table[X, free[k]] == 0.0
        for k in range(first, stop):
            j, x = free[k], table[X, free[k]]
            at_kink = is_resting and (ends[j] > 0 or table[THRESHOLD, j] > 0.0)
            if at_kink or not table[LOWER, j] < x < table[UPPER, j]:
                table[ROLE, j], has_changed = FIXED, True
            elif not ends[j] and x:
                table[DIRECTION, j] = math.copysign(1.0, x)
        first = stop
    spokes = face.spokes
    for place in range(face.size - 1 if has_changed else -1, -1, -1):
        is_alive = False
        for j in range(spokes[place], end_of(ends, spokes[place])):
            is_alive |= table[ROLE, j] == FREE
        if not is_alive:
            remove(face, place)
    return has_changed
