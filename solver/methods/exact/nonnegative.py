"""Small nonnegative least squares with nearly dependent columns, as in fitting decays.

The Gram matrix cannot tell such columns apart, so the engines end far from the right face, and the
active set would need dozens of steps. SciPy's compiled method works on QR and finds it at once.
"""

from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.linear.accurate import accurate_product, row_rounding
from ssnfit.solver.linear.qr import InColumns
from ssnfit.solver.model.instance import Instance
from ssnfit.solver.model.penalties.separable import Separable

_MOST_ENTRIES = 2**18
_STEPS_PER_COLUMN = 30
_SETTLED = 1e-6  # of the dual point: what refinement may still change


class Candidate(NamedTuple):
    x: Floats
    dual: Floats | None  # the residual that proves x, if one does


def by_lawson_hanson(problem: Instance) -> Candidate | None:
    """None for any other kind of problem, and if SciPy gives up."""
    penalty, (m, n), ridged = problem.penalty, problem.A.shape, np.flatnonzero(problem.curvature)
    if type(penalty) is not Separable or (m + ridged.size) * n > _MOST_ENTRIES:
        return None
    usable = np.flatnonzero(penalty.upper)
    if penalty.threshold.any() or penalty.lower.any() or np.isfinite(penalty.upper[usable]).any():
        return None
    from scipy.optimize import nnls  # slow to import

    ridge = np.sqrt(problem.curvature[ridged, None]) * (ridged[:, None] == usable)
    matrix, x = np.vstack([problem.A.block(usable), ridge]), np.zeros(n)
    target, norms = np.append(problem.b, np.zeros(ridged.size)), problem.norms[usable]
    try:
        scaled = matrix / norms, target / problem.target_norm
        found = nnls(*scaled, maxiter=_STEPS_PER_COLUMN * n)[0] if usable.size else np.empty(0)
    except (RuntimeError, ValueError):
        return None
    x[usable], dual = _refine_and_prove(matrix, target, found * (problem.target_norm / norms))
    return Candidate(x, None if dual is None else dual[:m])


def _refine_and_prove(matrix: Floats, target: Floats, start: Floats) -> Candidate:
    """x is proved if it is the solution for a target that differs only by each row's rounding."""
    x = start.copy()
    while True:  # where the fit is exact, SciPy leaves coefficients that are only rounding
        columns = matrix[:, free := np.flatnonzero(x)]
        factor = InColumns(columns, np.zeros(free.size))
        dual, move = factor.solve(target - columns @ x[free], np.zeros(free.size))
        x[free] = np.maximum(x[free] + move, 0.0)
        if x[free].all():
            break
    if factor.independent.size < free.size:
        return Candidate(start, None)
    rounding = row_rounding(columns, x[free], target)
    if (np.abs(target - columns @ x[free]) <= rounding).all():
        return Candidate(x, np.zeros(target.size))

    change, move = factor.solve(np.zeros(target.size), -accurate_product(columns.T, dual))
    x[free] += move
    dual += change
    noise = EPS * (2 + np.sqrt(target.size)) * (np.abs(dual) @ np.abs(matrix))
    is_proved = (
        np.linalg.norm(change) <= _SETTLED * np.linalg.norm(dual)
        and (x[free] > 0).all()
        and (np.abs(target - columns @ x[free] - dual) <= rounding).all()
        and np.delete(dual @ matrix <= -noise, free).all()
    )
    return Candidate(x, dual) if is_proved else Candidate(start, None)
