"""Small vector loops. They compile far faster than their NumPy spellings."""

import numpy as np

from solver.kernels.jit import Matrix, Vector, integer, leaf_kernel


@leaf_kernel
def dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@leaf_kernel
def add_multiple(total: Vector, factor: float, vector: Vector) -> None:
    for i in range(total.size):
        total[i] += factor * vector[i]


@leaf_kernel
def assign(destination: Vector, source: Vector) -> None:
    for i in range(source.size):
        destination[i] = source[i]


@leaf_kernel
def move_towards(point: Vector, target: Vector, step: float) -> None:
    for i in range(point.size):
        point[i] += step * (target[i] - point[i])


@leaf_kernel
def solve_transposed(factor: Matrix, vector: Vector) -> None:
    """vector ← U⁻ᵀ vector, for U the upper triangle in the corner of `factor`."""
    size = np.uint64(vector.size)
    for i in range(size):
        solved = vector[i] = vector[i] / factor[i, i]
        for h in range(i + np.uint64(1), size):
            vector[h] -= solved * factor[i, h]


@leaf_kernel
def solve_factored(factor: Matrix, vector: Vector) -> None:
    """vector ← (UᵀU)⁻¹ vector."""
    solve_transposed(factor, vector)
    for i in range(vector.size - 1, -1, -1):
        row, remainder = factor[i], vector[i]
        for h in range(np.uint64(i + 1), np.uint64(vector.size)):
            remainder -= row[h] * vector[h]
        vector[i] = remainder / row[i]


@leaf_kernel
def kth_largest_of_many(values: Vector, k: int, buffer: Vector) -> float:
    """Among the values below infinity, of which there are at least k. The buffer holds over k."""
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
    low, high = integer(0), values.size - 1
    while low < high:
        pivot, left, right = values[(low + high) // 2], low, high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if k - 1 <= right:
            high = right
        elif k - 1 >= left:
            low = left
        else:
            break
    return float(values[k - 1])
