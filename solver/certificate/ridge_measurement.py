"""The figures of many ridge points at once. They are those of `measurement`, by matrix products."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import EPS, LEAST_WEIGHT
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.linear.ridge.factors import GramFactor
from ssnfit.solver.model.matrices.ridge import RidgeMatrix
from ssnfit.solver.model.problem import Problem


class RidgeMeasurement:
    """Each row of x is a point. They have one of the problem's targets, or one each."""

    def __init__(self, problem: Problem, matrix: RidgeMatrix) -> None:
        self._problem, self._matrix = problem, matrix
        is_free, self._largest = matrix.scale > 0, matrix.squared_norms.max()
        self._inverse_norm = is_free / problem.norm
        # What a violation over its column's norm counts for, squared: in the gap, and in η.
        self._shares = np.array(
            [matrix.squared_norms / self._largest, (problem.norm / problem.scale) ** 2]
        )

    def measure(self, x: Floats, l2: Floats, targets: slice) -> Floats:
        problem, shares, figures = self._problem, self._shares, np.zeros((c.N_FIGURES, len(x)))
        work = np.empty((2, *x.shape))  # as one block, which is cheaper to map
        squared_error, ridge_cost, excess = self._slopes(x, l2, targets, work)
        target_norm, misfit = problem.target_norms[targets], 0.5 * squared_error
        objective = figures[c.OBJECTIVE] = misfit + ridge_cost
        magnitude = figures[c.MAGNITUDE] = target_norm + np.abs(x, out=work[1]) @ problem.norm
        figures[c.SQUARED_ERROR], figures[c.HAT_TRACE] = squared_error, np.nan
        figures[c.INTERCEPT] = problem.loss.target_means[targets] - x @ problem.loss.mean

        np.abs(excess, out=excess)
        excess *= self._inverse_norm
        worst, total = excess.max(axis=1), excess @ shares[0]
        squares, eta_squared = shares @ np.square(excess, out=excess).T
        figures[c.KKT_RESIDUAL] = np.sqrt(eta_squared)
        figures[c.KKT_RELATIVE] = worst / c.kkt_unit(target_norm, magnitude)
        gap = figures[c.DUALITY_GAP] = 0.5 * squares * (self._largest / l2)

        # The bounds of `certificate.record_bounds`. Roots are taken early, so nothing underflows.
        noise = c.correlation_noise(misfit, magnitude, problem.gram_rounding)
        resolved = c.resolves_penalty(noise, 0.0, l2 / self._largest, objective)
        figures[c.SUBOPTIMALITY] = np.where(resolved, np.minimum(gap, objective), objective)
        doubt = np.sqrt(squares + noise * (2 * total + noise * shares[0].sum()))
        bound = doubt * np.sqrt(self._largest / l2) / np.sqrt(2 * ridge_cost)
        figures[c.COEFFICIENT_ERROR] = np.where(worst + noise == 0.0, 0.0, bound)
        return figures.T

    def examine(
        self, factor: GramFactor, x: Floats, l2: Floats, targets: slice, figures: Floats
    ) -> None:
        """Tighten the figures by what a Newton step would still change.

        The factor's rounding is charged to the step, and no allowance is made for what QR leaves.
        """
        problem, matrix = self._problem, self._matrix
        slopes = self._slopes(x, l2, targets, np.empty((2, *x.shape)))[2] * matrix.scale
        if matrix.in_rows:
            dual = factor.solve(matrix.fitted(slopes * matrix.scale), l2)
            steps, least = (slopes - matrix.correlations(dual) * matrix.scale) / l2[:, None], l2
        else:
            steps, least = factor.solve(slopes, l2), factor.least_eigenvalues(l2)
        diagonal, slope = self._largest + l2, np.linalg.norm(slopes, axis=1)
        inverse, conditions = diagonal / least, factor.rounding(l2) / EPS
        slack = LEAST_WEIGHT * conditions * slope / least
        decrements = np.abs(np.vecdot(slopes, steps)) + slope * slack
        changes = np.linalg.norm(steps * np.sqrt(matrix.squared_norms + l2[:, None]), axis=1)
        changes += np.sqrt(diagonal) * slack
        lengths = np.linalg.norm(x * problem.norm, axis=1)
        for at, row in enumerate(figures):
            is_true = c.sees_weakest(0.0, max(inverse[at], conditions[at]))
            if is_true and changes[at] > 0.0 and changes[at] + lengths[at] < np.inf:
                unseen = problem.gram_rounding * row[c.MAGNITUDE]
                moved = c.residual_shift(decrements[at], unseen, x.shape[1], inverse[at])
                c.record_step(row, moved, changes[at] + unseen * inverse[at], lengths[at], 0.0, 0.0)

    def _slopes(
        self, x: Floats, l2: Floats, targets: slice, work: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The squared errors, the ridge terms and the slopes, from A itself."""
        residuals = self._matrix.fitted(x)
        np.subtract(self._problem.loss.targets[targets], residuals, out=residuals)
        slopes = self._matrix.correlations(residuals, out=work[0])
        shrinkage = np.multiply(x, self._problem.ridge_weight, out=work[1])
        shrinkage *= l2[:, None]
        slopes -= shrinkage
        return np.vecdot(residuals, residuals), 0.5 * np.vecdot(shrinkage, x), slopes
