"""Points by the NumPy methods. They serve any operator and penalty, and need no compiler."""

import time
from typing import Protocol

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.measurement import examine, measure
from ssnfit.solver.certificate.points import FIRST_TARGET, Points, Starts, Targets, join
from ssnfit.solver.certificate.rules import LOOSEST_TOL, OUT_OF_STEPS, has_converged
from ssnfit.solver.certificate.sum_measurement import measure_sum
from ssnfit.solver.methods import working_set
from ssnfit.solver.methods.sum_start import feasible_start
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.penalties.fixed_sum import FixedSum
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec


def new_run(spec: Spec) -> Run:
    aim = 0.01 * min(spec.tol, LOOSEST_TOL)
    return Run(spec.method, aim, spec.max_iterations, spec.linear_solver, spec.working_sets)


class Engine(Protocol):
    def sweep(
        self,
        pool: Integers,
        l1: Floats,
        l2: Floats,
        starts: Starts,
        targets: Targets = FIRST_TARGET,
    ) -> Points:
        """Solve points on the sorted `pool` of columns, which holds every start.

        They have one target or one each. With a Tikhonov matrix they have one l2.
        """


class NumpyEngine:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @np.errstate(all="ignore")
    def sweep(
        self,
        pool: Integers,
        l1: Floats,
        l2: Floats,
        starts: Starts,
        targets: Targets = FIRST_TARGET,
    ) -> Points:
        problem, spec = self._problem, self._problem.spec
        rows, parts, x = np.arange(len(problem.target_norms))[targets], [], np.zeros(pool.size)
        for point in range(len(l1)):
            stop_if_interrupted()
            began, run = time.perf_counter(), new_run(spec)
            instance = problem.instance(l1[point], l2[point], rows[min(point, len(rows) - 1)])
            instance, good_start = instance.restrict(pool), run.aim
            if not starts.follows[point]:
                given, x = slice(*starts.ends[point : point + 2]), np.zeros(pool.size)
                x[np.searchsorted(pool, starts.indices[given])] = starts.values[given]
                good_start *= 100 if starts.are_solutions and spec.sum_to is None else 1
                x = feasible_start(instance, x, run, likes_corner=False)
            x, status = working_set.solve(instance, x, run, good_start)
            x = instance.penalty.project(x)
            figures = self._judge(instance, x, run if status != OUT_OF_STEPS else None)
            figures[c.STATUS], figures[c.USED_PROXIMAL] = status, run.used_proximal
            parts.append(Points.single(figures, pool, x, run.trace, time.perf_counter() - began))
        return join(parts).with_intercepts(problem.loss, targets)

    def _judge(self, instance: Instance, x: Floats, run: Run | None) -> Floats:
        """With a `run`, a point that its figures do not prove is also given a Newton step."""
        residual, n_rows, tol = (
            instance.b - instance.A.times(x),
            self._problem.n_rows,
            self._problem.spec.tol,
        )
        if isinstance(instance.penalty, FixedSum):
            return measure_sum(instance, x, residual, n_rows, run, tol)
        figures = measure(instance, x, residual, n_rows)
        if run and not has_converged(figures, tol):
            examine(instance, x, run, figures)
        return figures
