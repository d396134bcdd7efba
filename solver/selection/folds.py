"""Which rows train and which rows test in each fold of a cross-validation."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.options import CV, SHARED_OPTIONS
from ssnfit.solver.base import checks
from ssnfit.solver.base.arrays import Floats, Integers, refuse_masked
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.losses.loss import Loss

AnyCV: TypeAlias = CV | Mapping[str, Any] | int


def read_cv(value: AnyCV) -> CV:
    cv: CV | None = checks.read_one(value, "cv", SHARED_OPTIONS["cv"])
    if cv is None:
        raise InputError("cv", "cv is False, so there are no folds")
    return cv


def require_usable_folds(cv: CV, weights: Floats) -> None:
    refuse_masked(cv.fold_ids, "cv.fold_ids")
    timed, n_samples = cv.scheme == "time", len(weights)
    if cv.fold_ids is None:
        if cv.folds + timed > n_samples:
            rows = "only one row" if n_samples == 1 else f"only {n_samples} rows"
            message = f"the data has {rows} (n_samples={n_samples}), and cv.folds is {cv.folds}"
            raise InputError("cv.folds", message)
    elif np.shape(cv.fold_ids) != (n_samples,):
        message = f"cv.fold_ids has {np.size(cv.fold_ids)} entries, but there are {n_samples} rows"
        raise InputError("cv.fold_ids", message)
    elif count_folds(cv) < 2:
        raise InputError("cv.fold_ids", f"cv.fold_ids needs at least {2 + timed} different values")
    shares = np.bincount(_blocks(cv, n_samples), weights)
    if np.count_nonzero(shares) < 2 or (timed and not shares[0]):
        raise InputError("cv", "cv leaves a fold to train on rows whose weights are all zero")


def require_measure(cv: CV, loss: type[Loss]) -> None:
    if cv.measure not in (None, loss.measure, *loss.other_measures):
        known = ", ".join((loss.measure, *loss.other_measures))
        message = f"cv.measure {cv.measure} has no meaning with loss {loss.name}, which has {known}"
        raise InputError("cv.measure", message)


def count_folds(cv: AnyCV) -> int:
    cv = read_cv(cv)
    if cv.fold_ids is None:
        return cv.folds
    return len(np.unique(np.asarray(cv.fold_ids))) - (cv.scheme == "time")


def make_folds(
    cv: AnyCV, n_samples: int, classes: ArrayLike | None = None
) -> list[tuple[Integers, Integers]]:
    """The training rows and the test rows of each fold.

    Given each row's class, shuffled folds share out each class evenly, as a logistic fit's do.
    """
    if classes is not None and np.shape(classes) != (n_samples,):
        raise InputError("classes", f"classes needs an entry for each of {n_samples} rows")
    strata = None if classes is None else np.unique(np.asarray(classes), return_inverse=True)[1]
    cv = read_cv(cv)
    require_usable_folds(cv, np.ones(n_samples))
    return [split_rows(cv, n_samples, fold, strata) for fold in range(count_folds(cv))]


def split_rows(
    cv: CV, n_samples: int, fold: int, strata: Integers | None = None
) -> tuple[Integers, Integers]:
    blocks = _blocks(cv, n_samples, strata)
    if cv.scheme == "time":
        return np.flatnonzero(blocks <= fold), np.flatnonzero(blocks == fold + 1)
    return np.flatnonzero(blocks != fold), np.flatnonzero(blocks == fold)


def _blocks(cv: CV, n_samples: int, strata: Integers | None = None) -> Integers:
    """Each row's block. Forward in time, block 0 is only ever trained on."""
    if cv.fold_ids is not None:
        return np.unique(np.asarray(cv.fold_ids), return_inverse=True)[1]
    rows = np.arange(n_samples)
    if cv.scheme == "time":
        # Equal test blocks that end at the last row; what is left over goes to the first.
        return np.maximum(cv.folds - (n_samples - 1 - rows) // (n_samples // (cv.folds + 1)), 0)
    random = np.random.default_rng(cv.seed)
    if strata is None:
        return random.permutation(rows % cv.folds)
    blocks = np.empty(n_samples, np.int64)
    blocks[np.lexsort((random.permutation(rows), strata))] = rows % cv.folds
    return blocks
