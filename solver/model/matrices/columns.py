"""Products with chosen columns of the matrix as solved, read in place from the user's data."""

from typing import Any

import numpy as np

from ssnfit.solver.base.jit import simd
from ssnfit.solver.base.jit.decorators import (
    DataMatrix,
    DataRows,
    DataVector,
    Indices,
    Record,
    Vector,
    integer,
    kernel,
    leaf_kernel,
)
from ssnfit.solver.base.jit.simd import DOUBLES
from ssnfit.solver.base.jit.vectors import multiply, sum_of


class Columns(Record):
    """Column j is root_weights ∘ (aⱼ − centreⱼ), where only the data's rows are centred.

    aⱼ is dense[slot[j]], or sparse column j, or the first above the second: the rows of a
    Tikhonov matrix come after the data's. An absent part has no entries.
    """

    dense: DataMatrix
    by_rows: DataMatrix  # a row-major matrix, of which `dense` holds copied columns; else empty
    slot: Indices
    indptr: Indices
    rows: DataRows
    values: DataVector
    centre: Vector
    root_weights: Vector
    n_samples: int
    centred: bool


@kernel
def correlate(columns: Columns, chosen: Indices, vector: Vector) -> Vector:
    """A[:, chosen]ᵀ vector."""
    root_weights, weighted, out = columns.root_weights, np.empty(vector.size), np.empty(chosen.size)
    for i in range(vector.size):
        weighted[i] = root_weights[i] * vector[i]
    correlate_unweighted(columns, chosen, weighted, out)
    return out


@kernel
def combine(columns: Columns, chosen: Indices, coefficients: Vector) -> Vector:
    """A[:, chosen] coefficients."""
    out = np.zeros(columns.root_weights.size)
    add_unweighted(columns, chosen, coefficients, out)
    multiply(out, columns.root_weights)
    return out


@kernel
def correlate_unweighted(columns: Columns, chosen: Indices, vector: Vector, out: Vector) -> None:
    indptr, centre, summed = columns.indptr, columns.centre, 0.0
    if columns.dense.size:
        _correlate_dense(columns.dense, columns.slot, centre, chosen, vector, out)
    else:
        summed = sum_of(vector[: columns.n_samples]) if columns.centred else 0.0
        for k in range(chosen.size):
            out[k] = -centre[chosen[k]] * summed
    if indptr.size:
        rows, values = columns.rows, columns.values
        for k in range(chosen.size):
            out[k] += sparse_dot(vector, rows, values, indptr[chosen[k]], indptr[chosen[k] + 1])


@kernel
def add_unweighted(columns: Columns, chosen: Indices, coefficients: Vector, out: Vector) -> None:
    indptr, centre, offset = columns.indptr, columns.centre, 0.0
    if columns.dense.size and chosen.size:
        _combine_dense(columns.dense, columns.slot, centre, chosen, coefficients, out)
    if indptr.size:
        rows, values = columns.rows, columns.values
        for k in range(chosen.size):
            j, factor = chosen[k], coefficients[k]
            if factor != 0.0:
                add_sparse(out, factor, rows, values, indptr[j], indptr[j + 1])
                offset += centre[j] * factor
    if offset != 0.0 and not columns.dense.size:
        for i in range(columns.n_samples):
            out[i] -= offset


@kernel
def residual_of(columns: Columns, chosen: Indices, x: Vector, target: Vector) -> Vector:
    """b − A[:, chosen] x."""
    residual = combine(columns, chosen, x)
    for i in range(residual.size):
        residual[i] = target[i] - residual[i]
    return residual


@kernel
def write_column(columns: Columns, j: int, factor: float, out: Vector) -> None:
    """out ← factor · A[:, j]."""
    centre, root_weights = columns.centre[j], columns.root_weights
    filled = columns.dense.shape[1]
    if filled:
        stored = columns.dense[columns.slot[j]]
        for i in range(filled):
            out[i] = (stored[i] - centre) * factor * root_weights[i]
    if columns.indptr.size:
        rows, values, n_samples = columns.rows, columns.values, columns.n_samples
        for i in range(filled, out.size):
            out[i] = -centre * factor * root_weights[i] if i < n_samples else 0.0
        for entry in range(columns.indptr[j], columns.indptr[j + 1]):
            out[rows[entry]] += values[entry] * factor * root_weights[rows[entry]]


@kernel
def product_cost(columns: Columns, chosen: Indices) -> float:
    """Rough nanoseconds for one product with these columns."""
    cost = 1.0 * columns.root_weights.size + chosen.size * (5.0 + 0.2 * columns.dense.shape[1])
    indptr = columns.indptr
    if indptr.size:
        for j in chosen:
            cost += indptr[j + 1] - indptr[j]
    return float(cost)


