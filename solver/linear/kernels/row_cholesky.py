"""The Newton system in the rows: I + A_I C⁻¹ A_Iᵀ = UᵀU, for active sets larger than m.

The sum over columns is kept between steps and between path points, where C only changes by a
common factor. Only the columns that enter or leave are read.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Record, Vector, kernel
from ssnfit.solver.base.jit.vectors import add_multiple, solve_factored
from ssnfit.solver.linear.kernels.blas import add_gram
from ssnfit.solver.linear.kernels.cholesky import cholesky, new_factor
from ssnfit.solver.model.matrices.columns import Columns, combine, correlate, write_column

_PANEL = 128  # columns in one matrix product
_MOST_TURNOVER = 30.0  # sums subtracted, over the sum that is left, before rounding shows
_WELL_CONDITIONED = 1e7  # above this trace, cancellation in the solve calls for refinement


class RowFactor(Record):
    outer: Matrix  # Σ weightⱼ aⱼ aⱼᵀ over the held columns
    held: Indices
    weight: Vector  # for every column; 0 unless held
    subtracted: float  # the trace of all that has left `outer`
    factor: Matrix
    factored_scale: float  # `factor` is of I + factored_scale · outer; 0 if it is out of date


@kernel
def empty_row_cholesky() -> RowFactor:
    nothing = np.empty((0, 0))
    return RowFactor(nothing, np.empty(0, np.int64), np.empty(0), 0.0, nothing, 0.0)


@kernel
def factor_rows(system: RowFactor, columns: Columns, active: Indices, curvature: Vector) -> bool:
    """Bring the factor to this active set. False if rounding left the matrix indefinite."""
    size = columns.root_weights.size
    if not system.outer.size:
        system.outer, system.factor = np.zeros((size, size)), new_factor(size)
        system.weight = np.zeros(columns.centre.size)
    scale = _bring_sum_to(system, columns, active, curvature)
    if system.subtracted > _MOST_TURNOVER * _trace(system.outer):
        _clear(system)
        scale = _bring_sum_to(system, columns, active, curvature)
    if abs(scale - system.factored_scale) <= 1e-15 * scale:
        return True
    for i in range(size):
        row, source = system.factor[i, i:size], system.outer[i, i:]
        for h in range(row.size):
            row[h] = scale * source[h]
        row[0] += 1.0
    definite = cholesky(system.factor, size)
    system.factored_scale = scale if definite else 0.0
    return definite


@kernel
def solve_in_rows(
    system: RowFactor, columns: Columns, active: Indices, curvature: Vector, rhs: Vector
) -> Vector:
    """(A_IᵀA_I + C)⁻¹ rhs = C⁻¹(rhs − A_Iᵀ d), where d is the paper's dual Newton direction."""
    solution, remainder, scaled = np.zeros(rhs.size), rhs.copy(), np.empty(rhs.size)
    refine = system.factored_scale * _trace(system.outer) > _WELL_CONDITIONED
    for sweep in range(2 if refine else 1):
        if sweep:
            remainder = correlate(columns, active, combine(columns, active, solution))
            for k in range(rhs.size):
                remainder[k] = rhs[k] - remainder[k] - curvature[k] * solution[k]
        for k in range(rhs.size):
            scaled[k] = remainder[k] / curvature[k]
        direction = combine(columns, active, scaled)
        solve_factored(system.factor, direction)
        add_multiple(remainder, -1.0, correlate(columns, active, direction))
        for k in range(rhs.size):
            solution[k] += remainder[k] / curvature[k]
    return solution


@kernel
def _bring_sum_to(system: RowFactor, columns: Columns, active: Indices, curvature: Vector) -> float:
    """Update `outer`, and return the scale at which it equals A_I C⁻¹ A_Iᵀ."""
    weight, scale, kept = system.weight, 1.0, 0
    for k in range(active.size):
        if weight[active[k]]:
            if not kept:
                scale = 1.0 / (weight[active[k]] * curvature[k])
            if abs(scale * weight[active[k]] * curvature[k] - 1.0) > 1e-14:
                kept = 0
                break
            kept += 1
    if 2 * kept <= system.held.size:
        _clear(system)
        scale = 1.0

    # A negative weight marks a column that stays.
    entering, n_entering = np.empty(active.size, np.int64), 0
    for k in range(active.size):
        j = active[k]
        if not weight[j]:
            weight[j], entering[n_entering] = 1.0 / (scale * curvature[k]), j
            n_entering += 1
        weight[j] = -weight[j]
    leaving, n_leaving = np.empty(system.held.size, np.int64), 0
    for j in system.held:
        if weight[j] > 0.0:
            leaving[n_leaving] = j
            n_leaving += 1
    for j in active:
        weight[j] = -weight[j]

    _accumulate(system, columns, entering[:n_entering], 1.0)
    before = _trace(system.outer)
    _accumulate(system, columns, leaving[:n_leaving], -1.0)
    system.subtracted += before - _trace(system.outer)
    for j in leaving[:n_leaving]:
        weight[j] = 0.0
    system.held = active.copy()
    return scale


@kernel
def _accumulate(system: RowFactor, columns: Columns, chosen: Indices, sign: float) -> None:
    panel = np.empty((min(_PANEL, chosen.size), system.outer.shape[0]))
    for first in range(0, chosen.size, _PANEL):
        count = min(_PANEL, chosen.size - first)
        for k in range(count):
            j = chosen[first + k]
            write_column(columns, j, math.sqrt(system.weight[j]), panel[k])
        add_gram(system.outer, panel, count, sign, True)
        system.factored_scale = 0.0


@kernel
def _clear(system: RowFactor) -> None:
    weight = system.weight
    for j in system.held:
        weight[j] = 0.0
    system.held, system.outer = np.empty(0, np.int64), np.zeros(system.outer.shape)
    system.subtracted = system.factored_scale = 0.0


@kernel
def _trace(matrix: Matrix) -> float:
    total = 0.0
    for i in range(matrix.shape[0]):
        total += matrix[i, i]
    return total
