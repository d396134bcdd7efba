"""A loss as kernels call it: compiled from its `row`, or else called back in NumPy.

The exponential and the logarithm are series here, since a call to the C library's would stop the
loop from vectorizing. Both are as accurate as the rounding of η allows.
"""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ssnfit.solver.base.jit.decorators import callback, formula, leaf_kernel, share
from ssnfit.solver.model.losses import elementary
from ssnfit.solver.model.losses.elementary import LARGEST_EXPONENT, LEAST_EXPONENT
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.losses.table import CONSTANT, N_ROWS, TARGET, WEIGHT
from ssnfit.solver.model.penalties import pieces  # noqa: F401 (it lets kernels call `pick`)

# It takes the table of `table.py`, the number of its columns, the loss's parameter and η. It fills
# the residual and the curvature, and returns the half deviance.
CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_void_p, ctypes.c_int64, ctypes.c_double, *[ctypes.c_void_p] * 3
)

_LOG_2 = math.log(2.0)
# In two halves: a loop over all of one would not be unrolled, and nothing would vectorize.
_EXP_ODD, _EXP_EVEN = (tuple(1 / math.factorial(k) for k in range(top, 0, -2)) for top in (13, 14))
_ATANH_ODD, _ATANH_EVEN = (tuple(2 / power for power in range(top, 0, -4)) for top in (31, 29))


@leaf_kernel
def _series(coefficients: tuple[float, ...], x: float) -> float:
    summed = 0.0
    for coefficient in coefficients:
        summed = summed * x + coefficient
    return summed


@formula
def _split_exp(x: float) -> tuple[float, float]:
    """A power of two, and the share by which e^x exceeds it."""
    x = LEAST_EXPONENT if x < LEAST_EXPONENT else x
    x = LARGEST_EXPONENT if x > LARGEST_EXPONENT else x
    power = np.rint(x * (1 / _LOG_2))
    rest = x - power * _LOG_2
    share = _series(_EXP_ODD, rest * rest) + rest * _series(_EXP_EVEN, rest * rest)
    return float(np.int64((np.int32(power) + 1023) << 52).view(np.float64)), share * rest


def _exp(x: float) -> float:
    power, share = _split_exp(x)
    return power * share + power


def _expm1(x: float) -> float:
    power, share = _split_exp(x)
    return power * share + (power - 1.0)


def _log1p(x: float) -> float:
    """As 2 atanh(x / (2 + x))."""
    ratio = x / (2.0 + x)
    square = ratio * ratio
    odd, even = _series(_ATANH_ODD, square * square), _series(_ATANH_EVEN, square * square)
    return (even + square * odd) * ratio


@formula
def any_log1p(x: float) -> float:
    """For any x from 0 up."""
    power = (np.float64(1.0 + x).view(np.int64) >> 52) - 1023
    rest = (1.0 + x) * np.int64((1023 - power) << 52).view(np.float64) - 1.0
    return float(np.int32(power) * _LOG_2 + elementary.log1p(rest if power else x))


share(elementary, exp=_exp, expm1=_expm1, log1p=_log1p)


@functools.cache
def compiled_rows(kind: type[RowLoss]) -> Callable[[], int]:
    """What gives its address. Only the solver's own losses are kept on disk."""
    row = formula(kind.row)

    def expand(
        data: Any, size: int, parameter: float, eta: Any, residual: Any, curvature: Any
    ) -> float:
        table, half_deviance = numba.carray(data, (N_ROWS, size)), 0.0
        for i in range(size):
            loss, pull, bend = row(eta[i], table[TARGET, i], table[CONSTANT, i], parameter)
            weight = table[WEIGHT, i]
            half_deviance += weight * loss
            residual[i], curvature[i] = weight * pull, weight * bend
        return half_deviance

    expand.__qualname__ = kind.__name__
    return callback(expand, __name__ if kind.__module__.startswith(__package__) else None)


for _kind in LOSSES.values():
    if issubclass(_kind, RowLoss) and _kind.__module__.startswith(__package__):
        compiled_rows(_kind)
