"""The speed benchmark's workloads, by name: `WORKLOADS["gauss"].build()` gives a Problem."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import lru_cache, partial

import numpy as np

from benchmarks import data
from benchmarks.data import Array, Matrix
from benchmarks.problem import Problem

POINTS = 100
FOLDS = 10

Table = Callable[[], tuple[Matrix, Array]]


@dataclass(frozen=True)
class Workload:
    name: str
    group: str  # its table, and its line of the summary
    build: Callable[[], Problem]
    peers: tuple[str, ...]  # the likely winner first, so that the rest can be stopped early
    quick: bool = False
    limit: float = 6.0  # seconds for one run of a peer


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


def glmnet_path(A: Matrix, b: Array, ratio: float) -> Problem:
    """What `glmnet(A, b, alpha = ratio)` sets out to solve, in our strengths."""
    correlations = np.abs(A.T @ (b - b.mean())) / data.column_spreads(A)
    min_ratio = 0.01 if A.shape[0] < A.shape[1] else 1e-4
    # No strength makes ridge's answer zero, so glmnet starts it where a ratio of 0.001 would.
    strengths = correlations.max() / max(ratio, 1e-3) * np.geomspace(1.0, min_ratio, POINTS)
    l1, l2 = ratio * strengths, (1 - ratio) * strengths / b.std()
    return Problem(A, b, l1, l2, fit_intercept=True, standardize=True, on_glmnet_grid=True)


def with_folds(problem: Problem, folds: int = FOLDS) -> Problem:
    order = np.random.default_rng(0).permutation(problem.b.size)
    return replace(problem, fold_ids=(order % folds).astype(np.int32))


def cross_validation(A: Matrix, b: Array, min_ratio: float) -> Problem:
    return with_folds(replace(path(A, b - b.mean(), min_ratio), b=b, fit_intercept=True))


def default_model(A: Matrix, b: Array, loss: str, ratio: float) -> Problem:
    """Five folds and no strengths, which each solver lays out by itself.

    For Cox, `b` has two rows: the times and the status.
    """
    none, (b, status) = np.empty(0), b if loss == "cox" else (b, None)
    stated = Problem(
        A, b, none, none, fit_intercept=True, standardize=True, loss=loss, status=status
    )
    return with_folds(replace(stated, own_path_ratio=ratio), 5)


def leave_one_out(A: Matrix, b: Array) -> Problem:
    """A ridge path over the four decades around the mean eigenvalue of the smaller Gram matrix."""
    l2 = max(A.shape) * np.geomspace(100.0, 0.01, POINTS)
    return Problem(A, b, np.zeros(POINTS), l2, fit_intercept=True, leave_one_out=True)


def cold_lasso(A: Matrix, b: Array) -> Problem:
    """A strength so weak that nearly as many columns are active as there are rows."""
    return Problem(A, b, np.array([2e-3 * np.abs(A.T @ b).max()]), np.zeros(1))


def ridge_targets(A: Matrix, B: Array) -> Problem:
    return Problem(A, B, np.zeros(1), np.array([100.0]), fit_intercept=True)


def nonnegative(A: Matrix, b: Array, l2: float = 0.0) -> Problem:
    return Problem(A, b, np.zeros(1), np.array([l2]), nonnegative=True)


def many_targets(l2: float, n_targets: int = 10_000) -> Problem:
    return nonnegative(*data.relaxometry(n_targets), l2)


@lru_cache(maxsize=1)
def _table(load: Table) -> tuple[Matrix, Array]:
    """Workloads on one matrix stand together below, so that it is built once."""
    return load()


def _on(load: Table, pose: Callable[..., Problem], **settings: object) -> Callable[[], Problem]:
    return lambda: pose(*_table(load), **settings)


def _glmnet_folds(A: Matrix, b: Array, ratio: float) -> Problem:
    return with_folds(glmnet_path(A, b, ratio))


RATIOS = {"lasso": 1.0, "half": 0.5, "ridge": 0.0}
SHAPES: dict[str, Table] = {
    "narrow": partial(data.gaussian, 4_177, 8, 8, correlation=0.9, signal_to_noise=1.0),
    "insurance": data.insurance,
    "duke": partial(data.paper_problem, "duke"),
    "noisy": partial(data.gaussian, 500, 5_000, 20, signal_to_noise=2.0),
    "basehock": partial(data.read_sparse, "basehock.svm"),
    "correlated": partial(data.gaussian, 20_000, 300, 30, correlation=0.8, signal_to_noise=2.0),
    "square": partial(data.gaussian, 2_000, 2_000, 100, signal_to_noise=2.0),
    "genotypes": partial(data.genotypes, 3_000, 10_000, 300),
}
_WITH_FOLDS = ("narrow", "insurance", "duke", "noisy")

_USUAL = ("glmnet", "adelie", "scikit-learn")
_WIDE = ("adelie", "glmnet", "celer", "skglm", "scikit-learn")
_COLD = ("skglm", "celer", "glmnet", "adelie", "scikit-learn")
_TALL = ("scikit-learn", "adelie", "glmnet", "celer", "skglm")
_RIDGE = ("scikit-learn", "himalaya")


def _on_glmnet_grids() -> Iterator[Workload]:
    for shape, load in SHAPES.items():
        for kind, ratio in RATIOS.items():
            name, quick = f"{shape}-{kind}", shape == "duke"
            yield Workload(name, kind, _on(load, glmnet_path, ratio=ratio), _USUAL, quick)
            if shape in _WITH_FOLDS:
                yield Workload(f"{name}-cv", "folds", _on(load, _glmnet_folds, ratio=ratio), _USUAL)


def _of_the_paper() -> Iterator[Workload]:
    for name in data.PAPER_PROBLEMS:
        load, quick = partial(data.paper_problem, name), name in ("colon-cancer", "mpg7")
        yield Workload(f"{name}-one", "paper", _on(load, one), _COLD, quick, limit=20.0)
        yield Workload(f"{name}-path", "paper", _on(load, path), _WIDE, quick, limit=20.0)


def _others() -> Iterator[Workload]:
    """Where neither the paper nor the shape says otherwise, wide paths stop at 0.01."""
    gauss = partial(data.gaussian, 1_000, 10_000, 50)
    tall = partial(data.gaussian, 100_000, 200, 20, correlation=0.8)
    scattered = partial(data.sparse_gaussian, 20_000, 200_000, 1e-3, 200)
    leukemia = partial(data.paper_problem, "leukemia")
    stocks = partial(data.read_dense, "indtrack5.svm")
    table = partial(data.gaussian, 5_000, 500, 50, correlation=0.8)
    for name, build, peers in [
        ("tall", _on(tall, path), _TALL),
        ("gauss", _on(gauss, path, min_ratio=0.01), _WIDE),
        ("lasso-gauss", _on(gauss, path, min_ratio=0.01, lasso=True), _WIDE),
        ("basehock", _on(SHAPES["basehock"], path, min_ratio=0.01), _WIDE),
        ("sparse", _on(scattered, path, min_ratio=0.01), ("glmnet", "adelie", *_WIDE[2:])),
        ("lasso-leukemia", _on(leukemia, path, min_ratio=0.01, lasso=True), _WIDE),
        ("nonnegative-indtrack5", _on(stocks, path, nonnegative=True), _TALL),
        ("cv-duke", _on(SHAPES["duke"], cross_validation, min_ratio=0.01), _WIDE),
        ("cv-table", _on(table, cross_validation, min_ratio=1e-3), _TALL),
    ]:
        yield Workload(name, "other", build, peers)


def _against_specialists() -> Iterator[Workload]:
    for name, shape in {"wide": (100, 3_000, 300), "tall": (5_000, 300, 300)}.items():
        build = _on(partial(data.gaussian_targets, *shape), ridge_targets)
        yield Workload(f"ridge-targets-{name}", "ridge-tools", build, _RIDGE, name == "wide")
    for name in "duke", "noisy", "correlated":
        yield Workload(f"loo-{name}", "ridge-tools", _on(SHAPES[name], leave_one_out), _RIDGE[:1])
    for name, load in {
        "dense": partial(data.gaussian, 500, 2_000, 100, signal_to_noise=2.0),
        "sparse": partial(data.sparse_gaussian, 1_000, 4_000, 0.01, 1_000),
    }.items():
        yield Workload(f"cold-{name}", "cold", _on(load, cold_lasso), ("scikit-learn",), limit=30.0)
    voxels: dict[str, Callable[[], Problem]] = {
        "brain-decays": _on(data.brain_decays, nonnegative, l2=1e-3),
        "targets-ridge": partial(many_targets, l2=0.01),
        "targets-nnls": partial(many_targets, l2=0.0),
    }
    for name, build in voxels.items():
        yield Workload(name, "targets", build, ("spams", "nnls"))
    tiny = _on(partial(data.uniform, 9, 5), nonnegative)
    yield Workload("tiny-nnls", "tiny", tiny, ("nnls",), quick=True)


_ALL = [*_on_glmnet_grids(), *_against_specialists(), *_of_the_paper(), *_others()]
WORKLOADS = {workload.name: workload for workload in _ALL}


def matching(patterns: list[str], names: list[str]) -> list[str]:
    """The names that match any of the shell-style patterns, in their own order."""
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in names):
            raise ValueError(f"Nothing matches {pattern!r}. Choose from: {', '.join(names)}.")
    return [name for name in names if any(fnmatch(name, pattern) for pattern in patterns)]
