"""The certificate of a likelihood's point, and its degrees of freedom.

The factor may be older than the point. If no row's curvature has fallen below `ratio` times the
factor's, then neither has the Hessian, so its step still bounds the true one.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Vector, kernel, leaf_kernel
from ssnfit.solver.base.rounding import COEFFICIENT_TOLERANCE, EPS, HAT_ACCURACY
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.linear.kernels.cholesky import inverse_diagonal
from ssnfit.solver.methods.likelihood.face import LENT, inverse_norm, refactor
from ssnfit.solver.methods.likelihood.state import CLEARANCE, State
from ssnfit.solver.model.penalties.coordinate import prox

ALLOWED_ERROR = 0.5 * COEFFICIENT_TOLERANCE
_LEAST_LENGTH = 1e-3  # the spread of η below which the coefficients' error is not relative
_WORST_CONDITION = 1e-3 / LENT


@kernel
def proves(state: State, excesses: Vector, decrement: float, figures: Vector) -> bool:
    """Fills the figures that come from the Newton step, and says whether they are enough."""
    face, rows, penalty, read, x = state.face, state.rows, state.penalty, state.read, state.x
    norm, l1_weight, l2_weight = penalty.norm, penalty.l1_weight, penalty.l2_weight
    ratio, steepest, squares = _compare(
        state.curvature, face.curvature, rows.reciprocals, state.residual
    )
    if state.l2 < face.l2:
        ratio = min(ratio, state.l2 / face.l2)
    inverse, objective = inverse_norm(face, norm, rows.root_weight), figures[c.OBJECTIVE]
    gap = decrement**2 / ratio
    reach = math.sqrt(steepest) * decrement / ratio  # of a slope, over its column's norm
    noise = 4 * EPS * (math.sqrt(squares) + steepest * rows.root_weight * (1 + abs(state.level)))
    length, residual, sign, scale = 0.0, 0.0, state.sign, penalty.scale
    for k in range(read.size):
        j = read[k]
        threshold, ridge = state.l1 * l1_weight[j], state.l2 * l2_weight[j]
        doubt = (excesses[k] + reach + noise) * norm[j]
        if sign[j] == 0.0 and doubt > 0.0:  # the step might draw this column in
            gap += min(objective * doubt / threshold, 0.5 * doubt**2 / ridge)
        elif sign[j] == 0.0:
            length += (norm[j] * x[j]) ** 2
            continue
        metric, length = scale[j] ** 2, length + (norm[j] * x[j]) ** 2
        moved = prox(
            metric * x[j] + state.slope[j], threshold, metric, penalty.lower[j], penalty.upper[j]
        )
        residual += metric * (x[j] - moved) ** 2
    length = max(math.sqrt(length), _LEAST_LENGTH * rows.root_weight)
    error = (math.sqrt(inverse) * decrement + inverse * noise) / ratio / length
    figures[c.SQUARED_ERROR], figures[c.KKT_RESIDUAL] = 2 * state.half_deviance, math.sqrt(residual)
    figures[c.DUALITY_GAP] = figures[c.SUBOPTIMALITY] = gap
    figures[c.COEFFICIENT_ERROR], figures[c.HAT_TRACE] = error, np.nan
    return (
        error <= ALLOWED_ERROR
        and gap <= 0.01 * c.OBJECTIVE_TOLERANCE * objective
        and reach + noise <= CLEARANCE * rows.null_norm
        and state.half_deviance >= 1e-7 * rows.loss_size
        and _condition(state) <= _WORST_CONDITION
    )


@kernel
def hat_trace(state: State) -> float:
    """Of a proved point, without the intercept's 1. NaN where rounding would show."""
    face, ridge = state.face, 0.0
    columns, l2_weight = face.columns, state.penalty.l2_weight
    for place in range(face.lead, face.size):
        ridge += state.l2 * l2_weight[columns[place]]
    if ridge == 0.0:
        return float(face.size - face.lead)
    if LENT * _condition(state) > HAT_ACCURACY:
        return np.nan
    if not refactor(face, state.curvature, state.l2):
        return np.nan
    diagonal, trace = inverse_diagonal(face.factor, face.size), 0.0
    for place in range(face.lead, face.size):
        trace += 1.0 - state.l2 * l2_weight[columns[place]] * diagonal[place]
    return trace


@kernel
def _condition(state: State) -> float:
    """At least 1 over the least eigenvalue, with the diagonal scaled to 1."""
    face, norm, root_weight = state.face, state.penalty.norm, state.rows.root_weight
    columns, diagonal, largest = face.columns, face.diagonal, 0.0
    for place in range(face.size):
        length = norm[columns[place]] if place >= face.lead else root_weight
        largest = max(largest, diagonal[place] / length**2)
    return largest * inverse_norm(face, norm, root_weight)


@leaf_kernel
def _compare(
    curvature: Vector, factored: Vector, reciprocals: Vector, residual: Vector
) -> tuple[float, float, float]:
    """The least share of its factored curvature that a row keeps, the largest factored curvature
    for each unit of weight, and the squared residual.

    Positive numbers are in the order of their bits, and integers' extremes vectorize.
    """
    least, most, squares = np.float64(1.0).view(np.int64), np.int64(0), 0.0
    for i in range(curvature.size):
        share = curvature[i] / factored[i] if factored[i] > 0.0 else 1.0
        least = min(least, np.float64(share).view(np.int64))
        most = max(most, np.float64(factored[i] * reciprocals[i]).view(np.int64))
        squares += residual[i] ** 2 * reciprocals[i]
    return np.int64(least).view(np.float64), np.int64(most).view(np.float64), squares
