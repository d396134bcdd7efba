"""The speed benchmark's workloads, by name: `WORKLOADS["gauss"].build()` gives a Problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import partial

import numpy as np

from benchmarks import data
from benchmarks.data import Array, Matrix
from benchmarks.problem import Problem

POINTS = 100
FOLDS = 10


@dataclass(frozen=True)
class Workload:
    name: str
    group: str  # which target it is held to
    build: Callable[[], Problem]
    quick: bool = False


def one(A: Matrix, b: Array) -> Problem:
    """A cold fit at l1 = 0.001‖Aᵀb‖∞ and l2 = 0.1."""
    return Problem(A, b, np.array([1e-3 * np.abs(A.T @ b).max()]), np.array([0.1]))


def path(
    A: Matrix, b: Array, min_ratio: float = 1e-3, *, lasso: bool = False, nonnegative: bool = False
) -> Problem:
    """Log-spaced l1, down from the least that gives x = 0. l2 = l1, or 0 for the lasso."""
    correlations = A.T @ b
    largest = (correlations if nonnegative else np.abs(correlations)).max()
    l1 = largest * np.geomspace(1.0, min_ratio, POINTS)
    return Problem(A, b, l1, np.zeros(POINTS) if lasso else l1, nonnegative)


def cross_validation(A: Matrix, b: Array, min_ratio: float) -> Problem:
    fold_ids = (np.random.default_rng(0).permutation(b.size) % FOLDS).astype(np.int32)
    return replace(path(A, b - b.mean(), min_ratio), b=b, fit_intercept=True, fold_ids=fold_ids)


def many_targets(l2: float, n_targets: int = 10_000) -> Problem:
    A, B = data.relaxometry(n_targets)
    return Problem(A, B, np.zeros(1), np.array([l2]), nonnegative=True)


def _paper(problem: str, pose: Callable[[Matrix, Array], Problem]) -> Problem:
    return pose(*data.paper_problem(problem))


def _gauss(*, lasso: bool) -> Problem:
    return path(*data.gaussian(1_000, 10_000, 50), 0.01, lasso=lasso)


# Where neither the paper nor the shape says otherwise, wide problems stop at 0.01 as in glmnet.
_ALL = [
    *(
        Workload(
            f"{problem}-{pose.__name__}",
            "paper",
            partial(_paper, problem, pose),
            quick=problem in ("leukemia", "colon-cancer", "mpg7"),
        )
        for problem in data.PAPER_PROBLEMS
        for pose in (one, path)
    ),
    Workload("tall", "tall", lambda: path(*data.gaussian(100_000, 200, 20, correlation=0.8))),
    Workload("gauss", "other", lambda: _gauss(lasso=False)),
    Workload("basehock", "other", lambda: path(*data.read_sparse("basehock.svm"), 0.01), True),
    Workload(
        "sparse", "other", lambda: path(*data.sparse_gaussian(20_000, 200_000, 1e-3, 200), 0.01)
    ),
    Workload(
        "lasso-leukemia", "other", lambda: path(*data.paper_problem("leukemia"), 0.01, lasso=True)
    ),
    Workload("lasso-gauss", "other", lambda: _gauss(lasso=True)),
    Workload(
        "nonnegative-indtrack5",
        "other",
        lambda: path(*data.read_dense("indtrack5.svm"), nonnegative=True),
        quick=True,
    ),
    Workload("cv-duke", "cv", lambda: cross_validation(*data.paper_problem("duke"), 0.01)),
    Workload(
        "cv-table",
        "cv",
        lambda: cross_validation(*data.gaussian(5_000, 500, 50, correlation=0.8), 1e-3),
    ),
    Workload("targets-ridge", "targets", lambda: many_targets(l2=0.01)),
    Workload("targets-nnls", "targets", lambda: many_targets(l2=0.0)),
]
WORKLOADS = {workload.name: workload for workload in _ALL}


def matching(patterns: list[str], names: list[str]) -> list[str]:
    """The names that match any of the shell-style patterns, in their own order."""
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in names):
            raise ValueError(f"Nothing matches {pattern!r}. Choose from: {', '.join(names)}.")
    return [name for name in names if any(fnmatch(name, pattern) for pattern in patterns)]
