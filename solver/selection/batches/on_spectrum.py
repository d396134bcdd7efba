"""A batch under plain ridge, where one SVD gives every figure at every strength.

The figures only steer the choice. The chosen points are solved and certified like any others.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.base.threads import interruptibly, stop_if_interrupted
from ssnfit.solver.certificate.points import Points, join
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.ridge import RidgeMatrix
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path import many_targets
from ssnfit.solver.results.criteria.hat import intercept_leverage
from ssnfit.solver.selection.batches.batch import Batch, HeldOut, with_targets
from ssnfit.solver.selection.search.evaluator import Evaluated

_MOST_ENTRIES = 2**23  # the SVD holds about five times as many
_MOST_SPREAD = 1e14  # of the columns' squared norms; the SVD's error is relative to the largest
_ALONE = 1e-11  # 1 − leverage, of a row that the unpenalized fit reproduces
_CLEAR_OF_ROUNDING = 1e-18  # of the target's sum of squares


def suits(problem: Problem) -> bool:
    spec, is_stored = problem.spec, isinstance(problem.loss.operator.storage, Dense | Sparse)
    is_plain = not spec.strengths.l1.any() and spec.method == spec.linear_solver == "auto"
    if not (is_plain and is_stored and problem.n_rows * problem.n_features <= _MOST_ENTRIES):
        return False
    if (matrix := problem.ridge_matrix) is None:
        return False
    squares = matrix.squared_norms[matrix.scale > 0]
    return bool(squares.max() <= _MOST_SPREAD * squares.min())


class OnSpectrum(Batch):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        loss, targets = problem.loss, problem.loss.targets
        # In a fold, every column may be constant.
        matrix = problem.ridge_matrix or RidgeMatrix(loss.operator, np.zeros(problem.n_features))
        block = matrix.block(slice(None), slice(None))
        left, values, right = interruptibly(lambda: linalg.svd(block, False, overwrite_a=True))
        kept = values > EPS * np.sqrt(max(block.shape)) * 4 * values[0]
        self._left, self._values = left[:, kept], values[kept]
        self._right = right[kept] * matrix.scale
        self._inside = targets @ self._left
        # What no coefficient can fit: of each row's leverage, and of each target.
        self._rest = 1 - intercept_leverage(loss.operator) - np.sum(self._left**2, axis=1)
        self._rest[self._rest < _ALONE] = 0.0
        self._outside = (targets - self._inside @ self._left.T) * (self._rest > 0)
        self._least_rss = np.vecdot(self._outside, self._outside)

    @np.errstate(all="ignore")
    def __call__(self, targets: Integers, l1: Floats, l2: Floats) -> Evaluated:
        spec, eigenvalues, inside = self.problem.spec, self._values**2, self._inside[targets]
        rss, ridge_square, trace, left_out = np.full((4, *l2.shape), np.nan)
        for at, strengths in enumerate(l2.T[:, :, None]):
            stop_if_interrupted()
            inverse = 1 / (eigenvalues + strengths)
            unfitted = strengths * inverse
            left, x = inside * unfitted, inside * (self._values * inverse)
            rss[:, at], ridge_square[:, at] = np.vecdot(left, left), np.vecdot(x, x)
            trace[:, at] = inverse @ eigenvalues
            if spec.leave_one_out:
                misses = self._outside[targets] + left @ self._left.T
                misses /= self._rest + unfitted @ (self._left**2).T
                left_out[:, at] = np.vecdot(misses, misses) / self.problem.loss.total_weight
        rss += self._least_rss[targets, None]
        freedom = trace + spec.fit_intercept
        criterion = self._criterion(targets, rss, freedom, left_out)
        return Evaluated(rss, 0 * rss, ridge_square, freedom, criterion, np.ones(l2.shape, bool))

    def _criterion(self, targets: Integers, rss: Floats, freedom: Floats, loo: Floats) -> Floats:
        spec, count = self.problem.spec, self.problem.loss.total_weight
        charges = {"aic": 2.0, "bic": np.log(count), "ebic": np.log(count * spec.n_features)}
        if spec.select is None or spec.select.rule not in charges:
            return loo
        is_clear = rss > _CLEAR_OF_ROUNDING * self.problem.total_squares[targets, None]
        values = count * np.log(rss / count) + charges[spec.select.rule] * freedom
        return np.where(is_clear, values, np.nan)

    def held_out_squares(self, l1: Floats, l2: Floats, test: HeldOut) -> tuple[Floats, np.ndarray]:
        squares, rotated = np.empty(l2.shape), self._right @ test.matrix.T
        scaled = self._inside * self._values
        for at, strengths in enumerate(l2.T[:, :, None]):
            stop_if_interrupted()
            misses = test.targets - (scaled / (self._values**2 + strengths)) @ rotated
            squares[:, at] = np.vecdot(misses, misses)
        return squares, np.ones(l2.shape, bool)

    def points(self, l1: Floats, l2: Floats, wants_trace: bool) -> Points:
        problem = Problem(self.problem.loss, replace(self.problem.spec, criteria=wants_trace))
        if l2.all() or not l2.any():
            return many_targets.solve_each(problem, l1, l2, 1)
        # One point without a penalty would take all that follow it off the shared factor.
        parts: dict[int, Points] = {}
        for some in (np.flatnonzero(l2), np.flatnonzero(l2 == 0)):
            points = many_targets.solve_each(with_targets(problem, some), l1[some], l2[some], 1)
            parts |= {target: points.part(at, at + 1) for at, target in enumerate(some.tolist())}
        return join([parts[target] for target in range(len(l2))])
