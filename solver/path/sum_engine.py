"""Points with a fixed sum, by Newton's method."""

import time
from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import (
    COLD,
    FIRST_TARGET,
    Points,
    Starts,
    join,
    points_of_rows,
)
from ssnfit.solver.certificate.sum_measurement import measure_sum, ridged_hat_trace
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.linear.ways import face_system
from ssnfit.solver.methods import working_set
from ssnfit.solver.methods.dictionary import simplex as simplex_faces
from ssnfit.solver.methods.dssn import dssn
from ssnfit.solver.methods.engine import Engine, are_kernels_ready
from ssnfit.solver.methods.numpy_engine import new_run
from ssnfit.solver.methods.refinement import refine
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec

_USUAL_ITERATIONS = 200  # a caller who allows fewer wants an early end
# A ridge spreads the sum over many columns. With few enough, all of them are tried at once.
_MOST_ENTRIES_AT_ONCE, _LEAST_CURVATURE, _STEPS = 2**20, 1e-9, 12


def sum_engine(problem: Problem, n_points: int) -> Engine:
    spec = problem.spec
    if not (
        is_left_to_us(spec) and are_kernels_ready(problem.loss.operator.storage.size, n_points)
    ):
        return SumEngine(problem)
    from ssnfit.solver.path.sum_kernels import CompiledSumEngine  # imports numba, which is slow

    return CompiledSumEngine(problem, n_points)


def is_left_to_us(spec: Spec) -> bool:
    """Whether the shortcuts for the ℓ1 penalty may run in place of a method that was asked for."""
    is_default = spec.method == spec.linear_solver == "auto" and spec.working_sets
    return is_default and spec.groups is None and spec.max_iterations >= _USUAL_ITERATIONS


class SumEngine:
    starts_even = True  # Newton's method takes several times as many steps from a corner

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def sweep(
        self, pool: Integers, l1: Floats, l2: Floats, starts: Starts, targets: slice = FIRST_TARGET
    ) -> Points:
        problem, loss = self.problem, self.problem.loss
        rows = np.arange(len(problem.target_norms))[targets]
        is_whole = pool.size == problem.n_features and is_left_to_us(problem.spec)
        if not (is_whole and rows.size > 1 and simplex_faces.suits(problem, l2)):
            return self.sweep_rows(pool, l1, l2, starts, rows)
        try:
            faces = simplex_faces.SimplexFaces(problem, l2[0])
        except np.linalg.LinAlgError:
            return self.sweep_rows(pool, l1, l2, starts, rows)
        x, figures = faces.solve(l1, loss.targets[targets], problem.target_norms[targets])
        figures[:, c.INTERCEPT] += loss.target_means[targets]
        steps = np.ones((rows.size, 3))
        points = points_of_rows(x, figures, np.arange(rows.size + 1), steps)
        steps[:, 0], steps[:, 2] = figures[:, c.KKT_RELATIVE], np.diff(points.support_ends)
        left = np.flatnonzero(~points.converged(min(problem.spec.tol, c.LOOSEST_TOL)))
        if not left.size:
            return points
        again = self.sweep_rows(pool, l1[left], l2[left], Starts.of([COLD] * left.size), rows[left])
        return points.replacing({at: again.part(k, k + 1) for k, at in enumerate(left.tolist())})

    def sweep_rows(
        self, pool: Integers, l1: Floats, l2: Floats, starts: Starts, rows: Integers
    ) -> Points:
        """As `sweep`, one point after another. `rows` number the targets."""
        parts, x = [], np.zeros(pool.size)
        for point in range(len(l1)):
            if not starts.follows[point]:
                given, x = slice(*starts.ends[point : point + 2]), np.zeros(pool.size)
                x[np.searchsorted(pool, starts.indices[given])] = starts.values[given]
            row = rows[min(point, len(rows) - 1)]
            x, found = self.solve(pool, l1[point], l2[point], row, x)
            parts.append(found)
        return join(parts)

    @np.errstate(all="ignore")
    def solve(
        self, pool: Integers, l1: float, l2: float, target: int, start: Floats
    ) -> tuple[Floats, Points]:
        """One point, as coefficients on the pool and with its figures."""
        stop_if_interrupted()
        began, problem, spec = time.perf_counter(), self.problem, self.problem.spec
        instance, run = problem.instance(l1, l2, target).restrict(pool), new_run(spec)
        x, figures = self._start(instance, start, run)
        if figures is None:
            x, figures = self._by_newton(instance, x, run)
        figures[c.INTERCEPT] = problem.loss.target_means[target] - problem.loss.mean[pool] @ x
        if spec.criteria and problem.tikhonov is None and np.isnan(figures[c.HAT_TRACE]):
            figures[c.HAT_TRACE] = ridged_hat_trace(instance, x)
        figures[c.USED_PROXIMAL] = run.used_proximal
        return x, Points.single(figures, pool, x, run.trace, time.perf_counter() - began)

    def approach(self, problem: Instance, x: Floats, run: Run) -> tuple[Floats, Floats | None]:
        """A feasible point nearer the solution, if there is a quick way; its figures if proved."""
        return x, None

    def _start(self, problem: Instance, x: Floats, run: Run) -> tuple[Floats, Floats | None]:
        """As `approach`, from an x that need not be feasible. One of all zeros is cold."""
        phi = problem.penalty
        assert isinstance(phi, FixedSum)
        if x.any():
            return self.approach(problem, phi.project(x), run)
        if run.method == "auto" and (found := _from_every_column(problem, run)) is not None:
            return found, None
        if self.starts_even and problem.A.storage.size <= _MOST_ENTRIES_AT_ONCE:
            return phi.project(x), None
        return self.approach(problem, phi.corner(fit_alone(problem, phi.total)), run)

    def _by_newton(self, problem: Instance, x: Floats, run: Run) -> tuple[Floats, Floats]:
        x, status = working_set.solve(problem, x, run, run.aim)
        x, examiner = problem.penalty.project(x), run if status == c.SOLVED else None
        residual, n_rows = problem.b - problem.A.times(x), self.problem.n_rows
        figures = measure_sum(problem, x, residual, n_rows, examiner, self.problem.spec.tol)
        figures[c.STATUS] = status
        return x, figures


def fit_alone(problem: Instance, value: float) -> Floats:
    """What each column would gain by itself, with a coefficient of this value."""
    bend = problem.A.squared_norms + problem.curvature
    gain = value * (problem.A.transposed_times(problem.b) - 0.5 * value * bend)
    return gain - abs(value) * problem.penalty.firmness()


def _from_every_column(problem: Instance, run: Run) -> Floats | None:
    """DSSN from the minimum on the face where the penalty alone is least. None if it is slow."""
    phi, curvature = problem.penalty, problem.curvature
    is_curved = (curvature >= _LEAST_CURVATURE * problem.squared_norms).all()
    if not is_curved or problem.A.storage.size > _MOST_ENTRIES_AT_ONCE:
        return None
    x = phi.prox(np.zeros(curvature.size), curvature)
    try:
        system = face_system(problem, x, run, 0.0)
        free = system.jacobian.active
        x[free] += system.solve_primal(phi.violation(x, problem.slope(x))[free], 1e-6)
        x, status = dssn(problem, x, replace(run, max_iterations=min(run.max_iterations, _STEPS)))
    except Unsolvable:
        return None
    return refine(problem, x, run)[0] if status == c.SOLVED else None
