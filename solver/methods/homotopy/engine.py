"""Points of a path by the homotopy, on a pool that columns join just before they are needed."""

import math
import time

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.measurement import measure
from ssnfit.solver.certificate.points import FIRST_TARGET, Points, Start
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.homotopy.lookout import Lookout
from ssnfit.solver.methods.homotopy.pivoting import Homotopy
from ssnfit.solver.methods.homotopy.pool import Pool
from ssnfit.solver.methods.homotopy.shifted_ridge import hat_trace, settle
from ssnfit.solver.model.instance import Instance
from ssnfit.solver.model.problem import Problem

_AIM = 3e-13
_SLOWEST_RATE = 0.7  # of the iteration on the ridge term; a new tableau costs 200 iterations
_MOST_REFINEMENTS = 4
_LONGEST_STEP = 0.78  # the ratio of one l1 to the last


class HomotopyPath:
    """It raises Unsolvable if lost."""

    def __init__(
        self, problem: Problem, l1: Floats, l2: Floats, start: Start, l1_of_start: float
    ) -> None:
        self._problem, self._l1, self._l2 = problem, l1, l2
        unpenalized = np.flatnonzero((problem.lower < problem.upper) & (problem.l1_weight == 0))
        self.pool = Pool(problem, np.union1d(start[0], unpenalized))
        x = np.zeros(self.pool.columns.size)
        x[np.searchsorted(self.pool.columns, start[0])] = start[1] * problem.norm[start[0]]
        self._lookout = Lookout(problem, self.pool)
        self._lookout.look(problem.loss.targets[0] - self.pool.operator.times(x), l1_of_start)
        self._now, self._previous = l1_of_start, x
        self._begin(x, self._l2_to_hold(0))

    def solve(self, point: int) -> Points:
        """Points are taken in order."""
        began, problem = time.perf_counter(), self._problem
        l1, l2 = self._l1[point], self._l2[point]
        if self._rate(l2) > _SLOWEST_RATE:
            self._begin(self._homotopy.x, self._l2_to_hold(point))
        self._come_near(l1, l2)
        self._widen(self._lookout.approaching(self._l1[point:]))
        before = self._homotopy.x
        guess, steps = (2 * before - self._previous) * (before != 0), []
        self._now, self._previous = l1, before
        while True:
            stop_if_interrupted()
            instance = self.pool.instance(l1, l2)
            steps += settle(self._homotopy, instance, guess, _AIM)
            x, figures = self._certify(instance)
            if figures is not None:
                break
            self._widen(self._lookout.approaching(self._l1[point:]))
            guess = self._homotopy.x

        if problem.spec.criteria:
            parts = self._homotopy.tableau, self.pool.gram, instance.curvature
            trace = hat_trace(*parts, chooses_by_it=problem.spec.select is not None)
            figures[c.HAT_TRACE], figures[c.HAT_TRACE_ERROR] = trace
        order, seconds = np.argsort(self.pool.columns), time.perf_counter() - began
        values = self.pool.in_data_units(x)[order]
        found = Points.single(figures, self.pool.columns[order], values, steps, seconds)
        return found.with_intercepts(problem.loss, FIRST_TARGET)

    def _come_near(self, l1: float, l2: float) -> None:
        """In short steps: after a long one on too few columns, nearly all would seem to enter."""
        count = math.ceil(math.log(l1 / self._now) / math.log(_LONGEST_STEP))
        stops = np.geomspace(self._now, l1, max(count, 1) + 1)[1:]
        for at, stop in enumerate(stops[:-1]):
            stop_if_interrupted()
            self._widen(self._lookout.approaching(stops[at:]))
            instance, self._now = self.pool.instance(stop, l2), stop
            settle(self._homotopy, instance, self._homotopy.x, np.inf)
            self._previous = self._homotopy.x
            self._lookout.look(instance.b - instance.A.times(self._homotopy.x), stop)

    def _widen(self, columns: Integers) -> None:
        if columns.size:
            self.pool.add(columns)
            held = self.pool.instance(self._now, self._held_l2)
            self._homotopy.extend(held, self.pool.gram, self._lookout.of_pool())
            self._previous = np.append(self._previous, np.zeros(columns.size))

    def _begin(self, x: Floats, l2: float) -> None:
        held, pool = self.pool.instance(self._now, l2), self.pool
        self._homotopy = Homotopy(held, pool.gram, x, 0.1 * _AIM, pool.capacity)
        self._held_l2 = l2

    def _l2_to_hold(self, point: int) -> float:
        """One tableau serves from well above its own ridge term to well below."""
        ahead = self._l2[point : point + 20]
        return float(ahead[ahead >= ahead[0] / (1 + 0.9 * _SLOWEST_RATE)].min())

    def _rate(self, l2: float) -> float:
        """A bound on the share of its error that an iteration on the ridge term leaves."""
        if l2 == self._held_l2:
            return 0.0
        trace = float(self._homotopy.tableau.inverse_diagonal() @ self.pool.ridge_weight)
        return abs(l2 - self._held_l2) * min(trace, 1 / self._held_l2 if self._held_l2 else np.inf)

    def _certify(self, instance: Instance) -> tuple[Floats, Floats | None]:
        """x and its figures, or None if a column outside the pool may enter.

        What refinement would change measures the error of x.
        """
        homotopy = self._homotopy
        for _ in range(_MOST_REFINEMENTS):
            x = homotopy.x
            residual = instance.b - instance.A.times(x)
            if not self._lookout.look(residual, self._now):
                return x, None
            correlation = self._lookout.of_pool()
            figures = measure(instance, x, residual, residual.size, correlation)
            if c.has_converged(figures, 30 * _AIM):
                return x, figures
            homotopy.restart(correlation)
            settle(homotopy, instance, x, _AIM)
            step, diagonal = homotopy.x - x, homotopy.tableau.inverse_diagonal()
            if not c.sees_weakest(0.0, diagonal.sum()):
                break
            violation = instance.penalty.violation(x, correlation - instance.curvature * x)
            unseen, inverse = instance.gram_rounding * figures[c.MAGNITUDE], diagonal.max()
            moved = c.residual_shift(float(violation @ step), unseen, x.size, inverse)
            change, length, misfit = (float(np.linalg.norm(each)) for each in (step, x, residual))
            c.record_step(figures, moved, change + unseen * inverse, length, inverse, misfit)
            if c.has_converged(figures, 30 * _AIM):
                return x, figures
        raise Unsolvable
