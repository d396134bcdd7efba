"""Preconditioned conjugate gradients, for Newton systems that are too dear to factor."""

from typing import Any

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Vector, inlined_kernel, leaf_kernel
from ssnfit.solver.base.jit.vectors import add_multiple, dot


@inlined_kernel
def conjugate_gradients(
    times: Any,
    precondition: Any,
    system: Any,
    rhs: Vector,
    allowance: Vector,
    most_iterations: int,
    stop: Indices,
) -> tuple[Vector, int]:
    """Solve until each entry of the residual is within its allowance. Also returns the iterations.

    The first two are kernels that take `system` and a vector, and return a new one.
    """
    solution, residual, direction = np.zeros(rhs.size), rhs.copy(), np.zeros(rhs.size)
    alignment, iterations = 1.0, 0
    while iterations < most_iterations and not (stop[0] or _is_within(residual, allowance)):
        turned = precondition(system, residual)
        previous, alignment = alignment, dot(turned, residual)
        add_multiple(turned, alignment / previous, direction)
        direction = turned
        image = times(system, direction)
        bend, iterations = dot(image, direction), iterations + 1
        if not bend > 0.0:
            break
        add_multiple(solution, alignment / bend, direction)
        add_multiple(residual, -alignment / bend, image)
    return solution, iterations


@leaf_kernel
def _is_within(residual: Vector, allowance: Vector) -> bool:
    unmet = 0
    for k in range(residual.size):
        unmet += abs(residual[k]) > allowance[k]
    return unmet == 0
