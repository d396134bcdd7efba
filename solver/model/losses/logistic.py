"""The logistic loss, log(1 + e^η) − bη, for b from 0 to 1."""

import math

import numpy as np
from scipy.special import expit, xlogy

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.losses.family import Family

_MOST_STEPS = 200


class Logistic(Family):
    no_minimum = "unpenalized features separate the classes, on all rows or on some"
    no_intercept = "the rows that have weight are all of one class"

    def mean(self, eta: Floats) -> Floats:
        return np.asarray(expit(eta))

    def residual(self, eta: Floats, b: Floats) -> Floats:
        return b * self.mean(-eta) - (1 - b) * self.mean(eta)

    def curvature(self, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        return np.asarray(odds / (1 + odds) ** 2)

    def half_deviance(self, eta: Floats, b: Floats) -> Floats:
        loss = np.log1p(np.exp(-np.abs(eta))) + eta * ((eta > 0) - b)
        return np.asarray(np.maximum(loss - self.least_loss(b), 0.0))

    def least_loss(self, b: Floats) -> Floats:
        return np.asarray(-xlogy(b, b) - xlogy(1 - b, 1 - b))

    def open_side(self, b: Floats) -> Floats:
        return np.asarray(1.0 * (b == 1) - (b == 0))

    def best_intercept(self, eta: Floats, b: Floats, weights: Floats) -> float:
        events, others = float(weights @ b), float(weights @ (1 - b))
        if not (events and others):
            missing = 0.5 / (np.count_nonzero(weights) + 1)
            b = np.full(b.size, 1 - missing if events else missing)
            return self.best_intercept(eta, b, weights)
        log_odds = math.log(events) - math.log(others)
        low, high = log_odds - float(eta.max()), log_odds - float(eta.min())
        shift = min(max(log_odds - float(weights @ eta) / (events + others), low), high)
        for _ in range(_MOST_STEPS if low < high else 0):  # Newton's method within a bracket
            slope = float(weights @ self.residual(eta + shift, b))
            step = slope / max(float(weights @ self.curvature(eta + shift)), 1e-200)
            if abs(step) <= 1e-9:
                return shift + step
            low, high = (shift, high) if slope > 0 else (low, shift)
            shift = shift + step if low < shift + step < high else 0.5 * (low + high)
        return shift
