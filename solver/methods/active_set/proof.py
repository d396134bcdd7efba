"""States a point to the certificate, and where that is not enough, a Newton step from it.

The factor may be older than the point. If no curvature has fallen below `ratio` times the
factor's, then neither has the Hessian, so its step still bounds the true one.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    boolean,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import add_multiple, dot, multiply, sum_of
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.compiled import (
    LOWER,
    NORM,
    RIDGE,
    THRESHOLD,
    UPPER,
    LossSummary,
    X,
    inverse_norm,
    measure,
)
from ssnfit.solver.methods.active_set.face import softness_of, tangent_of
from ssnfit.solver.methods.active_set.hessian import weighed_image
from ssnfit.solver.methods.active_set.solve import (
    MOST_ITERATIONS,
    piece_ends,
    solve_exactly,
    solve_face,
)
from ssnfit.solver.methods.active_set.state import (
    EXCESS,
    FREE,
    ITERATIVE,
    L1_WEIGHT,
    LENGTH,
    RIDGED_SOFT,
    ROLE,
    SOFTNESS,
    TANGENT,
    RowState,
    State,
)
from ssnfit.solver.methods.active_set.survey import NOISE, excess_of, forces
from ssnfit.solver.model.matrices.design import correlate_image, write_image

_LEAST_LENGTH = 1e-3  # the spread of η below which the error of x is not relative, under a link
# Beyond this, a row whose curvature vanishes as its coefficient runs off could hide in rounding.
_LARGEST_INVERSE = 1e9
_LONGEST_TURN = 1e-4  # of a group, within which its norm is as good as quadratic
_DEPENDENT = 1e-14  # a column this near the others' span is in it, as for the exact method


@kernel
def certify(state: State, free: Indices, tol: float, takes_step: bool, out: Vector) -> bool:
    """Fill in the figures, and say whether they prove the point."""
    rows, table, read, n_levels = state.rows, state.table, state.read, state.n_levels
    size = rows.offset.size
    ratio, steepest, residual_norm, mean = _compare(
        rows, state.root_weight * math.sqrt(state.design.n_outputs)
    )
    moving, count, of_levels, shortest = np.empty(read.size, np.int64), 0, 0.0, np.inf
    mass, loose = 0.0, 0.0
    for j in read[n_levels:]:
        moving[count] = j
        count += table[X, j] != 0.0 or not table[EXCESS, j] <= -state.clearance  # NaN counts
        mass += abs(table[X, j])
        loose += abs(table[X, j]) * (table[LOWER, j] < table[X, j] < table[UPPER, j])
        shortest = min(shortest, table[NORM, j] if table[ROLE, j] == FREE else np.inf)
    for j in range(n_levels):
        of_levels += abs(table[EXCESS, j])
    # A feasible dual point sums to zero, and the move there changes every correlation.
    unsettled = of_levels * math.sqrt(steepest / mean)
    lost = EPS * abs(state.multiplier) / min(shortest, table[NORM, read[-1]] if read.size else 1.0)
    rounding = state.gram_rounding + lost / state.target_norm
    misfit = LossSummary(
        state.loss, residual_norm, state.target_norm, rounding, unsettled, rows.is_quadratic
    )
    measure(table, moving[:count], misfit, out)
    out[c.SQUARED_ERROR] = 2 * state.loss - dot(rows.eta[size:], rows.eta[size:])
    out[c.KKT_RELATIVE] = max(out[c.KKT_RELATIVE], of_levels / state.target_norm)
    # As in `FixedSum.is_met`, coefficients on bounds do not excuse the rounding of the others.
    if not (
        abs(state.miss) <= 2 * EPS * (loose if 0 < 2 * loose < mass else mass)
        and unsettled <= state.clearance
    ):
        out[c.SUBOPTIMALITY] = np.inf
    elif takes_step and not c.has_converged(out, tol):
        _examine(state, free, moving[:count], misfit, ratio, steepest, out)
    return bool(c.has_converged(out, tol))


@kernel
def _examine(
    state: State,
    free: Indices,
    moving: Indices,
    misfit: LossSummary,
    ratio: float,
    steepest: float,
    out: Vector,
) -> None:
    face, table, is_quadratic = state.face, state.table, state.rows.is_quadratic
    force, norms, length = forces(state, free), _norms(table, free), 0.0
    for j in moving:
        length += (table[NORM, j] * table[X, j]) ** 2
    parts, weight = (state, free, norms), face.rounding
    if face.way == ITERATIVE:
        ratio, face.inverse = 1.0, 0.0
    else:
        of_penalty, turned = _compare_penalty(state, free)
        ratio, weight = (
            min(ratio**2 if state.rows.hessian_times else ratio, of_penalty),
            weight + turned,
        )
    if not ratio > 0.0:
        return
    inverse, step = weakness(state, free) / ratio, _solve(parts, force)
    if not (c.sees_weakest(weight, inverse) and (is_quadratic or inverse <= _LARGEST_INVERSE)):
        return
    if step.size < free.size or not _stays_on_face(table, state.ends, free, step):
        return

    decrement, change = abs(dot(force, step)) / ratio, 0.0
    for k in range(free.size):
        change += (norms[k] * step[k]) ** 2
    # One probe may miss most of the weakest direction, but a step that lies along it shows it.
    change = math.sqrt(change if ratio == 1.0 else max(change / ratio**2, inverse * decrement))
    unseen = misfit.gram_rounding * out[c.MAGNITUDE]
    shift = c.residual_shift(decrement, unseen, free.size, inverse)
    # How far the step could move a fixed column's slope, over its norm.
    drawn = shift * math.sqrt(steepest / ratio)
    if not math.isnan(state.sum_to):
        drawn += (
            face.sum_weight * abs(state.miss + sum_of(step[state.n_levels :])) / state.least_norm
        )
    if drawn <= state.clearance:
        length = math.sqrt(length)
        change += unseen * inverse + _doubt_of_ties(
            state, parts, step, moving, drawn, misfit, length
        )
        length = length if is_quadratic else max(length, _LEAST_LENGTH * state.root_weight)
        if change < np.inf:
            c.record_step(out, shift, change, length, inverse, misfit.residual_norm)


@kernel
def _doubt_of_ties(
    state: State,
    parts: tuple[State, Indices, Vector],
    step: Vector,
    moving: Indices,
    drawn: float,
    misfit: LossSummary,
    length: float,
) -> float:
    """What the fixed columns that the step might draw in add to the error of x; ∞ if unknown.

    A ridge term bounds how far such a column would go. Without one it must stay out, to rounding,
    at the step's own dual point. That holds for a copy of a free column, however old the factor is.
    """
    table, free, doubt = state.table, parts[1], 0.0
    noise = c.BACKWARD_STABLE * misfit.residual_norm + misfit.gram_rounding * state.target_norm
    tied, count = np.empty(moving.size, np.int64), 0
    for j in moving:
        amount = table[EXCESS, j] + drawn
        if table[ROLE, j] == FREE or amount + noise <= 0.0:
            continue
        if not length and table[THRESHOLD, j] and amount <= NOISE * state.target_norm:
            continue  # where a path begins, a column ties with its threshold
        if table[RIDGE, j]:
            doubt += (amount + noise) * table[NORM, j] ** 2 / table[RIDGE, j]
        elif state.ends[j]:
            return np.inf
        else:
            tied[count], count = j, count + 1
    if count:
        curvature = (
            state.rows.curvature if state.face.way == ITERATIVE else state.rows.factored_curvature
        )
        falls = correlate_image(
            state.design, tied[:count], weighed_image(state, curvature, free, step)
        )
        pull = state.face.sum_weight * (state.miss + sum_of(step[state.n_levels :]))
        for k in range(count):
            j = tied[k]
            if excess_of(table, j, -falls[k] - pull) > noise:
                return np.inf
            # With no threshold, even so small a violation could be worth much.
            is_held = c.resolves_penalty(noise * table[NORM, j], table[THRESHOLD, j], 0.0, 0.0)
            if not (is_held or _is_dependent(parts, curvature, tied[k : k + 1])):
                return np.inf
    return doubt


@kernel
def _is_dependent(parts: tuple[State, Indices, Vector], curvature: Vector, own: Indices) -> bool:
    """Whether A itself shows the column to lie in the span of the free, unpenalized ones."""
    state, free, norms = parts
    rows, table = state.rows, state.table
    both, weights = np.empty(free.size + 1, np.int64), np.zeros(free.size + 1)
    for k in range(free.size):
        both[k] = free[k]
    both[-1], weights[-1], image = own[0], 1.0, np.empty(rows.eta.size)
    for _ in range(3):
        force = correlate_image(state.design, free, weighed_image(state, curvature, both, weights))
        for k in range(state.n_levels, free.size):
            force[k] += state.face.sum_weight * sum_of(weights[state.n_levels :])
        add_multiple(weights[:-1], -1.0, _solve(parts, force) if free.size else force)
    write_image(state.design, both, weights, image)
    size, squares, penalized = table[NORM, own[0]], 0.0, 0.0
    for k in range(free.size):
        size += norms[k] * abs(weights[k])
        penalized += (
            norms[k] * abs(weights[k]) * (table[THRESHOLD, free[k]] + table[RIDGE, free[k]] > 0.0)
        )
    if rows.hessian_times:  # which cannot see every move of η
        image = weighed_image(state, curvature, both, weights)
        multiply(image, rows.reciprocals)
    for i in range(image.size):
        squares += image[i] ** 2 / rows.reciprocals[i] if rows.reciprocals[i] else 0.0
    return bool(math.sqrt(squares) <= _DEPENDENT * size and penalized <= 1e-9 * size)


@kernel
def _solve(parts: tuple[State, Indices, Vector], force: Vector) -> Vector:
    """Empty if it cannot be solved."""
    state, free, norms = parts
    if state.face.way != ITERATIVE:
        return solve_face(state, free, force, boolean(False))
    squares = 0.0
    for k in range(free.size):
        squares += (force[k] / norms[k]) ** 2
    step, spent = solve_exactly(
        state, free, force, 1e-2 * math.sqrt(squares) / free.size, MOST_ITERATIONS
    )
    return step if spent >= 0 else step[:0]


@leaf_kernel
def _stays_on_face(table: Matrix, ends: Indices, free: Indices, step: Vector) -> bool:
    stays = True
    for k in range(free.size):
        j = free[k]
        low, high = (table[LOWER, j], table[UPPER, j]) if ends[j] else piece_ends(table, j)
        stays &= low <= table[X, j] + step[k] <= high
        stays &= (
            not ends[j] or abs(table[L1_WEIGHT, j] * step[k]) <= _LONGEST_TURN * table[LENGTH, j]
        )
    return stays


@kernel
def _compare_penalty(state: State, free: Indices) -> tuple[float, float]:
    """The least share of its factored curvature that a penalty keeps, and what turning adds."""
    face, table, ends = state.face, state.table, state.ends
    ratio, turned, n_soft = min(state.l2 / face.l2, 1.0) if face.l2 else 1.0, 0.0, 0
    for j in free[: free.size if face.way == RIDGED_SOFT or state.has_groups else 0]:
        if ends[j] or (face.way == RIDGED_SOFT and table[RIDGE, j]):
            softness, n_soft = softness_of(table, ends, j, state.l1), n_soft + 1
            ratio = min(ratio, table[SOFTNESS, j] / softness)
        if ends[j]:
            change = (tangent_of(table, j, state.l1) - table[TANGENT, j]) * table[L1_WEIGHT, j]
            turned += change**2 / (softness * table[NORM, j] ** 2)
    return ratio if n_soft == face.soft.size else 0.0, turned


@kernel
def _compare(rows: RowState, root_weight: float) -> tuple[float, float, float, float]:
    """The least share of its factored curvature that a row keeps, the largest curvature for each
    unit of weight, the residual's norm, and the mean curvature.

    Positive numbers are in the order of their bits, and integers' extremes vectorize.
    """
    curvature, factored, reciprocals, size = (
        rows.curvature,
        rows.factored_curvature,
        rows.reciprocals,
        rows.offset.size,
    )
    least, most = np.float64(1.0).view(np.int64), np.int64(0)
    for i in range(curvature.size):
        share = curvature[i] / factored[i] if factored[i] > 0.0 else 1.0
        least = min(least, np.float64(share).view(np.int64))
    for i in range(size):
        most = max(most, np.float64(max(curvature[i], factored[i]) * reciprocals[i]).view(np.int64))
    steepest = max(np.int64(most).view(np.float64), 1.0 * (reciprocals.size > size))
    mean = sum_of(curvature[:size]) / root_weight**2
    return (
        np.int64(least).view(np.float64),
        steepest,
        _weighted_norm(rows.residual, reciprocals),
        mean,
    )


@leaf_kernel
def _weighted_norm(values: Vector, weights: Vector) -> float:
    squares = 0.0
    for i in range(values.size):
        squares += values[i] * values[i] * weights[i]
    return math.sqrt(squares)


@kernel
def weakness(state: State, free: Indices) -> float:
    """1 over the factor's least eigenvalue, in columns of length 1. It lasts while that does."""
    face, norms = state.face, _norms(state.table, free)
    if not face.inverse:
        face.inverse = inverse_norm(_solve, (state, free, norms), norms, face.rounding)[0]
    return face.inverse


@kernel
def _norms(table: Matrix, free: Indices) -> Vector:
    norms = np.empty(free.size)
    for k in range(free.size):
        norms[k] = math.sqrt(table[NORM, free[k]] ** 2 + table[RIDGE, free[k]])
    return norms
