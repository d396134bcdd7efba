"""Hutchinson's estimate of a trace, from a factor that is at hand."""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Vector, formula, kernel
from ssnfit.solver.base.jit.vectors import add_multiple, dot, multiply, solve_factored
from ssnfit.solver.base.rounding import EPS

NO_TRACE, ANY_TRACE, EXACT_TRACE = range(3)
# Beyond this side, a factor's inverse costs over 0.4 ms and half as much again as the factor did.
LARGEST_CHEAP_INVERSE = 290
MOST_PROBES, ENOUGH_ACCURACY = 16, 0.01  # the second is a standard error, over the trace


def wanted_trace(criteria: bool, chooses_by_it: bool) -> int:
    return NO_TRACE if not criteria else EXACT_TRACE if chooses_by_it else ANY_TRACE


@formula
def random_sign(j: int, probe: int) -> float:
    """Random, but the same at every point, so that the estimates are smooth along a path."""
    bits = (np.uint64(j) * np.uint64(64) + np.uint64(probe + 1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (
        1.0
        if (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB) >> np.uint64(63)
        else -1.0
    )


@kernel
def estimate_hat_trace(factor: Matrix, roots: Vector, names: Indices) -> tuple[float, float]:
    """The trace of I − B for B = roots·(UᵀU)⁻¹·roots, and its standard error.

    A probe z's variance is at most twice the mean of ‖Bz‖², or of ‖z − Bz‖².
    """
    size, taken, kept, lost, count = roots.size, 0.0, 0.0, 0.0, 0
    signs, solved = np.empty(size), np.empty(size)
    while count < MOST_PROBES:
        for k in range(size):
            signs[k] = random_sign(names[k], count)
            solved[k] = roots[k] * signs[k]
        solve_factored(factor, solved)
        multiply(solved, roots)
        taken, lost, count = taken + dot(signs, solved), lost + dot(solved, solved), count + 1
        add_multiple(solved, -1.0, signs)
        kept += dot(solved, solved)
        error = math.sqrt(2 * min(kept, lost)) / count
        if count > 1 and error <= ENOUGH_ACCURACY * (size - taken / count):
            break
    return max(size - taken / count, 0.0), max(error, EPS)
