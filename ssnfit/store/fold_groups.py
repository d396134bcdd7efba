"""The folds of a dataset with a `fold_column`, whose equal values are held out together."""

from dataclasses import replace

import numpy as np

from ssnfit import solver
from ssnfit.store.dataset import Integers


def count_folds(cv: solver.CV, n_groups: int | None) -> int:
    """A group is never split, so there are no more folds than groups."""
    folds = solver.count_folds(cv)
    return folds if n_groups is None else min(folds, n_groups - (cv.scheme == "time"))


def with_groups(cv: solver.CV, groups: Integers) -> solver.CV:
    if cv.fold_ids is not None:
        message = "cv.fold_ids and the dataset's fold_column both set the folds; leave one out"
        raise solver.InputError("cv.fold_ids", message)
    sizes = np.bincount(groups)
    folds = count_folds(cv, len(sizes))
    if cv.scheme == "time":
        if folds < 2:
            raise solver.InputError("cv.scheme", "folds in time need 3 values in fold_column")
        return replace(cv, fold_ids=groups * (folds + 1) // len(sizes))
    # Dealt back and forth from the largest down, the groups make folds of like size.
    largest_first = np.lexsort((np.random.default_rng(cv.seed).permutation(len(sizes)), -sizes))
    turn = np.arange(len(sizes)) % (2 * folds)
    fold_of = np.empty_like(largest_first)
    fold_of[largest_first] = np.minimum(turn, 2 * folds - 1 - turn)
    return replace(cv, fold_ids=fold_of[groups])
