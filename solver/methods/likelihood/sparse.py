"""Products of sparse columns that cost only their stored entries."""

import numpy as np

from ssnfit.solver.base.jit.decorators import (
    DataRows,
    DataVector,
    Indices,
    Matrix,
    Vector,
    integer,
    kernel,
    leaf_kernel,
)


@leaf_kernel
def scatter(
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
def gather(vector: Vector, places: DataRows, entries: DataVector, first: int, stop: int) -> float:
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


@kernel
def sparse_hessian(
    indptr: Indices,
    rows: DataRows,
    values: DataVector,
    columns: Indices,
    curvature: Vector,
    out: Matrix,
    lead: int,
) -> None:
    """Of the columns as stored, with their weighted sums in row 0 if `lead` is 1.

    From the last column back, each entry meets those that its row has collected so far.
    """
    starts = np.zeros(curvature.size + 1, np.int64)
    for j in columns:
        for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + 1])):
            starts[rows[entry] + 1] += 1
    for i in range(curvature.size):
        starts[i + 1] += starts[i]
    ends, places, entries = starts.copy(), np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    for place in range(lead + columns.size - 1, lead - 1, -1):
        j, products, summed = columns[place - lead], out[place], 0.0
        for other in range(place, lead + columns.size):
            products[other] = 0.0
        for entry in range(np.uint64(indptr[j]), np.uint64(indptr[j + 1])):
            i, weighted = rows[entry], values[entry] * curvature[rows[entry]]
            end = np.uint64(ends[i])
            places[end], entries[end], ends[i] = place, values[entry], ends[i] + 1
            scatter(products, weighted, places, entries, starts[i], ends[i])
            summed += weighted
        if lead:
            out[0, place] = summed


@kernel
def centre_hessian(hessian: Matrix, columns: Indices, centre: Vector, weight: float) -> None:
    size, sums, means = np.uint64(columns.size), hessian[0], np.empty(columns.size)
    sums[0] = weight
    for place in range(columns.size - 1, integer(0), -1):
        row, mean, raw_sum = hessian[place], centre[columns[place]], sums[place]
        means[place], sums[place] = mean, raw_sum - mean * sums[0]
        for other in range(np.uint64(place), size):
            row[other] -= mean * sums[other] + raw_sum * means[other]
