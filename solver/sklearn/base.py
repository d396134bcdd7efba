"""What the scikit-learn estimators share: reading their input, and keeping a solution."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssnfit import solver
from ssnfit.options import SHARED_OPTIONS
from ssnfit.solver.base.arrays import as_floats, refuse_masked
from ssnfit.solver.base.labels import column_names, warn_of_row_order

try:
    from sklearn.base import BaseEstimator
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "solver.estimators needs scikit-learn 1.6 or later. Install ssnfit's `sklearn` extra."
    ) from error

TOL, MAX_ITER = (SHARED_OPTIONS[name].default for name in ("tol", "max_iterations"))
_SAME_NAME = (
    "l1_ratio",
    "fit_intercept",
    "standardize",
    "penalty_factors",
    "lower",
    "upper",
    "tikhonov",
    "method",
    "tol",
)


class LinearModel(BaseEstimator):  # type: ignore[misc]
    coef_: NDArray[np.float64]
    intercept_: Any

    def _linear(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self)
        refuse_masked(X, "X")
        X = validate_data(self, X, reset=False, accept_sparse=["csr", "csc"], dtype=np.float64)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _read(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        *,
        multi_output: bool = False,
        y_numeric: bool = True,
    ) -> tuple[Any, Any, dict[str, Any]]:
        """The data and the solver's options. scikit-learn's checks drop masks and labels."""
        if np.ndim(self.l1_ratio):
            raise ValueError("l1_ratio must be one number. ssnfit.fit chooses among several.")
        refuse_masked(X, "X")
        refuse_masked(y, "y")
        warn_of_row_order(X, {"y": y, "sample_weight": sample_weight}, stacklevel=3)
        names = column_names(X)
        X, y = validate_data(
            self,
            X,
            y,
            accept_sparse="csc",
            dtype=np.float64,
            y_numeric=y_numeric,
            multi_output=multi_output,
        )
        weights = None if sample_weight is None else as_floats(sample_weight, "weights")
        if weights is not None and weights.ndim == 0:
            weights = np.full(X.shape[0], weights)
        options = {
            **{name: getattr(self, name) for name in _SAME_NAME},
            "nonnegative": self.positive,
            "max_iterations": self.max_iter,
            "weights": weights,
            "feature_names": names,
        }
        return X, y, options

    def _adopt(self, model: solver.Solution) -> None:
        self.coef_, self.intercept_ = np.array(model.coef), model.intercept
        self.n_iter_: Any = model.iterations
        self.kkt_relative_: Any = model.kkt_relative


def warn_unless_converged(result: solver.Path | solver.TargetFits) -> None:
    if not result.converged:
        warnings.warn(" ".join(result.warnings), ConvergenceWarning, stacklevel=3)
