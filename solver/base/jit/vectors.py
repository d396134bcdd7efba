"""Small vector loops. They compile far faster than their NumPy spellings."""

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Vector, integer, kernel, leaf_kernel


@leaf_kernel
def dot(left: Vector, right: Vector) -> float:
    summed = 0.0
    for i in range(left.size):
        summed += left[i] * right[i]
    return summed


@leaf_kernel
def sum_of(values: Vector) -> float:
    summed = 0.0
    for i in range(values.size):
        summed += values[i]
    return summed


@leaf_kernel
def fill(vector: Vector, value: float) -> None:
    for i in range(vector.size):
        vector[i] = value


@leaf_kernel
def multiply(vector: Vector, factors: Vector) -> None:
    for i in range(vector.size):
        vector[i] *= factors[i]


@kernel
def gather(values: Vector, places: Indices) -> Vector:
    taken = np.empty(places.size)
    for k in range(places.size):
        taken[k] = values[np.uint64(places[k])]
    return taken


@leaf_kernel
def scatter(values: Vector, places: Indices, entries: Vector) -> None:
    for k in range(places.size):
        values[np.uint64(places[k])] = entries[k]


@leaf_kernel
def add_multiple(out: Vector, factor: float, vector: Vector) -> None:
    for i in range(out.size):
        out[i] += factor * vector[i]


@leaf_kernel
def assign(destination: Vector, source: Vector) -> None:
    for i in range(source.size):
        destination[i] = source[i]


@leaf_kernel
def move_towards(point: Vector, endpoint: Vector, step: float) -> None:
    for i in range(point.size):
        point[i] += step * (endpoint[i] - point[i])


@leaf_kernel
def solve_transposed(factor: Matrix, vector: Vector) -> None:
    """vector ← U⁻ᵀ vector, for U the upper triangle in the corner of `factor`."""
    size = np.uint64(vector.size)
    for i in range(size):
        solved = vector[i] = vector[i] / factor[i, i]
        for h in range(i + np.uint64(1), size):
            vector[h] -= solved * factor[i, h]


@leaf_kernel
def solve_upper(factor: Matrix, vector: Vector) -> None:
    """vector ← U⁻¹ vector."""
    for i in range(vector.size - 1, -1, -1):
        row, remainder = factor[i], vector[i]
        for h in range(np.uint64(i + 1), np.uint64(vector.size)):
            remainder -= row[h] * vector[h]
        vector[i] = remainder / row[i]


@leaf_kernel
def solve_factored(factor: Matrix, vector: Vector) -> None:
    """vector ← (UᵀU)⁻¹ vector."""
    solve_transposed(factor, vector)
    solve_upper(factor, vector)


@leaf_kernel
def kth_largest_of_many(values: Vector, k: int, buffer: Vector) -> float:
    """Among the finite values; −∞ if there are fewer than k. The buffer holds over k."""
    size, cutoff = 0, -np.inf
    for value in values:
        if cutoff < value < np.inf:
            buffer[size] = value
            size += 1
            if size == buffer.size:
                size, cutoff = k, _kth_largest(buffer, k)
    return _kth_largest(buffer[:size], k) if size >= k else cutoff


@leaf_kernel
def _kth_largest(values: Vector, k: int) -> float:
    """By quickselect, counting from 1. It leaves the k largest in front."""
    low, high = integer(0), values.size
    while True:
        pivot = values[(low + high) // 2]
        above = low + _bring_forward(values[low:high], pivot, False)
        if k <= above:
            high = above
            continue
        low = above + _bring_forward(values[above:high], pivot, True)
        if k <= low:
            return float(pivot)


@leaf_kernel
def _bring_forward(values: Vector, pivot: float, or_equal: bool) -> int:
    """Swap the values above the pivot to the front, and count them. No branch can mispredict."""
    count = np.uint64(0)
    for i in range(values.size):
        value = values[i]
        values[i], values[count] = values[count], value
        count += np.uint64((value > pivot) | (or_equal & (value == pivot)))
    return int(np.int64(count))
