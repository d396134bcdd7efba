"""Points with a fixed sum on a small matrix that is written out, each solved and certified.

The Gram matrix only steers. The figures are the separable penalty's, from the residual against the
matrix itself, with the multiplier taken off every correlation.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Vector, entry, integer, leaf_kernel
from ssnfit.solver.base.jit.vectors import add_multiple, assign, dot
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.compiled import Goal, Iterate, certify
from ssnfit.solver.linear.kernels.cholesky import inverse_diagonal, new_factor
from ssnfit.solver.methods.dictionary import face, sum_face
from ssnfit.solver.methods.dictionary.face import LOWER, RIDGE, SLOPE, THRESHOLD, UPPER, X
from ssnfit.solver.methods.dictionary.sum_face import CORRELATION, DIAGONAL, NORM
from ssnfit.solver.model.penalties.coordinate import clip, excess, optimal_slopes, prox
from ssnfit.solver.model.penalties.pieces import Penalty

MOST_ROUNDS = 3
_FIRST_SLACK, _LATER_SLACK = 1e-13, 4e-16  # of ‖aⱼ‖‖b‖
_SMALL_FACE = 8  # up to here, a plain loop inverts the factor sooner than tiles do
L1_WEIGHT, L2_WEIGHT, METRIC, MEAN, _N_ROWS = range(sum_face.N_ROWS, sum_face.N_ROWS + 5)


@entry
def solve_sum_points(
    columns: Matrix,
    gram: Matrix,
    penalty: Penalty,
    mean: Vector,
    total: float,
    coupling: float,
    gram_rounding: float,
    targets: Matrix,
    target_norms: Vector,
    strengths: Matrix,
    follows: Indices,
    x: Matrix,
    figures: Matrix,
    steps: Matrix,
    step_ends: Indices,
) -> None:
    """Each point has a row of `x`, which holds its start unless it follows the one before.

    `strengths` are the l1 above the l2. There is one target, or one for each point. The figures
    get the intercept less the target's mean. Both matrices have padded rows, and `gram` has the
    coupling added.
    """
    n, m = columns.shape[0], targets.shape[1]
    state, factor = np.zeros((_N_ROWS, gram.shape[1])), new_factor(n)
    free, every, residual = np.empty(n, np.int64), np.arange(n), np.zeros(columns.shape[1])
    iterate = Iterate(state[X, :n], residual, state[CORRELATION, :n])
    goal = Goal(targets[0], 1.0, m, 0.0, 0.0, 0.0)
    for j in range(n):
        state[LOWER, j], state[UPPER, j] = penalty.lower[j], penalty.upper[j]
        state[NORM, j], state[face.INVERSE_NORM, j] = penalty.norm[j], 1.0 / penalty.norm[j]
        state[L1_WEIGHT, j], state[L2_WEIGHT, j] = penalty.l1_weight[j], penalty.l2_weight[j]
        state[METRIC, j], state[MEAN, j] = penalty.scale[j] ** 2, mean[j]

    shift, n_steps = 0.0, 0
    for point in range(x.shape[0]):
        row, l1, l2 = min(point, targets.shape[0] - 1), strengths[0, point], strengths[1, point]
        unit, shift, size = target_norms[row], shift if follows[point] else 0.0, integer(0)
        if _begin(x, point - follows[point], l1, l2, state):
            size = face.open_face(gram, state, free, factor)
        shift, _ = _evaluate(columns, targets, row, state, free, size, shift, residual)
        for round_ in range(MOST_ROUNDS):
            slack = _LATER_SLACK if round_ else _FIRST_SLACK
            size, moved = sum_face.balance(
                gram, state, free, factor, size, total, coupling, unit, slack
            )
            shift, pivot_norm = _evaluate(
                columns, targets, row, state, free, size, shift + moved, residual
            )
            misfit = _measure(state, n, residual, unit, figures, point)
            # A multiplier far above the correlations is the penalty's, and takes their digits.
            shortest = pivot_norm if size else math.sqrt(coupling)
            rounding = gram_rounding + EPS * max(abs(shift) / shortest - 2.0 * misfit, 0.0) / unit
            if size > _SMALL_FACE:
                assign(state[DIAGONAL], inverse_diagonal(factor, size))
            else:
                _invert_small(factor, size, state)
            out = figures[point]
            left = sum_face.examine(
                state, n, free, factor, size, coupling, pivot_norm, rounding, out
            )
            if not (left < np.inf and c.has_converged(out, c.LOOSEST_TOL)):  # duality may prove it
                goal.target_norm, goal.gram_rounding, goal.l1, goal.l2 = unit, rounding, l1, l2
                certify(penalty, goal, every, iterate, every, out)
            if not sum_face.is_met(state, n, total):
                left = out[c.SUBOPTIMALITY] = np.inf
            steps[n_steps, 0], steps[n_steps, 1], steps[n_steps, 2] = out[c.KKT_RELATIVE], 1.0, size
            n_steps += 1
            if left <= 0.01 * c.WORTH_A_STEP:
                break
        for j in range(n):
            x[point, j] = state[X, j]
            figures[point, c.INTERCEPT] -= state[MEAN, j] * state[X, j]
        step_ends[point + 1] = n_steps


@leaf_kernel
def _begin(x: Matrix, row: int, l1: float, l2: float, state: Matrix) -> bool:
    """Start with every coefficient fixed. True if some may be free."""
    is_inside = False
    for j in range(x.shape[1]):
        low, high, threshold = state[LOWER, j], state[UPPER, j], l1 * state[L1_WEIGHT, j]
        at = state[X, j] = clip(x[row, j], low, high)
        state[THRESHOLD, j], state[RIDGE, j] = threshold, l2 * state[L2_WEIGHT, j]
        state[face.LEAST, j], state[face.MOST, j] = optimal_slopes(at, threshold, low, high)
        is_inside |= low < at < high
    return is_inside


@leaf_kernel
def _evaluate(
    columns: Matrix,
    targets: Matrix,
    row: int,
    state: Matrix,
    free: Indices,
    size: int,
    shift: float,
    residual: Vector,
) -> tuple[float, float]:
    """Set the slopes. Returns their multiplier, and the shortest free column's norm."""
    n = columns.shape[0]
    assign(residual, targets[row])
    for j in range(n):
        if state[X, j] != 0.0:
            add_multiple(residual, -state[X, j], columns[j])
    for j in range(n):
        state[CORRELATION, j] = dot(columns[j], residual)
        state[SLOPE, j] = state[CORRELATION, j] - shift - state[RIDGE, j] * state[X, j]
    moved, pivot_norm = sum_face.shared_slope(state, free, size)
    _take_off(shift + moved, state, n)
    return shift + moved, pivot_norm


