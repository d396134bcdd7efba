"""The Newton system in the active set (the paper's Woodbury form): A_IᵀA_I + C = UᵀU.

While the curvature C stays the same, columns enter and leave U at O(|I|²) each.
"""

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Record, Vector, integer, kernel
from ssnfit.solver.base.jit.vectors import solve_factored
from ssnfit.solver.linear.kernels.cholesky import (
    append_column,
    cholesky,
    new_factor,
    pivot_of,
    remove_column,
)
from ssnfit.solver.linear.kernels.gram import Gram, absent, cover, empty_gram
from ssnfit.solver.model.matrices.columns import Columns

_COLUMNS_PER_UPDATE = 16  # one update costs about what this many columns of a new factor do


class ActiveFactor(Record):
    gram: Gram
    factor: Matrix
    held: Indices  # the column in each row of `factor`
    curvature: Vector  # and the curvature that it was factored with
    size: int
    place: Indices  # for every column, its row of `factor`, or −1


@kernel
def empty_active_cholesky(n_columns: int) -> ActiveFactor:
    return ActiveFactor(
        empty_gram(n_columns),
        np.empty((0, 0)),
        np.empty(0, np.int64),
        np.empty(0),
        integer(0),
        absent(n_columns),
    )


@kernel
def count_updates(system: ActiveFactor, active: Indices, curvature: Vector) -> int:
    """How many columns would enter or leave; one whose curvature changed does both."""
    place, factored, kept = system.place, system.curvature, 0
    for k in range(active.size):
        row = place[active[k]]
        if row >= 0 and factored[row] == curvature[k]:
            kept += 1
    return system.size + active.size - 2 * kept


@kernel
def factor_active(
    system: ActiveFactor, columns: Columns, active: Indices, curvature: Vector
) -> bool:
    """Bring the factor to this active set. False if rounding left the matrix indefinite."""
    updates = count_updates(system, active, curvature)
    if updates == 0:
        return True
    cover(system.gram, columns, active)
    few = updates <= 2 + active.size // _COLUMNS_PER_UPDATE
    if few and active.size <= system.held.size and _update(system, active, curvature):
        return True
    return _factor_anew(system, active, curvature)


@kernel
def solve_active(system: ActiveFactor, active: Indices, rhs: Vector) -> Vector:
    place, ordered, solution = system.place, np.empty(rhs.size), np.empty(rhs.size)
    for k in range(rhs.size):
        ordered[place[active[k]]] = rhs[k]
    solve_factored(system.factor, ordered)
    for k in range(rhs.size):
        solution[k] = ordered[place[active[k]]]
    return solution


@kernel
def _factor_anew(system: ActiveFactor, active: Indices, curvature: Vector) -> bool:
    size, place = active.size, system.place
    for j in system.held[: system.size]:
        place[j] = -1
    system.size = 0
    if size > system.held.size:
        capacity = size + size // 4 + 16
        system.factor, system.held = new_factor(capacity), np.empty(capacity, np.int64)
        system.curvature = np.empty(capacity)
    factor, products, in_gram = system.factor, system.gram.products, np.empty(size, np.uint64)
    for k in range(size):
        in_gram[k] = system.gram.place[active[k]]
    for k in range(size):
        source, wanted, row = products[in_gram[k]], in_gram[k:], factor[k, k:size]
        for h in range(row.size):
            row[h] = source[wanted[h]]
        row[0] += curvature[k]
    if not cholesky(factor, size):
        return False
    held, factored = system.held, system.curvature
    for k in range(size):
        held[k], factored[k], place[active[k]] = active[k], curvature[k], k
    system.size = size
    return True


@kernel
def _update(system: ActiveFactor, active: Indices, curvature: Vector) -> bool:
    place, factored, wanted = system.place, system.curvature, np.zeros(system.size)
    for k in range(active.size):
        row = place[active[k]]
        if row >= 0 and factored[row] == curvature[k]:
            wanted[row] = 1.0
    for row in range(system.size - 1, -1, -1):
        if not wanted[row]:
            _remove(system, row)
    for k in range(active.size):
        if place[active[k]] < 0 and not _append(system, active[k], curvature[k]):
            return False
    return True


@kernel
def _append(system: ActiveFactor, j: int, curvature: float) -> bool:
    size, factor, held, in_gram = system.size, system.factor, system.held, system.gram.place
    products, border = system.gram.products[in_gram[j]], np.empty(size)
    for row in range(size):
        border[row] = products[in_gram[held[row]]]
    pivot = pivot_of(factor, border, products[in_gram[j]] + curvature)
    if not pivot > 0.5 * curvature:  # it is at least the curvature, but for rounding
        return False
    append_column(factor, border, pivot)
    held[size], system.curvature[size], system.place[j] = j, curvature, size
    system.size = size + 1
    return True


@kernel
def _remove(system: ActiveFactor, gone: int) -> None:
    held, place, curvature = system.held, system.place, system.curvature
    remove_column(system.factor, system.size, gone)
    place[held[gone]], system.size = -1, system.size - 1
    for row in range(gone, system.size):
        held[row], curvature[row] = held[row + 1], curvature[row + 1]
        place[held[row]] = row
