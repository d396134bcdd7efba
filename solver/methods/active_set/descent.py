"""Coordinate descent on the loss's quadratic model, for a point that may stop at `max_gap`.

A sweep costs as much as an iteration of conjugate gradients and changes the face as it goes, so it
gains its first digits far sooner. It is too slow for the last ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    DataMatrix,
    DataRows,
    DataVector,
    Indices,
    Matrix,
    Vector,
    formula,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import sum_of
from ssnfit.solver.certificate.compiled import LOWER, NORM, RIDGE, UPPER, X
from ssnfit.solver.methods.active_set.face import end_of
from ssnfit.solver.methods.active_set.state import EXCESS, L1_WEIGHT, LENGTH, State
from ssnfit.solver.model.matrices.columns import sparse_dot
from ssnfit.solver.model.matrices.design import image_cost

_OVERSHOOT = 1.5  # a group's step still gains if it meets this multiple of the assumed curvature


class _Model(NamedTuple):
    """Columns are centred under the curvature, so that the intercept is always at its best."""

    dense: DataMatrix  # this and the next four are those of `Columns`
    indptr: Indices
    rows: DataRows
    values: DataVector
    centre: Vector
    column: Indices  # of each coefficient that is swept, as are the next two
    mean: Vector
    diagonal: Vector
    curvature: Vector
    residual: Vector  # before centring
    total: Vector  # its sum, as the one entry
    weight: float  # the curvature's sum


@kernel
def can_descend(state: State) -> bool:
    is_tied = state.design.indptr.size or state.rows.hessian_times or not math.isnan(state.sum_to)
    return not is_tied


@kernel
def list_swept(state: State, margin: float) -> Indices:
    """The coefficients that are not zero, or are within this excess of entering."""
    table, read, size = state.table, state.read, 0
    swept = np.empty(read.size, np.int64)
    for j in read:
        swept[size] = j
        is_alive = table[X, j] != 0.0 or (state.ends[j] > 0 and table[LENGTH, j] > 0.0)
        size += j < state.n_levels or is_alive or table[EXCESS, j] > -margin
    return swept[:size]


@kernel
def descend(state: State, swept: Indices, allowed: float, most_sweeps: int) -> int:
    """Sweep until no move answers a larger excess than this. Returns how many it took."""
    table, rows, lead = state.table, state.rows, state.n_levels
    columns, moving = state.design.columns, swept[state.n_levels :]
    model = _Model(
        columns.dense, columns.indptr, columns.rows, columns.values, columns.centre,
        np.empty(moving.size, np.int64), np.empty(moving.size), np.empty(moving.size),
        rows.curvature, rows.residual.copy(), np.empty(1), sum_of(rows.curvature),
    )  # fmt: skip
    model.total[0] = sum_of(rows.residual)
    # Sparse columns are read as they are stored, so their centres pass to the intercept.
    stored_centre = 1.0 * (columns.centred and not columns.dense.size)
    for k in range(moving.size):
        model.column[k] = j = state.design.column[moving[k]]
        model.mean[k] = stored_centre * columns.centre[j]
        model.diagonal[k] = table[NORM, moving[k]] ** 2
        if not rows.is_quadratic:
            summed, squares = _moments(model, j)
            model.mean[k] = lead * summed / model.weight
            model.diagonal[k] = max(squares - summed * model.mean[k], 1e-12 * squares)
    level, count, scratch = 0.0, 0, np.empty((3, moving.size * state.has_groups))
    for k in range(moving.size):
        level -= stored_centre * columns.centre[model.column[k]] * table[X, moving[k]]
    while count < most_sweeps and not state.stop[0]:
        count += 1
        if not _sweep(model, table, state.ends, moving, state.l1, scratch) > allowed:
            break
    for k in range(moving.size):
        level += stored_centre * columns.centre[model.column[k]] * table[X, moving[k]]
    if lead:
        table[X, 0] += level + model.total[0] / model.weight
    state.work += (2 * count + 1) * image_cost(state.design, swept)
    return count


@leaf_kernel
def _sweep(
    model: _Model, table: Matrix, ends: Indices, moving: Indices, l1: float, scratch: Matrix
) -> float:
    """Returns the largest excess that a move answered."""
    worst, k, diagonal = 0.0, 0, model.diagonal
    while k < moving.size:
        j = moving[k]
        if ends[j]:
            worst = max(worst, _move_group(model, table, j, ends[j] - j, k, l1, scratch))
        else:
            pull, bend = _correlation(model, k), diagonal[k] + table[RIDGE, j]
            pull += diagonal[k] * table[X, j]
            best = math.copysign(max(abs(pull) - l1 * table[L1_WEIGHT, j], 0.0), pull) / bend
            change = _move(model, table, k, j, _within(table, j, best) if bend else table[X, j])
            worst = max(worst, bend * abs(change) / table[NORM, j])
        k += end_of(ends, j) - j
    return worst


@leaf_kernel
def _move_group(
    model: _Model, table: Matrix, first: int, size: int, place: int, l1: float, scratch: Matrix
) -> float:
    """A proximal step, as if its columns were orthogonal, and cut back if that overshoots."""
    start, slopes, goal = scratch[0], scratch[1], scratch[2]
    bend = length = assumed = met = worst = 0.0
    for k in range(size):
        j = first + k
        bend = max(bend, (model.diagonal[place + k] + table[RIDGE, j]) / table[L1_WEIGHT, j] ** 2)
    for k in range(size):
        j = first + k
        start[k] = table[X, j]
        slopes[k] = _correlation(model, place + k) - table[RIDGE, j] * start[k]
        goal[k] = _within(table, j, start[k] + slopes[k] / (bend * table[L1_WEIGHT, j] ** 2))
        length += (table[L1_WEIGHT, j] * goal[k]) ** 2
    kept = 1.0 - l1 / (bend * math.sqrt(length)) if bend * math.sqrt(length) > l1 else 0.0
    for k in range(size):
        change = _move(model, table, place + k, first + k, kept * goal[k])
        assumed += bend * (table[L1_WEIGHT, first + k] * change) ** 2
        worst = max(
            worst, bend * table[L1_WEIGHT, first + k] ** 2 * abs(change) / table[NORM, first + k]
        )
    for k in range(size if assumed else 0):
        j = first + k
        slope = _correlation(model, place + k) - table[RIDGE, j] * table[X, j]
        met += (slopes[k] - slope) * (table[X, j] - start[k])
    share = assumed / met if met > _OVERSHOOT * assumed else 1.0
    for k in range(size if share < 1.0 else 0):
        _move(model, table, place + k, first + k, start[k] + share * (kept * goal[k] - start[k]))
    return worst


@formula
def _within(table: Matrix, j: Any, x: float) -> float:
    return float(min(max(x, table[LOWER, j]), table[UPPER, j]))


@leaf_kernel
def _moments(model: _Model, j: int) -> tuple[float, float]:
    """Of a column as it is read, under the curvature."""
    curvature, rows, values, summed, squares = model.curvature, model.rows, model.values, 0.0, 0.0
    if model.dense.size:
        stored, centre = model.dense[j], model.centre[j]
        for i in range(stored.size):
            summed += curvature[i] * (stored[i] - centre)
            squares += curvature[i] * (stored[i] - centre) ** 2
    else:
        for at in range(np.uint64(model.indptr[j]), np.uint64(model.indptr[j + 1])):
            summed += curvature[rows[at]] * values[at]
            squares += curvature[rows[at]] * values[at] ** 2
    return summed, squares


@formula
def _correlation(model: _Model, k: int) -> float:
    residual, j, indptr = model.residual, model.column[k], model.indptr
    if model.dense.size:
        product = _centred_dot(model.dense[j], model.centre[j], residual)
    else:
        product = sparse_dot(residual, model.rows, model.values, indptr[j], indptr[j + 1])
    return float(product - model.mean[k] * model.total[0])


@leaf_kernel
def _centred_dot(stored: DataVector, centre: float, residual: Vector) -> float:
    product = 0.0
    for i in range(stored.size):
        product += (stored[i] - centre) * residual[i]
    return product


@formula
def _move(model: _Model, table: Matrix, k: int, coefficient: int, x: float) -> float:
    """Returns the change."""
    change, table[X, coefficient] = x - table[X, coefficient], x
    if change:
        model.total[0] -= change * model.mean[k] * model.weight
        _subtract(model, model.column[k], change)
    return float(change)


@leaf_kernel
def _subtract(model: _Model, j: int, change: float) -> None:
    residual, curvature, rows, values = model.residual, model.curvature, model.rows, model.values
    if model.dense.size:
        stored, centre = model.dense[j], model.centre[j]
        for i in range(stored.size):
            residual[i] -= change * curvature[i] * (stored[i] - centre)
    else:
        for at in range(np.uint64(model.indptr[j]), np.uint64(model.indptr[j + 1])):
            residual[rows[at]] -= change * curvature[rows[at]] * values[at]
