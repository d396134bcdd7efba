"""The loss and the slopes at the current coefficients.

A column at rest is not read again until the dual point, residual / l1, has travelled as far as the
column's slope was from entering. By Cauchy and Schwarz it cannot have entered sooner.
"""

import math
from typing import Any

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    call,
    formula,
    integer,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import add_multiple, gather
from ssnfit.solver.certificate.compiled import (
    CORRELATION,
    LOWER,
    NORM,
    RIDGE,
    THRESHOLD,
    UPPER,
    X,
)
from ssnfit.solver.methods.active_set.state import (
    CLEAR_UNTIL,
    DIRECTION,
    EXCESS,
    FIXED,
    FREE,
    L1_WEIGHT,
    L2_WEIGHT,
    LENGTH,
    ROLE,
    State,
)
from ssnfit.solver.model.matrices.design import correlate_image, write_image
from ssnfit.solver.model.penalties.coordinate import excess

NOISE = 1e-13  # in kkt_relative: a column that violates by less is not worth admitting
_RUN = 16


@kernel
def evaluate(state: State) -> float:
    """Bring the rows up to date. Returns the objective, from the half deviance."""
    rows, read, table = state.rows, state.read, state.table
    eta, residual, offset, x = rows.eta, rows.residual, rows.offset, gather(table[X], read)
    write_image(state.design, read, x, eta)
    add_multiple(eta[: offset.size], 1.0, offset)
    loss = call(rows.expand, rows.data, offset.size, rows.parameter, eta, residual, rows.curvature)
    for i in range(offset.size, eta.size):
        residual[i] = -eta[i]
        loss += 0.5 * eta[i] * eta[i]
    if not math.isnan(state.sum_to):
        state.miss = _exact_sum(x[state.n_levels :], -state.sum_to)
    state.loss = loss
    return float(loss + _cost(table, state.ends, read, state.l1, state.l2))


@kernel
def survey(state: State) -> float:
    """Bring the slopes of the columns that are due up to date. Returns kkt_relative."""
    rows, table, dual, multiplier = state.rows, state.table, state.dual, state.multiplier
    unit = 1.0 / state.l1 if state.l1 > 0.0 else 1.0
    moved = _move_dual(dual, rows.residual, unit, rows.reciprocals)
    moved += abs(multiplier * unit - dual[-1]) / state.least_norm
    dual[-1], state.travelled = multiplier * unit, state.travelled + moved
    horizon, clear_until = state.travelled + state.clearance * unit, table[CLEAR_UNTIL]
    if not horizon <= state.near_until:  # later steps on this point will be far shorter
        near, state.near_until = np.empty(table.shape[1], np.int64), horizon + 0.3 * moved
        state.near = near[: _list_due(clear_until, state.near_until, near)]
    read, size = state.near.copy(), 0
    for j in state.near:
        read[size] = j
        size += clear_until[j] <= horizon
    read = state.read = read[:size]
    correlations = correlate_image(state.design, read, rows.residual)
    for k in range(state.n_levels, read.size if multiplier else 0):
        correlations[k] -= multiplier
    _assess(table, read, correlations, state.l1, state.l2)
    if state.has_groups:
        _assess_groups(table, state.ends, read, state.l1, NOISE * state.target_norm)
    return _set_expiries(table, read, state.travelled, unit) / state.target_norm


@kernel
def forces(state: State, free: Indices) -> Vector:
    """Minus the gradient on the face, with the square of the sum's miss."""
    table, found, pull = state.table, np.empty(free.size), state.face.sum_weight * state.miss
    for k in range(free.size):
        found[k] = force_of(table, free[k])
    for k in range(state.n_levels, free.size if pull else 0):
        found[k] -= pull
    return found


@formula
def force_of(table: Matrix, j: int) -> float:
    slope = table[CORRELATION, j] - table[RIDGE, j] * table[X, j]
    return float(slope - math.copysign(table[THRESHOLD, j], table[DIRECTION, j]))


