"""Degrees of freedom at an image's size, by Hutchinson's estimate of the hat matrix's trace."""

import numpy as np

from ssnfit.solver.base.arrays import Integers
from ssnfit.solver.base.rounding import LEAST_WEIGHT
from ssnfit.solver.methods.imaging.quadratic import Quadratic
from ssnfit.solver.methods.imaging.system import Systems

# A probe's variance is at most twice the trace, so this sum over the probes leaves 2%.
_ENOUGH = 5000
_MOST_PROBES = 64
_MOST_PIXELS_PROBED = 2**21  # but always one probe
_ACCURACY = 0.05  # of a solve. The estimate's own error is about its square
_MOST_PRODUCTS = 400


@np.errstate(all="ignore")
def estimate_freedom(quadratic: Quadratic, free: Integers, is_level_free: bool) -> float:
    """NaN if the systems are too ill-conditioned. Fixed probes keep it smooth along a path."""
    if not free.size:
        return 0.0
    systems = Systems(quadratic)
    systems.ignores_level = is_level_free
    operator, system = quadratic.misfit.operator, systems.on(free, LEAST_WEIGHT)
    random, samples = np.random.default_rng(0), list[float]()
    most = min(_MOST_PROBES, max(_MOST_PIXELS_PROBED // max(operator.shape), 1))
    while sum(samples) < _ENOUGH and len(samples) < most:
        right = operator.transposed_times(2.0 * random.integers(2, size=operator.shape[0]) - 1)[
            free
        ]
        answer, is_solved = system.solve(right, _ACCURACY, _MOST_PRODUCTS)
        if not is_solved:
            return np.nan
        samples.append(float(right @ answer))
    return min(float(np.mean(samples)), free.size)
