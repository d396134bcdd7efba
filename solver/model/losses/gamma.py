"""The Gamma loss, b·e^−η + η, for amounts above 0 whose spread grows with their mean."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ssnfit.solver.base.arrays import Floats, as_targets
from ssnfit.solver.model.losses.elementary import LARGEST_EXPONENT, exp, expm1
from ssnfit.solver.model.losses.loss import Classes, require_rows
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.penalties.coordinate import Reals


class Gamma(RowLoss):
    name, title, link = "gamma", "Gamma", "log"
    formula = "(bᵢ exp(−ηᵢ) + ηᵢ)"
    aliases = ("Gamma",)
    has_dispersion = True

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        super().__init__(b, weights, options)
        self.constants = np.log(b)
        self.least_loss = float(weights @ (1 + self.constants))

    @classmethod
    def read_target(
        cls, b: Any, n_samples: int, ndim: int, options: Mapping[str, Any]
    ) -> tuple[Floats, Classes | None]:
        amounts = as_targets(b, n_samples, ndim)
        need = "the gamma loss needs amounts above 0. The tweedie loss allows zeros"
        require_rows(amounts > 0, amounts, need)
        is_moderate = (amounts >= 1e-50) & (amounts <= 1e50)
        require_rows(is_moderate, amounts, "the gamma loss needs amounts from 1e-50 to 1e50")
        return amounts, None

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_EXPONENT))

    @staticmethod
    def row(eta: Reals, b: Reals, constant: Reals, parameter: float) -> tuple[Reals, Reals, Reals]:
        log_ratio = constant - eta  # of the amount to its mean
        excess = expm1(log_ratio)
        return excess - log_ratio, excess, exp(log_ratio)

    def best_levels(self, eta: Floats) -> Floats:
        counted = self.weights > 0
        total = logsumexp((self.constants - eta)[counted], b=self.weights[counted])
        return np.array([total - math.log(self.weights.sum())])
