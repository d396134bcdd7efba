"""The Poisson loss, e^η − bη, for b of 0 or more."""

import math

import numpy as np
from scipy.special import xlogy

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.losses.family import Family

_LARGEST_ETA = 400.0  # far above any count's, and low enough for weighted sums to stay finite


class Poisson(Family):
    no_minimum = "unpenalized features single out rows whose counts are all zero"
    no_intercept = "the counts of the rows that have weight are all zero"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, _LARGEST_ETA))

    def residual(self, eta: Floats, b: Floats) -> Floats:
        return b - self.mean(eta)

    def curvature(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def half_deviance(self, eta: Floats, b: Floats) -> Floats:
        unit = np.where(b > 0, b, 1.0)
        log_ratio = np.minimum(eta - np.log(unit), _LARGEST_ETA)
        return np.where(b > 0, unit * (np.expm1(log_ratio) - log_ratio), np.exp(log_ratio))

    def least_loss(self, b: Floats) -> Floats:
        return np.asarray(b - xlogy(b, b))

    def open_side(self, b: Floats) -> Floats:
        return np.asarray(-1.0 * (b == 0))

    def best_intercept(self, eta: Floats, b: Floats, weights: Floats) -> float:
        count = float(weights @ b) or 0.5 * float(weights.sum()) / np.count_nonzero(weights)
        top = float(eta[weights > 0].max())
        return math.log(count) - top - math.log(weights @ np.exp(np.minimum(eta - top, 0.0)))
