"""R², degrees of freedom, information criteria and leave-one-out, against brute force."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import r2_score

import solver
from tests.solver.reference import Statement, random_problem, regression


def refit_error(A, b, weights=None, **options):
    """The weighted mean squared error of predicting each row from a fit without it."""
    weights = np.ones(len(b)) if weights is None else weights
    errors = []
    for row in range(len(b)):
        rest = np.arange(len(b)) != row
        model = solver.fit(A[rest], b[rest], weights=weights[rest], **options)
        errors.append(model.predict(A[[row]])[0] - b[row])
    return np.average(np.square(errors), weights=weights)


@pytest.mark.parametrize("seed", range(16))
def test_degrees_of_freedom_are_the_divergence_of_the_fitted_values(seed):
    A, b, options = random_problem(seed)
    options["l2"] = max(options["l2"], 0.1)
    model = solver.fit(A, b, criteria=True, **options)
    step = 1e-5
    nudged = [solver.fit(A, b + step * unit, **options).predict(A) for unit in np.eye(len(b))]
    divergence = np.trace(nudged - model.predict(A)) / step
    assert model.degrees_of_freedom == pytest.approx(divergence, abs=1e-3)


def test_lasso_degrees_of_freedom_count_a_duplicate_column_once():
    A, b = regression(0, 40, 6)
    plain = solver.fit(A, b, l1=1.0, criteria=True)
    doubled = solver.fit(np.hstack([A, A]), b, l1=1.0, criteria=True)
    assert plain.degrees_of_freedom == pytest.approx(plain.nnz + 1)
    assert doubled.degrees_of_freedom == pytest.approx(plain.degrees_of_freedom, abs=1e-4)


@pytest.mark.parametrize("shape", [(30, 80), (120, 9)], ids=str)
@pytest.mark.parametrize("weighted", [False, True])
def test_criteria_along_a_path_follow_their_formulas(weighted, shape):
    A, b = regression(1, *shape)
    weights = 1.0 + weighted * (np.arange(len(b)) % 3)
    statement, total = Statement(A, b, weights=weights), weights.sum()
    for point in solver.fit_path(A, b, weights=weights, path={"points": 15}, criteria=True):
        active = statement.design[:, point.indices]
        squares = np.linalg.svd(active, compute_uv=False) ** 2
        df = 1 + np.sum(squares / (squares + point.l2))
        misfit = total * np.log(statement.rss(point.coef, point.intercept) / total)
        fitted = A @ point.coef + point.intercept
        assert point.r_squared == pytest.approx(
            r2_score(b, fitted, sample_weight=weights), abs=1e-9
        )
        assert point.degrees_of_freedom == pytest.approx(df)
        assert point.aic == pytest.approx(misfit + 2 * df)
        assert point.bic == pytest.approx(misfit + np.log(total) * df)
        assert point.ebic == pytest.approx(point.bic + df * np.log(shape[1]))


def test_costly_figures_are_left_out_unless_asked_for():
    model = solver.fit(*regression(2, 20, 5), alpha=0.1)
    assert (model.degrees_of_freedom, model.aic, model.loo_error) == (None, None, None)


@pytest.mark.parametrize("shape", [(15, 40), (30, 6)], ids=str)
@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array], ids=["dense", "sparse"])
@pytest.mark.parametrize(
    "extra",
    [{}, {"fit_intercept": False}, {"tikhonov": "difference1"}, {"penalty_factors": {0: 0, 1: 4}}],
    ids=str,
)
@pytest.mark.parametrize("weighted", [False, True])
def test_leave_one_out_is_exact_for_ridge(weighted, extra, stored, shape):
    A, b = regression(3, *shape, density=0.7)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(b)) if weighted else None
    model = solver.fit(stored(A), b, l2=2.0, weights=weights, leave_one_out=True, **extra)
    assert model.loo_error == pytest.approx(refit_error(A, b, weights, l2=2.0, **extra), rel=1e-6)


@pytest.mark.parametrize("options", [{"l2": 1.0}, {"l2": 0.0}, {"l2": 1.0, "nonnegative": True}])
def test_leave_one_out_is_close_for_sparse_models(options):
    A, b = regression(4, 80, 20)
    model = solver.fit(A, b, l1=8.0, leave_one_out=True, **options)
    expected = refit_error(A, b, l1=8.0, **options)
    training_error = np.mean((model.predict(A) - b) ** 2)
    assert abs(model.loo_error - expected) < 0.25 * (expected - training_error)


def test_r_squared_is_not_centred_without_an_intercept():
    A, b = regression(5, 30, 4)
    model = solver.fit(A, b, l2=1.0, fit_intercept=False)
    assert model.r_squared == pytest.approx(1 - np.sum((model.predict(A) - b) ** 2) / (b @ b))
