"""SSNAL, as in the paper's Remark 2: a proximal-point loop whose subproblems are DSSN's.

The term ‖x − xᵏ‖²/2σ gives every coefficient curvature, so this solves the lasso, least squares
and problems with unpenalized columns. It is taken in columns of length 1, to be free of units.
"""

from dataclasses import replace

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.certificate.rules import SOLVED
from ssnfit.solver.methods.dssn import dssn
from ssnfit.solver.methods.refinement import refine
from ssnfit.solver.model.instance import Instance, Run

_SIGMAS = (1e2, 1e3, 3e4, 1e6, 1e7, 1e8, 1e8, 1e9, 1e9, 1e9)


def ssnal(problem: Instance, x: Floats, run: Run) -> tuple[Floats, int]:
    """The solution from x, and how the method ended."""
    run.used_proximal = True
    for sigma in _SIGMAS:
        weight = problem.squared_norms / sigma
        subproblem = replace(problem, curvature=problem.curvature + weight)
        x, status = dssn(subproblem, x, run, tilt=weight * x)
        if status != SOLVED:
            return x, status
        # Once the active set is right, a Newton step with no proximal term ends the loop.
        x, left = refine(problem, x, run)
        if left <= run.aim:
            break
    return x, SOLVED
