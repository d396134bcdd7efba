"""A first guess at a large support in sparse data, where a sweep costs far less than a pivot."""

import numpy as np

from ssnfit.solver.base.jit.decorators import Vector, entry
from ssnfit.solver.model.matrices.columns import Columns
from ssnfit.solver.model.penalties.coordinate import prox
from ssnfit.solver.model.penalties.pieces import PenaltyWeights

_SWEEPS_OF_THE_SUPPORT = 12  # for each sweep of all the columns


@entry
def descend(
    columns: Columns,
    penalty: PenaltyWeights,
    target: Vector,
    l1: Vector,
    l2: float,
    large: float,
    x: Vector,
) -> None:
    """From x = 0, a round of coordinate descent at each l1 in turn. The columns are sparse.

    The last l1 is repeated only for a support that is `large`.
    """
    indptr, rows, values, centre = columns.indptr, columns.rows, columns.values, columns.centre
    l1_weight, l2_weight, norm = penalty.l1_weight, penalty.l2_weight, penalty.norm
    lower, upper, weights = penalty.lower, penalty.upper, columns.root_weights**2
    # The residual is weighted once more, and the share of it that centring adds is kept apart.
    residual, centring, total_weight = target * columns.root_weights, 0.0, weights.sum()
    order = np.empty(x.size, np.int64)
    for strength in l1:
        size = x.size
        for j in range(size):
            order[j] = j
        for _ in range(1 + _SWEEPS_OF_THE_SUPPORT):
            kept = 0
            for j in order[:size]:
                square = norm[j] * norm[j]
                correlation = square * x[j] + centring * centre[j] * total_weight
                for at in range(indptr[j], indptr[j + 1]):
                    correlation += values[at] * residual[rows[at]]
                threshold, curvature = strength * l1_weight[j], square + l2 * l2_weight[j]
                best = prox(correlation, threshold, curvature, lower[j], upper[j])
                if best != x[j]:
                    change, x[j] = best - x[j], best
                    centring += change * centre[j]
                    for at in range(indptr[j], indptr[j + 1]):
                        residual[rows[at]] -= change * values[at] * weights[rows[at]]
                order[kept] = j
                kept += best != 0.0
            size = kept
        if strength == l1[-1] and size < large:
            break
