"""Every method and Newton solve against scikit-learn and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from sklearn.linear_model import ElasticNet

import solver
from benchmarks import data
from tests.solver.reference import Statement, regression

SHAPES = [(1, 6), (6, 1), (15, 120), (40, 40), (150, 12)]
LINEAR_SOLVERS = ["auto", "rows", "active", "cg"]


def scikit_learn(A, b, l1, l2, nonnegative=False, fit_intercept=True):
    return ElasticNet(
        alpha=(l1 + l2) / len(b),
        l1_ratio=l1 / (l1 + l2),
        positive=nonnegative,
        fit_intercept=fit_intercept,
        tol=1e-13,
        max_iter=10**6,
    ).fit(A, b)


def stacked_nnls(A, b, l1, l2):
    """Completing the square moves the ℓ1 term of a nonnegative fit into the stacked target."""
    n = A.shape[1]
    stacked = np.vstack([A, np.sqrt(l2) * np.eye(n)])
    return optimize.nnls(stacked, np.append(b, np.full(n, -l1 / np.sqrt(l2))))[0]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("linear_solver", LINEAR_SOLVERS)
@pytest.mark.parametrize("method", ["dssn", "ssnal"])
def test_elastic_net_matches_scikit_learn(method, linear_solver, shape):
    for seed in range(8):
        nonnegative, fit_intercept, is_sparse = (bool(seed >> bit & 1) for bit in range(3))
        rng = np.random.default_rng([seed, *shape])
        A, b = regression(rng, *shape, density=0.4 if is_sparse else 1.0)
        l1, l2 = 10 ** rng.uniform(-1, 1, 2)
        options = {"nonnegative": nonnegative, "fit_intercept": fit_intercept}
        matrix = sparse.csr_array(A) if is_sparse else A
        model = solver.fit(
            matrix, b, l1=l1, l2=l2, method=method, linear_solver=linear_solver, **options
        )
        expected = scikit_learn(A, b, l1, l2, **options)
        assert model.method == method
        assert_allclose(model.coef, expected.coef_, atol=1e-6)
        assert model.intercept == pytest.approx(expected.intercept_, abs=1e-6)
        Statement(A, b, **options).assert_certified(model)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("linear_solver", LINEAR_SOLVERS)
@pytest.mark.parametrize("working_sets", [True, False])
def test_nonnegative_paths_match_nnls_on_the_stacked_matrix(working_sets, linear_solver, shape):
    A, b = regression(1, *shape)
    options = {"nonnegative": True, "fit_intercept": False, "working_sets": working_sets}
    paths = [
        {"l1": 0.0, "l2": [10.0, 1.0, 0.01]},
        {"l1": [20.0, 2.0, 0.1], "l2": 0.5},
        {"l1": [0.1, 30.0, 1.0, 1.0], "l2": [5.0, 0.1, 2.0, 2.0]},
    ]
    for strengths in paths:
        for point in solver.fit_path(A, b, linear_solver=linear_solver, **strengths, **options):
            assert point.converged
            assert_allclose(point.coef, stacked_nnls(A, b, point.l1, point.l2), atol=1e-7)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("l1", [0.0, 2.0])
def test_pssn_matches_dssn(l1, nonnegative, shape):
    A, b = regression(2, *shape)
    options = {"l1": l1, "l2": [10.0, 5.0, 2.0], "nonnegative": nonnegative}
    primal = solver.fit_path(A, b, method="pssn", **options)
    for point, expected in zip(
        primal, solver.fit_path(A, b, method="dssn", **options), strict=True
    ):
        assert point.method == "pssn"
        assert_allclose(point.coef, expected.coef, atol=1e-7)
        Statement(A, b, **options).assert_certified(point)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("linear_solver", LINEAR_SOLVERS)
@pytest.mark.parametrize("nonnegative", [False, True])
def test_lasso_matches_scikit_learn(nonnegative, linear_solver, shape):
    A, b = regression(3, *shape)
    options = {"nonnegative": nonnegative, "fit_intercept": False}
    for point in solver.fit_path(A, b, l1=[10.0, 1.0, 0.3], linear_solver=linear_solver, **options):
        assert point.converged
        assert_allclose(point.coef, scikit_learn(A, b, point.l1, 0, **options).coef_, atol=1e-6)


@pytest.mark.parametrize("shape", [(80, 10), (30, 30), (12, 50)], ids=str)
@pytest.mark.parametrize("rank", [None, 4])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_no_penalty_matches_least_squares_and_nnls(nonnegative, rank, shape):
    A, b = regression(4, *shape)
    if rank:
        A = A[:, :rank] @ np.random.default_rng(0).standard_normal((rank, shape[1]))
    model = solver.fit(A, b, l1=0.0, l2=0.0, nonnegative=nonnegative, fit_intercept=False)
    # SciPy's nnls can return huge, cancelling coefficients on dependent columns.
    bounds = (0 if nonnegative else -np.inf, np.inf)
    expected = optimize.lsq_linear(A, b, bounds, method="bvls", tol=1e-12).x
    if not nonnegative:
        expected = np.linalg.lstsq(A, b, rcond=1e-10)[0]
    assert model.converged
    assert_allclose(A @ model.coef, A @ expected, atol=1e-6)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_least_squares_on_an_ill_conditioned_matrix_beats_a_truncated_svd(fit_intercept):
    A, B = data.relaxometry(6)
    for b in B.T:
        model = solver.fit(A, b, l1=0.0, l2=0.0, fit_intercept=fit_intercept)
        truncated = np.linalg.lstsq(A, b, rcond=1e-5)[0]
        assert model.objective <= 0.5 * np.sum((A @ truncated - b) ** 2)


@pytest.mark.parametrize("l2", [1e-4, 1e-7, 1e-10, 1e-14, 1e-300])
@pytest.mark.parametrize("shape", [(25, 200), (100, 20)], ids=str)
def test_tiny_l2_converges_by_default(shape, l2):
    A, b = regression(5, *shape)
    A[:, 1] = A[:, 0]
    Statement(A, b).assert_optimal(solver.fit(A, b, l1=0.5, l2=l2))


@pytest.mark.parametrize("matrix_unit", [1e-30, 1e-6, 1e6, 1e30])
@pytest.mark.parametrize("target_unit", [1e-20, 1e20])
@pytest.mark.parametrize("l2", [0.0, 0.5])
def test_answers_do_not_depend_on_units(l2, target_unit, matrix_unit):
    A, b = regression(6, 30, 80)
    strengths = {"l1": 2 * matrix_unit * target_unit, "l2": l2 * matrix_unit**2}
    model = solver.fit(A * matrix_unit, b * target_unit, **strengths)
    assert model.converged
    expected = solver.fit(A, b, l1=2.0, l2=l2).coef
    assert_allclose(model.coef * matrix_unit / target_unit, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("shape", "density"),
    [((40, 6000), 1.0), ((300, 900), 1.0), ((4000, 120), 1.0), ((700, 1500), 0.02)],
    ids=str,
)
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5, 0.02])
@pytest.mark.parametrize("plain", [True, False])
def test_long_paths_are_certified_on_every_column(plain, l1_ratio, shape, density):
    """Sizes at which screening, factor updates and Gram matrices all come into play."""
    A, b = regression(7, *shape, density=density)
    weights = np.random.default_rng(0).integers(0, 4, len(b))
    options = {"fit_intercept": False} if plain else {"weights": weights, "standardize": True}
    matrix = sparse.csc_array(A) if density < 1 else A
    path = solver.fit_path(
        matrix, b, l1_ratio=l1_ratio, path={"points": 40, "min_ratio": 0.003}, **options
    )
    statement = Statement(A, b, **options)
    assert path.converged
    for point in list(path)[::-3]:
        statement.assert_certified(point)


def test_a_column_that_matters_only_beside_another_is_not_screened_away(screened):
    rng = np.random.default_rng(8)
    A = rng.standard_normal((50, 3000))
    signal, nuisance = np.linalg.qr(rng.standard_normal((50, 2)))[0].T
    A[:, 0], A[:, -1] = 40 * (signal + nuisance), 40 * nuisance  # the last is orthogonal to b
    model = solver.fit(A, signal, l1=0.5, l2=0.01, fit_intercept=False)
    assert model.coef[-1] < 0
    Statement(A, signal, fit_intercept=False).assert_certified(model)


@pytest.mark.parametrize("shape", [(60, 5000), (5000, 150)], ids=str)
def test_two_threads_give_the_answer_of_one(shape):
    A, b = regression(9, *shape)
    one, two = (solver.fit_path(A, b, path={"points": 20}, threads=count) for count in (1, 2))
    assert_allclose([point.coef for point in two], [point.coef for point in one], atol=1e-8)
