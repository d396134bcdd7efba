"""Squared error on several targets at once, so that a penalty can span their coefficients."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.losses.loss import CoupledLoss, Expansion, Predictors
from ssnfit.solver.model.losses.squared import Squared


class SeveralSquared(CoupledLoss):
    """The targets are the columns of its option `targets`. Its held-out error is their mean."""

    name, title, link, formula = Squared.name, Squared.title, Squared.link, Squared.formula
    measure, has_dispersion = Squared.measure, True

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        super().__init__(b, weights, options)
        self._targets: Floats = np.ascontiguousarray(options["targets"].T)
        self.n_outputs = len(self._targets)
        self._curvature = np.tile(weights, self.n_outputs)
        left = self._targets - self.best_levels(np.zeros(self._targets.size))[:, None]
        self.unit = math.sqrt(np.mean(left**2 @ weights) / weights.sum()) or 1.0

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    def at(self, eta: Floats) -> Expansion:
        left = self._targets.ravel() - eta
        residual = self._curvature * left
        return Expansion(0.5 * float(residual @ left), residual, self._curvature)

    def best_levels(self, eta: Floats) -> Floats:
        left = self._targets - eta.reshape(self._targets.shape)
        return np.asarray(left @ self.weights / self.weights.sum())

    def hessian_times(self, curvature: Floats, moves: Floats) -> Floats:
        return curvature * moves

    def root_times(self, curvature: Floats, moves: Floats) -> Floats:
        return np.asarray(np.sqrt(curvature) * moves)

    def transposed_root_times(self, curvature: Floats, rows: Floats) -> Floats:
        return self.root_times(curvature, rows)

    def whitened_residual(self, expansion: Expansion) -> Floats:
        _, residual, curvature = expansion
        return np.asarray(residual / np.sqrt(np.where(curvature, curvature, 1.0)))

    def held_out(
        self, predictors: Predictors, train: Integers, test: Integers
    ) -> dict[str, Floats]:
        squares = (predictors(test) - self._targets[:, test, None]) ** 2
        return {"errors": self.weights[test] @ squares.mean(axis=0) / self.weights[test].sum()}

    def absolute_errors(self, eta: Floats, rows: Integers) -> Floats:
        return np.asarray(np.abs(eta - self._targets[:, rows, None]).mean(axis=0))
