"""Points by the NumPy methods. They serve any operator and penalty, and need no compiler."""

import time

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.measurement import examine, measure
from ssnfit.solver.certificate.points import FIRST_TARGET, Points, Starts, join
from ssnfit.solver.certificate.rules import LOOSEST_TOL, OUT_OF_STEPS, has_converged
from ssnfit.solver.methods import working_set
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec


def new_run(spec: Spec) -> Run:
    aim = 0.01 * min(spec.tol, LOOSEST_TOL)
    return Run(spec.method, aim, spec.max_iterations, spec.linear_solver, spec.working_sets)


class NumpyEngine:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @np.errstate(all="ignore")
    def sweep(
        self, pool: Integers, l1: Floats, l2: Floats, starts: Starts, targets: slice = FIRST_TARGET
    ) -> Points:
        problem, spec = self._problem, self._problem.spec
        rows, parts, x = range(len(problem.target_norms))[targets], [], np.zeros(pool.size)
        for point in range(len(l1)):
            stop_if_interrupted()
            began, run = time.perf_counter(), new_run(spec)
            row = rows[min(point, len(rows) - 1)]
            instance, good_start = (
                problem.instance(l1[point], l2[point], row).restrict(pool),
                run.aim,
            )
            if not starts.follows[point]:
                given, x = slice(*starts.ends[point : point + 2]), np.zeros(pool.size)
                x[np.searchsorted(pool, starts.indices[given])] = starts.values[given]
                x = instance.penalty.project(x)
                good_start *= 100 if starts.are_solutions else 1
            x, status = working_set.solve(instance, x, run, good_start)

            figures = self._judge(instance, x, run, status)
            figures[c.STATUS], figures[c.USED_PROXIMAL] = (
                status,
                run.used_proximal,
            )
            parts.append(Points.single(figures, pool, x, run.trace, time.perf_counter() - began))
        return join(parts).with_intercepts(problem.loss, targets)

    def _judge(self, instance: Instance, x: Floats, run: Run, status: int) -> Floats:
        figures = measure(instance, x, instance.b - instance.A.times(x), self._problem.n_rows)
        if status != OUT_OF_STEPS and not has_converged(figures, self._problem.spec.tol):
            examine(instance, x, run, figures)
        return figures
