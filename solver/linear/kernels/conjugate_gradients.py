"""The Newton system by conjugate gradients, for when the rows and the active set are both many."""

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Vector, summing_kernel
from ssnfit.solver.model.matrices.columns import Columns, combine, correlate


@summing_kernel
def conjugate_gradients(
    columns: Columns,
    active: Indices,
    curvature: Vector,
    squared_norm: Vector,
    rhs: Vector,
    allowance: Vector,
    most_iterations: int,
    stop: Indices,
) -> tuple[Vector, int]:
    """Solve (A_IᵀA_I + C) x = rhs until each residual entry is within its allowance.

    `squared_norm` is the diagonal of A_IᵀA_I, which preconditions. Also returns the iterations.
    """
    size = rhs.size
    solution, residual = np.zeros(size), rhs.copy()
    inverse, direction, alignment = np.empty(size), np.empty(size), 0.0
    for k in range(size):
        inverse[k] = 1.0 / (squared_norm[k] + curvature[k])
        direction[k] = inverse[k] * residual[k]
        alignment += direction[k] * residual[k]
    for iteration in range(most_iterations):
        image, bend = correlate(columns, active, combine(columns, active, direction)), 0.0
        for k in range(size):
            image[k] += curvature[k] * direction[k]
            bend += image[k] * direction[k]
        if stop[0] or not bend > 0.0:
            return solution, iteration
        step, previous, alignment, unmet = alignment / bend, alignment, 0.0, 0
        for k in range(size):
            solution[k] += step * direction[k]
            residual[k] -= step * image[k]
            alignment += inverse[k] * residual[k] * residual[k]
            unmet += abs(residual[k]) > allowance[k]
        if not unmet:
            return solution, iteration + 1
        momentum = alignment / previous
        for k in range(size):
            direction[k] = inverse[k] * residual[k] + momentum * direction[k]
    return solution, most_iterations
