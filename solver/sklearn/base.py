"""What the estimators share: their parameters, reading their input, and keeping a solution.

An estimator's parameters are the fields of a dataclass, so a subclass states only those it adds.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeVar, dataclass_transform

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from ssnfit.options import SHARED_OPTIONS
from ssnfit.solver import Path, Solution, TargetFits, fit_path, fit_targets
from ssnfit.solver.sklearn.data import (
    Data,
    Floats,
    as_column,
    refuse_masked,
    warn,
    warn_of_row_order,
)

_Class = TypeVar("_Class")


@dataclass_transform(eq_default=False)
def estimator(cls: type[_Class]) -> type[_Class]:
    return dataclass(cls, repr=False, eq=False)


@estimator
class LinearModel(BaseEstimator):  # type: ignore[misc]
    _: KW_ONLY
    fit_intercept: bool = True
    tol: float = SHARED_OPTIONS["tol"].default
    max_iter: int | None = SHARED_OPTIONS["max_iterations"].default

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _options(self, X: Any) -> dict[str, Any]:
        """The solver's options, but for the strengths. X is as the user gave it."""
        n_jobs = getattr(self, "n_jobs", None)
        return {
            "fit_intercept": self.fit_intercept,
            "tol": self.tol or None,  # scikit-learn's 0 asks for all the accuracy there is
            "max_iterations": self.max_iter,
            "checks": False,  # an estimator has nowhere to show what they find
            "threads": None if n_jobs is None else effective_n_jobs(n_jobs),
        }

    def _read(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None, **per_row: ArrayLike | None
    ) -> Data:
        weights = 1.0 if sample_weight is None else sample_weight
        given = {name: values for name, values in per_row.items() if values is not None}
        for name, values in {"X": X, "y": y, "sample_weight": weights, **given}.items():
            refuse_masked(values, name)
            warn_of_row_order(X, values, name)
        tags = self.__sklearn_tags__()
        X, target = validate_data(
            self,
            X,
            y,
            accept_sparse="csc",
            dtype=np.float64,
            y_numeric=tags.estimator_type != "classifier",
            multi_output=tags.target_tags.multi_output,
        )
        columns = {name: as_column(values, name, len(target)) for name, values in given.items()}
        columns["weights"] = as_column(weights, "sample_weight", len(target))
        return Data(X, target, columns)

    def _adopt(self, model: Solution) -> None:
        self.coef_: Floats = np.array(model.coef)
        self.intercept_: Any = model.intercept
        self.n_iter_: Any = max(model.iterations, 1)  # scikit-learn counts the check of a start
        self.kkt_relative_: Any = model.kkt_relative

    def _linear(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        check_is_fitted(self)
        refuse_masked(X, "X")
        X = validate_data(self, X, reset=False, accept_sparse=["csr", "csc"], dtype=np.float64)
        eta = np.asarray(X @ self.coef_.T + self.intercept_)
        return eta if offset is None else (eta.T + as_column(offset, "offset", len(eta))).T


@estimator
class WithSolverOptions(LinearModel):
    """Adds the options that scikit-learn has no counterpart for, under the solver's names."""

    _: KW_ONLY
    positive: bool = False
    standardize: bool = False
    penalty_factors: Any = None
    lower: Any = None
    upper: Any = None
    tikhonov: Any = None
    method: str = "auto"

    def _options(self, X: Any) -> dict[str, Any]:
        same = ("standardize", "penalty_factors", "lower", "upper", "tikhonov", "method")
        names = getattr(X, "column_names", getattr(X, "columns", None))
        return {
            **super()._options(X),
            **{name: getattr(self, name) for name in same},
            "nonnegative": self.positive,
            "feature_names": None if names is None else list(names),
        }


class SquaredErrorModel(RegressorMixin, LinearModel):  # type: ignore[misc]
    def predict(self, X: Any) -> Floats:
        """The predicted target for each row."""
        return self._linear(X)

    def _fit_each_target(self, data: Data, options: dict[str, Any]) -> NDArray[Any]:
        """Keeps the fits in scikit-learn's shapes, and returns their duality gaps."""
        if data.y.shape[1:] in ((), (1,)):
            path = fit_path(data.X, data.y, **options | data.per_row)
            self._adopt(path.model)
            if data.y.ndim == 2 and self.fit_intercept:
                self.intercept_ = np.array([self.intercept_])
            warn_unless_converged(path)
            return np.array(path.model.duality_gap, float)
        fits = fit_targets(data.X, data.y, **options | data.per_row)
        self.coef_, self.intercept_ = fits.coef.toarray(), fits.fields["intercept"]
        self.n_iter_ = np.maximum(fits.fields["iterations"], 1)
        self.kkt_relative_ = fits.fields["kkt_relative"]
        warn_unless_converged(fits)
        return fits.fields["duality_gap"]


def warn_unless_converged(result: Path | TargetFits) -> None:
    if not result.converged:
        warn(" ".join(result.warnings), ConvergenceWarning)
