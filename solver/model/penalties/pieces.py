"""The separable penalty for kernels: its weights, its pieces, and its formulas compiled.

The minimiser of penalty − correlation·x is piecewise linear in the correlation, and the piece that
it lies on is the generalized Jacobian of the paper.
"""

from ssnfit.solver.base.jit.decorators import PerColumn, Record, Vector, kernel, share
from ssnfit.solver.model.penalties import coordinate
from ssnfit.solver.model.penalties.coordinate import clip

# A coefficient is free on the pieces ±1, which are also its sign in the Newton equation.
AT_LOWER, NEGATIVE, AT_ZERO, POSITIVE, AT_UPPER = range(-2, 3)

share(
    coordinate,
    pick=lambda condition, if_true, if_false: if_true if condition else if_false,
    clip=lambda x, lower, upper: min(max(x, lower), upper),
)


class PenaltyWeights(Record):
    """For every column, in the data's units: standardizing scales the weights, not the matrix."""

    l1_weight: PerColumn
    l2_weight: PerColumn
    lower: PerColumn
    upper: PerColumn
    scale: PerColumn  # what standardizing divides the column by
    norm: Vector  # ‖aⱼ‖ with any Tikhonov rows; never 0


@kernel
def piece_of(
    correlation: float, threshold: float, curvature: float, lower: float, upper: float
) -> int:
    shrunk = correlation - clip(correlation, -threshold, threshold)
    if shrunk >= curvature * upper:
        return AT_UPPER
    if shrunk <= curvature * lower:
        return AT_LOWER
    if shrunk > 0.0 or threshold == 0.0:  # with no threshold there is no kink at zero
        return POSITIVE
    return NEGATIVE if shrunk < 0.0 else AT_ZERO


@kernel
def piece_at(x: float, threshold: float, lower: float, upper: float) -> int:
    """The piece on which the coefficient x lies."""
    if x >= upper:
        return AT_UPPER
    if x <= lower:
        return AT_LOWER
    if x > 0.0 or threshold == 0.0:
        return POSITIVE
    return NEGATIVE if x < 0.0 else AT_ZERO
