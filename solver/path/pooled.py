"""A path on a wide matrix that is dear to read, for any loss.

A pool of likely columns is gathered, and a batch of points is solved on the pool alone. One pass
then checks the batch. A column that is clearly at rest adds nothing to any figure, so a point that
leaves every other column so keeps the pool's certificate. The rest are solved again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.progress import Report
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.base.routes import Route
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.certificate.points import Points, Start, join
from ssnfit.solver.certificate.rules import CLEAR_MARGIN
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES
from ssnfit.solver.model.problem import Problem

# From a pool, l1, l2 and a start: the points, and a row for each with its residual as solved.
SolveOnPool = Callable[[Integers, Floats, Floats, Start | None], tuple[Points, Floats]]

# Columns beyond the support: a share of all, within these limits, or as many again as it has.
_SPARE_SHARE, _FEWEST_SPARE, _MOST_SPARE = 1 / 32, 16, 1000
_FEWEST_POINTS, _MOST_RESIDUAL_ENTRIES = 4, 2**23  # of a batch
_DOUBT = 0.15  # of a typical threshold. With less the pass is dearer, with more the second look


class _Verdict(NamedTuple):
    n_sound: int  # the leading points that hold among all the columns
    entering: Integers  # the columns that are not clearly at rest, the most urgent first
    correlation: Floats  # at the last point, roughly


def follow_in_pools(
    problem: Problem,
    solve: SolveOnPool,
    l1: Floats,
    l2: Floats,
    start: Start | None,
    report: Report,
) -> Points:
    """The penalty is that of the lasso or of groups, within bounds."""
    if not l1.all():
        can_move = (problem.lower < 0) | (problem.upper > 0)
        can_move[np.append(start[0], 0) if start else 0] = True  # so that it is never empty
        points = solve(np.flatnonzero(can_move), l1, l2, start)[0]
        report(len(l1))
        return points.by(Route.POOLED)
    screen, parts, done, stop = _Screen(problem), list[Points](), 0, 0
    kept = start[0] if start else np.empty(0, np.int64)
    verdict, size = _Verdict(0, kept[:0], problem.loss.correlation), kept.size
    longest = max(_MOST_RESIDUAL_ENTRIES // problem.n_rows, 1)
    while done < len(l1):
        pool, first_outside = screen.choose(kept, size, verdict)
        if stop == done or verdict.n_sound:
            ahead = np.append(l1[stop:] >= first_outside, False)
            stop = min(stop + max(int(ahead.argmin()), _FEWEST_POINTS), done + longest, len(l1))
        points, residuals = solve(pool, l1[done:stop], l2[done:stop], start)
        verdict = screen.check(pool, residuals, l1[done:stop])
        start = points.support(max(verdict.n_sound - 1, 0))
        # Until a point holds the pool only grows, so one does in the end.
        kept, size = points.indices if verdict.n_sound else pool, np.diff(points.support_ends).max()
        if verdict.n_sound:
            parts.append(points.part(0, verdict.n_sound))
            report(done := done + verdict.n_sound)
    return join(parts).by(Route.POOLED)


class _Screen:
    """Slopes here are over l1, so that one penalty serves every point."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._operator = problem, problem.loss.operator
        self._penalty, self._zeros = problem.penalty(1.0), np.zeros(problem.n_features)
        self._rises, self._falls = problem.upper > 0, problem.lower < 0
        can_move, is_held = self._rises | self._falls, problem.l1_weight > 0
        self._restless = np.flatnonzero((problem.resting != 0) | (can_move & ~is_held))
        self._weight, self._can_enter = (
            np.where(is_held, problem.l1_weight, 1.0),
            can_move & is_held,
        )
        gains = (problem.norm / self._weight)[self._can_enter]
        self._typical_gain = float(np.median(gains)) if gains.size else 0.0
        # What centring after a product may lose, for each unit of the residual's length.
        means = np.abs(problem.loss.mean) * problem.loss.total_weight**0.5
        self._rounding = problem.n_rows * EPS * (problem.norm + means)

    def choose(self, kept: Integers, support: int, last: _Verdict) -> tuple[Integers, float]:
        """A pool, and the l1 at which a column outside it would enter if the residual stayed."""
        count = self._zeros.size
        spare = max(int(np.clip(_SPARE_SHARE * count, _FEWEST_SPARE, _MOST_SPARE)), support)
        in_pool = np.zeros(count, bool)
        in_pool[np.concatenate([kept, self._restless, last.entering[:spare]])] = True
        slope = np.where(in_pool, 0.0, last.correlation)
        urgency = self._urgency(slope / (self._penalty.least_multiple(slope) or 1.0))
        urgency[in_pool] = -np.inf
        in_pool[_largest(urgency, max(spare - last.entering.size, spare // 2))] = True
        in_pool[0] |= not in_pool.any()
        pool = self._penalty.complete(np.flatnonzero(in_pool))
        slope[pool] = 0.0
        return pool, self._penalty.least_multiple(slope)

    @np.errstate(all="ignore")
    def check(self, pool: Integers, residuals: Floats, l1: Floats) -> _Verdict:
        residuals = residuals / l1[:, None]
        margins = CLEAR_MARGIN * self._problem.target_norms[0] / l1
        worst, latest = self._bound_slopes(residuals, margins)
        is_doubtful = ~(self._penalty.excess(self._zeros, worst) < 0) & self._can_enter
        is_doubtful[pool] = False
        doubtful = self._penalty.complete(np.flatnonzero(is_doubtful))
        slopes = np.empty((len(l1), doubtful.size))
        blocks = 1 + doubtful.size * self._problem.n_rows // BLOCK_ENTRIES
        for first, stop in ranges(doubtful.size, blocks):
            slopes[:, first:stop] = residuals @ self._operator.data_block(doubtful[first:stop])
        penalty, norms = self._penalty.restrict(doubtful), self._problem.norm[doubtful]
        excess = np.array([penalty.excess(self._zeros[doubtful], each) for each in slopes])
        enters = ~(excess <= -margins[:, None] * norms)
        # Those of an earlier point come first, and then the larger.
        order = np.lexsort((-excess.max(axis=0) / self._weight[doubtful], enters.argmax(axis=0)))
        n_sound = int(np.append(enters.any(axis=1), True).argmax())
        return _Verdict(n_sound, doubtful[order[enters.any(axis=0)[order]]], l1[-1] * latest)

    def _bound_slopes(self, residuals: Floats, margins: Floats) -> tuple[Floats, Floats]:
        """Slopes that pull as hard as any point's does, and about those of the last point.

        A path's residuals lie near a space of few dimensions, so the pass multiplies only a basis
        of that. What the basis misses of a residual moves a slope by at most ‖aⱼ‖ times as much.
        """
        squares, mixtures = np.linalg.eigh(np.nan_to_num(residuals @ residuals.T))
        missed = np.cumsum(squares * mixtures**2, axis=1).max(axis=0)
        dropped = np.count_nonzero(missed[:-1] * self._typical_gain**2 <= _DOUBT**2)
        mixtures = mixtures[:, dropped:]
        basis = mixtures.T @ residuals
        products = np.ascontiguousarray(self._operator.transposed_times(basis.T).T)
        highest, lowest = np.zeros((2, self._zeros.size))
        for mixture in mixtures:
            slope = mixture @ products
            np.maximum(highest, slope, out=highest)
            np.minimum(lowest, slope, out=lowest)
        miss = (np.linalg.norm(residuals - mixtures @ basis, axis=1) + margins).max()
        doubt = miss * self._problem.norm + np.linalg.norm(residuals) * self._rounding
        size = np.maximum(highest * self._rises, -lowest * self._falls) + doubt
        return np.where(self._rises, size, -size), slope

    def _urgency(self, slope: Floats) -> Floats:
        urgency = self._penalty.excess(self._zeros, slope) / self._weight
        return np.where(self._can_enter, urgency, -np.inf)


def _largest(values: Floats, count: int) -> Integers:
    """Where they are, but for any at minus infinity."""
    top = np.argpartition(-values, min(count, values.size - 1))[:count]
    return top[values[top] > -np.inf]
