"""PSSN's half of a Newton step: the active set of Ψ(x) = x − prox(x − ∇f(x)), and Armijo on ‖Ψ‖².

‖Ψ‖² is not smooth, so the search can fail. That is reported, never hidden.
"""

import numpy as np

from ssnfit.solver.base.jit.decorators import Pieces, kernel
from ssnfit.solver.methods.semismooth.subproblem import Iterate, Subproblem
from ssnfit.solver.model.penalties.coordinate import prox
from ssnfit.solver.model.penalties.pieces import piece_of

_DECREASE = 1e-4  # the paper's ϱ
_HALVINGS = 50


@kernel
def primal_pieces(problem: Subproblem, iterate: Iterate) -> Pieces:
    x, correlation, threshold, ridge = (
        iterate.x,
        iterate.correlation,
        problem.threshold,
        problem.ridge,
    )
    lower, upper, scale = problem.lower, problem.upper, problem.scale
    pieces = np.empty(x.size, np.int8)
    for k in range(x.size):
        metric = scale[k] * scale[k]  # a unit step in standardized coefficients
        moved = correlation[k] + (metric - ridge[k]) * x[k]
        pieces[k] = piece_of(moved, threshold[k], metric, lower[k], upper[k])
    return pieces


@kernel
def armijo_step(problem: Subproblem, iterate: Iterate, endpoint: Iterate) -> float:
    """0 if no step lowers the merit."""
    start, step = _merit(problem, iterate, endpoint, 0.0), 1.0
    for _ in range(_HALVINGS):
        if _merit(problem, iterate, endpoint, step) <= (1.0 - 2.0 * _DECREASE * step) * start:
            return step
        step *= 0.5
    return 0.0


@kernel
def _merit(problem: Subproblem, iterate: Iterate, endpoint: Iterate, step: float) -> float:
    near, far, near_correlation, far_correlation = (
        iterate.x,
        endpoint.x,
        iterate.correlation,
        endpoint.correlation,
    )
    threshold, ridge, scale = problem.threshold, problem.ridge, problem.scale
    lower, upper, total = problem.lower, problem.upper, 0.0
    for k in range(near.size):
        x, metric = near[k] + step * (far[k] - near[k]), scale[k] * scale[k]
        moved = (
            near_correlation[k]
            + step * (far_correlation[k] - near_correlation[k])
            + (metric - ridge[k]) * x
        )
        miss = x - prox(moved, threshold[k], metric, lower[k], upper[k])
        total += metric * miss * miss
    return total
