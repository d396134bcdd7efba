"""The quantile loss, max(τr, (τ − 1)r) for r = b − η. It has no curvature, only a kink."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.loss import Hinge
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.penalties.coordinate import Reals, pick

if TYPE_CHECKING:
    from ssnfit.solver.model.spec import Spec


class Quantile(RowLoss):
    name, title, link = "quantile", "quantile", "identity"
    formula = "max(τ(bᵢ − ηᵢ), (τ − 1)(bᵢ − ηᵢ))"
    measure = "quantile_loss"
    aliases = ("pinball", "check", "lad", "absolute_error")
    option_names = ("quantile",)
    is_smooth = False

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        super().__init__(b, weights, options)
        self.parameter = options["quantile"]
        counted = weights > 0
        spread = weights[counted] @ np.abs(b[counted] - self._quantile_of(b)) / weights.sum()
        self.unit = float(spread) or 1.0

    @classmethod
    def require_suitable(cls, spec: "Spec") -> None:
        if spec.loss_options["quantile"] == 1:
            raise InputError("quantile", "quantile must be below 1")

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    @staticmethod
    def row(eta: Reals, b: Reals, constant: Reals, parameter: float) -> tuple[Reals, Reals, Reals]:
        slope = pick(b > eta, parameter, pick(b < eta, parameter - 1.0, 0.0))
        return slope * (b - eta), slope, 0.0

    def hinge(self) -> Hinge:
        return Hinge(0.0, -self.parameter, 1 - self.parameter)

    def best_levels(self, eta: Floats) -> Floats:
        return np.array([self._quantile_of(self.b - eta)])

    def scores(self, eta: Floats, rows: Integers, shares: Floats) -> dict[str, Floats]:
        """The mean loss itself, as scikit-learn and quantreg report it."""
        return {"errors": super().scores(eta, rows, shares)["errors"] / 2}

    def _quantile_of(self, values: Floats) -> float:
        level = np.quantile(values, self.parameter, weights=self.weights, method="inverted_cdf")
        return float(level)
