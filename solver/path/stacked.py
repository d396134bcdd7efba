"""Many targets with one Tikhonov term, as a plain dictionary with that term's rows below it."""

from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points, Targets
from ssnfit.solver.methods.dictionary.engine import Dictionary
from ssnfit.solver.methods.splitting import shift_for, split
from ssnfit.solver.model.least_squares import describe
from ssnfit.solver.model.penalties.separable import Separable
from ssnfit.solver.model.problem import Problem

_MOST_CONDITION = 1e10  # of the Gram matrix, for a trace that is good to five digits
_MOST_GUESSED_CONDITION, _STEPS = 1e6, 40
_BLOCK_ENTRIES = 2**20


class Stacked:
    """It keeps nothing from one solve to the next, so threads may share it."""

    def __init__(self, problem: Problem, l2: float) -> None:
        self._problem = problem
        rows = problem.operator(l2).block(np.arange(problem.n_features))
        self._data = rows[: problem.n_rows]
        self._data_gram, self._gram = self._data.T @ self._data, rows.T @ rows
        self._values, self._vectors = np.linalg.eigh(self._gram)
        targets, ones = problem.padded(problem.loss.targets), np.ones(len(rows))
        loss = describe(rows, targets.T, ones, False, 1)
        plain = replace(
            problem.spec,
            tikhonov=None,
            fit_intercept=False,
            standardize=False,
            criteria=False,
            weights=ones,
            penalty_factors=np.array(problem.l1_weight),
        )
        self._dictionary = Dictionary(Problem(loss, plain))

    def solve(self, l1: Floats, l2: Floats, targets: Targets) -> Points:
        """The certificate carries over. The figures that concern the data's rows alone do not."""
        problem = self._problem
        threshold = np.outer(l1, problem.l1_weight)
        penalty = Separable(threshold, problem.lower, problem.upper)
        points = self._dictionary.solve(l1, 0 * l2, targets, self._starts(targets, penalty))
        x = np.zeros((len(points), problem.n_features))
        x[np.repeat(np.arange(len(x)), np.diff(points.support_ends)), points.indices] = (
            points.values
        )
        residual = problem.loss.targets[targets] - x @ self._data.T
        points.figures[:, c.SQUARED_ERROR] = np.vecdot(residual, residual)
        points.figures[:, c.HAT_TRACE] = np.nan
        if problem.spec.criteria and self._is_conditioned(_MOST_CONDITION):
            points.figures[:, c.HAT_TRACE] = self._traces(penalty.is_free(x))
        return points.with_intercepts(problem.loss, targets)

    def _is_conditioned(self, within: float) -> bool:
        return bool(self._values[-1] < within * self._values[0])

    def _starts(self, targets: Targets, penalty: Separable) -> Floats | None:
        """Strong smoothing makes a support large, and a guess at it good."""
        if not self._is_conditioned(_MOST_GUESSED_CONDITION):
            return None
        shift = shift_for(self._values)
        damping = ((self._vectors * (shift / (self._values + shift))) @ self._vectors.T).astype("f")
        slopes = self._problem.loss.targets[targets] @ self._data
        return split(lambda x: x @ damping, slopes, shift, penalty, _STEPS)

    def _traces(self, is_free: np.ndarray) -> Floats:
        """Of the hat matrices, together for the targets with equally many free coefficients."""
        traces, sizes = np.zeros(len(is_free)), is_free.sum(axis=1)
        for size in np.unique(sizes[sizes > 0]).tolist():
            alike = np.flatnonzero(sizes == size)
            for some in np.array_split(alike, 1 + alike.size * size**2 // _BLOCK_ENTRIES):
                free = np.nonzero(is_free[some])[1].reshape(-1, size)
                face = free[:, :, None] * len(self._gram) + free[:, None]
                shares = np.linalg.solve(self._gram.take(face), self._data_gram.take(face))
                traces[some] = np.trace(shares, axis1=1, axis2=2)
        return traces
