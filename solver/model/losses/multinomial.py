"""The multinomial loss, log Σₖ e^ηₖ − η_b, with an output for every class.

A row's Hessian is the variance of a move over the classes, under the weights wp. Those weights are
its `curvature`.
"""

import reprlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.classes import read_labels
from ssnfit.solver.model.losses.elementary import LEAST_EXPONENT
from ssnfit.solver.model.losses.loss import Classes, CoupledLoss, Expansion, Predictors

if TYPE_CHECKING:
    from ssnfit.solver.model.spec import Spec

_MOST_STEPS = 100
LENT = 1e-9  # to a row's own class where that is all but ruled out, as `Glm` lends to any row
TINY = 1e-300
TABLE_ROWS = 5


class Multinomial(CoupledLoss):
    name, title, link = "multinomial", "multinomial", "softmax"
    formula = "(log Σₖ exp ηᵢₖ − ηᵢ of the class bᵢ)"
    aliases = ("softmax", "multiclass", "categorical")
    option_names = ("class_weight",)
    other_measures = ("error_rate", "absolute_error")
    ignores_level = has_output_for_each_class = True
    no_minimum = "unpenalized features separate some classes, on all rows or on some"
    no_intercept = "some class has no row with weight"

    def __init__(self, b: Floats, weights: Floats, options: Mapping[str, Any]) -> None:
        super().__init__(b, weights, options)
        self._classes = b.astype(np.int64)
        self.n_outputs = int(self._classes.max()) + 1
        self._own = self._classes * b.size + np.arange(b.size)  # each row's class's entry of η
        self._counts = np.bincount(self._classes, weights)

    @classmethod
    def read_target(
        cls, b: Any, n_samples: int, ndim: int, options: Mapping[str, Any]
    ) -> tuple[Floats, Classes | None]:
        if ndim > 1:
            message = "the multinomial loss takes one target, which names each row's class"
            raise InputError("loss", message)
        labels, values = read_labels(b, n_samples, ndim)
        if len(values) == 1:
            message = f"b has one class alone, {reprlib.repr(values[0])}"
            raise InputError("b", f"{message}; the multinomial loss needs two or more")
        _, classes, counts = np.unique(labels, return_inverse=True, return_counts=True)
        # A row with a weight may stand for several.
        if counts.min() == 1 and (options.get("weights") is None or 2 * counts.size > n_samples):
            lone, others = reprlib.repr(values[counts.argmin()]), int((counts == 1).sum()) - 1
            message = f"b has one row alone of the class {lone}"
            message += f", and of {others:,} more of its {len(values):,} classes" * (others > 0)
            raise InputError("b", f"{message}; merge rare classes, or leave their rows out")
        return classes.astype(np.float64), tuple(values)

    @classmethod
    def require_suitable(cls, spec: "Spec") -> None:
        if spec.offset is not None and spec.offset.ndim == 1:
            message = "an offset or exposure that all classes share has no effect on the"
            raise InputError("offset", f"{message} multinomial loss; give a column for each class")

    @staticmethod
    def mean(eta: Floats) -> Floats:
        """The classes are the last axis."""
        return np.asarray(softmax(eta, axis=-1))

    def at(self, eta: Floats) -> Expansion:
        table = eta.reshape(self.n_outputs, -1)
        odds = table - table.max(axis=0)
        entries = odds.reshape(-1)
        behind = entries[self._own]
        np.exp(np.maximum(odds, LEAST_EXPONENT, out=odds), out=odds)
        # In terms of the other classes, so that nothing cancels where a row is nearly sure.
        own, entries[self._own] = entries[self._own], 0.0
        others = odds.sum(axis=0)
        loss = self.weights @ (np.log1p(others + (own - 1.0)) - behind)
        scale = self.weights / (others + own)
        odds *= scale
        residual = -entries
        residual[self._own], entries[self._own] = scale * others, scale * np.maximum(own, LENT)
        return Expansion(float(loss), residual, entries)

    def hessian_times(self, curvature: Floats, moves: Floats) -> Floats:
        centred = self._centred(curvature, moves)
        centred *= curvature
        return centred

    def as_table(self, scale: float) -> tuple[Floats, float]:
        table = np.zeros((TABLE_ROWS, self.b.size))
        table[:2] = self.b, self.weights / scale
        return table, self.n_outputs

    def root_times(self, curvature: Floats, moves: Floats) -> Floats:
        return np.sqrt(curvature) * self._centred(curvature, moves)

    def transposed_root_times(self, curvature: Floats, rows: Floats) -> Floats:
        return self.hessian_times(curvature, rows / np.sqrt(np.where(curvature, curvature, 1.0)))

    def whitened_residual(self, expansion: Expansion) -> Floats:
        _, residual, curvature = expansion
        return np.asarray(residual / np.sqrt(np.where(curvature, curvature, 1.0)))

    def best_levels(self, eta: Floats) -> Floats:
        """By Newton's method. A class with no weight is given half a row."""
        total, table = self.weights.sum(), eta.reshape(self.n_outputs, -1)
        counts = np.where(self._counts, self._counts / total, 0.5 / np.count_nonzero(self.weights))
        shares, weights = counts / counts.sum(), self.weights / total
        if not table.any():
            return np.asarray(np.log(shares))
        levels, stride = np.log(shares) - table @ weights, 1.0

        def loss(levels: Floats) -> float:
            return float(weights @ logsumexp(table + levels[:, None], axis=0) - shares @ levels)

        for _ in range(_MOST_STEPS):
            chances = softmax(table + levels[:, None], axis=0)
            slope = shares - (expected := chances @ weights)
            damped = np.diag(expected + np.abs(slope).max() / stride)
            step = np.linalg.lstsq(damped - (chances * weights) @ chances.T, slope)[0]
            if (length := np.ptp(step)) <= 1e-10:
                return np.asarray(levels + step)
            if length < 0.1 or loss(levels + step) < loss(levels):
                levels, stride = levels + step, 4 * stride
            else:
                stride = min(stride, length) / 4
        return np.asarray(levels)

    def has_best_levels(self) -> bool:
        return bool(self._counts.all())

    def open_sides(self) -> Floats:
        sides = np.ones(self.n_outputs * self.b.size)
        sides[self._own] = 0.0
        return sides

    def contrasts(self, moves: Floats) -> Floats:
        """How far each row's own class moves ahead of each class."""
        return np.asarray(np.concatenate([moves[self._own]] * self.n_outputs) - moves)

    def strata(self) -> Integers:
        return self._classes

    def held_out(
        self, predictors: Predictors, train: Integers, test: Integers
    ) -> dict[str, Floats]:
        eta, classes = predictors(test), self._classes[test]
        shares = self.weights[test] / self.weights[test].sum()
        return {
            "errors": -2 * shares @ log_softmax(eta, axis=0)[classes, np.arange(test.size)],
            "error_rates": np.minimum(shares @ (eta.argmax(axis=0) != classes[:, None]), 1.0),
        }

    def absolute_errors(self, eta: Floats, rows: Integers) -> Floats:
        """Summed over the classes, as in glmnet."""
        return np.asarray(2 - 2 * softmax(eta, axis=0)[self._classes[rows], np.arange(rows.size)])

    def _centred(self, curvature: Floats, moves: Floats) -> Floats:
        """Less each row's mean over the classes."""
        weights = curvature.reshape(self.n_outputs, -1)
        table = moves.reshape(-1, *weights.shape)
        means = np.einsum("mki,ki->mi", table, weights)
        means /= weights.sum(axis=0) + TINY
        return np.asarray((table - means[:, None]).reshape(moves.shape))
