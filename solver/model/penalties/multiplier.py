"""The scalar root that a fixed sum needs: its multiplier, which shifts every slope alike."""

from collections.abc import Callable

import numpy as np

from ssnfit.solver.base.rounding import EPS

_MOST_PROBES = 400  # a handful will do, unless the columns' units are far apart
_GROWTH = 8.0


def falling_root(
    probe: Callable[[float], tuple[float, float]], start: float, steepest: float
) -> float:
    """Where a falling, piecewise smooth function meets zero, by Newton's method in a bracket.

    `probe` gives the value, as 0 if only rounding is left, and the rate of its fall, which is at
    most `steepest`. The point returned is the last that was probed.
    """
    low, high, stride, guess = -np.inf, np.inf, 1.0, start
    for _ in range(_MOST_PROBES):
        at = guess
        value, rate = probe(at)
        if not abs(value) > 0:
            break
        low, high = (at, high) if value > 0 else (low, at)
        if rate:
            guess = at + value / rate
            if abs(guess - at) <= EPS * abs(at):
                break
        else:  # on a level stretch
            stride *= _GROWTH
            guess = at + stride * np.copysign(max(abs(value) / steepest, EPS * abs(at)), value)
        if not low < guess < high:
            guess = 0.5 * (low + high)
            if not low < guess < high:
                break
    return at
