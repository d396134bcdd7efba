"""Where a point with a fixed sum begins. Zero is no start, since it does not have the sum."""

from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.linear.ways import face_system
from ssnfit.solver.methods.dssn import dssn
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.penalties.fixed_sum import FixedSum

# A ridge spreads the sum over many columns. With few enough, all of them are tried at once.
_MOST_ENTRIES_AT_ONCE, _LEAST_CURVATURE, _STEPS = 2**20, 1e-9, 12


def feasible_start(problem: Instance, x: Floats, run: Run, likes_corner: bool) -> Floats:
    """From any x; one of all zeros is cold. An active set is best begun with few columns."""
    phi = problem.penalty
    if x.any() or not isinstance(phi, FixedSum):
        return phi.project(x)
    if run.method == "auto" and (found := _from_every_column(problem, run)) is not None:
        return found
    if likes_corner or problem.A.storage.size > _MOST_ENTRIES_AT_ONCE:
        return phi.corner(fit_alone(problem, phi.total))
    return phi.project(x)


def fit_alone(problem: Instance, value: float) -> Floats:
    """What each column would gain by itself, with a coefficient of this value."""
    bend = problem.A.squared_norms + problem.curvature
    gain = value * (problem.A.transposed_times(problem.b) - 0.5 * value * bend)
    return gain - abs(value) * problem.penalty.firmness()


def _from_every_column(problem: Instance, run: Run) -> Floats | None:
    """DSSN from the minimum on the face where the penalty alone is least. None if it is slow."""
    phi, curvature = problem.penalty, problem.curvature
    is_curved = (curvature >= _LEAST_CURVATURE * problem.squared_norms).all()
    if not is_curved or problem.b.size * curvature.size > _MOST_ENTRIES_AT_ONCE:
        return None
    x = phi.prox(np.zeros(curvature.size), curvature)
    try:
        system = face_system(problem, x, run, 0.0)
        free = system.jacobian.active
        x[free] += system.solve_primal(phi.violation(x, problem.slope(x))[free], 1e-6)
        x, status = dssn(problem, x, replace(run, max_iterations=min(run.max_iterations, _STEPS)))
    except Unsolvable:
        return None
    return x if status == c.SOLVED else None
