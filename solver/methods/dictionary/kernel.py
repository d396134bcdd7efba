"""Points on a small matrix that is written out: each solved, refined and certified in one loop.

The Gram matrix only steers. Every figure comes from the residual against the matrix itself.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    entry,
    integer,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import assign, dot
from ssnfit.solver.base.rounding import HAT_ACCURACY, LEAST_WEIGHT
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.compiled import (
    CORRELATION,
    LOWER,
    NORM,
    RIDGE,
    THRESHOLD,
    UPPER,
    LossSummary,
    X,
    list_moving,
    measure,
)
from ssnfit.solver.certificate.rules import (
    correlation_noise,
    has_converged,
    record_step,
    residual_rounding,
    residual_shift,
    sees_weakest,
)
from ssnfit.solver.linear.kernels.cholesky import inverse_diagonal, new_factor
from ssnfit.solver.linear.kernels.row_sums import subtract_rows
from ssnfit.solver.methods.dictionary import face
from ssnfit.solver.methods.dictionary.face import SLOPE, STEP
from ssnfit.solver.model.penalties.coordinate import clip
from ssnfit.solver.model.penalties.pieces import piece_at

# The caller fills these rows of the table, the bounds, the norms and the scales.
L1_WEIGHT, L2_WEIGHT, MEAN = range(face.N_ROWS, face.N_ROWS + 3)
MOST_ROUNDS = 3
# Of ‖aⱼ‖‖b‖. Slopes that went through a whole descent on the Gram matrix are the less exact.
_FIRST_SLACK, _LATER_SLACK = 1e-13, 4e-16


@entry
def solve_points(
    by_columns: Matrix,
    by_rows: Matrix,
    gram: Matrix,
    table: Matrix,
    gram_rounding: float,
    targets: Matrix,
    target_norms: Vector,
    target_means: Vector,
    l1: Vector,
    l2: Vector,
    starts: Matrix,
    tol: float,
    wants_trace: bool,
    figures: Matrix,
    support_ends: Indices,
    indices: Indices,
    values: Vector,
    step_ends: Indices,
    steps: Matrix,
) -> int:
    """Fill in the last six arguments, as in `Points`. Returns how many points are not proved.

    With one target the points are a path, and each goes on from the one before. Otherwise each has
    a target. A point starts from its row of `starts` if there is one. The three matrices have
    padded rows.
    """
    n, m = by_columns.shape[0], by_rows.shape[0]
    state, factor = table.copy(), new_factor(n)
    free, used, every = np.empty(n, np.int64), np.empty(n, np.int64), np.arange(max(m, n))
    residual, correlation, x = np.zeros(by_columns.shape[1]), state[CORRELATION], state[X, :n]
    for j in range(n):
        state[face.INVERSE_NORM, j] = 1.0 / state[NORM, j]

    n_entries = n_steps = n_unproved = support_ends[0] = step_ends[0] = 0
    for point in range(l1.size):
        row, out = min(point, targets.shape[0] - 1), figures[point]
        target, target_norm = targets[row], target_norms[row]
        has_start = point < starts.shape[0]
        if has_start or row == point:
            for j in range(n):
                x[j] = clip(
                    starts[point, j] if has_start else 0.0, state[LOWER, j], state[UPPER, j]
                )
            _evaluate(by_columns, by_rows, target, state, used, every, residual, correlation)
        _set_strengths(l1[point], l2[point], state)
        _set_slopes(correlation, state)
        size, is_finished = face.open_face(gram, state, free, factor), False
        for round_ in range(MOST_ROUNDS):
            slack = _LATER_SLACK if round_ else _FIRST_SLACK
            size = face.descend(gram, state, free, factor, size, target_norm, slack)
            _evaluate(by_columns, by_rows, target, state, used, every, residual, correlation)
            _set_slopes(correlation, state)
            square = out[c.SQUARED_ERROR] = dot(residual, residual)
            misfit = LossSummary(
                0.5 * square, math.sqrt(square), target_norm, gram_rounding, 0.0, True
            )
            measure(state, used[: list_moving(state, n, target_norm, used)], misfit, out)
            if size or round_:
                steps[n_steps, 0], steps[n_steps, 1] = out[c.KKT_RELATIVE], 1.0
                steps[n_steps, 2] = size
                n_steps += 1
            is_finished = has_converged(out, 0.01 * tol)
            diagonal = inverse_diagonal(factor, size) if wants_trace or not is_finished else x[:0]
            if not is_finished:
                is_penalized = l1[point] + l2[point] > 0
                is_finished = _examine(state, free, factor, diagonal, misfit, is_penalized, out)
            if is_finished:
                break

        n_unproved += not has_converged(out, tol)
        out[c.HAT_TRACE] = _hat_trace(state, free, diagonal) if wants_trace else np.nan
        shift = 0.0
        for j in range(n):
            if x[j] != 0.0:
                indices[n_entries], values[n_entries] = j, x[j]
                shift += state[MEAN, j] * x[j]
                n_entries += 1
        out[c.INTERCEPT] = target_means[row] - shift
        support_ends[point + 1], step_ends[point + 1] = n_entries, n_steps
    return n_unproved


@leaf_kernel
def _set_strengths(l1: float, l2: float, state: Matrix) -> None:
    for j in range(state.shape[1]):
        state[THRESHOLD, j], state[RIDGE, j] = l1 * state[L1_WEIGHT, j], l2 * state[L2_WEIGHT, j]


@leaf_kernel
def _set_slopes(correlation: Vector, state: Matrix) -> None:
    for j in range(correlation.size):
        state[SLOPE, j] = correlation[j] - state[RIDGE, j] * state[X, j]


@leaf_kernel
def _evaluate(
    by_columns: Matrix,
    by_rows: Matrix,
    target: Vector,
    state: Matrix,
    used: Indices,
    every: Indices,
    residual: Vector,
    correlation: Vector,
) -> None:
    x, nonzeros, count = state[X], state[STEP], integer(0)
    for j in range(by_columns.shape[0]):
        used[count], nonzeros[count] = j, x[j]
        count += x[j] != 0.0
    assign(residual, target)
    subtract_rows(residual, by_columns, used, nonzeros, count)
    for j in range(correlation.size):
        correlation[j] = 0.0
    subtract_rows(correlation, by_rows, every, residual, target.size)
    for j in range(correlation.size):
        correlation[j] = -correlation[j]


@kernel
def _examine(
    state: Matrix,
    free: Indices,
    factor: Matrix,
    diagonal: Vector,
    misfit: LossSummary,
    is_penalized: bool,
    out: Vector,
) -> bool:
    """Record what a Newton step proves. True if that step is not worth taking.

    It counts if it stays on the face and, whatever rounding hides, draws no fixed column in. The
    diagonal of the factor's inverse bounds that inverse's norm on both sides.
    """
    size, residual_norm, gram_rounding = diagonal.size, misfit.residual_norm, misfit.gram_rounding
    decrement = face.newton_step(state, free, factor, size)
    least_inverse = most_inverse = change = length = 0.0
    for h in range(size):
        j, step = free[h], state[STEP, h]
        if not state[face.LOW, j] < state[X, j] + step < state[face.HIGH, j]:
            return False
        square = state[NORM, j] ** 2 + state[RIDGE, j]
        least_inverse = max(least_inverse, square * diagonal[h])
        most_inverse, change = most_inverse + square * diagonal[h], change + square * step * step
    if not sees_weakest(0.0, most_inverse):
        return False

    noise = correlation_noise(misfit.loss, out[c.MAGNITUDE], gram_rounding)
    moved = residual_shift(decrement, noise, size, most_inverse)
    margin = moved + noise + residual_rounding(out[c.MAGNITUDE])
    for j in range(free.size):
        slope, norm = state[SLOPE, j], state[NORM, j]
        if not min(slope - state[face.LEAST, j], state[face.MOST, j] - slope) > margin * norm:
            return False
        length += (norm * state[X, j]) ** 2
    change, length = math.sqrt(change), math.sqrt(length)
    unseen = gram_rounding * out[c.MAGNITUDE] * most_inverse
    record_step(out, moved, change + unseen, length, least_inverse, residual_norm)
    return c.is_last_step(change, length, least_inverse, residual_norm, is_penalized)


@leaf_kernel
def _hat_trace(state: Matrix, free: Indices, diagonal: Vector) -> float:
    """NaN where the factor cannot tell; `selection.criteria` then makes a better one."""
    n_free = 0
    for j in range(free.size):
        piece = piece_at(state[X, j], state[THRESHOLD, j], state[LOWER, j], state[UPPER, j])
        n_free += abs(piece) == 1
    shrinkage = inverse = 0.0
    for h in range(diagonal.size):
        shrinkage += state[RIDGE, free[h]] * diagonal[h]
        inverse += state[NORM, free[h]] ** 2 * diagonal[h]
    doubt = 0.1 * LEAST_WEIGHT * inverse
    is_exact = doubt <= HAT_ACCURACY if shrinkage else sees_weakest(0.0, inverse)
    return max(n_free - shrinkage, 0.0) if is_exact and n_free == diagonal.size else np.nan
