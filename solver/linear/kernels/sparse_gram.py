"""The weighted inner products of sparse columns, at the cost of the entries that meet."""

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    DataRows,
    DataVector,
    Indices,
    Matrix,
    Vector,
    integer,
    kernel,
)
from ssnfit.solver.model.matrices.columns import add_sparse


@kernel
def sparse_gram(
    indptr: Indices,
    rows: DataRows,
    values: DataVector,
    columns: Indices,
    weights: Vector,
    out: Matrix,
    lead: int,
) -> None:
    """Of the columns as stored, with their weighted sums in row 0 if `lead` is 1.

    From the last column back, each entry meets those that its row has collected so far.
    """
    starts = np.zeros(weights.size + 1, np.int64)
    for j in columns:
        for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + 1])):
            starts[rows[entry] + 1] += 1
    for i in range(weights.size):
        starts[i + 1] += starts[i]
    ends, places, entries = starts.copy(), np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    for place in range(lead + columns.size - 1, lead - 1, -1):
        j, products, summed = columns[place - lead], out[place], 0.0
        for other in range(place, lead + columns.size):
            products[other] = 0.0
        for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + 1])):
            i, weighted = rows[entry], values[entry] * weights[rows[entry]]
            end = np.uint64(ends[i])
            places[end], entries[end], ends[i] = place, values[entry], ends[i] + 1
            add_sparse(products, weighted, places, entries, starts[i], ends[i])
            summed += weighted
        if lead:
            out[0, place] = summed


@kernel
def centre_gram(gram: Matrix, columns: Indices, centre: Vector, weight: float) -> None:
    size, sums, means = np.uint64(columns.size), gram[0], np.empty(columns.size)
    sums[0] = weight
    for place in range(columns.size - 1, integer(0), -1):
        row, mean, raw_sum = gram[place], centre[columns[place]], sums[place]
        means[place], sums[place] = mean, raw_sum - mean * sums[0]
        for other in range(np.uint64(place), size):
            row[other] -= mean * sums[other] + raw_sum * means[other]
