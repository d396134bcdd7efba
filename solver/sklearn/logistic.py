"""Logistic regression with scikit-learn's strength C, given or chosen by cross-validation."""

import copy
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
import sklearn
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.metrics import get_scorer, log_loss

from ssnfit.solver import Path, Solution, fit_path
from ssnfit.solver.sklearn.base import estimator, warn_unless_converged
from ssnfit.solver.sklearn.classifier import Classifier
from ssnfit.solver.sklearn.data import Data, Floats
from ssnfit.solver.sklearn.splits import Splits, split

# Two defaults of LogisticRegressionCV depend on it, and ours are those of the class we replace.
_VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))


@estimator
class _Logistic(Classifier):
    _: KW_ONLY
    penalty: str | None = "deprecated"
    class_weight: Any = None
    solver: str = "lbfgs"
    intercept_scaling: float = 1.0
    n_jobs: int | None = None
    dual: bool = False
    random_state: Any = None
    verbose: int = 0

    def _ratios(self, given: ArrayLike | None) -> list[float]:
        """As in scikit-learn, `penalty` overrules them."""
        if self.penalty not in ("deprecated", "elasticnet", "l1", "l2", None):
            raise ValueError(f"penalty is {self.penalty!r}, not 'l1', 'l2', 'elasticnet' or None.")
        if self.penalty in ("l1", "l2", None):
            return [float(self.penalty == "l1")]
        if given is None and self.penalty == "elasticnet":
            raise ValueError("penalty='elasticnet' needs an l1_ratio.")
        ratios = np.asarray(0 if given is None else given, float).ravel()
        if not (ratios.size and np.all((ratios >= 0) & (ratios <= 1))):
            raise ValueError(f"l1_ratio must be from 0 to 1, not {given!r}.")
        return [*ratios.tolist()]

    @property
    def _penalizes_intercept(self) -> bool:
        """liblinear's model differs from the other solvers': its intercept is one more feature."""
        return self.fit_intercept and self.solver == "liblinear"

    def _path(self, data: Data, Cs: Floats, ratio: float) -> Path:
        if not np.all(Cs > 0):
            raise ValueError(f"C must be above 0, not {Cs.min()}.")
        X, options = data.X, self._options(data.X) | self._loss_options() | data.per_row
        if self.solver == "liblinear" and len(self.classes_) > 2:
            raise ValueError("The 'liblinear' solver does not support multiclass classification.")
        if self._penalizes_intercept:
            if not self.intercept_scaling > 0:
                raise ValueError("intercept_scaling must be above 0.")
            constant = np.full((X.shape[0], 1), float(self.intercept_scaling))
            X = (sparse.hstack if sparse.issparse(X) else np.hstack)([X, constant])
            options["fit_intercept"] = False
        strengths = 1 / Cs * (self.penalty is not None)
        path = fit_path(X, data.y, l1=ratio * strengths, l2=(1 - ratio) * strengths, **options)
        warn_unless_converged(path)
        return path

    def _adopt(self, model: Solution) -> None:
        super()._adopt(model)
        if self._penalizes_intercept:
            self.intercept_ = self.coef_[:, -1] * self.intercept_scaling
            self.coef_ = self.coef_[:, :-1]
        self.n_iter_ = np.array([self.n_iter_])


