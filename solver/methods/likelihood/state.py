"""A likelihood at the current coefficients: its rows, and the slopes of the columns that matter.

A column at rest is not read again until the dual point, residual / l1, has travelled as far as the
column's slope was from entering. By Cauchy and Schwarz it cannot have entered sooner.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    DataVector,
    Indices,
    Matrix,
    Record,
    Vector,
    integer,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.methods.likelihood.face import Face, correlations, total
from ssnfit.solver.methods.likelihood.rows import logistic_rows, poisson_rows
from ssnfit.solver.methods.likelihood.sparse import scatter
from ssnfit.solver.model.matrices.columns import combine
from ssnfit.solver.model.penalties.coordinate import excess
from ssnfit.solver.model.penalties.pieces import Penalty

CLEARANCE = 1e-7  # of ‖aⱼ‖‖r‖: no step that a proof allows moves a slope this far
_RUN = 16


class Rows(Record):
    is_logistic: bool
    b: DataVector
    weights: DataVector
    reciprocals: Vector  # of the weights, with 0 for 0
    offset: DataVector
    least_loss: float
    loss_size: float  # of the terms that cancel in the half deviance
    null_half_deviance: float
    root_weight: float  # the intercept's norm
    null_norm: float  # of the null model's residual, the unit of kkt_relative


class State(Record):
    rows: Rows
    penalty: Penalty
    face: Face
    l1: float
    l2: float
    x: Vector
    level: float
    sign: Vector  # ±1 for a column of the face, and otherwise 0
    residual: Vector  # weighted
    curvature: Vector  # likewise
    half_deviance: float
    read: Indices  # the columns that are not known to be at rest, which hold every nonzero
    slope: Vector  # up to date for those
    dual: Vector  # as last surveyed
    travelled: float
    clear_until: Vector
    is_shadowed: Vector  # 1 for a column that was found to add nothing to the face
    secants: Matrix
    magnification: float  # the coefficients' error over kkt_relative, in the latest proof


@kernel
def evaluate(state: State) -> float:
    """Bring the rows up to date. Returns the objective, from the half deviance."""
    rows, read, x, level = state.rows, state.read, state.x, state.level
    l1_weight, l2_weight, offset = state.penalty.l1_weight, state.penalty.l2_weight, rows.offset
    values, l1_cost, l2_cost = np.empty(read.size), 0.0, 0.0
    for k in range(read.size):
        j = read[k]
        values[k] = x[j]
        l1_cost += l1_weight[j] * abs(x[j])
        l2_cost += l2_weight[j] * x[j] ** 2
    matrix = state.face.matrix
    if matrix.indptr.size:
        eta, indptr, centre = np.zeros(offset.size), matrix.indptr, matrix.centre
        places, entries = matrix.rows, matrix.values
        for k in range(read.size):
            if values[k] != 0.0:
                j = read[k]
                scatter(eta, values[k], places, entries, indptr[j], indptr[j + 1])
                level -= centre[j] * values[k]
    else:
        eta = combine(matrix, read, values)
    for i in range(eta.size):
        eta[i] += offset[i] + level
    if rows.is_logistic:
        loss = logistic_rows(eta, rows.b, rows.weights, state.residual, state.curvature)
    else:
        loss = poisson_rows(eta, rows.b, rows.weights, state.residual, state.curvature)
    state.half_deviance = loss - rows.least_loss
    return state.half_deviance + state.l1 * l1_cost + 0.5 * state.l2 * l2_cost


@kernel
def survey(state: State) -> tuple[Vector, float]:
    """Bring the slopes up to date. Returns the excess of each column read, and kkt_relative."""
    rows, penalty, l1, l2, x = state.rows, state.penalty, state.l1, state.l2, state.x
    slope, clear_until, norm, sign = state.slope, state.clear_until, penalty.norm, state.sign
    l1_weight, l2_weight = penalty.l1_weight, penalty.l2_weight
    lower, upper, unit = penalty.lower, penalty.upper, 1.0 / l1 if l1 > 0.0 else 1.0
    state.travelled += _move_dual(state.dual, state.residual, unit, rows.reciprocals)
    travelled, read = state.travelled, np.empty(x.size, np.int64)
    read = state.read = read[: _list_due(clear_until, travelled, read)]
    summed = total(state.residual)
    excesses = correlations(state.face.matrix, read, state.residual, summed)
    worst = abs(summed) / rows.root_weight if state.face.lead else 0.0
    clearance = CLEARANCE * rows.null_norm
    for k in range(read.size):
        j = np.uint64(read[k])
        slope[j] = excesses[k] - l2 * l2_weight[j] * x[j]
        beyond = excess(x[j], slope[j], l1 * l1_weight[j], lower[j], upper[j]) / norm[j]
        excesses[k], worst = beyond, max(worst, beyond)
        is_resting = x[j] == 0.0 and sign[j] == 0.0
        clear_until[j] = travelled - (beyond + clearance) * unit if is_resting else -np.inf
    return excesses, worst / rows.null_norm


@leaf_kernel
def _move_dual(dual: Vector, residual: Vector, unit: float, reciprocals: Vector) -> float:
    squares = 0.0
    for i in range(dual.size):
        moved = residual[i] * unit
        squares += (moved - dual[i]) ** 2 * reciprocals[i]
        dual[i] = moved
    return math.sqrt(squares)


@leaf_kernel
def _list_due(clear_until: Vector, travelled: float, out: Indices) -> int:
    count, whole = np.uint64(0), clear_until.size - clear_until.size % _RUN
    for first in range(integer(0), clear_until.size, _RUN):
        if first < whole:
            is_due = False
            for k in range(_RUN):
                is_due |= clear_until[np.uint64(first + k)] <= travelled
            if not is_due:
                continue
        for j in range(np.uint64(first), np.uint64(min(first + _RUN, clear_until.size))):
            out[count] = j
            count += np.uint64(clear_until[j] <= travelled)
    return int(np.int64(count))