@leaf_kernel
def _take_off(shift: float, state: Matrix, n: int) -> None:
    for j in range(n):
        state[CORRELATION, j] -= shift
        state[SLOPE, j] = state[CORRELATION, j] - state[RIDGE, j] * state[X, j]


@leaf_kernel
def _measure(
    state: Matrix, n: int, residual: Vector, unit: float, figures: Matrix, point: int
) -> float:
    """The figures that prove nothing yet, at a fraction of `certify`'s cost. Returns ‖b − Ax‖."""
    cost = squares = worst = 0.0
    out, magnitude, error = figures[point], unit, dot(residual, residual)
    for j in range(n):
        x, slope, metric = state[X, j], state[SLOPE, j], state[METRIC, j]
        threshold, low, high = state[THRESHOLD, j], state[LOWER, j], state[UPPER, j]
        cost += threshold * abs(x) + 0.5 * state[RIDGE, j] * x * x
        magnitude += state[NORM, j] * abs(x)
        squares += metric * (x - prox(metric * x + slope, threshold, metric, low, high)) ** 2
        amount = excess(x, slope, threshold, low, high) * state[face.INVERSE_NORM, j]
        worst = worst if amount <= worst else amount
    out[c.OBJECTIVE], out[c.SQUARED_ERROR], out[c.MAGNITUDE] = 0.5 * error + cost, error, magnitude
    out[c.KKT_RESIDUAL] = math.sqrt(squares)
    out[c.KKT_RELATIVE] = worst / c.kkt_unit(unit, magnitude)
    out[c.DUALITY_GAP] = out[c.SUBOPTIMALITY] = out[c.COEFFICIENT_ERROR] = np.inf
    return math.sqrt(error)


@leaf_kernel
def _invert_small(factor: Matrix, size: int, state: Matrix) -> None:
    """The diagonal of (UᵀU)⁻¹, from U⁻¹ one row at a time."""
    inverse = state[face.STEP]
    for i in range(size):
        squares = 0.0
        for k in range(i, size):
            left = 1.0 if k == i else 0.0
            for h in range(i, k):
                left -= inverse[h] * factor[h, k]
            inverse[k] = left / factor[k, k]
            squares += inverse[k] ** 2
        state[DIAGONAL, i] = squares
