"""The strengths of a path in the data's units."""

import numpy as np

from ssnfit.options import USUAL_MIN_RATIO
from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.selection.ending.pilot import last_ratio

_FIRST_RIDGE_DF = 0.01  # at most


def strengths_of(fit: Fitter, threads: int) -> tuple[Floats, Floats]:
    problem, strengths = fit.problem, fit.spec.strengths
    if strengths.unit == "fraction":
        return strengths.l1 * fit.largest_correlation(), strengths.l2.copy()
    if strengths.grid is None:
        unit = problem.loss.total_weight if strengths.unit == "weight" else 1.0
        return strengths.l1 * unit, strengths.l2 * unit

    l1, l2, last = _ridge_ends(fit) if strengths.l1_ratio == 0 else _sparse_ends(fit)
    if strengths.grid.min_ratio is not None:
        last = strengths.grid.min_ratio
    elif strengths.grid.for_cv:
        last = last_ratio(fit, l1, l2, last, threads)
    steps = last ** np.linspace(0, 1, strengths.grid.points)
    return l1 * steps, l2 * steps


def _sparse_ends(fit: Fitter) -> tuple[float, float, float]:
    """The first l1 and l2, and the usual ratio of the last to the first."""
    l1, ratio = fit.least_l1_that_zeroes(), fit.spec.strengths.l1_ratio
    if fit.spec.sum_to and ratio != 1 and fit.spec.prior is None and fit.spec.l1_matrix is None:
        return _ends_with_sum(fit, l1, abs(fit.spec.sum_to))
    l1 = l1 or 1.0  # any will do if nothing can enter
    if ratio is None:
        # l1 has the target's unit and l2 has none, so only this mixture is free of that unit.
        return l1, l1 / fit.target_unit(), USUAL_MIN_RATIO
    return l1, l1 * (1 - ratio) / max(ratio, 1e-100), USUAL_MIN_RATIO


def _ends_with_sum(fit: Fitter, least_l1: float, size: float) -> tuple[float, float, float]:
    """No strength zeroes such coefficients. The ridge leads from even shares to the best fit.

    The path also spans the values of l1 that change anything, of which the simplex has none.
    """
    spec, (_, first, last) = fit.spec, _ridge_ends(fit)
    if (ratio := spec.strengths.l1_ratio) is not None:
        l1_per_l2 = ratio / (1 - ratio)
    elif spec.has_constant_l1:
        l1_per_l2 = 0.0
    else:  # the coefficients' unit is the sum's, and the target's once they are standardized
        l1_per_l2 = fit.target_unit() if spec.standardize else size
    end = first * last
    if least_l1 and l1_per_l2:
        first, end = (
            max(first, least_l1 / l1_per_l2),
            min(end, USUAL_MIN_RATIO * least_l1 / l1_per_l2),
        )
    return l1_per_l2 * first, first, end / first


def _ridge_ends(fit: Fitter) -> tuple[float, float, float]:
    """Ridge acts on the eigenvalues of AᵀA: start far above their sum, end far below their mean."""
    problem = fit.problem
    penalized, gamma = (problem.l2_weight > 0) & ~problem.spec.left_out, problem.spec.tikhonov
    squares = problem.loss.operator.squared_norms * fit.typical_curvature()
    trace = float(np.sum(squares[penalized] / problem.l2_weight[penalized]))
    if gamma is not None:
        trace /= float(np.vecdot(gamma.data, gamma.data)) / problem.n_features or 1.0
    rank = min(np.count_nonzero(problem.spec.weights), np.count_nonzero(penalized) or 1)
    return 0.0, (trace or 1.0) / _FIRST_RIDGE_DF, USUAL_MIN_RATIO * _FIRST_RIDGE_DF / float(rank)
