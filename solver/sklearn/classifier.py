"""What the classifiers share: reading classes, and predicting from a row of `coef_` for each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.multiclass import check_classification_targets

from ssnfit.solver import Solution
from ssnfit.solver.sklearn.base import LinearModel
from ssnfit.solver.sklearn.data import Data, Floats


class Classifier(ClassifierMixin, LinearModel):  # type: ignore[misc]
    def _read(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None, **per_row: ArrayLike | None
    ) -> Data:
        """The target becomes each row's place in `classes_`."""
        data = super()._read(X, y, sample_weight, **per_row)
        check_classification_targets(data.y)
        classes, places = np.unique(data.y, return_inverse=True)
        if len(classes) == 1:
            raise ValueError(f"y has one class alone, {classes.tolist()[0]!r}, and needs two.")
        self.classes_ = classes
        return replace(data, y=places)

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": "multinomial" if len(self.classes_) > 2 else "logistic"}

    def _adopt(self, model: Solution) -> None:
        super()._adopt(model)
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)

    def _weigh_classes(self, data: Data, class_weight: Mapping[Any, float] | str | None) -> Data:
        if class_weight is None:
            return data
        if class_weight == "balanced":
            totals = np.bincount(data.y, data.weights)
            factors = (totals.mean() / np.where(totals > 0, totals, 1))[data.y]
        else:
            factors = compute_sample_weight(class_weight, self.classes_[data.y])
        return replace(data, per_row=data.per_row | {"weights": data.weights * factors})

    def _logits(self, X: Any, offset: ArrayLike | None) -> Floats:
        """A column for each class. Of two classes, the first has no coefficients."""
        eta = self._linear(X, offset)
        return eta if eta.shape[1] > 1 else np.hstack([np.zeros_like(eta), eta])

    def decision_function(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """For two classes, the log odds of `classes_[1]`."""
        eta = self._linear(X, offset)
        return eta if eta.shape[1] > 1 else eta.ravel()

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """The likeliest class for each row."""
        likeliest = self._logits(X, offset).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """A column of probabilities for each of `classes_`."""
        return np.asarray(softmax(self._logits(X, offset), axis=1))

    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """The logarithm of `predict_proba`."""
        return np.asarray(log_softmax(self._logits(X, offset), axis=1))
