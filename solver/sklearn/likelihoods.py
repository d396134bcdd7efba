"""The elastic net on other losses than squared error.

An estimator for a loss gives `_loss_options`, and a field for each option of that loss.
"""

from dataclasses import KW_ONLY
from numbers import Integral
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin, is_classifier
from sklearn.metrics import accuracy_score, mean_tweedie_deviance, r2_score
from sklearn.utils import check_random_state

from ssnfit.solver import CV, Grid, Path, check, fit_path
from ssnfit.solver.fitted.survival import concordance
from ssnfit.solver.sklearn.base import WithSolverOptions, estimator, warn_unless_converged
from ssnfit.solver.sklearn.classifier import Classifier
from ssnfit.solver.sklearn.data import Data, Floats, as_column, warn
from ssnfit.solver.sklearn.splits import best_of, is_count, split, validate

_SCORED_WITHOUT_OFFSET = (
    "The model was fitted with an offset, but is scored without one. GridSearchCV and its kin "
    "pass it on to `score` only after sklearn.set_config(enable_metadata_routing=True)."
)


@estimator
class _Likelihood(WithSolverOptions):
    alpha: float | None = 0.01
    _: KW_ONLY
    l1_ratio: float | ArrayLike = 0.5
    cv: Any = 5
    rule: Literal["min", "1se"] = "min"
    random_state: Any = None
    n_jobs: int | None = None

    # With metadata routing, an offset that is given reaches both without being asked for.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"offset": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"offset": True}

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """`offset` is added to the linear predictor. Each of `groups` is held out whole."""
        if np.ndim(np.asarray(self.alpha)):
            raise ValueError("alpha must be one number, or None for cross-validation to choose it.")
        data = self._read(X, y, sample_weight, offset=offset)
        path = self._solve(data, groups, self._options(X) | self._loss_options())
        self._adopt(path.model)
        self.alpha_, self.l1_ratio_ = path.model.alpha, path.model.l1_ratio
        self._has_offset = offset is not None
        warn_unless_converged(path)
        for advice in path.advice if path.converged else ():
            warn(advice)
        return self

    @property
    def penalty(self) -> str:
        """`SelectFromModel` keeps every nonzero coefficient only if this is "l1"."""
        ratio = getattr(self, "l1_ratio_", self.l1_ratio)
        return "l1" if np.all(np.equal(ratio, 1)) else "elasticnet"

    def _solve(self, data: Data, groups: ArrayLike | None, options: dict[str, Any]) -> Path:
        options = options | {"alpha": self.alpha, "l1_ratio": self.l1_ratio}
        if self.alpha is not None and np.size(self.l1_ratio) == 1:
            return fit_path(data.X, data.y, **options | data.per_row)
        if is_count(self.cv) and groups is None:
            options["cv"] = CV(5 if self.cv is None else self.cv, self._seed(), self.rule)
            return fit_path(data.X, data.y, **options | data.per_row)
        check(*data.X.shape, l1_ratio=self.l1_ratio)
        if self.alpha is None:
            options["path"] = Grid(for_cv=True)
        splits = split(self.cv, data, groups, is_classifier(self))
        runs = [
            validate(data, splits, self.rule, options | {"l1_ratio": ratio})
            for ratio in np.ravel(self.l1_ratio).tolist()
        ]
        return runs[best_of(runs)].path

    def _seed(self) -> int:
        if self.random_state is None or isinstance(self.random_state, Integral):
            return int(self.random_state or 0)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _warn_unless_offset(self, offset: ArrayLike | None) -> None:
        if offset is None and getattr(self, "_has_offset", False):
            warn(_SCORED_WITHOUT_OFFSET)


@estimator
class LogisticElasticNet(Classifier, _Likelihood):
    """Logistic regression with the penalty of `ElasticNet` on the mean loss, as in glmnet."""

    _: KW_ONLY
    class_weight: Any = None

    def _solve(self, data: Data, groups: ArrayLike | None, options: dict[str, Any]) -> Path:
        return super()._solve(self._weigh_classes(data, self.class_weight), groups, options)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """The share of the rows whose class is predicted."""
        self._warn_unless_offset(offset)
        return float(accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight))


