"""The lasso and the elastic net, at one strength or by cross-validation."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ssnfit.options import USUAL_MIN_RATIO
from ssnfit.solver import Grid, check, fit
from ssnfit.solver.sklearn.base import (
    SquaredErrorModel,
    WithSolverOptions,
    estimator,
    warn_unless_converged,
)
from ssnfit.solver.sklearn.data import Data, Floats, warn
from ssnfit.solver.sklearn.splits import best_of, split, validate

_USE_RIDGE_CV = (
    "With l1_ratio=0 no strength zeroes the coefficients, so the automatic grid has no natural "
    "start and may be far too strong. Use RidgeCV, or give a list of alphas."
)


@estimator
class _Sparse(SquaredErrorModel, WithSolverOptions):
    _: KW_ONLY
    precompute: Any = False
    copy_X: bool = True
    random_state: Any = None
    selection: str = "cyclic"


@estimator
class _AtOneStrength(_Sparse):
    alpha: float = 1.0
    _: KW_ONLY
    warm_start: bool = False

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
    ) -> Self:
        """Fit each column of y by itself. The input is checked whatever `check_input` says."""
        if self.alpha is None or np.ndim(self.alpha) or np.ndim(self.l1_ratio):
            raise ValueError("alpha and l1_ratio must each be a number. ElasticNetCV takes lists.")
        data = self._read(X, y, sample_weight)
        options = self._options(X) | {"alpha": self.alpha, "l1_ratio": self.l1_ratio}
        self.dual_gap_ = self._fit_each_target(data, options) / data.weights.sum()
        return self

    @property
    def sparse_coef_(self) -> Any:
        return sparse.csr_matrix(self.coef_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


@estimator
class ElasticNet(_AtOneStrength):
    """Least squares with a mixture of the l1 and l2 penalties, as in scikit-learn."""

    _: KW_ONLY
    l1_ratio: float = 0.5


@estimator
class Lasso(_AtOneStrength):
    """Least squares with the l1 penalty, as in scikit-learn."""

    l1_ratio: ClassVar[float] = 1.0


@estimator
class _CrossValidated(_Sparse):
    _: KW_ONLY
    alphas: int | ArrayLike = 100
    eps: float = 1e-3
    cv: Any = 5
    rule: Literal["min", "1se"] = "min"
    n_jobs: int | None = None
    precompute: Any = "auto"
    verbose: int = 0

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the strength and fit all the rows. Each of `groups` is held out whole."""
        if self.rule not in ("min", "1se"):
            raise ValueError(f"rule must be 'min' or '1se', not {self.rule!r}.")
        data, options = self._read(X, y, sample_weight), self._options(X)
        check(*data.X.shape, l1_ratio=self.l1_ratio)
        splits, ratios = split(self.cv, data, groups), np.ravel(self.l1_ratio).tolist()
        runs = [
            validate(data, splits, self.rule, options | self._strengths(ratio, data, options))
            for ratio in ratios
        ]
        best = best_of(runs)
        path = runs[best].path
        assert path.cv is not None

        self._adopt(path.model)
        self.alpha_, self.l1_ratio_ = path.model.alpha, ratios[best]
        self.dual_gap_ = np.array(path.model.duality_gap, float) / data.weights.sum()
        self.mean_error_ = np.array(path.cv.mean_error)
        self.standard_error_ = np.array(path.cv.standard_error)
        self.mse_path_ = np.squeeze([run.errors for run in runs])
        alphas = np.array([[point.alpha for point in run.path] for run in runs])
        self.alphas_ = alphas if len(runs) > 1 and not np.ndim(self.alphas) else alphas[0]
        for run in runs:
            warn_unless_converged(run.path)
        for advice in path.advice if path.converged else ():
            warn(advice.replace("path.min_ratio", "eps"))
        return self

    def _strengths(self, ratio: float, data: Data, options: dict[str, Any]) -> dict[str, Any]:
        if np.ndim(self.alphas):
            return {"l1_ratio": ratio, "alpha": np.sort(self.alphas)[::-1].tolist()}
        points: Any = self.alphas
        grid = Grid(points, self.eps, for_cv=False)
        if ratio != 0:
            return {"l1_ratio": ratio, "path": grid}
        warn(_USE_RIDGE_CV)
        return {"l1_ratio": ratio, "alpha": _ridge_alphas(grid, data, options)}


@estimator
class ElasticNetCV(_CrossValidated):
    """`ElasticNet` with `alpha`, and one of a list of ratios, chosen by cross-validation."""

    _: KW_ONLY
    l1_ratio: float | ArrayLike = 0.5


@estimator
class LassoCV(_CrossValidated):
    """`Lasso` with `alpha` chosen by cross-validation."""

    l1_ratio: ClassVar[float] = 1.0


def _ridge_alphas(grid: Grid, data: Data, options: dict[str, Any]) -> Floats:
    """No ridge strength zeroes a coefficient, so start where l1_ratio 0.001 would."""
    count = check(*data.X.shape, path=grid)
    options = options | data.per_row | {"l1_ratio": 1e-3, "path": Grid(points=1)}
    first = fit(data.X, data.y, **options).alpha
    return np.geomspace(first, first * (grid.min_ratio or USUAL_MIN_RATIO), count)
