"""Where a path begins: the model with every penalized coefficient at rest."""

from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.progress import unheard
from ssnfit.solver.certificate.rules import CLEAR_MARGIN
from ssnfit.solver.model.penalties.coordinate import optimal_slopes
from ssnfit.solver.model.penalties.fixed_sum import can_reach
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.path.solve import solve_path

_TIE = 1e-9  # weights this near are equal but for rounding, as of columns that were standardized


def largest_correlation(problem: Problem) -> float:
    """‖Aᵀb‖∞ of the problem as solved."""
    return float(np.max(np.abs(problem.loss.correlation) / problem.scale))


def least_l1_that_zeroes(problem: Problem) -> float:
    """The largest correlation of a penalized column, once the unpenalized ones are fitted.

    Where a sum keeps the coefficients from rest, it is the least l1 that leaves their ℓ1 term as
    small as it can be. For a sum of 1, that is where the first would turn negative.
    """
    loss, x = problem.loss, np.zeros(problem.n_features)
    correlation, (lower, upper) = loss.correlation, null_bounds(problem)
    if lower.any() or upper.any():
        held = null_spec(problem.spec, lower, upper)
        null = solve_path(Problem(loss, held), np.zeros(1), np.zeros(1), [None], 1, unheard)
        fitted, x[null.indices] = loss.operator.take(null.indices).times(null.values), null.values
        correlation = loss.operator.transposed_times(loss.targets[0] - fitted)
    return least_l1_that_holds(problem, x, correlation)


def null_spec(spec: Spec, lower: Floats, upper: Floats) -> Spec:
    """The fit within `null_bounds`, whatever the caller's start, method and limit of steps."""
    return replace(
        spec,
        lower=lower,
        upper=upper,
        tikhonov=None,
        groups=None,
        penalty=None,
        criteria=False,
        max_gap=None,
        method="auto",
        max_iterations=max(spec.max_iterations, 200),
        nearest_start=None,
    )


def null_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """The bounds within which the ℓ1 term is least. A sum is met by the cheapest columns."""
    weight, resting, total = problem.l1_weight, problem.resting, problem.spec.sum_to
    lower = np.where(weight > 0, resting, problem.lower)
    upper = np.where(weight > 0, resting, problem.upper)
    if total is None or can_reach(total, lower, upper):
        return lower, upper
    need = total - resting.sum()
    ends, order = problem.upper if need > 0 else problem.lower, np.argsort(weight)
    room = np.cumsum(np.abs(ends - resting)[order])
    dearest = weight[order[np.searchsorted(room, min(abs(need), room[-1]))]]
    near = np.where(weight < (1 - _TIE) * dearest, ends, resting)
    far = np.where(weight <= (1 + _TIE) * dearest, ends, resting)
    return np.minimum(near, far), np.maximum(near, far)


def least_l1_that_holds(problem: Problem, x: Floats, correlation: Floats) -> float:
    """For the best x within `null_bounds`, and its correlations."""
    if problem.spec.sum_to is None or problem.spec.groups or problem.spec.penalty:
        return problem.penalty(1.0).least_multiple(correlation)
    least, most = optimal_slopes(x, problem.l1_weight, problem.lower, problem.upper)
    can_rise, can_fall = np.flatnonzero(most < np.inf), np.flatnonzero(least > -np.inf)
    l1 = 0.0
    # Raise l1 until no pair gains by a trade. The worst pair's gain is convex in it.
    while can_rise.size and can_fall.size:
        up = can_rise[np.argmax(correlation[can_rise] - l1 * most[can_rise])]
        down = can_fall[np.argmin(correlation[can_fall] - l1 * least[can_fall])]
        cost, gain = most[up] - least[down], correlation[up] - correlation[down]
        noise = CLEAR_MARGIN * problem.norm[[up, down]].max() * problem.target_norms[0]
        if not (gain > noise and cost > 4 * _TIE * abs(most[up]) and gain / cost > l1):
            break
        l1 = float(gain / cost)
    return l1
