"""Degrees of freedom at an image's size, by Hutchinson's estimate of the hat matrix's trace."""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import LEAST_WEIGHT
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.linear.traces import Trace, estimate_trace
from ssnfit.solver.methods.imaging.quadratic import Quadratic
from ssnfit.solver.methods.imaging.system import Systems

_MOST_PROBES = 64
_MOST_PIXELS_PROBED = 2**21  # but always one probe
_FIRST_ACCURACY, _TIGHTER = 0.03, 5
_BIAS = 0.005  # the share of a trace that solves may leave out
_MOST_PRODUCTS = 400


@np.errstate(all="ignore")
def estimate_freedom(quadratic: Quadratic, free: Integers, is_level_free: bool) -> Trace | None:
    """None if the systems are too ill-conditioned."""
    if not free.size:
        return Trace(0.0)
    systems = Systems(quadratic)
    systems.ignores_level = is_level_free
    operator, system = quadratic.misfit.operator, systems.on(free, LEAST_WEIGHT)
    most = min(_MOST_PROBES, max(_MOST_PIXELS_PROBED // max(operator.shape), 1))

    accuracy, bias = _FIRST_ACCURACY, np.inf

    def solve(right: Floats, accuracy: float) -> Floats:
        answer, is_solved = system.solve(right, accuracy, _MOST_PRODUCTS)
        if not is_solved:
            raise Unsolvable
        return answer

    def times(probe: Floats) -> Floats:
        """The first probe shows how accurate the solves must be."""
        nonlocal accuracy, bias
        right, x = operator.transposed_times(probe)[free], np.zeros(operator.shape[1])
        x[free] = solve(right, accuracy)
        while bias > _BIAS:
            better = solve(right, accuracy / _TIGHTER)
            bias, x[free] = abs(float(1 - right @ x[free] / (right @ better))), better
            accuracy /= _TIGHTER if bias > _BIAS else 1
        return operator.times(x)

    try:
        found = estimate_trace(times, operator.shape[0], aim=0.02, fewest=1, most=most)
    except Unsolvable:
        return None
    return Trace(min(found.value, free.size), found.error + _BIAS * found.value)
