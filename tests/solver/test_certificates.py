"""The figures on a point that has not converged are still true."""

import math

import numpy as np
import pytest

import solver
from tests.solver.reference import Statement, random_problem, regression

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def assert_gap_bounds_the_excess(statement, point):
    if point.duality_gap is not None:
        best = statement.objective(*statement.minimise(point.l1, point.l2), point.l1, point.l2)
        assert point.duality_gap >= point.objective - best - 1e-9 * (1 + point.objective)


@pytest.mark.parametrize("seed", range(80))
def test_figures_are_true_after_one_iteration(seed):
    A, b, options = random_problem(seed)
    point = solver.fit(A, b, max_iterations=1, **options)
    statement = Statement(A, b, **options)
    statement.assert_truthful(point)
    assert_gap_bounds_the_excess(statement, point)


@pytest.mark.parametrize(
    ("method", "l2"), [("dssn", 1e-3), ("pssn", 1e-3), ("ssnal", 1e-3), ("ssnal", 0.0)]
)
@pytest.mark.parametrize("nonnegative", [False, True])
def test_running_out_of_iterations_is_reported(nonnegative, method, l2):
    A, b = regression(0, 40, 300)
    path = solver.fit_path(
        A, b, l1=[0.05, 0.01], l2=l2, nonnegative=nonnegative, method=method, max_iterations=1
    )
    statement = Statement(A, b, nonnegative=nonnegative)
    assert not path[0].converged
    assert not path.converged
    assert any("max_iterations" in warning for warning in path.warnings)
    for point in path:
        statement.assert_truthful(point)
        assert point.duality_gap is not None
        assert_gap_bounds_the_excess(statement, point)


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-6, 1e-30])
@pytest.mark.parametrize("shape", [(30, 2000), (500, 40)], ids=str)
def test_converged_means_within_tol_on_all_columns(shape, tol):
    A, b = regression(1, *shape)
    statement = Statement(A, b)
    for point in solver.fit_path(A, b, l1_fraction=[0.3, 0.01], l2=0.1, tol=tol):
        statement.assert_truthful(point, tol)
        assert point.converged == (tol > 1e-20)


@pytest.mark.parametrize("method", ["dssn", "pssn", "ssnal"])
def test_trace_has_a_step_for_each_iteration(method):
    point = solver.fit(*regression(2, 30, 100), l1=1.0, l2=1.0, method=method)
    assert len(point.trace) == point.iterations > 1
    assert np.isfinite([[step.residual, step.step] for step in point.trace]).all()
    assert point.trace[-1].residual < point.trace[0].residual


@pytest.mark.parametrize(
    ("A", "b"),
    [
        (np.zeros((5, 3)), np.arange(5.0)),
        (np.eye(5, 3), np.zeros(5)),
        (np.ones((1, 1)), np.ones(1)),
        (np.eye(3), np.arange(3.0)),
    ],
    ids=["zero matrix", "zero target", "one entry", "exact fit"],
)
@pytest.mark.parametrize("strengths", [{}, {"l1": 0.0, "l2": 0.0}, {"alpha": 0.1}])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_degenerate_data_gives_finite_figures(fit_intercept, strengths, A, b):
    extras = {"criteria": True, "leave_one_out": True, "standardize": True}
    for point in solver.fit_path(A, b, fit_intercept=fit_intercept, **strengths, **extras):
        assert point.converged
        figures = [getattr(point, name) for name in solver.POINT_FIELDS]
        assert all(math.isfinite(value) for value in figures if isinstance(value, float))
