"""A path on a wide matrix that is dear to read, for any loss.

A pool of likely columns is gathered, and a batch of points is solved on the pool alone. One pass
then checks the batch. A column that is clearly at rest adds nothing to any figure, so a point that
leaves every other column so keeps the pool's certificate. The rest are solved again.
"""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.progress import Report
from ssnfit.solver.base.room import IN_MEMORY
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.base.routes import Route
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.certificate.points import Points, Start, join
from ssnfit.solver.certificate.rules import CLEAR_MARGIN
from ssnfit.solver.model.matrices.scanned import Scanned
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES
from ssnfit.solver.model.problem import Problem

# From a pool, l1, l2 and a start: the points, and a row for each with its residual as solved.
SolveOnPool = Callable[[Integers, Floats, Floats, Start | None], tuple[Points, Floats]]

# Columns beyond the support: a share of all, within these limits, or as many again as it has.
_SPARE_SHARE, _FEWEST_SPARE, _MOST_SPARE = 1 / 32, 16, 4000
_FEWEST_POINTS, _MOST_RESIDUAL_ENTRIES = 4, 2**23  # of a batch
_FORESEEN = 0.55  # of the spare columns, that a batch is expected to take in
_DOUBT = 0.06  # of a typical threshold. With less the pass is dearer, with more the second look
_MOST_IN_STEP, _VECTORS_OF_A_FIT = 21, 24


class _Forecast(NamedTuple):
    """The correlations about the latest point. They are linear in l1 until the support changes."""

    l1: float
    correlation: Floats
    trend: Floats | float = 0.0

    def slope_at(self, l1: float) -> Floats:
        return (self.correlation + self.trend * (l1 - self.l1)) / l1


class _Verdict(NamedTuple):
    n_sound: int  # the leading points that hold among all the columns
    entering: Integers  # the columns that are not clearly at rest, the most urgent first
    forecast: _Forecast


# A search goes down a path in several calls, and would spend a pass on each to find its place.
_forecasts = WeakKeyDictionary[Problem, _Forecast]()


def most_in_step(matrix: AnyMatrix) -> int:
    """How many fits have room to wait for one pass, each with a batch's residuals."""
    if not isinstance(matrix, Scanned):
        return 1
    batch = min(100 * matrix.shape[0], _MOST_RESIDUAL_ENTRIES)
    each = 8 * (3 * batch + _VECTORS_OF_A_FIT * sum(matrix.shape))
    return min((matrix.room or IN_MEMORY).most_bytes // each, _MOST_IN_STEP)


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
    forecast = (start and _forecasts.get(problem)) or _Forecast(l1[0], problem.loss.correlation)
    verdict, size = _Verdict(0, kept[:0], forecast), kept.size
    longest = max(_MOST_RESIDUAL_ENTRIES // problem.n_rows, 1)
    while done < len(l1):
        spare = screen.spare(size)
        if stop == done or verdict.n_sound:
            reach = screen.reach(kept, spare, verdict.forecast, l1[stop : done + longest])
            stop = min(stop + max(reach, _FEWEST_POINTS), done + longest, len(l1))
        pool = screen.choose(kept, spare, verdict, l1[done:stop])
        points, residuals = solve(pool, l1[done:stop], l2[done:stop], start)
        verdict = screen.check(pool, residuals, l1[done:stop])
        start = points.support(max(verdict.n_sound - 1, 0))
        # Until a point holds the pool only grows, so one does in the end.
        kept, size = points.indices if verdict.n_sound else pool, np.diff(points.support_ends).max()
        if verdict.n_sound:
            parts.append(points.part(0, verdict.n_sound))
            report(done := done + verdict.n_sound)
    _forecasts[problem] = verdict.forecast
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

    def spare(self, support: int) -> int:
        usual = np.clip(_SPARE_SHARE * self._zeros.size, _FEWEST_SPARE, _MOST_SPARE)
        return max(int(usual), support)

    def reach(self, kept: Integers, spare: int, forecast: _Forecast, l1: Floats) -> int:
        """How many of these points a pool is likely to serve."""
        for count, strength in enumerate(l1):
            enters = self._urgency(forecast.slope_at(strength)) > 0
            enters[kept] = False
            if np.count_nonzero(enters) > _FORESEEN * spare:
                return count
        return len(l1)

    def choose(self, kept: Integers, spare: int, last: _Verdict, l1: Floats) -> Integers:
        in_pool = np.zeros(self._zeros.size, bool)
        in_pool[np.concatenate([kept, self._restless, last.entering[:spare]])] = True
        urgency = np.fmax(*(self._urgency(last.forecast.slope_at(at)) for at in (l1[0], l1.min())))
        urgency[in_pool] = -np.inf
        in_pool[_largest(urgency, max(spare - last.entering.size, spare // 2))] = True
        in_pool[0] |= not in_pool.any()
        return self._penalty.complete(np.flatnonzero(in_pool))

    @np.errstate(all="ignore")
    def check(self, pool: Integers, residuals: Floats, l1: Floats) -> _Verdict:
        residuals = residuals / l1[:, None]
        margins = CLEAR_MARGIN * self._problem.target_norms[0] / l1
        earlier = max(len(l1) - 3, 0)
        worst, (before, latest) = self._bound_slopes(residuals, margins, [earlier, -1])
        change = l1[-1] * latest - l1[earlier] * before
        forecast = _Forecast(l1[-1], l1[-1] * latest, change / (l1[-1] - l1[earlier] or np.inf))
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
        return _Verdict(n_sound, doubtful[order[enters.any(axis=0)[order]]], forecast)

    def _bound_slopes(
        self, residuals: Floats, margins: Floats, wanted: list[int]
    ) -> tuple[Floats, Floats]:
        """Slopes that pull as hard as any point's does, and those of the wanted points.

        A path's residuals lie near a space of few dimensions, so the pass multiplies only a basis
        of that. What the basis misses of a residual moves a slope by at most ‖aⱼ‖ times as much.
        """
        squares, mixtures = np.linalg.eigh(np.nan_to_num(residuals @ residuals.T))
        missed = np.cumsum(squares * mixtures**2, axis=1).max(axis=0)
        dropped = np.count_nonzero(missed[:-1] * self._typical_gain**2 <= _DOUBT**2)
        mixtures = mixtures[:, dropped:]
        basis = mixtures.T @ residuals
        products = self._operator.transposed_times(np.vstack([basis, residuals[wanted]]).T)
        products, exact = np.split(np.ascontiguousarray(products.T), [len(basis)])
        highest, lowest = np.zeros((2, self._zeros.size))
        for mixture in mixtures:
            slope = mixture @ products
            np.maximum(highest, slope, out=highest)
            np.minimum(lowest, slope, out=lowest)
        miss = (np.linalg.norm(residuals - mixtures @ basis, axis=1) + margins).max()
        doubt = miss * self._problem.norm + np.linalg.norm(residuals) * self._rounding
        size = np.maximum(highest * self._rises, -lowest * self._falls) + doubt
        return np.where(self._rises, size, -size), exact

    def _urgency(self, slope: Floats) -> Floats:
        urgency = self._penalty.excess(self._zeros, slope) / self._weight
        return np.where(self._can_enter, urgency, -np.inf)


def _largest(values: Floats, count: int) -> Integers:
    """Where they are, but for any at minus infinity."""
    top = np.argpartition(-values, min(count, values.size - 1))[:count]
    return top[values[top] > -np.inf]
