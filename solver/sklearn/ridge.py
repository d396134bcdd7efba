"""Ridge regression, at given strengths or by cross-validation."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV

from ssnfit.solver import fit_path
from ssnfit.solver.sklearn.base import SquaredErrorModel, estimator
from ssnfit.solver.sklearn.data import Data, Floats
from ssnfit.solver.sklearn.splits import split


class _Ridge(SquaredErrorModel):
    def _fit_at(self, alpha: ArrayLike, data: Data, options: dict[str, Any]) -> None:
        """`alpha` is one strength, or one for each target."""
        alphas, n_targets = np.ravel(alpha), data.y[0].size
        if alphas.size == 1:
            self._fit_each_target(data, options | {"l2": alphas.item()})
            return
        if alphas.size != n_targets:
            raise ValueError(f"alpha has {alphas.size} values, but y has {n_targets} targets.")
        kept = {name: np.empty(n_targets) for name in ("intercept_", "kkt_relative_")}
        kept["n_iter_"] = np.empty(n_targets, int)
        kept["coef_"] = np.empty((n_targets, data.X.shape[1]))
        for strength in np.unique(alphas):
            sharing = alphas == strength
            self._fit_at(strength, replace(data, y=data.y[:, sharing]), options)
            for name, values in kept.items():
                values[sharing] = getattr(self, name)
        for name, values in kept.items():
            setattr(self, name, values)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


@estimator
class Ridge(_Ridge):
    """Least squares with the l2 penalty, as in scikit-learn."""

    alpha: float | ArrayLike = 1.0
    _: KW_ONLY
    positive: bool = False
    copy_X: bool = True
    solver: str = "auto"
    random_state: Any = None

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit each column of y by itself."""
        if self.alpha is None:
            raise ValueError("alpha must be a number. RidgeCV chooses among several.")
        options = self._options(X) | {"nonnegative": self.positive}
        self._fit_at(self.alpha, self._read(X, y, sample_weight), options)
        self.solver_ = "ssnfit"
        return self


@estimator
class RidgeCV(_Ridge):
    """`Ridge` with `alpha` chosen by the exact leave-one-out error, or on the splits of `cv`."""

    alphas: ArrayLike = (0.1, 1.0, 10.0)
    _: KW_ONLY
    cv: Any = None
    scoring: Any = None
    store_cv_results: bool = False
    alpha_per_target: bool = False
    gcv_mode: str | None = None

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the strength and fit all the rows. Each of `groups` is held out whole."""
        data, options = self._read(X, y, sample_weight), self._options(X)
        alphas = np.asarray(self.alphas, float).ravel()
        weighting = {} if sample_weight is None else {"sample_weight": data.weights}
        if self.cv is not None or groups is not None:
            scores = self._score_splits(alphas, data, groups, weighting)
        elif not (alphas.size and np.all((alphas > 0) & np.isfinite(alphas))):
            raise ValueError("Leaving one out needs alphas that are finite and above 0.")
        else:
            scores = self._score_by_solver(alphas, data, options)
            if np.isnan(scores).any():
                scores = self._score_each_row(alphas, data, weighting)
        self.alpha_ = alphas[np.argmax(np.nan_to_num(scores, nan=-np.inf), axis=0)]
        self.best_score_ = np.fmax.reduce(scores, axis=0)
        self._fit_at(self.alpha_, data, options)
        return self

    def _score_splits(
        self, alphas: Floats, data: Data, groups: ArrayLike | None, weighting: dict[str, Floats]
    ) -> Floats:
        if self.store_cv_results or self.alpha_per_target:
            raise ValueError("store_cv_results and alpha_per_target need cv=None, and no groups.")
        search = GridSearchCV(
            Ridge(fit_intercept=self.fit_intercept, tol=self.tol, max_iter=self.max_iter),
            {"alpha": alphas},
            cv=split(self.cv, data, groups),
            scoring=self.scoring,
            refit=False,
            error_score="raise",
        )
        return np.asarray(search.fit(data.X, data.y, **weighting).cv_results_["mean_test_score"])

    def _score_by_solver(self, alphas: Floats, data: Data, options: dict[str, Any]) -> Floats:
        """NaN unless one target's mean squared error is all that is wanted."""
        if data.y[0].size > 1 or self.scoring is not None or self.store_cv_results:
            return np.full(alphas.size, np.nan)
        options = options | data.per_row | {"l2": alphas, "leave_one_out": True}
        errors = [point.loo_error for point in fit_path(data.X, data.y, **options)]
        return np.asarray(-np.array(errors, float) * data.weights.mean())

    def _score_each_row(self, alphas: Floats, data: Data, weighting: dict[str, Floats]) -> Floats:
        """A row for each alpha. With `alpha_per_target`, a column for each target."""
        y, scorer = data.y.reshape(len(data.y), -1), get_scorer(self.scoring)
        is_apart = self.alpha_per_target and y.shape[1] > 1
        parts: list[Any] = [*range(y.shape[1])] if is_apart or y.shape[1] == 1 else [slice(None)]
        scores, stored = [], []
        for misses in _left_out_residuals(alphas, replace(data, y=y), self.fit_intercept):
            if scorer is None:
                result = data.weights[:, None] * misses**2
                scores.append(-result.mean(axis=0) if is_apart else [-result.mean()])
            else:
                result = y - misses
                scores.append([scorer(_Echo(), result[:, k], y[:, k], **weighting) for k in parts])
            if self.store_cv_results:
                stored.append(result.reshape(data.y.shape))
        if stored:
            self.cv_results_ = np.stack(stored, axis=-1)
        return np.array(scores) if is_apart else np.ravel(scores)


class _Echo(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Lets a scorer judge predictions that are already made."""

    def predict(self, predictions: Floats) -> Floats:
        return predictions


def _left_out_residuals(alphas: Floats, data: Data, fit_intercept: bool) -> Iterator[Floats]:
    """rᵢ / (1 − Hᵢᵢ) at each strength. The solver reports only the mean of their squares."""
    X, y, weights = data.X.toarray() if sparse.issparse(data.X) else data.X, data.y, data.weights
    if weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must not be negative, nor all zero.")
    if fit_intercept:
        X, y = (each - np.average(each, axis=0, weights=weights) for each in (X, y))
    roots = np.sqrt(weights)[:, None]
    left, singular, right = linalg.svd(roots * X, full_matrices=False)
    rotated, correlations = X @ right.T, singular[:, None] * (left.T @ (roots * y))
    complement = 1 - fit_intercept * weights / weights.sum()
    for alpha in alphas:
        inverse = 1 / (singular**2 + alpha)
        residuals = y - rotated @ (inverse[:, None] * correlations)
        yield residuals / (complement - left**2 @ (singular**2 * inverse))[:, None]
