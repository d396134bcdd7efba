"""The Newton system of a pool of groups, in two levels.

With the lengths fixed the problem is ridge, with the matrix M = I + A·diag(softness)·Aᵀ. A group's
length moves the fit along its *spoke*, A·tangent, and the lengths have the Schur complement

    S = diag(stiffness) + spokes · M⁻¹ · spokesᵀ.

M is dear but changes smoothly, even as groups enter and leave, so an old factor of it serves long.
S is small, and takes every change of the active set.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Record, Vector, integer, kernel
from ssnfit.solver.base.jit.vectors import assign, dot
from ssnfit.solver.linear.kernels.blas import (
    add_gram,
    inner_products,
    solve_rows,
    subtract_product,
    whiten,
)
from ssnfit.solver.linear.kernels.cholesky import (
    TILE_COLUMNS,
    TILE_ROWS,
    cholesky,
    invert_strip,
    new_factor,
)
from ssnfit.solver.methods.groups.pool import Pool, gather
from ssnfit.solver.model.matrices.columns import combine, write_column

_LARGEST_SIDE, _MOST_ENTRIES = 2500, 2**23  # of a factor, and of a buffer; beyond, NumPy has CG
_LEAST_DAMPING, _MOST_DAMPING = 1e-12, 1e-4  # of the diagonal of S
_STRIP = 64  # rows of S at a time, so that little more than its triangle is computed


class GroupSystem(Record):
    softness: Vector  # the pool's, as factored
    tangent: Vector
    scaled: Matrix  # rows of √softness·aⱼ
    factor: Matrix  # of M, or with fewer columns than rows of I + scaled·scaledᵀ
    side: int
    growth: float  # how far that matrix magnifies rounding
    spokes: Matrix
    answers: Matrix  # M⁻¹ spoke, in rows
    schur: Matrix  # in its lower triangle
    n_spokes: int
    free: Indices  # the places in the pool for which S is factored
    free_factor: Matrix
    damping: float


@kernel
def factor_ridge(system: GroupSystem, pool: Pool) -> bool:
    """Factor M. False if it is too large, or rounding leaves it indefinite."""
    softness, n_rows, count = system.softness, pool.residual.size, 0
    assign(softness, pool.softness)
    for j in pool.chosen:
        count += softness[j] > 0.0
    side = system.side = min(count, n_rows)
    if side > _LARGEST_SIDE or side * n_rows > _MOST_ENTRIES:
        return False
    if side > len(system.scaled):
        room = min(side + side // 2, n_rows)
        system.scaled, system.factor = np.empty((room, n_rows)), new_factor(room)
    scaled, factor, filled = system.scaled, system.factor, integer(0)
    for i in range(side):
        for h in range(i, side):
            factor[i, h] = i == h
    for j in pool.chosen:
        if softness[j] > 0.0:
            write_column(pool.columns, j, math.sqrt(softness[j]), scaled[filled])
            filled, count = filled + 1, count - 1
            if filled == side or not count:
                add_gram(factor, scaled, filled, side == n_rows)
                filled = 0
    largest = 1.0
    for i in range(side):
        largest = max(largest, factor[i, i])
    system.growth, system.n_spokes = largest * math.sqrt(side), 0
    system.damping = _LEAST_DAMPING
    return cholesky(factor, side)


@kernel
def divide(system: GroupSystem, rows: Matrix) -> None:
    """Each row ← M⁻¹ row."""
    count, side = len(rows), system.side
    if side == rows.shape[1]:
        solve_rows(system.factor, rows)
    elif side:
        inner = np.empty((count, side))
        inner_products(rows, count, system.scaled, side, inner)
        solve_rows(system.factor, inner)
        subtract_product(rows, inner, system.scaled)


@kernel
def divided(system: GroupSystem, vector: Vector) -> Vector:
    rows = np.empty((1, vector.size))
    row: Vector = rows[0]
    assign(row, vector)
    divide(system, rows)
    return row


@kernel
def add_spokes(system: GroupSystem, pool: Pool) -> bool:
    """Extend S to the groups that have joined the pool. False if they are too many."""
    groups, n_rows, done = pool.groups, pool.residual.size, system.n_spokes
    count, layout = groups.size, pool.layout
    if count == done:
        return True
    if count > _LARGEST_SIDE or count * n_rows > _MOST_ENTRIES:
        return False
    if count > len(system.spokes):
        room, done = count + count // 2, integer(0)
        system.spokes, system.answers = np.empty((room, n_rows)), np.empty((room, n_rows))
        system.schur, system.free_factor = np.empty((room, room)), new_factor(room)
    spokes, answers, schur = system.spokes, system.answers, system.schur
    for k in range(done, count):
        members = layout.members[layout.firsts[groups[k]] : layout.firsts[groups[k] + 1]]
        assign(spokes[k], combine(pool.columns, members, gather(pool.tangent, members)))
        assign(answers[k], spokes[k])
        for j in members:
            system.tangent[j] = pool.tangent[j]
    divide(system, answers[done:count])
    for top in range(done, count, _STRIP):
        bottom = min(top + _STRIP, count)
        inner_products(answers[top:bottom], bottom - top, spokes, bottom, schur[top:bottom])
    for k in range(done, count):
        # The last term keeps a group whose members all press on their bounds from being singular.
        schur[k, k] += pool.stiffness[groups[k]] + (1e-15 * layout.span[groups[k]]) ** 2
    system.n_spokes, system.free = count, system.free[:0]
    return True


@kernel
def factor_free(system: GroupSystem, free: Indices) -> bool:
    """Factor S on these places, which are in order, unless that is done."""
    known, schur, factor = system.free, system.schur, system.free_factor
    is_known = known.size == free.size
    for h in range(free.size):
        is_known = is_known and known[h] == free[h]
    while not is_known and system.damping <= _MOST_DAMPING:
        for i in range(free.size):
            for h in range(i, free.size):
                factor[i, h] = schur[free[h], free[i]]
            factor[i, i] *= 1.0 + system.damping
        is_known = cholesky(factor, free.size)
        system.damping *= 1.0 if is_known else 100.0
    system.free = free if is_known else free[:0]
    return is_known


@kernel
def hat_trace(system: GroupSystem) -> float:
    """The trace of I − M⁻¹ + answersᵀ S⁻¹ answers, over the free groups."""
    free, side, trace = system.free, system.side, float(system.side)
    strip, diagonal = np.empty((side + TILE_ROWS, TILE_COLUMNS)), np.zeros(side + TILE_COLUMNS)
    for left in range(0, side, TILE_COLUMNS):
        invert_strip(system.factor, side, left, strip, diagonal)
    for i in range(side):
        trace -= diagonal[i]
    whitened = np.empty((free.size, system.answers.shape[1]))
    for h in range(free.size):
        assign(whitened[h], system.answers[free[h]])
    if free.size:
        whiten(system.free_factor, whitened)
    for h in range(free.size):
        trace += dot(whitened[h], whitened[h])
    return trace
