"""DSSN, the paper's Algorithm 1: semismooth Newton on the dual. It needs every λⱼ > 0."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate.rules import BROKE_DOWN, OUT_OF_STEPS, SOLVED
from ssnfit.solver.linear.ways import factorize
from ssnfit.solver.model.instance import Instance, Run

RHO, BETA, MOST_HALVINGS = 1e-4, 0.5, 60  # the line search's ϱ and β
_SOLVE_ACCURACY = 1e-10  # for conjugate gradients


def dssn(problem: Instance, x: Floats, run: Run, tilt: Floats | float = 0.0) -> tuple[Floats, int]:
    """The solution from x, and how the method ended. `tilt` adds −tiltᵀx to φ."""
    A, b, lam, phi = problem.A, problem.b, problem.curvature, problem.penalty

    def h(z: Floats, u: Floats) -> tuple[float, float, Floats]:
        """The dual objective (15) at z, where u = −Aᵀz; its rounding; and the x of z (16)."""
        x = phi.prox(u, lam)
        terms = np.array([0.5 * z @ z, b @ z, u @ x, -0.5 * lam @ x**2, -phi.value(x)])
        return terms.sum(), 8 * EPS * np.abs(terms).sum(), x

    z = A.times(x) - b
    u = tilt - A.transposed_times(z)
    value, rounding, x = h(z, u)
    gradient = z + b - A.times(x)  # ∇h (17)
    for _ in range(run.max_iterations):
        # Step 1: the Newton direction (20), with V = I + A W Aᵀ/λ (18).
        W = phi.jacobian(x, lam)
        d = factorize(A, W, run.linear_solver).solve_dual(-gradient, _SOLVE_ACCURACY)
        change, descent = -A.transposed_times(d), gradient @ d
        # Step 2: Armijo's line search (21).
        for alpha in BETA ** np.arange(MOST_HALVINGS):
            trial = h(z + alpha * d, u + alpha * change)
            if trial[0] <= value + RHO * alpha * descent + rounding:
                break
        else:
            return x, BROKE_DOWN
        # Step 3.
        z, u, before, (value, rounding, x) = z + alpha * d, u + alpha * change, x, trial
        gradient, earlier = z + b - A.times(x), np.linalg.norm(gradient)
        left = float(np.linalg.norm(gradient)) / problem.target_norm  # it bounds kkt_relative
        run.trace.append((left, alpha, W.active.size))
        # Dividing by λ magnifies rounding, so a step that gains little may be the last of use.
        stalled = -descent <= rounding and left * problem.target_norm > 0.5 * earlier
        if left <= run.aim or (stalled and phi.keeps_face(before, x, lam)):
            return x, SOLVED
    return x, OUT_OF_STEPS
