"""Small inputs of the kinds that break regression tools, each with an answer known by hand."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import solver
from tests.solver.reference import Statement, regression

X = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
X1, X2 = X.T
Y = np.array([11.0, 15, 5, 9])
NET = {"alpha": 1.0, "l1_ratio": 0.5}
NNLS = {"l1": 0.0, "l2": 0.0, "nonnegative": True, "fit_intercept": False}


@pytest.fixture(params=[np.asarray, sparse.csc_array], ids=["dense", "sparse"])
def stored(request):
    return request.param


def assert_model(model, coef, intercept=None, rtol=1e-9):
    assert model.converged
    assert_allclose(model.coef, coef, rtol=rtol)
    if intercept is not None:
        assert model.intercept == pytest.approx(intercept, rel=rtol)


def test_base_case(stored):
    assert_model(solver.fit(stored(X), Y, **NET), [5 / 3, -1], 10)


def test_tiny_units_do_not_pass_for_a_zero_answer(stored):
    assert_model(solver.fit(stored(1e-21 * X), 1e-8 * (Y - 10), **NNLS), [3e13, 0])


def test_nnls_reports_its_true_residual(stored):
    model = solver.fit(stored(np.array([[1.0, 1], [1, 2]])), np.array([2.0, 5]), **NNLS)
    assert_model(model, [0, 2.4], 0)
    assert model.objective == pytest.approx(0.1)


def test_iteration_cap_gives_a_feasible_point_and_true_residuals(stored):
    A, b = regression(0, 60, 400)
    options = {"l1_fraction": 1e-4, "l2": 1e-3, "nonnegative": True}
    model = solver.fit(stored(A), b, max_iterations=1, **options)
    assert not model.converged
    assert model.warnings
    Statement(A, b, **options).assert_truthful(model)


def test_automatic_grid_counts_the_sign_constraint(stored):
    path = solver.fit_path(stored(X), 10 + X1 - 5 * X2, l1_ratio=1.0, nonnegative=True)
    assert path[0].l1 == pytest.approx(4)
    assert (path[0].nnz, path[1].nnz) == (0, 1)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_nearly_collinear_columns_do_not_stop_early(stored, order):
    A = np.column_stack([X1, X1 + 0.01 * X2])
    model = solver.fit(stored(A[:, order]), A.sum(axis=1), alpha=1e-5, l1_ratio=1.0)
    assert_model(model, np.array([0.99999, 1])[order], rtol=1e-7)


def test_duplicate_columns_share_the_weight(stored):
    assert_model(solver.fit(stored(X[:, [0, 0, 1]]), Y, **NET), [1, 1, -1], 10)


def test_lasso_converges_on_duplicate_columns(stored):
    model = solver.fit(stored(X[:, [0, 0, 1]]), Y, alpha=1.0, l1_ratio=1.0)
    assert model.converged
    assert_allclose([model.coef[:2].sum(), model.coef[2]], [2, -1])


@pytest.mark.parametrize("options", [NET, {}, {"cv": {"folds": 2}}, {"l1": 0.0, "l2": 0.0}])
def test_constant_target(stored, options):
    path = solver.fit_path(stored(X), np.full(4, 7.0), **options)
    for point in path:
        assert_model(point, [0, 0], 7)


def test_cross_validation_ends_when_one_fold_trains_on_a_constant_target(stored):
    y = np.array([7.0, 7, 7, 7, 11, 15, 5, 9])
    path = solver.fit_path(stored(np.vstack([X, X])), y, cv={"fold_ids": [0] * 4 + [1] * 4})
    assert path.converged
    assert np.isfinite([path.cv.mean_error, path.cv.standard_error]).all()


@pytest.mark.parametrize("rows", [4, 7])
@pytest.mark.parametrize("strengths", [NET, {"l1": 0.0, "l2": 0.0}])
def test_constant_column_gets_no_coefficient(stored, rows, strengths):
    A, y = np.vstack([X, X])[:rows], np.tile(Y, 2)[:rows]
    without = solver.fit(A, y, standardize=True, **strengths)
    padded = stored(np.column_stack([A, np.full(rows, 0.1)]))
    model = solver.fit(padded, y, standardize=True, **strengths)
    assert_model(model, [*without.coef, 0], without.intercept)


def test_tiny_column_is_not_taken_for_constant(stored):
    model = solver.fit(stored(X * [1e-10, 1]), Y, standardize=True, **NET)
    assert_model(model, [5 / 3 * 1e10, -1], 10)


@pytest.mark.parametrize("form", ["weights", "scaled weights", "repeated rows"])
def test_weights_count_as_repeated_rows(stored, form):
    w = np.array([3, 1, 2, 0])
    A, y, weights = {
        "weights": (X, Y, w),
        "scaled weights": (X, Y, 1000 * w),
        "repeated rows": (X.repeat(w, axis=0), Y.repeat(w), None),
    }[form]
    assert_model(solver.fit(stored(A), y, weights=weights, **NET), [89 / 51, -43 / 51], 164 / 17)
    largest = abs(X.T @ (w * (Y - np.average(Y, weights=w)))).max() / w.sum() / 0.5
    grid = [point.alpha for point in solver.fit_path(stored(A), y, weights=weights)]
    assert_allclose(grid, largest * np.geomspace(1, 1e-3, 100))


def test_large_offset_keeps_the_slopes(stored):
    assert_model(solver.fit(stored(X + 1e8), Y, **NET), [5 / 3, -1], 10 - 2e8 / 3)


@pytest.mark.parametrize("shape", [(200, 8), (20, 60)])
def test_large_offset_on_inexact_numbers(stored, shape):
    A, b = regression(1, *shape)
    shifted = A + 1e8
    model = solver.fit(stored(shifted), b, alpha=0.05)
    assert model.converged
    assert_allclose(model.coef, solver.fit(shifted - 1e8, b, alpha=0.05).coef, atol=1e-6)


def test_unpenalized_column(stored):
    model = solver.fit(stored(X), Y, alpha=1.0, l1_ratio=1.0, penalty_factors=[0, 1])
    assert_model(model, [3, -1], 10)


def test_mixed_scales(stored):
    model = solver.fit(stored(X * [1e8, 1e-8]), Y, standardize=True, **NET)
    assert_model(model, [5 / 3 * 1e-8, -1e8], 10)


def test_each_fold_is_standardized_on_its_own_training_rows(stored):
    # Either half standardizes to X, so it has the base case's fit in its own units.
    A, y = np.vstack([X, 10 * X + 3]), np.tile(Y, 2)
    cv = {"fold_ids": [0] * 4 + [1] * 4}
    path = solver.fit_path(stored(A), y, standardize=True, cv=cv, **NET)
    errors = [10 + held @ [5 / 3, -1] - Y for held in (10 * X + 3, (X - 3) / 10)]
    assert_allclose(path.cv.mean_error, [np.mean(np.square(errors))])


def test_one_se_rule_moves_towards_the_stronger_penalty():
    assert solver.choose_indices([2, 1.05, 1, 1.09], [0.1] * 4) == (2, 1)


@pytest.mark.parametrize("options", [NET, {"alpha": 1e-6}, NNLS, {"leave_one_out": True, "l2": 1}])
def test_tall_sparse_input_builds_no_array_in_rows_squared(options):
    rng = np.random.default_rng(0)
    A = sparse.random_array((50_000, 10), density=0.001, format="csc", rng=rng)
    b = A @ np.arange(10.0) + 0.01 * rng.standard_normal(50_000)
    solver.fit(A[:500], b[:500], **options)  # loading the kernels allocates too
    tracemalloc.start()
    try:
        model = solver.fit(A, b, **options)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 100e6  # such an array would be 20 GB
    Statement(A, b, **options).assert_certified(model)


def test_one_bad_target_is_named_with_its_row():
    targets = np.column_stack([Y, Y, Y])
    targets[1, 2] = np.nan
    with pytest.raises(solver.InputError) as refusal:
        solver.fit_targets(X, targets, **NET)
    assert "target 2" in str(refusal.value)
    assert "row 1" in str(refusal.value)
