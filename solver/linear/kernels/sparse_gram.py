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
from ssnfit.solver.base.jit.vectors import fill
from ssnfit.solver.model.matrices.columns import add_sparse

_CACHED_ENTRIES = 2**15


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

    A tall matrix is taken in blocks of rows, whose entries then stay in the cache.
    """
    size, n_entries = lead + columns.size, 0
    firsts, stops = np.empty(columns.size, np.int64), np.empty(columns.size, np.int64)
    for k in range(columns.size):
        stops[k] = indptr[columns[k]]
        n_entries += indptr[columns[k] + 1] - stops[k]
    for place in range(size):
        fill(out[place, place:size], 0.0)
    height = 1 + weights.size // (1 + n_entries // max(_CACHED_ENTRIES, size * size // 2))
    for top in range(0, weights.size, height):
        starts = np.zeros(height + 1, np.int64)
        for k in range(columns.size):
            entry, end = stops[k], indptr[columns[k] + 1]
            firsts[k] = entry
            while entry < end and rows[np.uint64(entry)] < top + height:
                starts[np.uint64(rows[np.uint64(entry)] - top + 1)] += 1
                entry += 1
            stops[k] = entry
        _add_block(firsts, stops, rows, values, weights, top, starts, out, lead)


@kernel
def _add_block(
    firsts: Indices,
    stops: Indices,
    rows: DataRows,
    values: DataVector,
    weights: Vector,
    top: int,
    starts: Indices,
    out: Matrix,
    lead: int,
) -> None:
    """From the last column back, each entry meets those that its row has collected so far.

    `starts` comes as each row's number of entries, one place on.
    """
    for row in range(starts.size - 1):
        starts[row + 1] += starts[row]
    ends, places, entries = starts.copy(), np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    for place in range(lead + firsts.size - 1, lead - 1, -1):
        products, summed = out[place], 0.0
        for entry in range(np.uint64(firsts[place - lead]), np.uint64(stops[place - lead])):
            i, weighted = np.uint64(rows[entry] - top), values[entry] * weights[rows[entry]]
            end = np.uint64(ends[i])
            places[end], entries[end], ends[i] = place, values[entry], ends[i] + 1
            add_sparse(products, weighted, places, entries, starts[i], ends[i])
            summed += weighted
        if lead:
            out[0, place] += summed


@kernel
def centre_gram(gram: Matrix, columns: Indices, centre: Vector, weight: float) -> None:
    size, sums, means = np.uint64(columns.size), gram[0], np.empty(columns.size)
    sums[0] = weight
    for place in range(columns.size - 1, integer(0), -1):
        row, mean, raw_sum = gram[place], centre[columns[place]], sums[place]
        means[place], sums[place] = mean, raw_sum - mean * sums[0]
        for other in range(np.uint64(place), size):
            row[other] -= mean * sums[other] + raw_sum * means[other]
