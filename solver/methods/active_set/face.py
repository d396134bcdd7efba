"""The factor of the Newton matrix, in two levels.

A *spoke* is a direction along which the penalty has no curvature but the ridge term's, and along
which the face ends: a coefficient that stands alone, or the length of a group. Its entries are its
*tangent*. Every other move is *soft*, held back by a curvature of 1/softness for each coefficient:
a group's turning, or a ridged column where those outnumber the rows.

The soft moves are ridge regression, factored in the rows or the columns, whichever are fewer. The
spokes have its Schur complement, whose factor they join and leave. Without groups and with few
columns nothing is soft, and that factor is the Hessian's own. Both levels keep the curvature that
they were made with, and serve for many steps.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    Indices,
    Matrix,
    Vector,
    boolean,
    formula,
    integer,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.vectors import (
    add_multiple,
    assign,
    dot,
    fill,
    gather,
    solve_transposed,
    sum_of,
)
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate.compiled import (
    NORM,
    RIDGE,
)
from ssnfit.solver.linear.kernels.blas import add_gram, solve_rows
from ssnfit.solver.linear.kernels.cholesky import (
    TILE_COLUMNS,
    append_column,
    cholesky,
    new_factor,
    pivot_of,
    remove_column,
)
from ssnfit.solver.linear.kernels.gram import forget
from ssnfit.solver.methods.active_set.hessian import cover
from ssnfit.solver.methods.active_set.state import (
    DIRECTION,
    FREE,
    ITERATIVE,
    L1_WEIGHT,
    L2_WEIGHT,
    LENGTH,
    RIDGED_SOFT,
    ROLE,
    SOFTNESS,
    TANGENT,
    FaceSystem,
    State,
    end_of_run,
)
from ssnfit.solver.model.matrices.design import write_columns, write_image

LENT = 1e-13  # of the diagonal: enough for a dependent column to push another one out
_SUM_WEIGHT = 1e4  # over the shortest free column's curvature: the multiplier's error falls as fast
_OUTER_PANEL = 128


@kernel
def refactor(state: State, free: Indices, way: int) -> bool:
    """False if rounding leaves the matrix indefinite."""
    face, rows, table, ends = state.face, state.rows, state.table, state.ends
    size = rows.offset.size
    if not rows.is_quadratic:
        assign(rows.factored_curvature, rows.curvature)
        forget(face.gram)
    face.mean_curvature = sum_of(rows.curvature[:size]) / (
        state.root_weight**2 * state.design.n_outputs
    )
    face.way, face.l2, face.inverse, face.rounding = way, state.l2, 0.0, 0.0
    face.sum_weight = 0.0 if math.isnan(state.sum_to) else _sum_weight(state, free)
    clear(face, table)
    earlier, count = face.soft, free.size if way != ITERATIVE else 0
    if count > face.spokes.size:
        face.spokes = np.empty(count + count // 4 + 16, np.int64)
    soft, n_soft, first = np.empty(count, np.int64), 0, 0
    while first < count:
        stop = end_of_run(ends, free, first)
        for j in free[first:stop]:
            is_soft = ends[j] > 0 or (way == RIDGED_SOFT and table[RIDGE, j] > 0.0)
            table[SOFTNESS, j], soft[n_soft] = softness_of(table, ends, j, state.l1) * is_soft, j
            n_soft += table[SOFTNESS, j] > 0.0
        if ends[free[first]] or not table[SOFTNESS, free[first]]:
            set_tangent(table, ends, free[first], state.l1)
            face.spokes[face.size] = free[first]
            face.size += 1
        first = stop
    face.soft = soft[:n_soft]
    face.in_rows = n_soft > rows.eta.size and not rows.hessian_times
    if not (face.in_rows or way == ITERATIVE):
        cover(state, free)
    face.is_usable = _factor_soft(state, earlier) and _factor_spokes(state)
    return face.is_usable


@kernel
def clear(face: FaceSystem, table: Matrix) -> None:
    for j in face.soft:
        table[SOFTNESS, j] = 0.0
    face.size, face.is_usable = 0, False


@formula
def softness_of(table: Matrix, ends: Indices, j: int, l1: float) -> float:
    """1 over the penalty's curvature, across the group's direction. 0 for a column with none."""
    if not ends[j]:
        return float(1.0 / table[RIDGE, j]) if table[RIDGE, j] > 0.0 else 0.0
    length = table[LENGTH, j]
    return float(length / (l1 * table[L1_WEIGHT, j] ** 2 + table[RIDGE, j] * length))


@formula
def tangent_of(table: Matrix, j: int, l1: float) -> float:
    """A member's share of a move in its group's length, where the ridge term lets it follow."""
    firmness = l1 * table[L1_WEIGHT, j] ** 2
    return float(table[DIRECTION, j] * firmness / (firmness + table[RIDGE, j] * table[LENGTH, j]))


@leaf_kernel
def set_tangent(table: Matrix, ends: Indices, first: int, l1: float) -> None:
    table[TANGENT, first] = 1.0
    for j in range(first, ends[first]):
        table[TANGENT, j] = tangent_of(table, j, l1) if table[ROLE, j] == FREE else 0.0


@formula
def end_of(ends: Indices, first: int) -> int:
    """One past a spoke's last coefficient."""
    return int(max(ends[first], first + 1))


