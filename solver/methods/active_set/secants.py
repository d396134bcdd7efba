"""L-BFGS on top of an old factor: the latest steps on one face show how the Hessian has changed."""

import numpy as np

from ssnfit.solver.base.jit.decorators import Matrix, Vector, kernel
from ssnfit.solver.base.jit.vectors import add_multiple, assign, dot

MEMORY = 8


@kernel
def corrected(memory: Matrix, count: int, force: Vector, plain: Vector) -> Vector:
    """A better step than `plain`, the factor's own, after `count` whole steps on this face.

    Each has three rows of `memory`: itself, the fall in the force, and that fall solved by the
    factor. So the correction needs no solve of its own.
    """
    size, step, left = plain.size, plain.copy(), force.copy()
    if count:
        add_multiple(memory[3 * count - 2, :size], -1.0, force)
        add_multiple(memory[3 * count - 1, :size], -1.0, plain)
    shares, curvatures = np.zeros(MEMORY), np.zeros(MEMORY)
    for k in range(count - 1, -1, -1):
        taken, fall = memory[3 * k, :size], memory[3 * k + 1, :size]
        curvatures[k] = dot(taken, fall)
        if curvatures[k] > 0.0:  # but for rounding, it is
            shares[k] = dot(taken, left) / curvatures[k]
            add_multiple(left, -shares[k], fall)
            add_multiple(step, -shares[k], memory[3 * k + 2, :size])
    for k in range(count):
        if curvatures[k] > 0.0:
            back = dot(memory[3 * k + 1, :size], step) / curvatures[k]
            add_multiple(step, shares[k] - back, memory[3 * k, :size])
    assign(memory[3 * count], step)
    assign(memory[3 * count + 1], force)
    assign(memory[3 * count + 2], plain)
    return step


@kernel
def new_secants(size: int) -> Matrix:
    return np.empty((3 * MEMORY, size + 16))
