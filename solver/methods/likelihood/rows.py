"""Each row's residual, curvature and loss, for the families of `losses`.

The exponential and the logarithm are series here, since a call to the C library's would stop the
loops from vectorizing. Both are as accurate as the rounding of η allows.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import DataVector, Vector, inlined_kernel, leaf_kernel

_LEAST_ETA, _LARGEST_ETA = -300.0, 400.0  # so that products neither vanish nor overflow
_LOG_2 = math.log(2.0)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
# In two halves: a loop over all of it would not be unrolled, and nothing would vectorize.
_ATANH_ODD, _ATANH_EVEN = (tuple(2 / power for power in range(top, 0, -4)) for top in (31, 29))


@inlined_kernel
def _exp(x: float) -> float:
    x = _LEAST_ETA if x < _LEAST_ETA else x
    x = _LARGEST_ETA if x > _LARGEST_ETA else x
    power = np.rint(x * (1 / _LOG_2))
    rest, total = x - power * _LOG_2, 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return float(total * np.int64((np.int32(power) + 1023) << 52).view(np.float64))


@inlined_kernel
def _log1p(x: float) -> float:
    """For x from 0 to 1, as 2 atanh(x / (2 + x))."""
    ratio, odd, even = x / (2.0 + x), 0.0, 0.0
    square = ratio * ratio
    for coefficient in _ATANH_ODD:
        odd = odd * (square * square) + coefficient
    for coefficient in _ATANH_EVEN:
        even = even * (square * square) + coefficient
    return (even + square * odd) * ratio


@leaf_kernel
def logistic_rows(
    eta: Vector, b: DataVector, weights: DataVector, residual: Vector, curvature: Vector
) -> float:
    """Fills the last two, weighted, and returns the loss."""
    loss = 0.0
    for i in range(eta.size):
        odds, is_likely = _exp(-abs(eta[i])), eta[i] > 0.0
        larger = 1.0 / (1.0 + odds)
        smaller, miss = odds * larger, b[i] - 1.0 if is_likely else b[i]
        residual[i] = weights[i] * (miss + (smaller if is_likely else -smaller))
        curvature[i] = weights[i] * smaller * larger
        loss += weights[i] * (_log1p(odds) - eta[i] * miss)
    return loss


@leaf_kernel
def poisson_rows(
    eta: Vector, b: DataVector, weights: DataVector, residual: Vector, curvature: Vector
) -> float:
    """Fills the last two, weighted, and returns the loss."""
    loss = 0.0
    for i in range(eta.size):
        mean = _exp(eta[i])
        residual[i], curvature[i] = weights[i] * (b[i] - mean), weights[i] * mean
        loss += weights[i] * (mean - b[i] * eta[i])
    return loss