@leaf_kernel
def _correlate_dense(
    dense: DataMatrix, slot: Indices, centre: Vector, chosen: Indices, vector: Vector, out: Vector
) -> None:
    # Centring each entry, not the sum, keeps the slope of a column with a large offset.
    # Four columns at a time share the loads of the vector; the last may be repeated.
    last, length = chosen.size - 1, dense.shape[1]
    whole = length - length % DOUBLES
    for k0 in range(0, chosen.size, 4):
        k1, k2, k3 = min(k0 + 1, last), min(k0 + 2, last), min(k0 + 3, last)
        j0, j1, j2, j3 = chosen[k0], chosen[k1], chosen[k2], chosen[k3]
        a0, a1, a2, a3 = dense[slot[j0]], dense[slot[j1]], dense[slot[j2]], dense[slot[j3]]
        c0, c1, c2, c3 = centre[j0], centre[j1], centre[j2], centre[j3]
        s0 = s1 = s2 = s3 = simd.spread(0.0)
        for i in range(0, whole, DOUBLES):
            some = simd.load(vector, i)
            s0 = simd.multiply_add(_centred(a0, i, c0), some, s0)
            s1 = simd.multiply_add(_centred(a1, i, c1), some, s1)
            s2 = simd.multiply_add(_centred(a2, i, c2), some, s2)
            s3 = simd.multiply_add(_centred(a3, i, c3), some, s3)
        t0, t1, t2, t3 = simd.total(s0), simd.total(s1), simd.total(s2), simd.total(s3)
        for i in range(np.uint64(whole), np.uint64(length)):
            t0 += (a0[i] - c0) * vector[i]
            t1 += (a1[i] - c1) * vector[i]
            t2 += (a2[i] - c2) * vector[i]
            t3 += (a3[i] - c3) * vector[i]
        out[k0], out[k1], out[k2], out[k3] = t0, t1, t2, t3


@leaf_kernel
def _combine_dense(
    dense: DataMatrix, slot: Indices, centre: Vector, chosen: Indices, x: Vector, out: Vector
) -> None:
    length, k = dense.shape[1], integer(0)
    whole = length - length % DOUBLES
    while True:
        j0, x0, k = _next_nonzero(chosen, x, k)
        if x0 == 0.0:
            return
        j1, x1, k = _next_nonzero(chosen, x, k)
        j2, x2, k = _next_nonzero(chosen, x, k)
        j3, x3, k = _next_nonzero(chosen, x, k)
        a0, a1, a2, a3 = dense[slot[j0]], dense[slot[j1]], dense[slot[j2]], dense[slot[j3]]
        c0, c1, c2, c3 = centre[j0], centre[j1], centre[j2], centre[j3]
        for i in range(0, whole, DOUBLES):
            total = simd.multiply_add(_centred(a0, i, c0), simd.spread(x0), simd.load(out, i))
            total = simd.multiply_add(_centred(a1, i, c1), simd.spread(x1), total)
            total = simd.multiply_add(_centred(a2, i, c2), simd.spread(x2), total)
            total = simd.multiply_add(_centred(a3, i, c3), simd.spread(x3), total)
            simd.store(out, i, total)
        for i in range(np.uint64(whole), np.uint64(length)):
            out[i] += (a0[i] - c0) * x0 + (a1[i] - c1) * x1 + (a2[i] - c2) * x2 + (a3[i] - c3) * x3


@leaf_kernel
def _centred(column: DataVector, first: int, centre: float) -> Any:
    return simd.subtract(simd.load(column, first), simd.spread(centre))


@leaf_kernel
def _next_nonzero(chosen: Indices, x: Vector, k: int) -> tuple[int, float, int]:
    """The next column from k, its coefficient, and where to look on. Past the end, a zero."""
    while k < x.size:
        if x[k] != 0.0:
            return chosen[k], x[k], k + 1
        k += 1
    return chosen[-1], 0.0, k


@leaf_kernel
def add_sparse(
    out: Vector, factor: float, places: DataRows, entries: DataVector, first: int, stop: int
) -> None:
    """out[places] += factor · entries. The places differ, so four loads need wait for no store."""
    at, end = np.uint64(first), np.uint64(stop)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    while at + four <= end:
        i0, i1, i2, i3 = places[at], places[at + one], places[at + two], places[at + three]
        s0, s1 = out[i0] + factor * entries[at], out[i1] + factor * entries[at + one]
        s2, s3 = out[i2] + factor * entries[at + two], out[i3] + factor * entries[at + three]
        out[i0], out[i1], out[i2], out[i3] = s0, s1, s2, s3
        at += four
    for last in range(at, end):
        out[places[last]] += factor * entries[last]


@leaf_kernel
def sparse_dot(
    vector: Vector, places: DataRows, entries: DataVector, first: int, stop: int
) -> float:
    """vector[places] · entries, in four sums that need not wait for each other."""
    at, end = np.uint64(first), np.uint64(stop)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    s0 = s1 = s2 = s3 = 0.0
    while at + four <= end:
        s0 += vector[places[at]] * entries[at]
        s1 += vector[places[at + one]] * entries[at + one]
        s2 += vector[places[at + two]] * entries[at + two]
        s3 += vector[places[at + three]] * entries[at + three]
        at += four
    while at < end:
        s0 += vector[places[at]] * entries[at]
        at += one
    return (s0 + s1) + (s2 + s3)