@estimator
class LogisticRegression(_Logistic):
    """Penalized logistic regression, as in scikit-learn."""

    penalty: str | None = "deprecated"
    _: KW_ONLY
    C: float = 1.0
    l1_ratio: float | None = 0.0
    warm_start: bool = False

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the classes in y."""
        ratios = self._ratios(self.l1_ratio)
        if np.ndim(self.C) or len(ratios) > 1:
            raise ValueError("C and l1_ratio must be numbers. LogisticRegressionCV takes lists.")
        data = self._weigh_classes(self._read(X, y, sample_weight), self.class_weight)
        self._adopt(self._path(data, np.array([self.C], float), ratios[0]).model)
        return self


@estimator
class LogisticRegressionCV(_Logistic):
    """`LogisticRegression` with `C`, and one of a list of ratios, chosen by cross-validation."""

    _: KW_ONLY
    Cs: int | ArrayLike = 10
    l1_ratios: ArrayLike | None = None
    cv: Any = None
    scoring: Any = None if _VERSION < (1, 11) else "neg_log_loss"
    refit: bool = True
    use_legacy_attributes: bool = _VERSION < (1, 10)

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the strength and fit all the rows. Each of `groups` is held out whole."""
        count: Any = self.Cs
        self.Cs_ = np.asarray(self.Cs, float) if np.ndim(self.Cs) else np.logspace(-4, 4, count)
        if not self.Cs_.size:
            raise ValueError("Cs must give at least one strength.")
        self.l1_ratios_ = np.array(self._ratios(self.l1_ratios))
        data = self._read(X, y, sample_weight)
        weighed = self._weigh_classes(data, self.class_weight)
        splits = split(self.cv, data, groups, classifier=True)
        labelled = replace(data, y=self.classes_[data.y])
        scores, coefs, steps = self._score_paths(weighed, labelled, splits, sample_weight is None)
        if np.isnan(scores).any():
            raise ValueError("scoring is undefined on a split of cv. It may hold out one class.")

        # Of equal scores, the first C wins, and then the first ratio.
        judged = scores.sum(axis=0, keepdims=True) if self.refit else scores
        best = judged.swapaxes(1, 2).reshape(len(judged), -1).argmax(axis=1)
        at_c, at_ratio = np.divmod(best, len(self.l1_ratios_))
        self.C_: Any = float(self.Cs_[at_c].mean())
        self.l1_ratio_: Any = float(self.l1_ratios_[at_ratio].mean())
        if self.refit:
            self._adopt(self._path(weighed, self.Cs_[at_c], self.l1_ratio_).model)
        else:
            mean = coefs[range(len(splits)), at_ratio, at_c].mean(axis=0)
            self.coef_, self.intercept_ = mean[:, :-1], mean[:, -1]
        self.scores_: Any = scores
        self.coefs_paths_: Any = coefs if self.fit_intercept else coefs[..., :-1]
        self.n_iter_ = steps
        if self.use_legacy_attributes:
            self._arrange_by_class()
        return self

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The figure that `scoring` names."""
        weighting = {} if sample_weight is None else {"sample_weight": sample_weight}
        if self.scoring == "neg_log_loss":  # its scorer refuses rows that lack a class
            return -float(log_loss(y, self.predict_proba(X), labels=self.classes_, **weighting))
        return float(get_scorer(self.scoring or "accuracy")(self, X, y, **weighting))

    def _score_paths(
        self, fitted: Data, scored: Data, splits: Splits, is_unweighted: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Scores, coefficients with the intercept last, and steps, by split, ratio and C."""
        shape = len(splits), len(self.l1_ratios_), len(self.Cs_)
        scores, coefs, steps = np.empty(shape), [], np.empty(shape, int)
        trial = copy.copy(self)
        if hasattr(trial, "feature_names_in_"):
            del trial.feature_names_in_  # it is given arrays
        for fold, (train, test) in enumerate(splits):
            seen, held = fitted.take(train), scored.take(test)
            if np.unique(seen.y).size < len(self.classes_):
                raise ValueError("A split of cv trains on no row of some class. It is too rare.")
            weights = None if is_unweighted else held.weights
            for run, ratio in enumerate(self.l1_ratios_):
                for at, point in enumerate(self._path(seen, self.Cs_, ratio)):
                    trial._adopt(point)
                    scores[fold, run, at] = trial.score(held.X, held.y, weights)
                    steps[fold, run, at] = trial.n_iter_[0]
                    coefs.append(np.column_stack([trial.coef_, trial.intercept_]))
        return scores, np.reshape(coefs, shape + coefs[0].shape), steps

    def _arrange_by_class(self) -> None:
        """The older layout: C before the ratio, which has an axis only if ratios were given."""

        def arranged(values: Floats) -> Floats:
            return values[:, 0] if self.l1_ratios is None else values.swapaxes(1, 2)

        classes, paths = self.classes_[-len(self.coef_) :], arranged(self.coefs_paths_)
        self.scores_ = dict.fromkeys(classes, arranged(self.scores_))
        self.coefs_paths_ = dict(zip(classes, np.moveaxis(paths, -2, 0), strict=True))
        self.n_iter_ = arranged(self.n_iter_)[None]
        self.C_, self.l1_ratio_ = (np.full(len(classes), x) for x in (self.C_, self.l1_ratio_))
