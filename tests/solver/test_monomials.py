"""Polynomial expansions that are never stored, against the written-out matrix."""

import numpy as np
import pytest
from scipy import sparse

import solver
from ssnfit.solver.model.matrices.monomials import Monomials
from tests.solver.reference import Statement, monomials, regression


@pytest.fixture
def expansions(calls_of, monkeypatch):
    """Lists the expansions that were written out. Size alone forces none to be."""
    monkeypatch.setattr("ssnfit.solver.model.matrices.expansion._FEWEST_ENTRIES", 0)
    monkeypatch.setattr("ssnfit.solver.model.matrices.expansion.unstored_bytes", lambda *_: 0)
    return calls_of("model.matrices.expansion.expand")


@pytest.fixture
def unstored(expansions):
    yield
    assert not expansions


def assert_same_model(found, wanted, columns):
    assert found.converged
    assert wanted.converged
    assert found.objective == pytest.approx(wanted.objective, rel=1e-9)
    norms = columns.std(axis=0)
    error = np.linalg.norm(norms * (found.coef - wanted.coef))
    assert error <= 1e-7 * np.linalg.norm(norms * wanted.coef) + 1e-12


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize(("features", "degree"), [(7, 2), (5, 3), (4, 4), (3, 7), (1, 5)])
def test_columns_and_products_are_those_of_the_expansion(features, degree, fit_intercept):
    rng = np.random.default_rng(degree)
    X, z = rng.standard_normal((9, features)), rng.standard_normal((9, 2))
    storage, written = Monomials(X, degree, fit_intercept), monomials(X, degree, fit_intercept)
    built = storage.columns(np.arange(written.shape[1]))
    assert np.array_equal(built, solver.expand(X, degree, fit_intercept))
    x = rng.standard_normal(written.shape[1])
    assert np.allclose(storage.times(x), written @ x, rtol=1e-10)
    assert np.allclose(storage.transposed_times(z), written.T @ z, rtol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_every_point_is_optimal_on_all_monomials(unstored, either_engine, seed):
    rng = np.random.default_rng(seed)
    features, degree = [(60, 2), (20, 3), (12, 4), (8, 5), (4, 12)][seed % 5]
    X, b = regression(rng, 41, features, density=0.8)
    X[:, 1], X[:, 2], X[:, 3] = X[:, 1] > 0, X[:, 1] <= 0, X[:, 3] + 30
    X /= abs(X).max(axis=0)
    options = {name: bool(rng.random() < 0.5) for name in ("standardize", "nonnegative")}
    options |= {"fit_intercept": seed % 3 > 0, "polynomial_degree": degree}
    if seed % 2:
        options["weights"] = rng.uniform(0.1, 4.0, 41) * (rng.random(41) > 0.1)
    if seed % 4 == 1:
        options |= {"penalty_factors": {4: 0, 9: 2.5}, "lower": {5: 0.05}, "upper": 0.7}
    statement = Statement(X, b, **options)
    for point in solver.fit_path(X, b, path={"points": 20}, l1_ratio=0.9, **options):
        statement.assert_certified(point)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("offset", [2e3, 1.7e9, 1e13])
def test_raw_units_lose_nothing_to_centring(unstored, either_engine, offset, standardize):
    """Years and timestamps: the mean of a power is up to 1e12 times its spread."""
    rng = np.random.default_rng(1)
    small = rng.standard_normal((40, 14))
    X = small + np.append(np.full(11, offset), np.zeros(3))
    b = small[:, :11] @ rng.standard_normal(11) + 0.1 * rng.standard_normal(40)
    columns = solver.expand(X, 3, True)
    options = {"l1_fraction": [0.9, 0.3, 0.1, 0.01], "standardize": standardize}
    options["l2"] = 1.0 if standardize else float(columns.var(axis=0).max())
    path = solver.fit_path(X, b, polynomial_degree=3, **options)
    for found, wanted in zip(path, solver.fit_path(columns, b, **options), strict=True):
        assert_same_model(found, wanted, columns)


@pytest.mark.parametrize("points", [1, 3])
@pytest.mark.parametrize("offset", [0.0, 1e3, 1e7])
def test_a_violation_too_small_for_the_sums_is_still_found(unstored, offset, points):
    rng = np.random.default_rng(0)
    X, b = rng.standard_normal((30, 60)), rng.standard_normal(30)
    b -= b.mean()
    l1 = 0.8 * abs(monomials(X, 2, True).T @ b).max()
    options = {"l1": l1 * np.geomspace(1, 1.1, points)[::-1], "l2": 1.0, "polynomial_degree": 2}
    residual = b - solver.fit(X, b, **options).predict(X)
    # Orthogonal to b, so the first pass ranks it last; pulled just past l1 at that solution.
    hidden = residual - b * (b @ residual) / (b @ b)
    hidden *= l1 * (1 + 2e-8) / (hidden @ residual)
    wider = np.column_stack([hidden + offset, X])
    # Its products with the other features are held at zero.
    held = dict.fromkeys(range(61, 122), 0.0)
    assert solver.fit(wider, b, lower=held, upper=held, **options).coef[0] > 0


def test_a_pool_that_outgrows_its_room_is_built_again(unstored, calls_of, monkeypatch):
    monkeypatch.setattr("ssnfit.solver.path.screening.unstored.built_columns", lambda *_: 1)
    records = calls_of("path.screening.unstored.BuildingEngine._make_records")
    X, b = regression(3, 30, 12)
    statement = Statement(X, b, polynomial_degree=4, standardize=True)
    for point in solver.fit_path(X, b, polynomial_degree=4, standardize=True, l1_ratio=0.05):
        statement.assert_certified(point)
    assert len(records) > 2


def test_folds_criteria_and_leave_one_out_are_those_of_the_stored_matrix(unstored, either_engine):
    X, b = regression(4, 36, 15)
    options = {"path": {"points": 8, "min_ratio": 0.05}, "cv": {"folds": 3}, "standardize": True}
    options |= {"criteria": True, "leave_one_out": True}
    path = solver.fit_path(X, b, polynomial_degree=3, **options)
    stored = solver.fit_path(monomials(X, 3, True), b, **options)
    assert path.cv.mean_error == pytest.approx(stored.cv.mean_error, rel=1e-7)
    for found, wanted in zip(path[1:], stored[1:], strict=True):
        assert (found.ebic, found.loo_error) == pytest.approx((wanted.ebic, wanted.loo_error))


@pytest.mark.parametrize(("size", "words"), [(1e40, "too large"), (1e-40, "too small")])
def test_monomials_beyond_double_precision_are_refused(unstored, size, words):
    X, b = regression(5, 20, 6)
    X[:, 2] *= size
    with pytest.raises(solver.InputError, match=words):
        solver.fit(X, b, l1=1.0, polynomial_degree=3)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        (sparse.csr_array, {"l1": 1.0}),
        (np.array, {"l1": [1.0, 0.0], "l2": 1.0}),
        (np.array, {"l1": 1.0, "l2": 1.0, "tikhonov": "difference1"}),
        (np.array, {"l1": 1.0, "l2": 1.0, "lower": 0.01}),
    ],
)
def test_a_fit_that_needs_most_columns_stores_them(expansions, form, options):
    X, b = regression(6, 20, 6)
    assert solver.fit(form(X), b, polynomial_degree=3, **options).converged
    assert expansions