class _LogLink(RegressorMixin, _Likelihood):  # type: ignore[misc]
    """The variance is the mean to the `power` that a subclass states."""

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """The mean for each row. An offset that is left out is 0."""
        return np.exp(self._linear(X, offset))

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """The share of the deviance that is explained, beyond an intercept and the offset."""
        self._warn_unless_offset(offset)
        means = self.predict(X, offset)
        target = as_column(y, "y", len(means))
        weights = as_column(1 if sample_weight is None else sample_weight, "weights", len(means))
        exposure = np.exp(as_column(0 if offset is None else offset, "offset", len(means)))
        rate = np.average(target / exposure, weights=weights * exposure ** (2 - self.power))
        left, whole = (
            mean_tweedie_deviance(target, each, sample_weight=weights, power=self.power)
            for each in (means, rate * exposure)
        )
        return float(1 - np.divide(left, whole))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


@estimator
class PoissonElasticNet(_LogLink):
    """`PoissonRegressor` with the penalty of `ElasticNet`. At `l1_ratio` 0 the two agree."""

    power: ClassVar[float] = 1.0

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": "poisson"}


@estimator
class GammaElasticNet(_LogLink):
    """`GammaRegressor` with the penalty of `ElasticNet`. At `l1_ratio` 0 the two agree."""

    power: ClassVar[float] = 2.0

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": "gamma"}


@estimator
class TweedieElasticNet(_LogLink):
    """`TweedieRegressor` with the penalty of `ElasticNet`, for a `power` between 1 and 2."""

    _: KW_ONLY
    power: float = 1.5

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": "tweedie", "power": self.power}


class _IdentityLink(RegressorMixin, _Likelihood):  # type: ignore[misc]
    def predict(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """The linear predictor of each row. An offset that is left out is 0."""
        return self._linear(X, offset)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """R² of the predictions."""
        self._warn_unless_offset(offset)
        return float(r2_score(y, self.predict(X, offset), sample_weight=sample_weight))


@estimator
class HuberElasticNet(_IdentityLink):
    """Huber's loss with the penalty of `ElasticNet`. The `delta` that was used is `delta_`."""

    _: KW_ONLY
    delta: float | None = None

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": "huber", "delta": self.delta}

    def _solve(self, data: Data, groups: ArrayLike | None, options: dict[str, Any]) -> Path:
        if self.delta is None:  # or each of a splitter's folds would have a loss of its own
            first = fit_path(data.X, data.y, l1_fraction=2, **options | data.per_row)
            options = options | {"delta": first.model.delta}
        self.delta_ = options["delta"]
        return super()._solve(data, groups, options)


@estimator
class QuantileElasticNet(_IdentityLink):
    """`QuantileRegressor` with the penalty of `ElasticNet`. At `l1_ratio` 1 the two agree."""

    _: KW_ONLY
    quantile: float = 0.5

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": "quantile", "quantile": self.quantile}


@estimator
class CoxElasticNet(_Likelihood):
    """Cox's model with the penalty of `ElasticNet` on the mean loss, as in glmnet.

    y is scikit-survival's array of records (event, time), or the times alone if none is censored.
    Ties follow Breslow's rule by default, as there, while `ssnfit.fit` follows Efron's.
    """

    _: KW_ONLY
    ties: Literal["efron", "breslow"] = "breslow"  # under which a weight is a number of copies

    def _loss_options(self) -> dict[str, Any]:
        return {"loss": "cox", "ties": self.ties}

    def _read(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None, **per_row: ArrayLike | None
    ) -> Data:
        status, times = _status_and_times(y)
        return super()._read(X, times, sample_weight, status=status, **per_row)

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        """The log of each row's relative risk, as in scikit-survival."""
        return self._linear(X, offset)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Harrell's concordance."""
        self._warn_unless_offset(offset)
        risk, weights = self.predict(X, offset), 1 if sample_weight is None else sample_weight
        given = zip((*_status_and_times(y), weights), ("status", "y", "weights"), strict=True)
        status, times, weights = (as_column(each, name, len(risk)) for each, name in given)
        found = concordance(risk, times, status, weights)
        return np.nan if found is None else found

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.positive_only = True
        return tags


def _status_and_times(y: Any) -> tuple[Any, Any]:
    names: Any = getattr(getattr(y, "dtype", None), "names", None) or ()
    return (y[names[0]], y[names[1]]) if len(names) == 2 else (1.0, y)
