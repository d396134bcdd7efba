"""Squared error, ½(η − b)². `least_squares.py` works the weights and the intercept into A and b."""

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.penalties.coordinate import Reals


class Squared(RowLoss):
    name, title, link = "squared", "least squares", "identity"
    formula = "½(ηᵢ − bᵢ)²"
    measure = "squared_error"
    aliases = ("gaussian", "normal", "squared_error", "mse")

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    @staticmethod
    def row(eta: Reals, b: Reals, constant: Reals, parameter: float) -> tuple[Reals, Reals, Reals]:
        residual = b - eta
        return 0.5 * residual * residual, residual, 1.0
