"""Any loss on one table: its null model, and its quadratic model at any coefficients."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.model.least_squares import LeastSquares, describe
from ssnfit.solver.model.losses.loss import CoupledLoss, Expansion
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.matrices.outputs import ForEachOutput, Whitened
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec

# A row that is far on the wrong side has a slope but no curvature. It is lent enough to keep its
# working target within this distance of η.
_FARTHEST_TARGET = 1e6
_LEAST_CURVATURE = 1e-60


class Glm:
    """η = offset + level + (A − mean)x for each output. A level is the centred columns' intercept.

    `problem` is least squares on the null model's residual. So it has the fit's penalty, scales and
    first correlations.
    """

    def __init__(self, matrix: AnyMatrix, b: Floats, spec: Spec, threads: int) -> None:
        self.loss = loss = spec.loss_type(b, spec.weights, spec.loss_options)
        self.spec, self.threads, self.n_samples = spec, threads, b.size
        self.weights = np.tile(spec.weights, loss.n_outputs) if loss.n_outputs > 1 else spec.weights
        self.counted = self.weights > 0
        self.offset = np.zeros(self.weights.size) if spec.offset is None else spec.offset.ravel("F")
        # If the loss cannot see a common level, the last output's is held at zero.
        self.n_levels = loss.n_outputs - loss.ignores_level if spec.fit_intercept else 0
        self.null_levels = self.best_levels(self.offset)
        self.null = loss.at(self.offset + self.spread(self.null_levels))
        residuals = (self.null.residual / np.where(self.counted, self.weights, 1.0)).reshape(
            -1, b.size
        )
        null = describe(matrix, residuals.T, spec.weights, spec.fit_intercept, threads)
        self.columns = ForEachOutput(null.operator.storage, null.operator.centre, loss.n_outputs)
        self.problem = Problem(null if loss.n_outputs == 1 else self._as_one_target(null), spec)

    @cached_property
    def null_eta(self) -> Floats:
        return self.offset + self.spread(self.null_levels)

    @cached_property
    def has_best_levels(self) -> bool:
        return not self.spec.fit_intercept or self.loss.has_best_levels()

    @cached_property
    def typical_curvature(self) -> float:
        """For each unit of weight, at the null model."""
        if not self.loss.is_smooth:  # on average, over moves the size of the target's spread
            return 0.5 / self.loss.unit
        return self._mean_curvature(self.null)

    def _mean_curvature(self, at: Expansion) -> float:
        return max(float(self.curvatures(at).sum() / self.weights.sum()), _LEAST_CURVATURE)

    def curvatures(self, at: Expansion) -> Floats:
        """The Hessian's diagonal, or for a coupled loss about its size."""
        if not isinstance(self.loss, CoupledLoss):
            return self.working_weights(at)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.weights.size)
        return np.abs(self.loss.hessian_times(at.curvature, signs))

    def best_levels(self, eta: Floats) -> Floats:
        if not self.n_levels:
            return np.zeros(self.loss.n_outputs)
        levels = self.loss.best_levels(eta)
        return levels - levels[-1] if self.loss.ignores_level else levels

    def spread(self, levels: Floats) -> Floats:
        """Over the entries of η."""
        return np.repeat(levels, self.n_samples)

    def sums(self, entries: Floats) -> Floats:
        """Over each output's entries."""
        return np.asarray(entries.reshape(-1, self.n_samples).sum(axis=1))

    def times(self, x: Floats) -> Floats:
        """(A − mean)x, with 0 in the rows that have no weight."""
        return np.where(self.counted, self.columns.times(x), 0.0)

    def eta(self, x: Floats, levels: Floats) -> Floats:
        return self.offset + self.spread(levels) * self.counted + self.times(x)

    def levels_of(self, x: Floats, intercepts: Floats | float) -> Floats:
        shifts = (self.problem.loss.mean * x).reshape(self.loss.n_outputs, -1).sum(axis=1)
        return np.asarray(intercepts + shifts)

    def intercepts_of(self, levels: Floats, shifts: Floats) -> Floats:
        """`shifts` are mean·x. Both have the outputs on their last axis."""
        intercepts = levels - shifts
        if self.loss.ignores_level:
            intercepts -= intercepts.mean(axis=-1, keepdims=True)
        return intercepts

    def working_weights(self, at: Expansion) -> Floats:
        lent = np.abs(at.residual) / (_FARTHEST_TARGET * self.loss.unit)
        return np.maximum(at.curvature, lent + _LEAST_CURVATURE * self.weights)

    def hessian_times(self, at: Expansion, moves: Floats) -> Floats:
        """That of the quadratic model."""
        if isinstance(self.loss, CoupledLoss):
            return self.loss.hessian_times(at.curvature, moves)
        return self.working_weights(at) * moves

    def level_step(self, at: Expansion, residual: Floats) -> Floats:
        """The move of the levels that leaves this residual no sum, in the quadratic model."""
        step, moves = np.zeros(self.loss.n_outputs), self.level_moves
        hessian = self.hessian_times(at, moves) @ moves.T
        step[: self.n_levels] = np.linalg.lstsq(hessian, moves @ residual)[0]
        return step

    def quadratic_model(self, eta: Floats, spec: Spec) -> Problem:
        """The least squares that has the loss's slope and curvature at η, under these options."""
        at, stated = self.loss.at(eta), self.problem.loss
        if not isinstance(self.loss, CoupledLoss):
            weights = self.working_weights(at)
            target = eta - self.offset + at.residual / np.where(weights, weights, 1.0)
            model = describe(
                self.columns.storage, target, weights, spec.fit_intercept, self.threads
            )
            return _Reweighted(model, replace(spec, weights=weights), self.problem)
        matrix = Whitened(self.columns, self.loss, at.curvature, self.level_moves)
        target = matrix.whiten(eta - self.offset)
        target += matrix.without_levels(self.loss.whitened_residual(at))
        # Exact norms would cost a whitening of every column. These set the rounding that a proof
        # excuses, so they must shrink with the curvature as a model nears separation.
        squares, ones = self._mean_curvature(at) * stated.operator.squared_norms, np.ones(eta.size)
        operator = Operator(matrix, ones, np.zeros(squares.size), False, squares)
        correlation, targets = matrix.transposed_times(target), target[None]
        model = LeastSquares(operator, 0 * squares, targets, np.zeros(1), targets, correlation, 1.0)
        return _Reweighted(model, replace(spec, weights=ones, fit_intercept=False), self.problem)

    def small_model(self, root: Floats, target: Floats, spec: Spec) -> Problem:
        """½‖root·x − target‖² under this fit's penalty. `spec` has no intercept."""
        ones = np.ones(target.size)
        model = describe(np.asfortranarray(root), target, ones, False, 1)
        return _Reweighted(model, replace(spec, weights=ones), self.problem)

    @cached_property
    def level_moves(self) -> Floats:
        """A row for each level that can move: its effect on η."""
        outputs = np.eye(self.n_levels, self.loss.n_outputs)
        return np.repeat(outputs, self.n_samples, axis=1)

    def _as_one_target(self, each: LeastSquares) -> LeastSquares:
        count, target = self.loss.n_outputs, each.targets.ravel()
        squares = np.tile(each.operator.squared_norms, count)
        operator = Operator(self.columns, np.sqrt(self.weights), 0 * squares, False, squares)
        mean, correlation = np.tile(each.mean, count), operator.transposed_times(target)
        return LeastSquares(
            operator, mean, target[None], np.zeros(1), target[None], correlation, each.total_weight
        )


class _Reweighted(Problem):
    """The penalty keeps the scales that the user's own weights gave it."""

    def __init__(self, loss: LeastSquares, spec: Spec, stated: Problem) -> None:
        super().__init__(loss, spec)
        self.lower, self.upper, self.scale = stated.lower, stated.upper, stated.scale
        self.l1_weight, self.l2_weight = stated.l1_weight, stated.l2_weight
        self.ridge_weight, self.tikhonov = stated.ridge_weight, stated.tikhonov
