"""Hands the points that an engine could not prove to the slower, stabler active-set method."""

import time
from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.measurement import measure
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.certificate.sum_measurement import measure_sum
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.exact.active_set import Exact, TooLarge, active_set
from ssnfit.solver.methods.exact.nonnegative import by_lawson_hanson
from ssnfit.solver.methods.numpy_engine import new_run
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.problem import Problem

_USUAL_ITERATIONS = 200  # a caller who allows fewer wants an early end
_FAR = 1e8  # the terms of Ax, over ‖b‖: half the digits have cancelled


def prove(
    problem: Problem, points: Points, l1: Floats, l2: Floats, first_target: int = 0
) -> Points:
    """Points that stay unproved are left as they were, with the reason as their status.

    The method knows bounds, ℓ1, groups and a sum. Under another penalty the engine's word is last.
    """
    spec, figures = problem.spec, points.figures.T
    wanted = ~points.converged(spec.tol)
    if not np.count_nonzero(wanted):
        return points
    if spec.max_iterations < _USUAL_ITERATIONS:
        wanted &= (figures[c.STATUS] != c.OUT_OF_STEPS) | (figures[c.KKT_RELATIVE] <= spec.tol)
    if spec.method == "pssn":  # its failures are its own to report
        wanted &= figures[c.STATUS] == c.SOLVED
    last_target = len(problem.target_norms) - 1
    return points.replacing(
        {
            at: _solve_from_best_start(
                problem,
                points.part(at, at + 1),
                l1[at],
                l2[at],
                min(first_target + at, last_target),
            )
            for at in np.flatnonzero(wanted).tolist()
        }
    )


def _solve_from_best_start(
    problem: Problem, point: Points, l1: float, l2: float, target: int
) -> Points:
    """A start may be far out along dependent columns, where its own rounding would excuse it."""
    found = _solve(problem, point, l1, l2, target)
    figures = found.figures[0]
    is_far = figures[c.MAGNITUDE] > _FAR * problem.target_norms[target]
    is_rounded = figures[c.DUALITY_GAP] > c.OBJECTIVE_TOLERANCE * figures[c.OBJECTIVE]
    if not (is_far and is_rounded and problem.spec.sum_to is None):
        return found
    resting = problem.resting[point.indices]
    again = _solve(problem, replace(point, values=resting), l1, l2, target)
    is_better = again.figures[0, c.OBJECTIVE] < figures[c.OBJECTIVE]
    return again if is_better and again.figures[0, c.ROUTE] == Route.EXACT else found


@np.errstate(all="ignore")
def _solve(problem: Problem, point: Points, l1: float, l2: float, target: int) -> Points:
    began, loss, run = time.perf_counter(), problem.loss, new_run(problem.spec)
    instance, x = problem.instance(l1, l2, target), np.zeros(problem.n_features)
    x[point.indices] = point.values
    assert loss.raw_targets is not None
    x, dual = by_lawson_hanson(instance) or (x, None)
    try:
        if dual is None:
            exact = active_set(instance, problem.padded(loss.raw_targets[target]), x, run)
        else:
            intercept = loss.target_means[target] - loss.operator.centre @ x
            exact = Exact(x, intercept, instance.b - instance.A.times(x), dual)
    except (TooLarge, Unsolvable) as error:
        figures = point.figures.copy()
        if figures[0, c.STATUS] == c.SOLVED and isinstance(error, TooLarge):
            figures[0, c.STATUS] = c.TOO_LARGE
        return replace(point, figures=figures)

    if not isinstance(instance.penalty, FixedSum):
        figures = measure(instance, exact.x, exact.residual, problem.n_rows)
    elif instance.penalty.is_met(exact.x):
        figures = measure_sum(instance, exact.x, exact.residual, problem.n_rows, None, 0.0)
    else:
        return point
    figures[c.SUBOPTIMALITY], figures[c.COEFFICIENT_ERROR] = 0.0, exact.error  # but for rounding x
    gap = 0.5 * np.sum((exact.residual - exact.dual) ** 2)
    figures[c.DUALITY_GAP] = min(figures[c.DUALITY_GAP], gap)
    figures[c.INTERCEPT] = exact.intercept - (loss.mean - loss.operator.centre) @ exact.x
    if dual is not None and not l2:
        figures[c.HAT_TRACE] = np.count_nonzero(x)  # the free columns are independent
    every, seconds = np.arange(x.size), time.perf_counter() - began
    return Points.single(figures, every, exact.x, run.trace, seconds).after(point).by(Route.EXACT)
