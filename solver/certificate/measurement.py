"""The figures of a point in NumPy, for any operator and penalty. `certificate` judges them."""

import numpy as np
from scipy.linalg import qr

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS, LEAST_WEIGHT
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.inverse import inverse_norm
from ssnfit.solver.linear.system import NewtonSystem, Unsolvable
from ssnfit.solver.linear.ways import face_system
from ssnfit.solver.model.instance import Instance, Run

_DEPENDENT = 1e-14  # a column this near the others' span is in it, as for the exact method
_MOST_QR_ENTRIES = 2**24


@np.errstate(all="ignore")
def measure(
    problem: Instance,
    x: Floats,
    residual: Floats,
    n_samples: int,
    correlation: Floats | None = None,
) -> Floats:
    """What the coefficients and their residual show by themselves."""
    correlation = problem.A.transposed_times(residual) if correlation is None else correlation
    figures = np.zeros(c.N_FIGURES)
    excess = problem.penalty.excess(x, correlation - problem.curvature * x) / problem.norms
    at_rest = (x == 0) & (excess <= -c.CLEAR_MARGIN * problem.target_norm)
    moving = problem.penalty.complete(np.flatnonzero(~at_rest))  # the rest add nothing
    phi, metric = problem.penalty.restrict(moving), problem.scale[moving] ** 2
    x, correlation, excess = x[moving], correlation[moving], excess[moving]
    lam, norms = problem.curvature[moving], problem.norms[moving]

    misfit, ridge_cost = 0.5 * float(residual @ residual), 0.5 * float(lam @ x**2)
    objective, magnitude = (
        misfit + ridge_cost + phi.value(x),
        problem.target_norm + norms @ np.abs(x),
    )
    worst, miss = excess.max(initial=0.0), x - phi.prox(metric * x + correlation - lam * x, metric)
    c.record_fit(figures, objective, problem.target_norm, magnitude, metric @ miss**2, worst)
    figures[c.SQUARED_ERROR] = np.sum(residual[:n_samples] ** 2)

    gap, shrink = phi.gap(x, correlation, lam), phi.dual_scale(correlation)
    if 0 < shrink < 1:
        gap = min(
            gap, c.shrunk_loss_gap(misfit, shrink, True) + phi.gap(x, shrink * correlation, lam)
        )
    figures[c.DUALITY_GAP] = gap

    noise = c.correlation_noise(misfit, magnitude, problem.gram_rounding)
    doubt = (excess + noise) * norms
    doubtful = doubt > 0
    resolved = c.resolves_penalty(noise * norms, phi.firmness(), lam, objective)[doubtful].all()
    distance = np.sum(doubt[doubtful] ** 2 / lam[doubtful])
    c.record_bounds(figures, resolved, distance, worst + noise, misfit, ridge_cost)
    return figures


def examine(problem: Instance, x: Floats, run: Run, figures: Floats) -> None:
    """Tighten the figures by what an accurate Newton step along the face would still change."""
    A, phi, residual = problem.A, problem.penalty, problem.b - problem.A.times(x)
    # Columns that others can stand in for are held back, so that the step is one of the many.
    weight, redundant = np.full(x.size, LEAST_WEIGHT), _redundant(problem, x)
    weight[redundant] = 1.0
    try:
        system, step = face_system(problem, x, run, weight), np.zeros(x.size)
        active = system.jacobian.active
        norms = np.sqrt(problem.squared_norms + problem.curvature)
        inverse, weakest = inverse_norm(_solve, system, norms[active], LEAST_WEIGHT)
        violation = phi.violation(x, problem.slope(x))
        step[active] = system.solve_primal(violation[active], 1e-6)
    except Unsolvable:
        return
    # The step's residual is a feasible dual point only if it draws no other column in.
    dual = residual - A.times(step)
    slope = A.transposed_times(dual) - problem.curvature * (x + step)
    entering = np.delete(phi.excess(x, slope) / problem.norms, active).max(initial=0.0)
    misfit, strain = float(np.linalg.norm(residual)), np.abs(norms * step)[redundant]
    if not c.sees_weakest(LEAST_WEIGHT, inverse):
        if _is_one_of_many(problem, x, system, weakest / norms[active], misfit):
            figures[c.COEFFICIENT_ERROR] = 0.0
    elif entering <= 4 * EPS * misfit and (strain <= 10 * _DEPENDENT * misfit).all():
        change, length = np.linalg.norm(norms * step), float(np.linalg.norm(problem.norms * x))
        unseen = problem.gram_rounding * figures[c.MAGNITUDE]
        unseen += float(np.linalg.norm(phi.bend(x, step) / problem.norms))
        moved = c.residual_shift(float(violation @ step), unseen, active.size, inverse)
        c.record_step(figures, moved, change + unseen * inverse, length, inverse, misfit)


def _redundant(problem: Instance, x: Floats) -> Integers:
    """Free columns with no curvature that lie in the span of others like them."""
    flat: Integers = problem.penalty.flat_columns()
    flat = flat[problem.curvature[flat] == 0]
    if flat.size < 2 or problem.gram_rounding:
        return np.empty(0, np.int64)
    flat = np.intersect1d(flat, problem.penalty.jacobian(x, problem.squared_norms).active)
    if not 0 < flat.size * problem.b.size <= _MOST_QR_ENTRIES:
        return np.empty(0, np.int64)
    triangle, order = qr(problem.A.block(flat) / problem.norms[flat], mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)
    return np.asarray(flat[order[rank:]])


def _is_one_of_many(
    problem: Instance, x: Floats, system: NewtonSystem, weakest: Floats, misfit: float
) -> bool:
    """Whether x solves a lasso whose active columns are dependent, as A itself shows them to be."""
    if problem.curvature.any() or problem.gram_rounding or not problem.penalty.value(x):
        return False
    image = float(np.linalg.norm(system.columns.times(weakest)))
    return c.is_one_of_many(image, problem.kkt_relative(x) * problem.target_norm / misfit)


def _solve(system: NewtonSystem, rhs: Floats) -> Floats:
    return system.solve_primal(rhs, 1e-4 / rhs.size**0.5)