@formula
def excess_of(table: Matrix, j: Any, change: float) -> float:
    """Over the column's norm, if its slope changed by this much."""
    x, slope = table[X, j], table[CORRELATION, j] - table[RIDGE, j] * table[X, j] + change
    amount = excess(x, slope, table[THRESHOLD, j], table[LOWER, j], table[UPPER, j])
    return float(amount / table[NORM, j])


@leaf_kernel
def _assess(table: Matrix, read: Indices, correlations: Vector, l1: float, l2: float) -> None:
    for k in range(read.size):
        j = np.uint64(read[k])
        table[CORRELATION, j], table[THRESHOLD, j] = correlations[k], l1 * table[L1_WEIGHT, j]
        table[RIDGE, j] = l2 * table[L2_WEIGHT, j]
        table[EXCESS, j] = excess_of(table, j, 0.0)


@leaf_kernel
def _assess_groups(table: Matrix, ends: Indices, read: Indices, l1: float, noise: float) -> None:
    """Give the members the thresholds of the weighted ℓ1 norm that touches their group's norm.

    A resting group's direction is that of its correlations. It enters if their *pull* exceeds 1.
    """
    k = 0
    while k < read.size:
        first, stop = read[k], ends[read[k]]
        k += max(stop - first, 1)
        length = pull = span = 0.0
        for j in range(first, stop):
            weight = table[L1_WEIGHT, j]
            length += (weight * table[X, j]) ** 2
            pull += (_allowed(table, j) / (l1 * weight)) ** 2
            span += (table[NORM, j] / weight) ** 2
        length, pull, span = math.sqrt(length), math.sqrt(pull), math.sqrt(span)
        for j in range(first, stop):
            firmness = l1 * table[L1_WEIGHT, j] ** 2
            if length:
                direction = table[X, j] / length
            else:
                direction = _allowed(table, j) / (firmness * pull) if pull else 0.0
            table[DIRECTION, j], table[LENGTH, j] = direction, length
            table[THRESHOLD, j] = firmness * abs(direction)
            table[EXCESS, j] = excess_of(table, j, 0.0) if length else (pull - 1.0) * l1 / span
            if length:
                is_inside = table[LOWER, j] < table[X, j] < table[UPPER, j]
                table[ROLE, j] = FREE if is_inside or table[EXCESS, j] > noise else FIXED
                table[CLEAR_UNTIL, j] = np.nan  # so that the group is always read whole


@formula
def _allowed(table: Matrix, j: int) -> float:
    """A member's bounds are 0 or infinite."""
    return float(min(max(table[CORRELATION, j], table[LOWER, j]), table[UPPER, j]))


@leaf_kernel
def _set_expiries(table: Matrix, read: Indices, travelled: float, unit: float) -> float:
    """Returns the largest excess."""
    worst = 0.0
    for k in range(read.size):
        j = np.uint64(read[k])
        amount = table[EXCESS, j]
        is_resting = table[X, j] == 0.0 and table[ROLE, j] != FREE
        is_resting &= not math.isnan(table[CLEAR_UNTIL, j])
        table[CLEAR_UNTIL, j] = travelled - amount * unit if is_resting else -np.inf
        worst = worst if amount <= worst else amount
    return worst


@leaf_kernel
def _cost(table: Matrix, ends: Indices, read: Indices, l1: float, l2: float) -> float:
    lengths = squares = ridge = 0.0
    for j in read:
        term = table[L1_WEIGHT, j] * table[X, j]
        ridge += table[L2_WEIGHT, j] * table[X, j] ** 2
        if not ends[j]:
            lengths += abs(term)
        elif j + 1 < ends[j]:
            squares += term * term
        else:
            lengths, squares = lengths + math.sqrt(squares + term * term), 0.0
    return l1 * lengths + 0.5 * l2 * ridge


@kernel
def _exact_sum(values: Vector, first: float) -> float:
    """With what each addition loses kept apart (Knuth's two-sum)."""
    summed, lost = first, 0.0
    for value in values:
        before, summed = summed, summed + value
        taken = summed - before
        lost += (before - (summed - taken)) + (value - taken)
    return summed + lost


@leaf_kernel
def _move_dual(dual: Vector, residual: Vector, unit: float, reciprocals: Vector) -> float:
    squares = 0.0
    for i in range(residual.size):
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
