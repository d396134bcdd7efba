"""The NumPy methods against independent answers, and the kernels against them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import solver
from ssnfit.solver.methods.exact import last_resort as proof
from tests.solver.reference import Statement, random_problem, regression

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture
def in_numpy(monkeypatch):
    def call(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setenv("SSNFIT_KERNELS", "off")
            return function(*arguments, **options)

    return call


@pytest.mark.parametrize("method", ["dssn", "pssn", "ssnal"])
@pytest.mark.parametrize("linear_solver", ["rows", "active", "cg"])
def test_each_method_and_solve_reaches_the_kernels_answer_unaided(
    in_numpy, monkeypatch, linear_solver, method
):
    monkeypatch.delattr(proof, "active_set")
    for seed, shape in enumerate([(15, 120), (40, 40), (150, 12)]):
        A, b = regression(seed, *shape)
        options = {"l1": [8.0, 2.0], "l2": 3.0, "nonnegative": seed == 1, "method": method}
        path = in_numpy(solver.fit_path, A, b, linear_solver=linear_solver, **options)
        for point, compiled in zip(path, solver.fit_path(A, b, **options), strict=True):
            Statement(A, b, **options).assert_certified(point)
            assert point.method == method
            assert_allclose(point.coef, compiled.coef, atol=1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_both_paths_agree_under_every_option(in_numpy, seed):
    A, b, options = random_problem(seed)
    statement = Statement(A, b, **options)
    plain = in_numpy(solver.fit, A, b, criteria=True, **options)
    compiled = solver.fit(A, b, criteria=True, **options)
    statement.assert_certified(plain)
    assert plain.objective == pytest.approx(compiled.objective, abs=1e-12 * (b @ b))
    if statement.curvature(plain.l2) > 1e-4:
        assert_allclose(plain.coef, compiled.coef, atol=1e-7)
        assert plain.degrees_of_freedom == pytest.approx(compiled.degrees_of_freedom)


@pytest.mark.parametrize("seed", range(20))
def test_figures_are_true_after_one_iteration(in_numpy, seed):
    A, b, options = random_problem(seed)
    point = in_numpy(solver.fit, A, b, max_iterations=1, **options)
    Statement(A, b, **options).assert_truthful(point)


@pytest.mark.parametrize("seed", range(2010, 2016))
def test_a_cross_validated_path_is_the_same_on_both(in_numpy, seed):
    A, b = regression(seed, 40, 25)
    options = {"cv": {"folds": 3}, "path": {"points": 8}, "penalty_factors": {0: 0.0}}
    plain, compiled = in_numpy(solver.fit_path, A, b, **options), solver.fit_path(A, b, **options)
    assert [point.nnz for point in plain] == [point.nnz for point in compiled]
    assert_allclose(plain.cv.mean_error, compiled.cv.mean_error, rtol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_an_operator_gives_the_answer_of_its_matrix(seed):
    A, b, options = random_problem(seed)
    options.pop("polynomial_degree", None)
    options = {
        name: value for name, value in options.items() if np.ndim(value) == 0 or name == "weights"
    }
    options |= {"l2": 0.5, "tikhonov": None, "cv": {"folds": 2}}
    path = solver.fit_path(aslinearoperator(A), b, **options)
    expected = solver.fit_path(A, b, **options)
    assert path.converged
    assert_allclose(path.model.coef, expected.model.coef, atol=1e-8)
    assert_allclose(path.cv.mean_error, expected.cv.mean_error)
    assert_allclose(path.model.predict(aslinearoperator(A)), expected.model.predict(A), atol=1e-7)


def test_an_operator_without_a_transpose_is_refused():
    A, b = regression(0, 12, 5)
    with pytest.raises(solver.InputError, match="rmatvec"):
        solver.fit(LinearOperator(A.shape, lambda x: A @ x), b, l2=1.0)
