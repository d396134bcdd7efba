"""The loop for small dictionaries, against SciPy, the plain definitions and 150-digit answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import solver
from ssnfit.solver.inputs.spec import read_spec
from ssnfit.solver.methods.dictionary.engine import Dictionary
from ssnfit.solver.model.least_squares import describe
from ssnfit.solver.model.problem import Problem
from tests.solver.exact import ExactProblem
from tests.solver.hostile import hostile_problem
from tests.solver.reference import Statement, regression

NONNEGATIVE = {"nonnegative": True, "fit_intercept": False}


@pytest.fixture
def unaided(calls_of):
    """Fails a test in which the loop did not run, or left a point to Newton's method."""
    solves = calls_of("methods.dictionary.engine.Dictionary.solve")
    left = calls_of("methods.dictionary.engine.Dictionary._finish_by_newton")
    yield
    assert solves
    assert not left


def decays(n_columns, n_targets=50):
    rng = np.random.default_rng(0)
    A = np.exp(-np.arange(1.0, 41)[:, None] / np.geomspace(1, 200, n_columns))
    spectra = rng.random((n_columns, n_targets)) > 1 - 4 / n_columns
    return A, A @ spectra + 0.01 * rng.standard_normal((40, n_targets))


def nonnegative_ridge(A, b, l2):
    n = A.shape[1]
    return nnls(np.vstack([A, l2**0.5 * np.eye(n)]), np.append(b, np.zeros(n)), maxiter=10_000)[0]


def test_many_targets_end_at_the_objective_of_nnls(calls_of):
    solves = calls_of("methods.dictionary.engine.Dictionary.solve")
    A, B = decays(90)
    fits = solver.fit_targets(A, B, l1=0, l2=0, criteria=True, **NONNEGATIVE)
    assert solves
    assert fits.converged
    expected = [nnls(A, b, maxiter=10_000)[1] ** 2 / 2 for b in B.T]
    assert_allclose(fits.fields["objective"], expected, rtol=1e-6)
    assert_allclose(fits.fields["degrees_of_freedom"], fits.fields["nnz"])


def test_guessed_targets_have_the_coefficients_and_freedom_of_nonnegative_ridge(unaided, calls_of):
    guesses = calls_of("methods.dictionary.engine.Dictionary.guess")
    A, B = decays(90)
    fits = solver.fit_targets(A, B, l2=0.01, criteria=True, **NONNEGATIVE)
    assert guesses
    for fit, b in zip(fits, B.T, strict=True):
        assert_allclose(fit.coef, nonnegative_ridge(A, b, 0.01), atol=1e-9)
        squares = np.linalg.svd(A[:, fit.indices], compute_uv=False) ** 2
        assert fit.degrees_of_freedom == pytest.approx(np.sum(squares / (squares + 0.01)))


@pytest.mark.parametrize("start", ["none", "guess", "wrong"])
def test_each_target_may_have_its_own_l2_and_start(start, unaided):
    A, B = decays(30)
    spec = read_spec(*A.shape, {"l2": 1.0, **NONNEGATIVE}, many=True)
    dictionary = Dictionary(Problem(describe(A, B, spec.weights, False, 1), spec))
    chosen, l1, l2 = np.arange(45, 0, -3), np.zeros(15), np.geomspace(1e-2, 1, 15)
    expected = np.array([nonnegative_ridge(A, B[:, at], l2[k]) for k, at in enumerate(chosen)])
    starts = None if start == "none" else np.random.default_rng(0).standard_normal(expected.shape)
    if start == "guess":
        starts = dictionary.guess(l1, l2, chosen)
        assert np.mean((starts > 0) == (expected > 0)) > 0.95
    points = dictionary.solve(l1, l2, chosen, starts)
    for k, x in enumerate(expected):
        indices, values = points.support(k)
        assert_allclose(np.bincount(indices, values, 30), x, atol=1e-9)


@pytest.mark.parametrize("ratio", [1.0, 0.5])
def test_a_tall_path_with_bounds_is_certified_at_every_point(ratio, unaided):
    A, b = regression(0, 800, 12)
    options = {"standardize": True, "lower": -0.5, "upper": 0.7}
    path = solver.fit_path(A, b, path={"points": 30}, l1_ratio=ratio, **options)
    for point in path:
        Statement(A, b, **options).assert_certified(point)


def test_an_exact_mixture_has_no_stray_coefficients(calls_of):
    solves = calls_of("methods.dictionary.engine.Dictionary.solve")
    A = np.random.default_rng(0).random((9, 5))
    model = solver.fit(A, A @ [0, 2, 0, 0, 1], l2=0, **NONNEGATIVE)
    assert solves
    assert model.converged
    assert_allclose(model.coef, [0, 2, 0, 0, 1], atol=1e-13)


@pytest.mark.parametrize("seed", range(60))
def test_no_hostile_target_is_falsely_converged(seed, calls_of):
    solves = calls_of("methods.dictionary.engine.Dictionary.solve")
    A, b, options, condition = hostile_problem(seed)
    for name in "tikhonov", "linear_solver", "method":
        options.pop(name, None)
    model = solver.fit_targets(A, np.column_stack([b[::-1], b]), **options)[1]
    assert solves
    assert model.converged or condition > 1e10
    if model.converged:
        assert max(ExactProblem(A, b, options).judge(model)) <= 1
