"""Which route a fit takes, and that every route that can serve it gives the same answer."""

import numpy as np
import pytest
from scipy import sparse

import solver
from tests.solver.reference import regression

GROUPS = np.arange(200) // 4


@pytest.mark.parametrize(
    ("route", "options"),
    [
        ("semismooth", {"l1_fraction": 0.2}),
        ("ridge", {"l1": 0, "l2": np.geomspace(1, 100, 20)}),
        ("active_set", {"l1_fraction": 0.2, "groups": GROUPS}),
        ("active_set", {"l1_fraction": 0.2, "sum_to": 1}),
        ("active_set", {"l1_fraction": 0.2, "loss": "logistic", "groups": GROUPS, "sum_to": 0}),
    ],
)
def test_an_unrelated_setting_does_not_change_the_route(route, options):
    A, b = regression(0, 300, 200, noise=2.0)
    b = b > np.median(b) if "loss" in options else b
    for unrelated in {}, {"max_iterations": 199}, {"tol": 1e-7}, {"criteria": True}:
        model = solver.fit_path(A, b, **options, **unrelated)[-1]
        assert (model.route, model.converged) == (route, True)


@pytest.mark.parametrize(
    "route", ["dictionary", "screened", "homotopy", "active_set", "general", "pooled"]
)
def test_a_route_that_is_asked_for_is_taken_and_agrees(route):
    A, b = regression(1, 40, 120, noise=2.0)
    options = {"path": {"points": 10, "min_ratio": 0.01}, "l1_ratio": 0.9, "upper": 1.0}
    asked, usual = solver.fit_path(A, b, route=route, **options), solver.fit_path(A, b, **options)

    assert asked.converged and asked[-1].route == route
    np.testing.assert_allclose([p.coef for p in asked], [p.coef for p in usual], atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"loss": "logistic"}, {"groups": GROUPS}])
def test_max_gap_keeps_its_promise_in_no_more_steps(options):
    A, b = regression(2, 150, 200, noise=2.0)
    b, options = b > np.median(b) if "loss" in options else b, options | {"path": {"points": 20}}
    exact, near = solver.fit_path(A, b, **options), solver.fit_path(A, b, max_gap=1e-3, **options)

    assert near.converged
    for point, best in zip(near, exact, strict=True):
        excess = point.objective - best.objective
        assert excess - 1e-12 * best.objective <= point.duality_gap <= 1e-3 * point.objective
    steps = [sum(point.iterations for point in path) for path in (near, exact)]
    assert steps[0] < steps[1] if len(options) > 1 else steps[0] <= steps[1]


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
@pytest.mark.parametrize("seed", range(8))
def test_max_gap_keeps_its_promise_on_a_large_support(loss, seed):
    rng = np.random.default_rng(seed)
    A = (rng.standard_normal((500, 700)) + 1) * (rng.random((500, 700)) < 0.05)
    eta = A @ rng.standard_normal(700) / 8
    b = rng.poisson(np.exp(eta)) if loss == "poisson" else eta + rng.logistic(size=500)
    b = b > np.median(b) if loss == "logistic" else b
    options = {"loss": loss, "l1_ratio": rng.choice([1, 0.5]), "route": "active_set"}
    options |= {"path": {"points": 8, "min_ratio": 0.03}, "fit_intercept": seed % 3 > 0}
    options |= {"groups": np.arange(700) // 4} if seed & 1 else {"upper": 0.3}
    options |= {"weights": rng.choice([0, 1, 2], 500), "nonnegative": True} if seed & 2 else {}
    A = sparse.csc_array(A) if seed & 4 else A
    near, exact = (solver.fit_path(A, b, max_gap=gap, **options) for gap in (1e-2, None))

    assert near.converged and exact.converged and near[-1].nnz > 64
    for point, best in zip(near, exact, strict=True):
        assert point.objective - best.objective <= point.duality_gap + 1e-12 * abs(best.objective)
        assert point.duality_gap <= 1e-2 * (
            point.objective if loss == "squared" else near[0].deviance
        )


def test_max_gap_estimates_degrees_of_freedom_within_their_error():
    A, b = regression(3, 700, 700, noise=5.0)
    options = {"l1_ratio": 0.5, "path": {"points": 45, "min_ratio": 5e-3}, "criteria": True}
    path = solver.fit_path(A, b, max_gap=0.05, **options)
    estimated = [point for point in path if point.degrees_of_freedom_error]

    assert path.converged and path[-1].route == "active_set" and estimated
    for point in estimated[::-8]:
        columns = A[:, point.indices] - A[:, point.indices].mean(axis=0)
        squares = np.linalg.svdvals(columns) ** 2
        miss = point.degrees_of_freedom - 1 - np.sum(squares / (squares + point.l2))
        assert abs(miss) <= 4 * point.degrees_of_freedom_error
