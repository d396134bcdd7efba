"""Watches the columns outside a pool: whether they are at rest, and which will soon enter."""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate.rules import CLEAR_MARGIN
from ssnfit.solver.methods.homotopy.pool import InPlace, Pool
from ssnfit.solver.model.matrices.dense import Dense
from ssnfit.solver.model.matrices.storage import Storage
from ssnfit.solver.model.problem import Problem

_MARGIN = 0.5  # of the fall in log l1: how near its threshold a column's trend must come
_POINTS_AHEAD = 2  # columns join in blocks, which BLAS takes faster
_LARGEST_BLOCK = 30  # and a fifth of the pool; the strongest often put the others at rest
_HARMLESS_OFFSET = 4.0  # of a column's norm: centring the sum then rounds as centring entries does


class Lookout:
    def __init__(self, problem: Problem, pool: Pool) -> None:
        self._problem, self._pool, operator = problem, pool, problem.loss.operator
        storage = operator.storage
        self._storage = InPlace(storage.array) if isinstance(storage, Dense) else storage
        offsets = np.abs(operator.centre) * problem.loss.total_weight**0.5
        self._has_offset = offsets > _HARMLESS_OFFSET * problem.norm
        self._doubt = (CLEAR_MARGIN * problem.norm + 1e3 * EPS * offsets) * problem.target_norms[0]
        # Each column's correlation over l1, at the last two strengths.
        self._ratios: list[tuple[float, Floats]] = []

    def look(self, residual: Floats, l1: float) -> bool:
        """Whether every column outside the pool is at rest. It takes a pass over the matrix."""
        operator, self._residual = self._problem.loss.operator, residual
        self._correlation = Storage.centred_transposed_times(
            self._storage, residual * operator.root_weights, operator.centre
        )
        earlier = [each for each in self._ratios if each[0] != l1]
        self._ratios = [*earlier[-1:], (l1, self._correlation / l1)]
        self._entering = self._beyond(self._correlation / l1, self._doubt / l1)
        return not self._entering.any()

    def of_pool(self) -> Floats:
        """The correlations of the pool's own columns, of length 1, at the last look."""
        columns = self._pool.columns
        if self._has_offset[columns].any():
            return self._pool.operator.transposed_times(self._residual)
        return np.asarray(self._correlation[columns] / self._problem.norm[columns])

    def approaching(self, l1: Floats) -> Integers:
        """The columns to add before the first of these points."""
        if not (self._entering | self._due_by(l1[0])).any():
            return np.empty(0, np.int64)
        further = self._due_by(l1[:_POINTS_AHEAD][-1])
        due = np.flatnonzero(self._entering | self._due_by(l1[0]) | further)
        strength = np.abs(self._correlation[due]) / self._problem.l1_weight[due]
        return np.sort(due[np.argsort(-strength)[: _LARGEST_BLOCK + self._pool.columns.size // 5]])

    def _due_by(self, l1: float) -> np.ndarray:
        (first, earlier), (last, latest) = self._ratios[0], self._ratios[-1]
        fall = np.log(l1 / last)
        reach = np.clip(fall / np.log(last / first), 0.0, 4.0) if first != last else 0.0
        ahead = latest + reach * (latest - earlier)
        return self._beyond(ahead * np.exp(_MARGIN * abs(fall)), 0.0)

    def _beyond(self, ratio: Floats, doubt: Floats | float) -> np.ndarray:
        """Outside the pool, in the ways that each coefficient may leave zero."""
        problem = self._problem
        least = problem.l1_weight - doubt
        beyond = ((ratio > least) & (problem.upper > 0)) | ((-ratio > least) & (problem.lower < 0))
        beyond[self._pool.columns] = False
        return np.asarray(beyond)
