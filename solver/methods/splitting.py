"""A start for a quadratic whose matrix is cheap to invert whole, but not on a face.

Some steps of ADMM, in single precision, find most of the face. A poor start costs only time.
"""

from collections.abc import Callable

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.penalties.separable import Separable

_RELAXATION = 1.6
_SHIFT = 0.3  # of the geometric mean of the extreme eigenvalues, which would suit the worst face


def shift_for(eigenvalues: Floats) -> float:
    return _SHIFT * float(np.sqrt(eigenvalues.min()) * np.sqrt(eigenvalues.max()))


@np.errstate(all="ignore")
def split(
    damp: Callable[[Floats], Floats], slope: Floats, shift: float, penalty: Separable, steps: int
) -> Floats:
    """Towards the least ½xᵀHx − slopeᵀx + penalty, where `damp` applies shift·(H + shift)⁻¹.

    The last axis runs along x, and each x is scaled by itself.
    """
    unit = np.abs(slope).max(axis=-1, keepdims=True) / shift
    unit[unit == 0] = 1.0
    pull, threshold, lower, upper = (
        (each / unit).astype("f")
        for each in (slope / shift, penalty.threshold / shift, penalty.lower, penalty.upper)
    )
    x, whole, has_kinks = np.zeros_like(pull), np.zeros_like(pull), threshold.any()
    for _ in range(steps):  # `whole` is x with its multiplier added
        whole += _RELAXATION * (damp(pull + 2 * x - whole) - x)
        shrunk = whole - whole.clip(-threshold, threshold) if has_kinks else whole
        x = np.minimum(np.maximum(shrunk, lower), upper)
    found = np.where(x == lower, -np.inf, np.where(x == upper, np.inf, x * unit))
    found = np.clip(found, penalty.lower, penalty.upper)
    return np.where(np.isfinite(found), found, np.clip(0.0, penalty.lower, penalty.upper))