@leaf_kernel
def along_spoke(table: Matrix, ends: Indices, first: int, row: int) -> float:
    """The tangent times a row of the table, over the coefficients that are free."""
    product = 0.0
    for j in range(first, end_of(ends, first)):
        product += table[TANGENT, j] * table[row, j] if table[ROLE, j] == FREE else 0.0
    return product


@leaf_kernel
def stiffness_of(table: Matrix, ends: Indices, first: int, l2: float) -> float:
    """The ridge term's curvature along a spoke."""
    stiffness = 0.0
    for j in range(first, end_of(ends, first)):
        direction = table[DIRECTION, j] if ends[first] else 1.0
        stiffness += l2 * table[L2_WEIGHT, j] * table[TANGENT, j] * direction
    return abs(stiffness)


@kernel
def propose(state: State, first: int) -> tuple[Vector, float, float]:
    """Make this the next spoke. Returns what `append` needs, its squared pivot and its diagonal."""
    face, size = state.face, state.face.size
    _make_room(face, size + 1)
    face.spokes[size], border = first, np.empty(size + 1)
    _write_spoke(state, size, integer(0), size + 1, border)
    coupling, sign = face.coupling, 1.0 if face.in_rows else -1.0
    solve_transposed(face.soft_factor, coupling[size])
    diagonal = border[size] + face.in_rows * dot(coupling[size], coupling[size])
    for place in range(size + 1 if coupling.size else 0):
        border[place] += sign * dot(coupling[place], coupling[size])
    lent, share = _lend(
        state.table, state.ends, first, diagonal, face.sum_weight * (not face.in_rows)
    )
    pivot, face.rounding = (
        pivot_of(face.factor, border[:size], border[size] + lent),
        max(face.rounding, share),
    )
    return border[:size], max(pivot, lent), lent / LENT


@kernel
def append(face: FaceSystem, border: Vector, pivot: float) -> None:
    append_column(face.factor, border, pivot)
    face.size, face.inverse = face.size + 1, 0.0


@kernel
def remove(face: FaceSystem, gone: int) -> None:
    spokes, coupling = face.spokes, face.coupling
    remove_column(face.factor, face.size, gone)
    face.size, face.inverse = face.size - 1, 0.0
    for place in range(gone, face.size):
        spokes[place] = spokes[place + 1]
        assign(coupling[place], coupling[place + 1])


@kernel
def _make_room(face: FaceSystem, size: int) -> None:
    if size <= min(face.spokes.size, len(face.coupling), len(face.factor) - 2 * TILE_COLUMNS):
        return
    room = size + size // 4 + 16
    spokes, factor = np.empty(room, np.int64), new_factor(room + 2 * TILE_COLUMNS)
    coupling = np.empty((room, face.coupling.shape[1]))
    for place in range(face.size):
        spokes[place] = face.spokes[place]
        if face.is_usable:
            assign(factor[place, place:], face.factor[place, place : face.size])
            assign(coupling[place], face.coupling[place])
    face.spokes, face.factor, face.coupling = spokes, factor, coupling


