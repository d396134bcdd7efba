"""Where the compiled method serves a fixed sum: on the whole matrix, or on working sets of it."""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.limits import LARGEST_FACTOR
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate.points import Points, Starts
from ssnfit.solver.certificate.rules import (
    CLEAR_MARGIN,
    INTERCEPT,
    KKT_RELATIVE,
    LOOSEST_TOL,
    OBJECTIVE,
    has_converged,
)
from ssnfit.solver.certificate.sum_measurement import relative_excess
from ssnfit.solver.methods.dictionary.sum_engine import SumDictionary
from ssnfit.solver.model.instance import Instance, Run
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path.sum_engine import SumEngine

_FEW_COLUMNS, _MOST_COLUMNS = 64, 500  # written out for a single point, and for any
_MOST_ENTRIES = 2**22
_FEWEST_CANDIDATES, _MOST_CANDIDATES, _MOST_ROUNDS = 30, 250, 100
_STRONG_RIDGE = 1e-3  # of ‖aⱼ‖²


class CompiledSumEngine(SumEngine):
    """What the kernel leaves unproved goes on to Newton's method and the exact one."""

    starts_even = False

    def __init__(self, problem: Problem, n_points: int) -> None:
        super().__init__(problem)
        n, self._dictionary = problem.n_features, None
        is_small = n <= _MOST_COLUMNS and n * problem.n_rows <= _MOST_ENTRIES
        if is_small and (n <= _FEW_COLUMNS or n_points > 2) and problem.tikhonov is None:
            self._dictionary = SumDictionary(problem.instance(1.0, 1.0), problem.loss.mean)

    def sweep_rows(
        self, pool: Integers, l1: Floats, l2: Floats, starts: Starts, rows: Integers
    ) -> Points:
        problem, count, loss = self.problem, len(l1), self.problem.loss
        if self._dictionary is None or pool.size < problem.n_features:
            return super().sweep_rows(pool, l1, l2, starts, rows)
        stop_if_interrupted()
        x = np.zeros((count, pool.size))
        x[np.repeat(np.arange(count), np.diff(starts.ends)), starts.indices] = starts.values
        given = loss.targets[rows], problem.target_norms[rows], np.array([l1, l2])
        points = self._dictionary.solve(*given, starts.follows, x)
        points.figures[:, INTERCEPT] += loss.target_means[rows]
        left = np.flatnonzero(~points.converged(min(problem.spec.tol, LOOSEST_TOL))).tolist()
        if not left:
            return points
        again = {}
        for at in left:
            start = x[at] if _is_usable(x[at]) else np.zeros(pool.size)
            _, found = self.solve(pool, l1[at], l2[at], rows[min(at, len(rows) - 1)], start)
            again[at] = found.after(points.part(at, at + 1))
        return points.replacing(again)

    def approach(self, problem: Instance, x: Floats, run: Run) -> tuple[Floats, Floats | None]:
        """By working sets, for as long as they are small and gain."""
        used, objective = np.flatnonzero(x), np.inf
        scores = _scores(problem, problem.A.take(used), x[used], x)
        for _ in range(_MOST_ROUNDS):
            stop_if_interrupted()
            scores[x != 0] = np.inf
            wanted = min(2 * int(np.count_nonzero(scores > 0)) - used.size, 2 * used.size)
            size = min(wanted + _FEWEST_CANDIDATES, used.size + _MOST_CANDIDATES, x.size)
            if size > _largest_working_set(problem):
                break
            chosen = np.sort(np.argpartition(-scores, size - 1)[:size])
            part = problem.restrict(chosen)
            found, figures = self._solve_part(part, x[chosen], run)
            if not (_is_usable(found) and figures[OBJECTIVE] <= objective):
                break
            x, gains, objective = (
                np.zeros(x.size),
                figures[OBJECTIVE] < objective,
                figures[OBJECTIVE],
            )
            x[chosen] = found
            used, scores = chosen[found != 0], _scores(problem, part.A, found, x)
            worst = np.delete(scores, chosen).max(initial=-np.inf)
            # A column that is clearly at rest adds nothing to any figure.
            if worst <= -CLEAR_MARGIN and self._stands(part, found, figures):
                return x, figures
            if not (worst > run.aim or (gains and figures[KKT_RELATIVE] > LOOSEST_TOL)):
                break
        return problem.penalty.project(x), None

    def _solve_part(self, part: Instance, start: Floats, run: Run) -> tuple[Floats, Floats]:
        x, strengths, follows = start[None].copy(), np.ones((2, 1)), np.zeros(1, np.int64)
        point = SumDictionary(part, np.zeros(start.size)).solve(
            part.b[None], np.array([part.target_norm]), strengths, follows, x
        )
        run.trace += map(tuple, point.steps.tolist())
        return x[0], point.figures[0]

    def _stands(self, part: Instance, x: Floats, figures: Floats) -> bool:
        """With no free coefficient, the others may have been judged at another multiplier."""
        is_proved = has_converged(figures, min(self.problem.spec.tol, LOOSEST_TOL))
        has_free = part.penalty.jacobian(x, part.norms).active.size
        return bool(is_proved and has_free and self.problem.tikhonov is None)


def _largest_working_set(problem: Instance) -> int:
    """Under a ridge Newton's method is the faster on large supports. Without one it overshoots."""
    m, n = problem.A.shape
    is_ridged = (problem.curvature >= _STRONG_RIDGE * problem.squared_norms).all()
    side = 2 * _MOST_COLUMNS if is_ridged else min(max(2 * _MOST_COLUMNS, 2 * m), LARGEST_FACTOR)
    return min(side, max(_MOST_ENTRIES, problem.A.storage.size, 2 * min(m, n) ** 2) // m)


def _scores(problem: Instance, columns: Operator, values: Floats, x: Floats) -> Floats:
    """Each column's excess, in the unit of `kkt_relative`. `columns` times `values` is Ax."""
    slope = problem.A.transposed_times(problem.b - columns.times(values)) - problem.curvature * x
    return relative_excess(problem.penalty, x, slope, problem.norms * problem.target_norm)


def _is_usable(x: Floats) -> bool:
    return bool(np.abs(x).max() < 1e100)
