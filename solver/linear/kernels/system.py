"""The Newton system (A_IᵀA_I + C) x = rhs, solved by whichever of three ways costs least."""

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Record, Vector, entry, kernel
from ssnfit.solver.base.limits import LARGEST_FACTOR
from ssnfit.solver.linear.kernels.active_cholesky import (
    ActiveFactor,
    count_updates,
    empty_active_cholesky,
    factor_active,
    solve_active,
)
from ssnfit.solver.linear.kernels.conjugate_gradients import conjugate_gradients
from ssnfit.solver.linear.kernels.gram import count_missing
from ssnfit.solver.linear.kernels.row_cholesky import (
    RowFactor,
    empty_row_cholesky,
    factor_rows,
    solve_in_rows,
)
from ssnfit.solver.model.matrices.columns import Columns, combine, correlate, product_cost

AUTO, ACTIVE, ROWS, CG = range(4)
_ALWAYS_FACTORED = 300
_FLOPS_PER_NANOSECOND = 25.0
_MOST_CG_ITERATIONS = 5000


class KeptSystem(Record):
    """What is kept from one Newton step to the next, and from one point to the next."""

    columns: Columns
    active: ActiveFactor
    rows: RowFactor
    forced: int  # AUTO, or the one way to use
    used: int  # the way of the last solve
    cg_iterations: float  # what conjugate gradients has lately needed
    fell_short: bool  # the last solve ran out of iterations
    stop: Indices  # its one entry is set when the caller has gone


@entry
def new_system(columns: Columns, forced: int) -> KeptSystem:
    active = empty_active_cholesky(columns.centre.size)
    return KeptSystem(
        columns, active, empty_row_cholesky(), forced, forced, 10.0, False, np.zeros(1, np.int64)
    )


@kernel
def solve_system(
    system: KeptSystem,
    active: Indices,
    curvature: Vector,
    squared_norm: Vector,
    rhs: Vector,
    allowance: Vector,
) -> tuple[Vector, bool]:
    """The solution, and whether there is one: rounding can leave the matrix indefinite."""
    columns, system.fell_short = system.columns, False
    if not active.size:
        return np.empty(0), True
    budget = _cg_budget(system, active, curvature)
    if budget > system.cg_iterations or budget == _MOST_CG_ITERATIONS:
        parts = columns, active, curvature, squared_norm
        solution, spent = conjugate_gradients(
            _times, _divide_by_diagonal, parts, rhs, allowance, budget, system.stop
        )
        if spent < budget or budget == _MOST_CG_ITERATIONS:
            system.used, system.cg_iterations = CG, 0.7 * system.cg_iterations + 0.3 * spent
            system.fell_short = spent == budget
            return solution, True
        system.cg_iterations = 3.0 * budget  # it lost: wait until factoring costs far more
    system.used = ROWS if _in_rows(system, active) else ACTIVE
    if system.used == ROWS and factor_rows(system.rows, columns, active, curvature):
        return solve_in_rows(system.rows, columns, active, curvature, rhs), True
    if system.used == ACTIVE and factor_active(system.active, columns, active, curvature):
        return solve_active(system.active, active, rhs), True
    return rhs, False


@kernel
def _in_rows(system: KeptSystem, active: Indices) -> bool:
    if system.forced in (ACTIVE, ROWS):
        return system.forced == ROWS
    # The active form is the more accurate and can be updated, so it is kept a little past m.
    return active.size > 1.25 * system.columns.root_weights.size + 8


@kernel
def _cg_budget(system: KeptSystem, active: Indices, curvature: Vector) -> int:
    """The iterations of conjugate gradients that would cost as much as factoring."""
    if system.forced != AUTO:
        return _MOST_CG_ITERATIONS if system.forced == CG else 0
    in_rows = _in_rows(system, active)
    side = 1.0 * (system.columns.root_weights.size if in_rows else active.size)
    if side <= _ALWAYS_FACTORED:
        return 0
    if side > LARGEST_FACTOR:
        return _MOST_CG_ITERATIONS
    product, factoring = product_cost(system.columns, active), side**3 / 3 / _FLOPS_PER_NANOSECOND
    if in_rows:
        changed = abs(active.size - system.rows.held.size)
        factoring += side**2 * (1.0 + changed / _FLOPS_PER_NANOSECOND)
    else:
        updating = 0.3 * side**2 * (2 + count_updates(system.active, active, curvature))
        # New inner products serve many later steps, so only a share is charged to this one.
        factoring = min(factoring + side**2, updating)
        factoring += 0.03 * count_missing(system.active.gram, active) * product
    return int(min(factoring / (2.0 * product), _MOST_CG_ITERATIONS))


@kernel
def _times(parts: tuple[Columns, Indices, Vector, Vector], vector: Vector) -> Vector:
    columns, active, curvature, _ = parts
    product = correlate(columns, active, combine(columns, active, vector))
    for k in range(vector.size):
        product[k] += curvature[k] * vector[k]
    return product


@kernel
def _divide_by_diagonal(parts: tuple[Columns, Indices, Vector, Vector], vector: Vector) -> Vector:
    curvature, squared_norm, quotient = parts[2], parts[3], np.empty(vector.size)
    for k in range(vector.size):
        quotient[k] = vector[k] / (squared_norm[k] + curvature[k])
    return quotient
