"""Newton steps along the face of x, taken in x itself, so that nothing is divided by λ."""

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import LEAST_WEIGHT
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.linear.ways import face_system
from ssnfit.solver.model.instance import Instance, Run

_MOST_STEPS = 4
_WEIGHT = 100 * LEAST_WEIGHT  # enough for Cholesky to cope with dependent columns


def refine(problem: Instance, x: Floats, run: Run) -> tuple[Floats, float]:
    """The best point found, and its kkt_relative."""
    violation = problem.penalty.violation(x, problem.slope(x))
    left = problem.relative(violation)
    try:
        for _ in range(_MOST_STEPS):
            if left <= 0.01 * run.aim:
                break
            system, moved = face_system(problem, x, run, _WEIGHT), x.copy()
            active = system.jacobian.active
            moved[active] += system.solve_primal(violation[active], 1e-6)
            if not problem.penalty.keeps_face(x, moved, problem.squared_norms):
                break
            violation = problem.penalty.violation(moved, problem.slope(moved))
            before, after = left, problem.relative(violation)
            if after < before:
                x, left = moved, after
            if not after < 0.5 * before:
                break
    except Unsolvable:
        pass
    return x, left