@kernel
def _factor_spokes(state: State) -> bool:
    face, size, table, ends = state.face, state.face.size, state.table, state.ends
    _make_room(face, size)
    factor, coupling, spokes, diagonal = face.factor, face.coupling, face.spokes, np.empty(size)
    products, in_gram, n_levels, weight = (
        face.gram.products,
        face.gram.place,
        state.n_levels,
        face.sum_weight,
    )
    is_plain, l2, rounding = not (coupling.size or state.has_groups), face.l2, face.rounding
    for place in range(size):
        own, row = spokes[place], factor[place, place:]
        if is_plain:  # the same as the other way, without its cost for each spoke
            pull = weight * (own >= n_levels)
            _read_products(
                table,
                ends,
                in_gram,
                products[in_gram[own]],
                pull,
                n_levels,
                spokes[place:size],
                row,
            )
            row[0] += l2 * table[L2_WEIGHT, own]
        else:
            _write_spoke(state, place, place, size, factor[place])
        diagonal[place] = row[0]
    if coupling.size and size:
        solve_rows(face.soft_factor, coupling, size, boolean(True))
        add_gram(factor, coupling, size, 1.0 if face.in_rows else -1.0, boolean(False))
    for place in range(size):
        whole = max(diagonal[place], factor[place, place])
        lent, share = _lend(
            table, ends, spokes[place], whole, weight * (place >= n_levels and not face.in_rows)
        )
        factor[place, place], rounding = factor[place, place] + lent, max(rounding, share)
    face.rounding = rounding
    return cholesky(factor, size)


@leaf_kernel
def _lend(
    table: Matrix, ends: Indices, first: int, diagonal: float, sum_weight: float
) -> tuple[float, float]:
    """What a spoke's diagonal is lent, and that for columns of length 1.

    The sum's large share of it is lent only enough to cover its rounding.
    """
    squares = summed = 0.0
    for j in range(first, end_of(ends, first)):
        squares += table[TANGENT, j] ** 2 * (table[NORM, j] ** 2 + table[RIDGE, j])
        summed += table[TANGENT, j]
    lent = LENT * (diagonal - 0.99 * sum_weight * summed**2)
    return lent, lent / squares


@kernel
def _write_spoke(state: State, place: int, first: int, stop: int, out: Vector) -> None:
    """Its row of `coupling`, and in `out` its products with those spokes, before any solve."""
    face, table, ends, spokes = state.face, state.table, state.ends, state.face.spokes
    own, coupling, n_levels = spokes[place], face.coupling[place], state.n_levels
    if face.in_rows:
        members = np.arange(own, end_of(ends, own))
        write_whitened(state, members, gather(table[TANGENT], members), coupling)
        fill(out[first:stop], 0.0)
    else:
        products, in_gram, soft, row = (
            face.gram.products,
            face.gram.place,
            face.soft,
            face.gram.products[face.gram.place[own]],
        )
        if ends[own]:
            row = np.zeros(face.gram.size)
            for j in range(own, ends[own]):
                if table[TANGENT, j]:
                    add_multiple(row, table[TANGENT, j], products[in_gram[j]])
        pull = face.sum_weight * sum_of(table[TANGENT, own : end_of(ends, own)]) * (own >= n_levels)
        _read_products(table, ends, in_gram, row, pull, n_levels, spokes[first:stop], out[first:])
        for h in range(soft.size):
            coupling[h] = math.sqrt(table[SOFTNESS, soft[h]]) * (row[in_gram[soft[h]]] + pull)
    out[place] += stiffness_of(table, ends, own, face.l2)


@leaf_kernel
def _read_products(
    table: Matrix,
    ends: Indices,
    in_gram: Indices,
    row: Vector,
    pull: float,
    n_levels: int,
    spokes: Indices,
    out: Vector,
) -> None:
    for k in range(spokes.size):
        first, product = np.uint64(spokes[k]), 0.0
        if not ends[first]:
            out[k] = row[np.uint64(in_gram[first])] + pull * (spokes[k] >= n_levels)
            continue
        for j in range(spokes[k], ends[first]):
            product += table[TANGENT, j] * (row[in_gram[j]] + pull) if table[TANGENT, j] else 0.0
        out[k] = product


