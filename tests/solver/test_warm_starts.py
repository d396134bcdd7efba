"""A warm start may save time or cost time. It never changes the answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import solver
from tests.solver.reference import Statement, random_problem, regression

SHAPES = [(40, 600), (300, 40)]


def cache_of(point):
    return lambda l1, l2: solver.WarmStart(point.l1, point.l2, point.indices, point.values)


@pytest.mark.parametrize("seed", range(40))
def test_a_repeated_fit_needs_at_most_one_step(seed):
    A, b, options = random_problem(seed)
    cold = solver.fit(A, b, **options)
    warm = solver.fit(A, b, warm_start=cache_of(cold), **options)
    assert (cold.warm_start, warm.warm_start) == ("none", "cache")
    assert warm.iterations <= 1
    Statement(A, b, **options).assert_certified(warm)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("l2", [0.1, 0.0])
@pytest.mark.parametrize("as_start", [cache_of, lambda point: point], ids=["cache", "solution"])
def test_a_neighbour_needs_fewer_steps_for_the_same_answer(as_start, l2, shape):
    A, b = regression(0, *shape)
    neighbour = solver.fit(A, b, l1=1.05, l2=l2)
    cold = solver.fit(A, b, l1=1.0, l2=l2)
    warm = solver.fit(A, b, l1=1.0, l2=l2, warm_start=as_start(neighbour))
    assert warm.iterations < cold.iterations
    assert_allclose(warm.coef, cold.coef, atol=1e-8)


def test_each_point_starts_from_the_nearer_of_the_cache_and_the_path():
    A, b = regression(1, 30, 80)
    cached = solver.fit(A, b, l1=0.1, l2=1.0)
    strengths = {"l1": [20.0, 19.0, 0.1], "l2": 1.0}
    warm = solver.fit_path(A, b, warm_start=cache_of(cached), **strengths)
    missed = solver.fit_path(A, b, warm_start=lambda l1, l2: None, **strengths)
    assert [point.warm_start for point in warm[1:]] == ["path", "cache"]
    assert [point.warm_start for point in missed] == ["none", "path", "path"]


CORRUPT = {
    "NaN": ([0, 1], [np.nan, 1.0]),
    "infinite": ([0, 1], [np.inf, -np.inf]),
    "overflowing": ([0, 1], [1e300, -1e300]),
    "huge": ([0, 1], [1e30, -1e30]),
    "index past the end": ([0, 10**9], [1.0, 1.0]),
    "negative index": ([-5, 1], [1.0, 1.0]),
    "repeated index": ([3, 3, 3], [1.0, 2.0, 3.0]),
    "unsorted": ([9, 2, 5], [1.0, 2.0, 3.0]),
    "fractional index": ([0.5, 1.5], [1.0, 1.0]),
    "unequal lengths": ([0, 1, 2], [1.0]),
    "infeasible": (range(40), np.full(40, -50.0)),
    "empty": ([], []),
}


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("fault", CORRUPT)
@pytest.mark.parametrize(("method", "l2"), [("auto", 0.5), ("auto", 0.0), ("pssn", 5.0)])
def test_a_corrupt_start_gives_the_cold_answer(method, l2, fault, shape):
    A, b = regression(2, *shape)
    options = {"l1": 2.0, "l2": l2, "nonnegative": True, "method": method}
    start = solver.WarmStart(2.0, l2, *map(np.array, CORRUPT[fault]))
    warm = solver.fit(A, b, warm_start=lambda *_: start, **options)
    assert warm.converged
    assert_allclose(warm.coef, solver.fit(A, b, **options).coef, atol=1e-7)


@pytest.mark.parametrize("strength", [np.nan, np.inf, -1.0])
def test_corrupt_strengths_on_a_start_are_survived(strength):
    A, b = regression(3, 30, 60)
    start = solver.WarmStart(strength, strength, np.array([1]), np.array([1.0]))
    for point in solver.fit_path(A, b, l1=[2.0, 1.0], l2=0.5, warm_start=lambda *_: start):
        Statement(A, b).assert_certified(point)


@pytest.mark.parametrize("columns", [20, 60, 200])
def test_the_solution_of_another_problem_is_harmless(columns):
    A, b = regression(4, 30, 60)
    other = solver.fit(*regression(5, 25, columns), l1=1.0, l2=0.5)
    Statement(A, b).assert_certified(solver.fit(A, b, l1=1.0, l2=0.5, warm_start=other))


def test_the_whole_datas_solution_does_not_leak_into_folds():
    # With duplicate training columns the lasso has many solutions, and a start picks among them.
    A, b = regression(6, 30, 10)
    A[:20, 1] = A[:20, 0]
    b = b + 5 * A[:, 0]
    options = {"l1": 1.0, "cv": {"fold_ids": [0] * 10 + [1] * 10 + [2] * 10}}
    cold = solver.fit_path(A, b, **options)
    warm = solver.fit_path(A, b, warm_start=cache_of(cold.model), **options)
    assert_allclose(warm.cv.mean_error, cold.cv.mean_error, rtol=1e-7)
