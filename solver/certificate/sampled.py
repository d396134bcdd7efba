"""The figures of a point from its exact slope, and a lower bound on the Hessian around it.

Where the objective curves by at least M, and the slope misses the penalty's by v, the minimum is
within ρ = √(vᵀM⁻¹v) in the norm of M, and at most ρ²/2 lower. That holds if the bound does over
twice that distance, since the objective is convex and has risen again by then.
"""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.rounding import GRAM_ROUNDING
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.sum_measurement import relative_excess
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.penalties.penalty import Penalty
from ssnfit.solver.model.row_scans import NEAR, Curvature, Slope

_MARGIN = 1e3 * c.CLEAR_MARGIN  # a column any nearer to entering is allowed to, in the proof


class Measurement:
    """Of z = (level, x). `ridge` is the ridge term's Hessian in z."""

    def __init__(self, data: Glm, penalty: Penalty, ridge: Floats, z: Floats, at: Slope) -> None:
        self._data, self._penalty, self._ridge, self._z, self._at = data, penalty, ridge, z, at
        problem, x, pull = data.problem, z[1:], ridge @ z
        self._slope, target_norm = at.correlation - pull, float(problem.target_norms[0])
        self._norms = np.append(problem.loss.total_weight**0.5, problem.norm)
        self._excess = relative_excess(penalty, x, self._slope[1:], problem.norm * target_norm)
        of_level = abs(self._slope[0]) / self._norms[0] / target_norm * data.n_levels
        metric, curvature = problem.scale**2, data.typical_curvature
        miss = x - penalty.prox(metric * x + self._slope[1:], metric)
        # The size of η's terms, which rounding leaves in the residual times the curvature.
        terms = data.loss.unit * self._norms[0] + self._norms @ np.abs(z)
        self.figures = figures = np.zeros(c.N_FIGURES)
        objective = at.half_deviance + 0.5 * float(z @ pull) + penalty.value(x)
        worst = self._excess.max(initial=of_level) * target_norm
        c.record_fit(figures, objective, target_norm, curvature * terms, metric @ miss**2, worst)
        self._noise = c.correlation_noise(0.5 * at.residual_norm**2, 0.0, 0.0)
        self._noise += c.residual_rounding(curvature * terms)
        figures[c.MAGNITUDE], figures[c.SQUARED_ERROR] = (
            curvature**0.5 * terms,
            2 * at.half_deviance,
        )
        figures[c.INTERCEPT] = z[0] - problem.loss.mean @ x

    def prove(self, curvature: Curvature) -> None:
        """Tighten the figures, with a lower bound that was taken at this point."""
        data, x = self._data, self._z[1:]
        at_rest = (x == 0) & (self._excess <= -_MARGIN) | (data.problem.lower == data.problem.upper)
        if data.spec.sum_to is not None:
            at_rest = data.problem.lower == data.problem.upper
        moving = np.append(np.arange(data.n_levels), 1 + np.flatnonzero(~at_rest))
        violation = np.append(self._slope[0], self._penalty.violation(x, self._slope[1:]))
        norms = self._norms[moving]
        floor = (curvature.hessian + self._ridge)[np.ix_(moving, moving)] / norms / norms[:, None]
        if not np.isfinite(floor).all():
            return
        # Scaled to a diagonal of ones, so that a large ridge term hides no weak direction.
        roots = np.sqrt(np.where(floor.diagonal() > 0, floor.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(floor / roots / roots[:, None])
        if not values.min(initial=1.0) > 100 * GRAM_ROUNDING * moving.size:
            return
        root_of_inverse = vectors / np.sqrt(values) / roots[:, None]
        inverse = float(np.linalg.norm(root_of_inverse, 2)) ** 2 if moving.size else 0.0
        decrement = float(np.sum((violation[moving] / norms @ root_of_inverse) ** 2))
        shift = c.residual_shift(decrement, self._noise, moving.size, inverse)
        change = shift * inverse**0.5
        if 2 * change * curvature.longest_row <= NEAR * data.loss.unit:
            length = float(np.linalg.norm(self._norms[1:] * x))
            c.record_step(self.figures, shift, change, length, inverse, 0.0)
            # With every column clearly at rest, x is exact. At a tie, no error is relative to 0.
            if not x.any() and self._excess.max() <= GRAM_ROUNDING:
                self.figures[c.COEFFICIENT_ERROR] = 0.0
