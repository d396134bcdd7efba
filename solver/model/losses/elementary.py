"""The functions that a row's formula may call beside arithmetic, `abs` and `pick`.

NumPy runs these on arrays. `compiled.py` has stand-ins that vectorize in a compiled loop.
"""

import numpy as np

from ssnfit.solver.model.penalties.coordinate import Reals

LEAST_EXPONENT, LARGEST_EXPONENT = -300.0, 400.0  # so that products neither vanish nor overflow


def exp(x: Reals) -> Reals:
    return np.exp(np.clip(x, LEAST_EXPONENT, LARGEST_EXPONENT))


def expm1(x: Reals) -> Reals:
    return np.expm1(np.minimum(x, LARGEST_EXPONENT))


def log1p(x: Reals) -> Reals:
    """For x from 0 to 1."""
    return np.log1p(x)
