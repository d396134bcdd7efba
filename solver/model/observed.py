"""A likelihood on one table: its null model, and its quadratic model at any coefficients."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.model.least_squares import LeastSquares, describe
from ssnfit.solver.model.losses.families import FAMILIES
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec

# A row that is far on the wrong side has a slope but no curvature. It is lent enough to keep its
# working target within this distance of η.
_FARTHEST_TARGET = 1e6
_LEAST_CURVATURE = 1e-60


class Observed:
    """η = offset + level + (A − mean)x. The level is the intercept of the centred columns.

    `problem` is least squares on the null model's residual. So it has the likelihood's penalty,
    scales and first correlations.
    """

    def __init__(self, matrix: AnyMatrix, b: Floats, spec: Spec, threads: int) -> None:
        self.family, self.b, self.spec, self.threads = FAMILIES[spec.loss], b, spec, threads
        self.weights, self.counted = spec.weights, spec.weights > 0
        self.offset = np.zeros(b.size) if spec.offset is None else spec.offset
        self.null_level = self.best_level(self.offset)
        self.null_eta = self.offset + self.null_level
        residual = np.where(self.counted, self.family.residual(self.null_eta, b), 0.0)
        null = describe(matrix, residual, spec.weights, spec.fit_intercept, threads)
        self.problem, self._columns = Problem(null, spec), null.operator

    @cached_property
    def has_best_level(self) -> bool:
        sides = self.family.open_side(self.b[self.counted])
        return not (self.spec.fit_intercept and abs(sides.sum()) == sides.size)

    @cached_property
    def null_half_deviance(self) -> float:
        return self.half_deviance(self.null_eta)

    @cached_property
    def least_loss(self) -> float:
        return float(self.weights @ self.family.least_loss(self.b))

    def best_level(self, eta: Floats) -> float:
        if not self.spec.fit_intercept:
            return 0.0
        return self.family.best_intercept(eta, self.b, self.weights)

    def times(self, x: Floats) -> Floats:
        """(A − mean)x, with 0 in the rows that have no weight."""
        used, storage, centre = np.flatnonzero(x), self._columns.storage, self._columns.centre
        if not used.size:
            return np.zeros(self.b.size)
        if 4 * used.size < x.size:
            storage, x, centre = storage.take(used), x[used], centre[used]
        return np.where(self.counted, storage.centred_times(x, centre), 0.0)

    def eta(self, x: Floats, intercept: float) -> Floats:
        level = intercept + float(self.problem.loss.mean @ x)
        return self.offset + self.times(x) + level * self.counted

    def transposed_times(self, z: Floats) -> Floats:
        return self._columns.storage.centred_transposed_times(z, self._columns.centre)

    def half_deviance(self, eta: Floats) -> float:
        return float(self.weights @ self.family.half_deviance(eta, self.b))

    def residual(self, eta: Floats) -> Floats:
        """Weighted: minus the loss's gradient in η."""
        return self.weights * self.family.residual(eta, self.b)

    def working_weights(self, eta: Floats) -> Floats:
        lent = np.abs(self.family.residual(eta, self.b)) / _FARTHEST_TARGET + _LEAST_CURVATURE
        return self.weights * np.maximum(self.family.curvature(eta), lent)

    def quadratic_model(self, eta: Floats, spec: Spec) -> Problem:
        """The least squares that has the loss's slope and curvature at η, under these options."""
        weights = self.working_weights(eta)
        target = eta - self.offset + self.residual(eta) / np.where(weights, weights, 1.0)
        loss = describe(self._columns.storage, target, weights, spec.fit_intercept, self.threads)
        return _Reweighted(loss, replace(spec, weights=weights), self.problem)


class _Reweighted(Problem):
    """The penalty keeps the scales that the user's own weights gave it."""

    def __init__(self, loss: LeastSquares, spec: Spec, stated: Problem) -> None:
        super().__init__(loss, spec)
        self.lower, self.upper, self.scale = stated.lower, stated.upper, stated.scale
        self.l1_weight, self.l2_weight = stated.l1_weight, stated.l2_weight
        self.ridge_weight, self.tikhonov = stated.ridge_weight, stated.tikhonov
