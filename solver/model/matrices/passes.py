"""The first pass over a matrix, in either memory order and without copying it.

`stored` is the matrix if `by_rows`, else its transpose.
"""

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    DataMatrix,
    Indices,
    Matrix,
    Vector,
    entry,
    summing_kernel,
)
from ssnfit.solver.base.jit.vectors import sum_of

# The rows of the table of column summaries.
MEAN, SQUARED_NORM, CORRELATION, SPREAD, N_SUMMARIES = range(5)
ROW_RUN = 512  # entries; shorter runs defeat the prefetcher


@entry
def summarize(
    stored: DataMatrix,
    by_rows: bool,
    first: int,
    stop: int,
    weights: Vector,
    weighted_target: Vector,
    reference_row: int,
    out: Matrix,
) -> None:
    """Weighted mean, centred squared norm, centred product with the target, and Σ w|aᵢ − mean|.

    Means are taken of the distance from the reference row, so a constant column's is exact.
    With no reference row (−1) nothing is centred.
    """
    if by_rows:
        for start in range(first, stop, ROW_RUN):
            end = min(start + ROW_RUN, stop)
            _summarize_rows(stored, start, end, weights, weighted_target, reference_row, out)
    else:
        _summarize_columns(stored, first, stop, weights, weighted_target, reference_row, out)


@summing_kernel
def _summarize_columns(
    stored: DataMatrix,
    first: int,
    stop: int,
    weights: Vector,
    weighted_target: Vector,
    reference_row: int,
    out: Matrix,
) -> None:
    total_weight = sum_of(weights)
    for j in range(first, stop):
        column, mean = stored[j], 0.0
        if reference_row >= 0:
            reference, offset = column[reference_row], 0.0
            for i in range(column.size):
                offset += weights[i] * (column[i] - reference)
            mean = reference + offset / total_weight
        squared_norm = correlation = spread = 0.0
        for i in range(column.size):
            centred = column[i] - mean
            squared_norm += weights[i] * centred * centred
            correlation += weighted_target[i] * centred
            spread += weights[i] * abs(centred)
        out[MEAN, j], out[SQUARED_NORM, j], out[CORRELATION, j], out[SPREAD, j] = (
            mean,
            squared_norm,
            correlation,
            spread,
        )


@summing_kernel
def _summarize_rows(
    stored: DataMatrix,
    first: int,
    stop: int,
    weights: Vector,
    weighted_target: Vector,
    reference_row: int,
    out: Matrix,
) -> None:
    mean, squared_norm = out[MEAN, first:stop], out[SQUARED_NORM, first:stop]
    correlation, spread = out[CORRELATION, first:stop], out[SPREAD, first:stop]
    if reference_row >= 0:
        reference, total_weight = stored[reference_row, first:stop], sum_of(weights)
        for i in range(weights.size):
            row, weight = stored[i, first:stop], weights[i]
            for j in range(row.size):
                mean[j] += weight * (row[j] - reference[j])
        for j in range(mean.size):
            mean[j] = reference[j] + mean[j] / total_weight
    for i in range(weights.size):
        row, weight, target = stored[i, first:stop], weights[i], weighted_target[i]
        for j in range(row.size):
            centred = row[j] - mean[j]
            squared_norm[j] += weight * centred * centred
            correlation[j] += target * centred
            spread[j] += weight * abs(centred)


@entry
def copy_columns(matrix: DataMatrix, chosen: Indices, out: Matrix) -> None:
    """out[k] = matrix[:, chosen[k]], in tiles that keep both sides in the cache."""
    n_rows = matrix.shape[0]
    for first in range(0, chosen.size, 64):
        part = chosen[first : first + 64]
        for top in range(0, n_rows, 8):
            for k in range(part.size):
                j, copied = np.uint64(part[k]), out[first + k]
                for i in range(np.uint64(top), np.uint64(min(top + 8, n_rows))):
                    copied[i] = matrix[i, j]
