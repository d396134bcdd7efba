"""Small vector loops. They compile far faster than their NumPy spellings."""

import numpy as np

from solver.kernels.jit import Matrix, Vector, kernel, summing_kernel


@summing_kernel
def dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@summing_kernel
def add_multiple(total: Vector, factor: float, vector: Vector) -> None:
    for i in range(total.size):
        total[i] += factor * vector[i]


@kernel
def assign(destination: Vector, source: Vector) -> None:
    for i in range(source.size):
        destination[i] = source[i]


@kernel
def move_towards(point: Vector, target: Vector, step: float) -> None:
    for i in range(point.size):
        point[i] += step * (target[i] - point[i])


@kernel
def solve_transposed(factor: Matrix, vector: Vector) -> None:
    """vector ← U⁻ᵀ vector, for U the upper triangle in the corner of `factor`."""
    size = vector.size
    for i in range(size):
        vector[i] /= factor[i, i]
        add_multiple(vector[i + 1 :], -vector[i], factor[i, i + 1 : size])


@kernel
def solve_factored(factor: Matrix, vector: Vector) -> None:
    """vector ← (UᵀU)⁻¹ vector."""
    solve_transposed(factor, vector)
    size = vector.size
    for i in range(size - 1, -1, -1):
        vector[i] = (vector[i] - dot(factor[i, i + 1 : size], vector[i + 1 :])) / factor[i, i]


@kernel
def kth_largest(values: Vector, k: int) -> float:
    """By quickselect, counting from 1. Reorders `values`."""
    low, high = np.int64(0), values.size - 1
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
