"""The logistic loss, log(1 + e^η) − bη, for b from 0 to 1."""

import math
import reprlib
from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
from scipy.special import expit

from ssnfit.solver.base.arrays import Floats, Integers, as_targets
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.classes import place_of, read_labels
from ssnfit.solver.model.losses.elementary import exp, log1p
from ssnfit.solver.model.losses.loss import Classes
from ssnfit.solver.model.losses.ranking import pairs_in_order
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.penalties.coordinate import Reals, pick

_AUC_DIGITS = 13  # so that rounding neither breaks a tie between points nor passes 1


class Logistic(RowLoss):
    name, title, link = "logistic", "logistic", "logit"
    formula = "(log(1 + exp ηᵢ) − bᵢηᵢ)"
    aliases = ("binomial", "bernoulli", "logit", "log_loss")
    other_measures = ("auc", "error_rate", "absolute_error")
    option_names = ("event", "class_weight")
    no_minimum = "unpenalized features separate the classes, on all rows or on some"
    no_intercept = "the rows that have weight are all of one class"

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        super().__init__(b, weights, options)
        is_proportion = (b > 0) & (b < 1)
        self.constants, some = np.zeros(b.size), b[is_proportion]  # each row's least loss
        self.constants[is_proportion] = -some * np.log(some) - (1 - some) * np.log1p(-some)
        self.least_loss = float(self.weights @ self.constants)

    @classmethod
    def read_target(
        cls, b: Any, n_samples: int, ndim: int, options: Mapping[str, Any]
    ) -> tuple[Floats, Classes | None]:
        labels, values = read_labels(b, n_samples, ndim)
        if all(isinstance(each, int | float) for each in (values[0], values[-1])):
            is_fraction = len(values) > 2 or any(0 < each < 1 for each in values)
            if is_fraction and values[0] >= 0 and values[-1] <= 1:
                if options.get("event") is not None:
                    raise InputError("event", "event names a class, but b holds proportions")
                return as_targets(labels, n_samples, ndim), None
        if len(values) == 1:
            message = f"b has one class alone, {reprlib.repr(values[0])}"
            raise InputError("b", f"{message}; the logistic loss needs rows of two classes")
        if len(values) > 2:
            message = f"b has {len(values)} different values, {reprlib.repr(values)}"
            need = "the logistic loss needs two, or proportions from 0 to 1"
            raise InputError("b", f"{message}; {need}. For more classes use `loss=multinomial`")
        if options.get("event") is not None and not place_of(options["event"], values, "event"):
            values.reverse()
        return as_targets(labels == values[1], n_samples, ndim), (values[0], values[1])

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.asarray(expit(eta))

    @staticmethod
    def row(eta: Reals, b: Reals, constant: Reals, parameter: float) -> tuple[Reals, Reals, Reals]:
        # In terms of the less likely class, so that nothing cancels where a row is nearly sure.
        odds, is_likely = exp(-abs(eta)), eta > 0.0
        larger = 1.0 / (1.0 + odds)
        smaller, miss = odds * larger, pick(is_likely, b - 1.0, b)
        loss = log1p(odds) - eta * miss - constant
        residual = miss + pick(is_likely, smaller, -smaller)
        return pick(loss < 0.0, 0.0, loss), residual, smaller * larger

    def best_levels(self, eta: Floats) -> Floats:
        """With one class alone, those for half a row of the other."""
        if self.has_best_levels():
            return super().best_levels(eta)
        missing, softened = 0.5 / (np.count_nonzero(self.weights) + 1), copy(self)
        softened.b = np.full(self.b.size, 1 - missing if self.weights @ self.b else missing)
        return softened.best_levels(eta)

    def guess_level(self, eta: Floats) -> float:
        events, others = float(self.weights @ self.b), float(self.weights @ (1 - self.b))
        return math.log(events) - math.log(others) - float(self.weights @ eta) / (events + others)

    def open_sides(self) -> Floats:
        return np.asarray(1.0 * (self.b == 1) - (self.b == 0))

    def strata(self) -> Integers:
        return (self.b > 0.5).astype(np.int64)

    def scores(self, eta: Floats, rows: Integers, shares: Floats) -> dict[str, Floats]:
        events, others = shares * self.b[rows], shares * (1 - self.b[rows])
        pairs = events.sum() * others.sum()
        return super().scores(eta, rows, shares) | {
            "error_rates": np.minimum(events @ (eta <= 0) + others @ (eta > 0), 1.0),
            "aucs": np.round(pairs_in_order(eta, events, others) / (pairs or 1.0), _AUC_DIGITS),
            "pair_shares": np.full(eta.shape[1], pairs),
        }
