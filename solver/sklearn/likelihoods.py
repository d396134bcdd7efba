"""The logistic and Poisson losses as scikit-learn estimators."""

import warnings
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, log_expit

from ssnfit import solver
from ssnfit.solver.base.arrays import read_offset
from ssnfit.solver.model.losses.families import FAMILIES
from ssnfit.solver.sklearn.base import MAX_ITER, TOL, LinearModel, warn_unless_converged

# isort: split
# Last, since `base` explains a missing scikit-learn.
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils.multiclass import check_classification_targets, type_of_target


class _Likelihood(LinearModel):
    def __init__(
        self,
        alpha: float | None = 0.01,
        *,
        l1_ratio: float = 0.5,
        cv: int = 5,
        rule: Literal["min", "1se"] = "min",
        fit_intercept: bool = True,
        positive: bool = False,
        standardize: bool = False,
        penalty_factors: Any = None,
        lower: Any = None,
        upper: Any = None,
        tikhonov: Any = None,
        method: str = "auto",
        tol: float = TOL,
        max_iter: int = MAX_ITER,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.cv = cv
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.standardize = standardize
        self.penalty_factors = penalty_factors
        self.lower = lower
        self.upper = upper
        self.tikhonov = tikhonov
        self.method = method
        self.tol = tol
        self.max_iter = max_iter

    def _solve(self, X: Any, b: Any, options: dict[str, Any]) -> solver.Path:
        if np.ndim(np.asarray(self.alpha)):
            raise ValueError("alpha must be one number, or None for cross-validation to choose it.")
        if self.alpha is None:
            options["cv"] = {"folds": self.cv, "rule": self.rule}
        path = solver.fit_path(X, b, alpha=self.alpha, **options)
        self._adopt(path.model)
        self.alpha_ = path.model.alpha
        self.n_iter_ = max(self.n_iter_, 1)  # scikit-learn counts the check of a start as well
        for advice in path.advice if path.converged else ():
            warnings.warn(advice, stacklevel=3)
        return path

    def _eta(self, X: Any, offset: ArrayLike | None) -> NDArray[np.float64]:
        eta = self._linear(X).ravel()
        return eta if offset is None else eta + read_offset(offset, eta.size)


class LogisticElasticNet(ClassifierMixin, _Likelihood):  # type: ignore[misc]
    """Logistic regression for two classes, with the penalty of `ElasticNet` on the mean loss.

    `alpha` is 1 / (C · Σ sample_weight) for `LogisticRegression`'s C. With `alpha=None` it is
    chosen on the automatic path, by `rule`, from the deviance of `cv` balanced, shuffled folds.

    Fitted attributes: `classes_`, `coef_`, `intercept_`, `alpha_`, `n_iter_` and `kkt_relative_`.
    """

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        X, labels, options = self._read(X, y, sample_weight, y_numeric=False)
        check_classification_targets(labels)
        if (kind := type_of_target(labels)) != "binary":
            message = f"Only binary classification is supported. The type of the target is {kind}."
            raise ValueError(f"{message} Wrap this estimator in OneVsRestClassifier.")
        self.classes_ = np.unique(labels)
        path = self._solve(X, labels, options | {"loss": "logistic", "offset": offset})
        self.coef_, self.intercept_ = self.coef_[None], np.array([self.intercept_])
        warn_unless_converged(path)
        return self

    def decision_function(self, X: Any, offset: ArrayLike | None = None) -> NDArray[np.float64]:
        """The log odds of `classes_[1]`."""
        return self._eta(X, offset)

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        is_event = self._eta(X, offset) > 0
        return np.asarray(self.classes_[is_event.astype(int)])

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> NDArray[np.float64]:
        return np.asarray(expit(np.outer(self._eta(X, offset), [-1, 1])))

    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> NDArray[np.float64]:
        return np.asarray(log_expit(np.outer(self._eta(X, offset), [-1, 1])))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class PoissonElasticNet(RegressorMixin, _Likelihood):  # type: ignore[misc]
    """`PoissonRegressor` with the penalty of `ElasticNet`. At `l1_ratio` 0 the two agree.

    With `alpha=None` it is chosen on the automatic path, by `rule`, from the deviance of `cv`
    shuffled folds. An `offset` is the log of each row's exposure.

    Fitted attributes: `coef_`, `intercept_`, `alpha_`, `n_iter_` and `kkt_relative_`.
    """

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        X, counts, options = self._read(X, y, sample_weight)
        path = self._solve(X, counts, options | {"loss": "poisson", "offset": offset})
        warn_unless_converged(path)
        return self

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[np.float64]:
        return FAMILIES["poisson"].mean(self._eta(X, offset))

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """The share of the deviance that is explained, as `PoissonRegressor` gives."""
        rates = self.predict(X, offset)
        return float(d2_tweedie_score(y, rates, sample_weight=sample_weight, power=1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
