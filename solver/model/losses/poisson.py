"""The Poisson loss, e^η − bη, for b of 0 or more."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats, as_targets
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.elementary import LARGEST_EXPONENT, exp, expm1
from ssnfit.solver.model.losses.loss import Classes, require_rows
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.penalties.coordinate import Reals, pick

_LARGEST_COUNT = 1e50


class Poisson(RowLoss):
    name, title, link = "poisson", "Poisson", "log"
    formula = "(exp ηᵢ − bᵢηᵢ)"
    no_minimum = "unpenalized features single out rows whose counts are all zero"
    no_intercept = "the counts of the rows that have weight are all zero"

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        super().__init__(b, weights, options)
        self.constants = np.log(np.where(b > 0, b, 1.0))
        self.least_loss = float(self.weights @ (b - b * self.constants))

    @classmethod
    def read_target(
        cls, b: Any, n_samples: int, ndim: int, options: Mapping[str, Any]
    ) -> tuple[Floats, Classes | None]:
        counts = as_targets(b, n_samples, ndim)
        is_usable = (counts >= 0) & (counts <= _LARGEST_COUNT)
        require_rows(is_usable, counts, f"the {cls.name} loss needs counts from 0 to 1e50")
        if not counts.any():
            message = f"every count in b is 0, so the {cls.name} loss has no rate to fit"
            raise InputError("b", message)
        return counts, None

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_EXPONENT))

    @staticmethod
    def row(eta: Reals, b: Reals, constant: Reals, parameter: float) -> tuple[Reals, Reals, Reals]:
        log_ratio = eta - constant  # of the mean to the count, so that a close fit keeps its digits
        mean = pick(b > 0.0, b, 1.0) * exp(log_ratio)
        return pick(b > 0.0, b * (expm1(log_ratio) - log_ratio), mean), b - mean, mean

    def best_levels(self, eta: Floats) -> Floats:
        """With no count at all, those for half a count."""
        weights = self.weights
        count = float(weights @ self.b) or 0.5 * float(weights.sum()) / np.count_nonzero(weights)
        top = float(eta[weights > 0].max())
        return np.log([count]) - top - math.log(weights @ np.exp(np.minimum(eta - top, 0.0)))

    def open_sides(self) -> Floats:
        return np.asarray(-1.0 * (self.b == 0))
