"""Points with groups by the compiled kernel. The NumPy methods take any that it does not prove."""

import math
import time
from functools import partial
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import interruptibly, stop_flag, stop_if_interrupted
from ssnfit.solver.certificate.points import FIRST_TARGET, Points, Start, Starts, join
from ssnfit.solver.certificate.rules import KKT_RESIDUAL, N_FIGURES, TRACE_END, has_converged
from ssnfit.solver.methods.groups.newton import solve_point
from ssnfit.solver.methods.groups.pool import Layout, Pool
from ssnfit.solver.methods.groups.system import GroupSystem
from ssnfit.solver.methods.numpy_engine import NumpyEngine
from ssnfit.solver.methods.semismooth.engine import KernelEngine
from ssnfit.solver.model.penalties.runs import Runs
from ssnfit.solver.model.problem import Problem

_MOST_STEPS = 400  # that are kept for a point's trace
_LONG_POINT = 2e9  # operations for the Newton matrix: enough to keep Ctrl-C waiting
_NEAR = 0.75  # the least ratio of strengths over which a factor may still serve


class _Solved(NamedTuple):
    goal: tuple[float, float, int]  # l1, l2 and the target
    point: Points
    lengths: Floats
    residual: Floats


class GroupKernelEngine:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._numpy = problem, NumpyEngine(problem)
        self._matrix, self._pool = KernelEngine(problem), np.empty(0, np.int64)
        self._recent: list[_Solved] = []
        self._has_factor = False

    @np.errstate(all="ignore")
    def sweep(
        self, pool: Integers, l1: Floats, l2: Floats, starts: Starts, targets: slice = FIRST_TARGET
    ) -> Points:
        if not np.array_equal(pool, self._pool):
            self._lay_out(pool)
        if not (l1.any() and self._members.size):
            return self._numpy.sweep(pool, l1, l2, starts, targets)
        rows, parts = range(len(self._problem.target_norms))[targets], []
        for at, strengths in enumerate(zip(l1.tolist(), l2.tolist(), strict=True)):
            stop_if_interrupted()
            goal, given = (*strengths, rows[min(at, len(rows) - 1)]), starts.ends[at : at + 2]
            start = starts.indices[slice(*given)], starts.values[slice(*given)]
            parts.append(self._point(goal, None if starts.follows[at] else start))
        return join(parts).with_intercepts(self._problem.loss, targets)

    def _point(self, goal: tuple[float, float, int], start: Start | None) -> Points:
        began, (l1, l2, row) = time.perf_counter(), goal
        if start is None:
            is_near, start = self._predict(l1), self._recent[-1].point.support(0)
        else:
            for solved in self._recent:  # a batch is led by the last points of the one before
                if solved.goal == goal and all(map(np.array_equal, start, solved.point.support(0))):
                    return solved.point
            is_near, self._recent = False, []
            self._start_from(start, row)

        figures, steps = np.zeros(N_FIGURES), np.empty((_MOST_STEPS, 3))
        is_solved = l1 > 0 and self._run_kernel(goal, is_near, steps, figures)
        is_solved &= math.isfinite(figures[KKT_RESIDUAL])  # its squares overflow in extreme units
        taken, x = steps[: int(figures[TRACE_END])].tolist(), self._x if is_solved else np.empty(0)
        point = Points.single(figures, self._every, x, taken, time.perf_counter() - began)
        if not (is_solved and has_converged(figures, self._problem.spec.tol)):
            starts = Starts.of([point.support(0) if is_solved else start])
            one = self._pool, np.array([l1]), np.array([l2]), starts._replace(are_solutions=False)
            point = self._numpy.sweep(*one, slice(row, row + 1)).after(point)
            self._make_records()
            self._start_from(point.support(0), row)
        solved = _Solved(goal, point, self._lengths.copy(), self._residual.copy())
        self._recent = [*self._recent[-1:], solved]
        return point

    def _run_kernel(
        self, goal: tuple[float, float, int], is_near: bool, steps: Floats, figures: Floats
    ) -> bool:
        problem, (l1, l2, row) = self._problem, goal
        solve = partial(
            solve_point,
            *self._records,
            problem.loss.targets[row],
            problem.target_norms[row],
            l1,
            l2,
            problem.gram_rounding,
            is_near and self._has_factor,
            problem.spec.criteria,
        )
        self._has_factor = True
        if problem.n_rows * self._members.size * min(problem.loss.operator.shape) > _LONG_POINT:
            return interruptibly(lambda: solve(stop_flag(), steps, figures))
        return solve(stop_flag(), steps, figures)

    def _predict(self, l1: float) -> bool:
        """Start on the line through the last two points. Returns whether the last is near."""
        earlier, last = self._recent[0], self._recent[-1]
        was, span = last.goal[0], last.goal[0] - earlier.goal[0]
        if span and earlier.goal[2] == last.goal[2] and 0 < (share := (l1 - was) / span) <= 2:
            lengths = last.lengths + share * (last.lengths - earlier.lengths)
            np.maximum(lengths, self._floor, out=self._lengths)
            self._residual[:] = last.residual + share * (last.residual - earlier.residual)
        return _NEAR * was <= l1 <= was / _NEAR

    def _start_from(self, start: Start, row: int) -> None:
        problem, members, firsts = self._problem, self._members, self._runs.firsts
        x, weight = np.zeros(problem.n_features), self._weight[members]
        x[start[0]] = start[1]
        x = np.clip(x, problem.lower, problem.upper)
        lone = x[members] * np.where(problem.upper[members] > 0, 1, -1)
        self._lengths[:] = np.where(weight > 0, self._runs.norm(weight * x[members]), lone)[firsts]
        self._residual[:] = problem.loss.targets[row]
        if (used := np.flatnonzero(x)).size:
            self._residual -= problem.loss.operator.take(used).times(x[used])

    def _lay_out(self, pool: Integers) -> None:
        """An unpenalized column stands alone, and one that is held at zero is left out."""
        problem, groups = self._problem, self._problem.spec.groups
        assert groups is not None
        self._matrix.load(pool)
        self._pool, self._every, self._recent = pool, np.arange(problem.n_features), []
        self._weight = weight = problem.l1_weight * np.sqrt(groups.size_of_column)
        labels = np.where(weight > 0, groups.of_column, -1 - self._every)
        members = pool[(problem.lower < problem.upper)[pool]]
        self._members = members = members[np.argsort(labels[members], kind="stable")]
        self._runs = runs = Runs.of(labels[members])
        spans = (problem.norm / np.where(weight, weight, 1.0))[members]
        is_free = (weight == 0) & (problem.lower < 0) & (problem.upper > 0)
        self._floor = np.where(is_free[members[runs.firsts]], -np.inf, 0.0)
        self._layout = Layout(
            members,
            np.append(runs.firsts, members.size),
            weight,
            problem.ridge_weight,
            problem.lower,
            problem.upper,
            problem.norm,
            problem.scale,
            runs.norm(spans)[runs.firsts],
            self._floor,
        )
        self._make_records()

    def _make_records(self) -> None:
        """An empty pool, with no factor."""
        n_rows, n_features = self._problem.loss.operator.shape
        self._x, *by_column = np.zeros((6, n_features))
        self._lengths, *by_group = np.zeros((4, self._floor.size))
        self._residual, target, last_seen = np.zeros((3, n_rows))
        none, empty = np.empty(0, np.int64), np.empty((0, 0))
        state = self._lengths, self._residual, self._x, target, 1.0, 0.0, 0.0, none, none
        watch = np.full(self._floor.size, -np.inf), 0.0, last_seen
        pool = Pool(self._matrix.columns, self._layout, *state, *by_column[:3], *by_group, *watch)
        levels = empty, empty, 0, 1.0, empty, empty, empty, 0, none, empty, 0.0
        self._records, self._has_factor = (GroupSystem(*by_column[3:], *levels), pool), False
