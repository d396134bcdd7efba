"""One coefficient's penalty, threshold·|x| + curvature·x²/2 on [lower, upper].

NumPy runs these formulas on arrays, and the kernels compile the same ones for numbers. So they
have no branches. A column's correlation is aⱼᵀ(b − Ax), and its slope that minus curvature·x.
"""

from typing import Any, TypeAlias

import numpy as np

Reals: TypeAlias = Any  # a number or an array


def pick(condition: Any, if_true: Reals, if_false: Reals) -> Reals:
    return np.where(condition, if_true, if_false)


def clip(x: Reals, lower: Reals, upper: Reals) -> Reals:
    return np.minimum(np.maximum(x, lower), upper)


def prox(
    correlation: Reals, threshold: Reals, curvature: Reals, lower: Reals, upper: Reals
) -> Reals:
    """The x that minimises the penalty − correlation·x."""
    return clip((correlation - clip(correlation, -threshold, threshold)) / curvature, lower, upper)


def optimal_slopes(x: Reals, threshold: Reals, lower: Reals, upper: Reals) -> tuple[Reals, Reals]:
    """The least and the greatest slope at which x is optimal."""
    least = pick(x <= lower, -np.inf, pick(x > 0.0, threshold, -threshold))
    most = pick(x >= upper, np.inf, pick(x < 0.0, -threshold, threshold))
    return least, most


def excess(x: Reals, slope: Reals, threshold: Reals, lower: Reals, upper: Reals) -> Reals:
    """How far the slope is outside its optimal range; negative inside."""
    least, most = optimal_slopes(x, threshold, lower, upper)
    return pick(least - slope > slope - most, least - slope, slope - most)


def violation(x: Reals, slope: Reals, threshold: Reals, lower: Reals, upper: Reals) -> Reals:
    """The excess where it is positive, signed as the move that would help."""
    least, most = optimal_slopes(x, threshold, lower, upper)
    return slope - clip(slope, least, most)


def fenchel_gap(
    x: Reals, correlation: Reals, threshold: Reals, curvature: Reals, lower: Reals, upper: Reals
) -> Reals:
    """penalty(x) + penalty*(correlation) − correlation·x: a share of the duality gap."""
    farthest = pick(correlation > 0.0, upper, lower)
    flat = pick(abs(correlation) > threshold, farthest, clip(0.0, lower, upper))
    best = pick(curvature > 0.0, prox(correlation, threshold, curvature, lower, upper), flat)
    gap = (x - best) * (0.5 * curvature * (x + best) - correlation)
    gap = gap + threshold * (abs(x) - abs(best))
    return pick(abs(best) == np.inf, np.inf, pick(gap < 0.0, 0.0, gap))


def dual_scale(correlation: Reals, threshold: Reals, lower: Reals, upper: Reals) -> Reals:
    """What the residual must be multiplied by for the gap to be finite without curvature."""
    unbounded = abs(pick(correlation > 0.0, upper, lower)) == np.inf
    outside = (abs(correlation) > threshold) & unbounded
    return pick(outside, (1.0 - 4e-16) * threshold / abs(correlation), 1.0)
