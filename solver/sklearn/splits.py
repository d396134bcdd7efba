"""Cross-validation on the splits of any scikit-learn splitter."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv

from ssnfit.solver import CV, FoldScore, Path, combine_folds, fit_path, score_fold
from ssnfit.solver.sklearn.data import Data, Floats, Rows

Splits = list[tuple[Rows, Rows]]


class Validated(NamedTuple):
    path: Path
    errors: Floats  # a row for each point, and a column for each split

    @property
    def least_error(self) -> float:
        assert self.path.cv is not None
        return min(self.path.cv.mean_error)


def is_count(cv: Any) -> bool:
    return cv is None or isinstance(cv, Integral)


def split(cv: Any, data: Data, groups: ArrayLike | None, classifier: bool = False) -> Splits:
    if groups is not None and is_count(cv):  # scikit-learn would ignore the groups
        cv = (StratifiedGroupKFold if classifier else GroupKFold)(5 if cv is None else cv)
    rows = np.arange(len(data.y))
    pairs = check_cv(cv, data.y, classifier=classifier).split(data.X, data.y, groups)
    splits = [(rows[train], rows[test]) for train, test in pairs]
    if not splits:
        raise ValueError("cv gives no splits. If it is a generator, it may have been used up.")
    return splits


def validate(data: Data, splits: Splits, rule: Any, options: dict[str, Any]) -> Validated:
    """The path that `options` state at one ratio, with the choice that the splits make on it."""
    if len(splits) < 2:
        raise ValueError(f"cv must give at least 2 splits, not {len(splits)}.")
    path = fit_path(data.X, data.y, **options | data.per_row)
    options = options | {"path": None, "alpha": [point.alpha for point in path]}
    if (fold_ids := _as_fold_ids(splits, len(data.y))) is not None:
        scores = [_score(data, fold_ids, fold, options) for fold in range(len(splits))]
    else:
        scores = [_score_apart(data, train, test, options) for train, test in splits]
    path = combine_folds(path, scores, CV(folds=len(splits), rule=rule))
    return Validated(path, np.column_stack([score.errors for score in scores]))


def best_of(runs: Sequence[Validated]) -> int:
    return int(np.argmin([run.least_error for run in runs]))


def _as_fold_ids(splits: Splits, n_samples: int) -> Rows | None:
    """Each row's fold, if the splits are a plain k-fold. Then no rows need copying."""
    fold_ids = np.full(n_samples, -1)
    for fold, (_, test) in enumerate(splits):
        fold_ids[test] = fold
    is_k_fold = fold_ids.min() >= 0 and all(
        np.array_equal(np.sort(train), np.flatnonzero(fold_ids != fold))
        and np.array_equal(np.sort(test), np.flatnonzero(fold_ids == fold))
        for fold, (train, test) in enumerate(splits)
    )
    return fold_ids if is_k_fold else None


def _score_apart(data: Data, train: Rows, test: Rows, options: dict[str, Any]) -> FoldScore:
    if not data.weights[test].any():
        raise ValueError("A split of cv holds out no row with a weight above zero.")
    fold_ids = np.repeat([0, 1], [len(train), len(test)])
    return _score(data.take(np.concatenate([train, test])), fold_ids, 1, options)


def _score(data: Data, fold_ids: Rows, fold: int, options: dict[str, Any]) -> FoldScore:
    options = options | data.per_row | {"cv": CV(fold_ids=fold_ids)}
    score = score_fold(data.X, data.y, fold, **options)
    # In scikit-learn every split counts the same. `alpha` is the path's; l1 and l2 need not be.
    return replace(score, weight=float(score.weight > 0), strengths=())
