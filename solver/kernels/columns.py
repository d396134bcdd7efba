"""Products with chosen columns of the matrix as solved, read in place from the user's data."""

import numpy as np

from solver.kernels.jit import (
    DataMatrix,
    DataRows,
    DataVector,
    Indices,
    Record,
    Vector,
    kernel,
    summing_kernel,
)


class Columns(Record):
    """Column j is root_weights ∘ (aⱼ − centreⱼ), where only the data's rows are centred.

    aⱼ is dense[slot[j]], or sparse column j, or the first above the second: the rows of a
    Tikhonov matrix come after the data's. An absent part has no entries.
    """

    dense: DataMatrix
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
    root_weights = columns.root_weights
    weighted = np.empty(vector.size)
    for i in range(vector.size):
        weighted[i] = root_weights[i] * vector[i]
    out = np.zeros(chosen.size)
    if columns.dense.size:
        _correlate_dense(columns, chosen, weighted, out)
    if columns.indptr.size:
        _correlate_sparse(columns, chosen, weighted, out)
    return out


@kernel
def combine(columns: Columns, chosen: Indices, coefficients: Vector) -> Vector:
    """A[:, chosen] coefficients."""
    root_weights = columns.root_weights
    out = np.zeros(root_weights.size)
    if columns.dense.size:
        _combine_dense(columns, chosen, coefficients, out)
    if columns.indptr.size:
        _combine_sparse(columns, chosen, coefficients, out)
    for i in range(out.size):
        out[i] *= root_weights[i]
    return out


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
    for i in range(out.size):
        out[i] = 0.0
    if columns.dense.size:
        stored = columns.dense[columns.slot[j]]
        for i in range(stored.size):
            out[i] = stored[i]
    if columns.indptr.size:
        rows, values = columns.rows, columns.values
        for entry in range(columns.indptr[j], columns.indptr[j + 1]):
            out[rows[entry]] = values[entry]
    for i in range(columns.n_samples):
        out[i] -= centre
    for i in range(out.size):
        out[i] *= factor * root_weights[i]


@kernel
def product_cost(columns: Columns, chosen: Indices) -> float:
    """Rough nanoseconds for one product with these columns."""
    cost = 1.0 * columns.root_weights.size + chosen.size * (5.0 + 0.2 * columns.dense.shape[1])
    indptr = columns.indptr
    if indptr.size:
        for j in chosen:
            cost += indptr[j + 1] - indptr[j]
    return float(cost)


@summing_kernel
def _correlate_dense(columns: Columns, chosen: Indices, vector: Vector, out: Vector) -> None:
    # Centring each entry, not the sum, keeps the slope of a column with a large offset.
    # Four columns at a time share the loads of the vector; the last may be repeated.
    dense, slot, centre = columns.dense, columns.slot, columns.centre
    last = chosen.size - 1
    for k0 in range(0, chosen.size, 4):
        k1, k2, k3 = min(k0 + 1, last), min(k0 + 2, last), min(k0 + 3, last)
        j0, j1, j2, j3 = chosen[k0], chosen[k1], chosen[k2], chosen[k3]
        a0, a1, a2, a3 = dense[slot[j0]], dense[slot[j1]], dense[slot[j2]], dense[slot[j3]]
        c0, c1, c2, c3 = centre[j0], centre[j1], centre[j2], centre[j3]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(a0.size):
            s0 += (a0[i] - c0) * vector[i]
            s1 += (a1[i] - c1) * vector[i]
            s2 += (a2[i] - c2) * vector[i]
            s3 += (a3[i] - c3) * vector[i]
        out[k0], out[k1], out[k2], out[k3] = s0, s1, s2, s3


@summing_kernel
def _combine_dense(columns: Columns, chosen: Indices, coefficients: Vector, out: Vector) -> None:
    dense, slot, centre = columns.dense, columns.slot, columns.centre
    for k in range(chosen.size):
        factor = coefficients[k]
        if factor != 0.0:
            stored, offset = dense[slot[chosen[k]]], centre[chosen[k]]
            for i in range(stored.size):
                out[i] += factor * (stored[i] - offset)


@kernel
def _correlate_sparse(columns: Columns, chosen: Indices, vector: Vector, out: Vector) -> None:
    indptr, rows, values = columns.indptr, columns.rows, columns.values
    for k in range(chosen.size):
        j = np.uint64(chosen[k])
        total = 0.0
        for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + np.uint64(1)])):
            total += values[entry] * vector[rows[entry]]
        out[k] += total
    if columns.centred and not columns.dense.size:
        centre, total = columns.centre, 0.0
        for i in range(columns.n_samples):
            total += vector[i]
        for k in range(chosen.size):
            out[k] -= centre[chosen[k]] * total


@kernel
def _combine_sparse(columns: Columns, chosen: Indices, coefficients: Vector, out: Vector) -> None:
    indptr, rows, values = columns.indptr, columns.rows, columns.values
    for k in range(chosen.size):
        j, factor = np.uint64(chosen[k]), coefficients[k]
        if factor != 0.0:
            for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + np.uint64(1)])):
                out[rows[entry]] += factor * values[entry]
    if columns.centred and not columns.dense.size:
        centre, offset = columns.centre, 0.0
        for k in range(chosen.size):
            offset += centre[chosen[k]] * coefficients[k]
        for i in range(columns.n_samples):
            out[i] -= offset
