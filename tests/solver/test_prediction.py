"""Predictions and the polynomial expansion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.preprocessing import PolynomialFeatures

import solver
from tests.solver.reference import Statement, dense, random_problem, regression

NAMES = ["age", "dose", "mass"]


@pytest.mark.parametrize("degree", [2, 3, 5])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array], ids=["dense", "sparse"])
def test_expansion_and_its_names_match_scikit_learn(stored, fit_intercept, degree):
    A, _ = regression(0, 9, 3, density=0.6)
    expected = PolynomialFeatures(degree, include_bias=not fit_intercept).fit(A)
    names = [name.replace(" ", "*") for name in expected.get_feature_names_out(NAMES)]

    expanded = solver.expand(stored(A), degree, fit_intercept)

    assert sparse.issparse(expanded) == sparse.issparse(stored(A))
    assert_allclose(dense(expanded), expected.transform(A))
    assert solver.expanded_size(3, degree, fit_intercept) == len(names)
    assert solver.expanded_names(NAMES, degree, fit_intercept, range(len(names))) == names
    indices = [solver.expanded_index(NAMES, degree, fit_intercept, name) for name in names]
    assert indices == list(range(len(names)))


def test_degree_one_adds_no_constant():
    assert solver.expanded_size(3, 1, False) == 3
    assert solver.expanded_names(NAMES, 1, False, [2, 0]) == ["mass", "age"]


@pytest.mark.parametrize("name", ["height", "age^3", "age*dose*mass", "1", ""])
def test_a_name_outside_the_expansion_is_a_key_error(name):
    with pytest.raises(KeyError):
        solver.expanded_index(NAMES, 2, True, name)


def test_names_of_a_huge_expansion_need_no_list_of_them():
    names = [f"g{k}" for k in range(1000)]
    last = solver.expanded_size(1000, 4, True) - 1
    assert solver.expanded_names(names, 4, True, [last]) == ["g999^4"]
    assert solver.expanded_index(names, 4, True, "g999^4") == last


def test_an_expanded_fit_recovers_a_polynomial():
    A = np.random.default_rng(1).uniform(-1, 1, (50, 3))
    b = 4 + 2 * A[:, 0] ** 2 * A[:, 1] - 3 * A[:, 2]
    model = solver.fit(A, b, l1=1e-7, polynomial_degree=3)
    names = solver.expanded_names(NAMES, 3, True, model.indices)
    found = {
        name: value for name, value in zip(names, model.values, strict=True) if abs(value) > 1e-4
    }
    assert found == pytest.approx({"age^2*dose": 2, "mass": -3}, abs=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_predictions_are_in_the_datas_units(seed):
    A, b, options = random_problem(seed)
    model = solver.fit(A, b, **options)
    new, _ = regression(seed, 7, A.shape[1], density=0.7)
    shape = {
        name: options[name] for name in ("polynomial_degree", "fit_intercept") if name in options
    }
    expected = Statement(new, np.zeros(7), **shape).A @ model.coef + model.intercept
    for rows in new, sparse.csr_array(new), new.tolist():
        assert_allclose(model.predict(rows), expected, atol=1e-9)
    stored = solver.predict(new, model.indices, model.values, model.intercept, **shape)
    assert_allclose(stored, expected, atol=1e-9)


def test_a_whole_path_predicts_at_once():
    A, b = regression(2, 30, 4)
    path = solver.fit_path(A, b, path={"points": 5}, polynomial_degree=2)
    coef = sparse.csr_array(np.array([point.coef for point in path]))
    intercepts = np.array([point.intercept for point in path])
    together = solver.predict_many(A, coef, intercepts, polynomial_degree=2)
    assert_allclose(together.T, [point.predict(A) for point in path])
    assert_allclose(together[:, 0], b.mean())


@pytest.mark.parametrize("rows", [np.ones((2, 3)), np.ones((2, 5)), np.full((2, 4), np.nan)])
def test_rows_that_do_not_fit_the_model_are_refused(rows):
    model = solver.fit(*regression(3, 20, 4), alpha=0.1)
    with pytest.raises(solver.InputError, match=r"columns|features|NaN|finite"):
        model.predict(rows)
