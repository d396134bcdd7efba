"""The homotopy that ends paths with large supports, asked for on small problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import solver
from tests.solver.reference import Statement, regression
from tests.solver.test_shortcuts import mixed_problem


@pytest.fixture
def homotopy(calls_of, ask_for_route):
    """The points that it solved."""
    ask_for_route("homotopy")
    return calls_of("methods.homotopy.engine.HomotopyPath.solve")


@pytest.mark.parametrize("seed", range(24))
def test_every_point_is_optimal_and_has_newtons_degrees_of_freedom(homotopy, calls_of, seed):
    A, b, options = mixed_problem(seed, *[(40, 150), (60, 50)][seed % 2])
    options |= {"path": {"points": 25, "min_ratio": 1e-4}, "criteria": True}
    last_resort = calls_of("methods.exact.last_resort.active_set")
    path = solver.fit_path(A, b, **options)
    assert len(homotopy) >= 3
    assert not last_resort
    statement = Statement(A, b, **options)
    for point, newton in zip(path, solver.fit_path(A, b, method="ssnal", **options), strict=True):
        statement.assert_certified(point)
        assert point.objective == pytest.approx(newton.objective, rel=1e-9)
        if point.l2:
            assert point.degrees_of_freedom == pytest.approx(newton.degrees_of_freedom, abs=1e-5)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_cold_lasso_that_fills_the_rows_is_led_in(homotopy, nonnegative):
    A, b = regression(0, 50, 400, noise=10.0)
    model = solver.fit(A, b, l1_fraction=1e-4, nonnegative=nonnegative)
    assert homotopy
    assert model.nnz >= (10 if nonnegative else 45)
    Statement(A, b, nonnegative=nonnegative).assert_optimal(model)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_cold_sparse_lasso_starts_from_a_close_guess(homotopy, calls_of, weighted):
    rng = np.random.default_rng(3)
    A = sparse.random_array((300, 900), density=0.015, format="csc", rng=rng)
    b, options = rng.standard_normal(300), {"weights": 1 + weighted * rng.random(300)}
    guesses = calls_of("path.large_support.HomotopyPath")
    model = solver.fit(A, b, l1_fraction=0.02, **options)
    Statement(A, b, **options).assert_certified(model)
    assert len(homotopy) == 1
    assert np.setxor1d(guesses[0][3][0], model.indices).size < 0.1 * model.nnz


def test_a_full_pool_is_begun_again(homotopy, calls_of, monkeypatch):
    monkeypatch.setattr(
        "ssnfit.solver.methods.homotopy.pool.pool_capacity", lambda rows, columns: 90
    )
    A, b = regression(4, 60, 900, noise=30.0)
    pools = calls_of("methods.homotopy.engine.Pool")
    for point in solver.fit_path(A, b, l1_ratio=1, path={"points": 60}):
        Statement(A, b).assert_certified(point)
    assert len(pools) > 1
    assert len(homotopy) > 40


def test_strengths_may_rise_and_repeat(homotopy):
    A, b = regression(1, 40, 90, noise=2.0)
    l1, l2 = [30, 3, 2, 2, 20, 0.1, 500, 1], [0, 0, 1, 1, 0.01, 0, 5, 0.1]
    for point in solver.fit_path(A, b, l1=l1, l2=l2):
        Statement(A, b).assert_certified(point)
    assert homotopy


def test_an_estimated_trace_is_close_and_says_that_it_is_one(homotopy, monkeypatch):
    monkeypatch.setattr("ssnfit.solver.methods.homotopy.shifted_ridge._LARGEST_CHEAP_TRACE", 0)
    A, b = regression(2, 150, 300, noise=3.0)
    options = {"path": {"points": 30}, "criteria": True}
    path, exact = solver.fit_path(A, b, **options), solver.fit_path(A, b, method="ssnal", **options)
    assert any("estimate" in warning for warning in path[-1].warnings)
    for point, truth in zip(path, exact, strict=True):
        error = point.degrees_of_freedom_error or 1e-5
        assert point.degrees_of_freedom == pytest.approx(truth.degrees_of_freedom, abs=3 * error)
    freedom = [[point.degrees_of_freedom for point in each] for each in (path, exact)]
    assert_allclose(*freedom, rtol=0.05)  # the error falls as the support grows; here it is small