@kernel
def write_whitened(state: State, chosen: Indices, values: Vector, out: Vector) -> None:
    """An image times the root of the factored curvature, and then the sum's row."""
    curvature, summed = state.rows.factored_curvature, 0.0
    write_image(state.design, chosen, values, out[:-1])
    for i in range(state.rows.offset.size):
        out[i] *= math.sqrt(curvature[i])
    for k in range(chosen.size):
        summed += values[k] * (chosen[k] >= state.n_levels)
    out[-1] = math.sqrt(state.face.sum_weight) * summed


@kernel
def _factor_soft(state: State, earlier: Indices) -> bool:
    """I + BᵀB or I + BBᵀ, where B is the whitened soft columns times their roots of softness."""
    face, table, soft = state.face, state.table, state.face.soft
    side = state.rows.eta.size + 1 if face.in_rows else soft.size
    if side != face.coupling.shape[1]:
        face.coupling = np.empty((len(face.coupling), side))
    if side + 2 * TILE_COLUMNS > len(face.soft_factor):
        face.soft_factor = new_factor(side + 2 * TILE_COLUMNS + (0 if face.in_rows else side // 4))
    factor, roots = face.soft_factor, np.ones(side)
    if face.in_rows:
        _sum_outer_products(state, earlier)
        scale = 1.0 if state.has_groups else 1.0 / math.sqrt(state.l2)
        for i in range(side):
            is_data = i < state.rows.offset.size
            roots[i] = scale * math.sqrt(state.rows.factored_curvature[i] if is_data else 1.0)
        roots[-1] *= math.sqrt(face.sum_weight)
        products, places, added = face.outer, np.arange(side), 0.0
    else:
        products, places, added = face.gram.products, np.empty(side, np.int64), face.sum_weight
        for h in range(side):
            roots[h], places[h] = math.sqrt(table[SOFTNESS, soft[h]]), face.gram.place[soft[h]]
        face.outer = np.empty((0, 0))
    largest = 0.0
    for i in range(side):
        source, row = products[places[i]], factor[i]
        for h in range(np.uint64(i), np.uint64(side)):
            row[h] = roots[i] * roots[h] * (source[np.uint64(places[h])] + added)
        # The size of the sum's own row is only a scaling, which Cholesky's method does not feel.
        row[i], largest = row[i] + 1.0, max(largest, row[i] * (i < side - face.in_rows))
    face.rounding = EPS * largest * math.sqrt(side)
    return cholesky(factor, side)


@kernel
def _sum_outer_products(state: State, earlier: Indices) -> None:
    """Of the soft columns, unweighted. Without groups they are taken at l2 = 1, and so can last."""
    face, table, soft, side = state.face, state.table, state.face.soft, state.rows.eta.size + 1
    is_same = face.outer.size > 0 and soft.size == earlier.size and not state.has_groups
    for h in range(soft.size if is_same else 0):
        is_same &= soft[h] == earlier[h]
    if is_same:
        return
    outer, panel = np.zeros((side, side)), np.empty((_OUTER_PANEL, side))
    unit = 1.0 if state.has_groups else state.l2
    for first in range(0, soft.size, _OUTER_PANEL):
        count = min(_OUTER_PANEL, soft.size - first)
        write_columns(state.design, soft[first : first + count], panel)
        for k in range(count):
            j = soft[first + k]
            root, row = math.sqrt(table[SOFTNESS, j] * unit), panel[k]
            row[-1] = 1.0
            for i in range(side):
                row[i] *= root
        add_gram(outer, panel, count, 1.0, boolean(True))
    face.outer = outer


@kernel
def _sum_weight(state: State, free: Indices) -> float:
    table, least = state.table, np.inf
    for j in free[state.n_levels :]:
        least = min(least, state.face.mean_curvature * table[NORM, j] ** 2 + table[RIDGE, j])
    return float(_SUM_WEIGHT * (least if least < np.inf else state.least_norm**2))
