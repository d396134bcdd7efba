"""PSSN, the paper's Algorithm 2: semismooth Newton on the primal. Its line search can fail."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.certificate.rules import BROKE_DOWN, OUT_OF_STEPS, SOLVED
from ssnfit.solver.linear.ways import factorize
from ssnfit.solver.methods.dssn import BETA, MOST_HALVINGS, RHO
from ssnfit.solver.model.instance import Instance, Run

_SOLVE_ACCURACY = 1e-10  # for conjugate gradients


def pssn(problem: Instance, x: Floats, run: Run) -> tuple[Floats, int]:
    """The solution from x, and how the method ended."""
    A, lam, phi = problem.A, problem.curvature, problem.penalty
    metric = problem.scale**2  # the paper's unit step, taken in standardized coefficients

    def r(x: Floats, slope: Floats) -> tuple[float, Floats]:
        """The merit ‖Ψ(x)‖² (27), and the point Prox(y) = x − Ψ(x) (26)."""
        proximal = phi.prox(metric * x + slope, metric)
        return float(metric @ (x - proximal) ** 2), proximal

    slope = problem.slope(x)
    merit, proximal = r(x, slope)
    for _ in range(run.max_iterations):
        # Step 1: the Newton direction (28). Outside the active set it is −Ψ (30).
        theta = phi.jacobian(proximal, lam)
        subgradient = slope + metric * (x - proximal)
        rhs = (problem.slope(proximal) - subgradient)[theta.active]
        d = proximal - x
        d[theta.active] += factorize(A, theta, run.linear_solver).solve_primal(rhs, _SOLVE_ACCURACY)
        end = phi.project(np.where(d == proximal - x, proximal, x + d))
        left, change = problem.kkt_relative(end), problem.slope(x + d) - slope
        if left <= run.aim or (left <= 1e3 * run.aim and phi.keeps_face(proximal, end, lam)):
            run.trace.append((left, 1.0, theta.active.size))
            return end, SOLVED
        # Step 2: Armijo's line search, in which ⟨∇r, d⟩ = −2r.
        for alpha in BETA ** np.arange(MOST_HALVINGS):
            trial = r(x + alpha * d, slope + alpha * change)
            if trial[0] < (1 - 2 * RHO * alpha) * merit:
                break
        else:
            return end, BROKE_DOWN
        # Step 3.
        x, slope, (merit, proximal) = x + alpha * d, slope + alpha * change, trial
        run.trace.append((left, alpha, theta.active.size))
    return phi.project(x), OUT_OF_STEPS
