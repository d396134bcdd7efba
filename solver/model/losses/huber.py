"""Huber's loss: ½r² for a residual r up to `delta`, and linear beyond, against outliers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.model.losses.loss import Hinge
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.penalties.coordinate import Reals, pick


class Huber(RowLoss):
    name, title, link = "huber", "Huber", "identity"
    formula = "huber(bᵢ − ηᵢ)"
    measure = "huber_loss"
    aliases = ("robust",)
    option_names = ("delta",)
    has_dispersion = True

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        super().__init__(b, weights, options)
        self.parameter = self.unit = options["delta"]

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    @staticmethod
    def row(eta: Reals, b: Reals, constant: Reals, parameter: float) -> tuple[Reals, Reals, Reals]:
        residual = b - eta
        is_near = abs(residual) <= parameter
        pull = pick(is_near, residual, pick(residual > 0.0, parameter, -parameter))
        return pull * (residual - 0.5 * pull), pull, pick(is_near, 1.0, 0.0)

    def hinge(self) -> Hinge:
        return Hinge(1.0, -self.parameter, self.parameter)

    def guess_level(self, eta: Floats) -> float:
        return float(np.quantile(self.b - eta, 0.5, weights=self.weights, method="inverted_cdf"))

    def scores(self, eta: Floats, rows: Integers, shares: Floats) -> dict[str, Floats]:
        """The mean loss itself."""
        return {"errors": super().scores(eta, rows, shares)["errors"] / 2}
