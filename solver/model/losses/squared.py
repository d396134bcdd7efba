"""Squared error, ½(η − b)². `least_squares.py` works the weights and the intercept into A and b."""

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.losses.loss import Hinge
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.penalties.coordinate import Reals


class Squared(RowLoss):
    name, title, link = "squared", "least squares", "identity"
    formula = "½(ηᵢ − bᵢ)²"
    measure = "squared_error"
    has_dispersion = True
    aliases = ("gaussian", "normal", "squared_error", "mse")

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    @staticmethod
    def row(eta: Reals, b: Reals, constant: Reals, parameter: float) -> tuple[Reals, Reals, Reals]:
        residual = b - eta
        return 0.5 * residual * residual, residual, 1.0

    def hinge(self) -> Hinge:
        return Hinge(1.0, -np.inf, np.inf)

    def best_levels(self, eta: Floats) -> Floats:
        """Measured from one row, so that a constant target leaves no residual."""
        left = self.b - eta
        reference = left[np.argmax(self.weights)]
        return np.array([reference + self.weights @ (left - reference) / self.weights.sum()])
