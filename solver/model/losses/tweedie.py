"""The Tweedie loss, for amounts that are often exactly 0. Its variance is the mean to a power."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logsumexp

from ssnfit.solver.base.arrays import Floats, as_targets
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.elementary import LARGEST_EXPONENT, exp, expm1
from ssnfit.solver.model.losses.loss import Classes, require_rows
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.penalties.coordinate import Reals, pick

if TYPE_CHECKING:
    from ssnfit.solver.model.spec import Spec


class Tweedie(RowLoss):
    name, title, link = "tweedie", "Tweedie", "log"
    formula = "(exp((2 − p)ηᵢ)/(2 − p) − bᵢ exp((1 − p)ηᵢ)/(1 − p))"
    option_names = ("power",)
    has_dispersion = True
    no_minimum = "unpenalized features single out rows whose amounts are all zero"
    no_intercept = "the amounts of the rows that have weight are all zero"

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        super().__init__(b, weights, options)
        self.parameter = power = options.get("power") or 1.5
        self.constants = np.log(np.where(b > 0, b, 1.0))
        self.least_loss = float(weights @ b ** (2 - power)) / ((2 - power) * (power - 1))

    @classmethod
    def read_target(
        cls, b: Any, n_samples: int, ndim: int, options: Mapping[str, Any]
    ) -> tuple[Floats, Classes | None]:
        amounts = as_targets(b, n_samples, ndim)
        is_usable = (amounts >= 0) & (amounts <= 1e50)
        require_rows(is_usable, amounts, "the tweedie loss needs amounts from 0 to 1e50")
        if not amounts.any():
            raise InputError("b", "every amount in b is 0, so the tweedie loss has no mean to fit")
        return amounts, None

    @classmethod
    def require_suitable(cls, spec: "Spec") -> None:
        super().require_suitable(spec)
        if other := {1: "poisson", 2: "gamma"}.get(spec.loss_options["power"]):
            message = f"power must be between 1 and 2; at {spec.loss_options['power']:g}"
            raise InputError("power", f"{message} the loss is {other}")

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_EXPONENT))

    @staticmethod
    def row(eta: Reals, b: Reals, constant: Reals, parameter: float) -> tuple[Reals, Reals, Reals]:
        up, down = 2.0 - parameter, parameter - 1.0
        log_ratio = eta - constant  # of the mean to the amount, so a close fit keeps its digits
        size, rising = exp(up * constant), exp(up * log_ratio)
        falling = pick(b > 0.0, exp(-down * log_ratio), 0.0)
        excess = expm1(up * log_ratio) / up + expm1(-down * log_ratio) / down
        loss = pick(b > 0.0, excess, rising / up)
        return size * loss, size * (falling - rising), size * (up * rising + down * falling)

    def best_levels(self, eta: Floats) -> Floats:
        """With no amount at all, those of a mean of 1."""
        counted, power = self.weights > 0, self.parameter
        weights, amounts, eta = self.weights[counted], self.b[counted], eta[counted]
        if not amounts.any():
            return np.array([-eta.max()])
        paid = logsumexp((1 - power) * eta, b=weights * amounts)
        return np.array([paid - logsumexp((2 - power) * eta, b=weights)])

    def open_sides(self) -> Floats:
        return np.asarray(-1.0 * (self.b == 0))
