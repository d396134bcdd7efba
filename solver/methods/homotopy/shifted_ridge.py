"""Solves for one ridge term on a homotopy whose tableau holds another.

The difference moves to the right-hand side, taken at an anchor. The answer is the anchor that
gives itself back, which Anderson's mixing finds in about as many steps as conjugate gradients.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.linear.cholesky import inverse_factor
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.linear.tableau import Tableau, square_of
from ssnfit.solver.linear.traces import Trace
from ssnfit.solver.methods.homotopy.pivoting import Homotopy
from ssnfit.solver.model.instance import Instance

_MOST_ITERATIONS, _MIXED = 80, 8
# An exact trace needs a factor of its own. Past the first size that costs more than the point did.
_LARGEST_CHEAP_TRACE, _LARGEST_EXACT_TRACE = 300, 1000


def settle(
    homotopy: Homotopy, problem: Instance, anchor: Floats, aim: float
) -> list[tuple[float, float, int]]:
    """Bring the homotopy to this problem's solution. Returns a step for each change of pieces."""
    extra, steps = problem.curvature - homotopy.tableau.curvature, []
    solutions: list[Floats] = []
    misses: list[Floats] = []
    for _ in range(_MOST_ITERATIONS):
        pivots = homotopy.move(-extra * anchor, problem.penalty.firmness())
        miss = extra * (homotopy.x - anchor)  # which is the violation
        left = problem.relative(miss)
        if pivots or not misses:
            steps.append((left, 1.0, int(homotopy.tableau.is_basic.sum())))
        if left <= aim:
            return steps
        solutions, misses = [*solutions, homotopy.x][-_MIXED:], [*misses, miss][-_MIXED:]
        anchor = homotopy.x
        if len(misses) > 1:
            differences = np.diff(misses, axis=0)
            scale = 1 / (np.linalg.norm(differences, axis=1) + aim * problem.target_norm)
            mixture = scale * np.linalg.lstsq(differences.T * scale, miss, rcond=1e-8)[0]
            anchor = anchor - mixture @ np.diff(solutions, axis=0)
    raise Unsolvable


def hat_trace(tableau: Tableau, gram: Floats, curvature: Floats, chooses_by_it: bool) -> Trace:
    """The trace of the hat matrix at this ridge term."""
    basic, size = tableau.is_basic, int(tableau.is_basic.sum())
    largest = _LARGEST_EXACT_TRACE if chooses_by_it else _LARGEST_CHEAP_TRACE
    if size <= largest and not np.array_equal(curvature, tableau.curvature):
        inverse = inverse_factor(square_of(gram, np.flatnonzero(basic), curvature).T)
        if inverse is None:
            raise Unsolvable
        return Trace(size - float(curvature[basic] @ np.vecdot(inverse, inverse)))
    shrinkage, extra = float(curvature @ tableau.inverse_diagonal()), curvature - tableau.curvature
    if not extra.any():
        return Trace(size - shrinkage)
    # That is exact for the tableau's own ridge term. One random probe gives the ratio to this one.
    root, share = basic * np.sqrt(curvature), extra.sum() / curvature.sum()
    probe = np.random.default_rng(0).choice([-1.0, 1.0], basic.size)
    image = -root * tableau.times(root * probe)
    matrix = LinearOperator(
        gram.shape, lambda v: v - share * root * tableau.times(root * v), dtype=float
    )
    solution = cg(matrix, probe, rtol=0.03)[0]
    wanted = -root * tableau.times(root * solution)
    residual = probe - solution - share * wanted  # with it, the solve's error is of second order
    ratio = float((image @ solution + wanted @ residual) / (image @ probe))
    # The probe's variance is at most twice the sum of squares of what the ratio leaves.
    error = np.sqrt(2) * np.linalg.norm(wanted - ratio * image) / (image @ probe)
    return Trace(size - shrinkage * ratio, shrinkage * float(error + 0.03**2))
