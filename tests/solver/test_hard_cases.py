"""Data in raw units and ill-conditioned problems: solved, proved, and not merely flagged."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse

import solver
from ssnfit.solver.methods.exact import active_set
from ssnfit.solver.model.penalties.separable import Separable
from ssnfit.solver.model.problem import Problem
from tests.solver.exact import EPS, ExactProblem
from tests.solver.hostile import hostile_problem
from tests.solver.reference import regression

pytestmark = pytest.mark.usefixtures("either_engine")

CASES = int(os.environ.get("SSNFIT_TEST_CASES", 150))
PLAIN = {"l1": 0.0, "fit_intercept": False}
NNLS = {**PLAIN, "nonnegative": True}


def normal(rows, columns):
    return np.random.default_rng([rows, columns]).standard_normal((rows, columns))


def proved(A, b, **options):
    model = solver.fit(A, b, **options)
    assert model.converged
    assert not any(warning.startswith("Not converged") for warning in model.warnings)
    return model


def test_no_hostile_problem_is_falsely_converged_and_nearly_all_converge():
    converged = []
    for seed in range(CASES):
        A, b, options, condition = hostile_problem(seed)
        model = solver.fit(A, b, **options)
        if model.converged:
            assert max(ExactProblem(A, b, options).judge(model)) <= 1, seed
        else:
            assert model.warnings, seed
        converged += [model.converged] * (condition <= 1e10)
    assert np.mean(converged) >= 0.99


def test_the_reference_notices_a_slightly_wrong_answer():
    A, b = regression(0, 12, 5)
    options = {"l1": 0.1, "l2": 0.0, "fit_intercept": True}
    near_miss = solver.fit(A, b, l1=0.11)
    assert min(ExactProblem(A, b, options).judge(near_miss)) > 1


@pytest.mark.parametrize("stored", [np.asarray, sparse.csc_array])
def test_wide_ridge_in_large_units(stored):
    model = proved(stored(np.array([[1e6, 1e5]])), [1.0], l2=1.0, fit_intercept=False)
    assert_allclose(model.coef, np.array([1e6, 1e5]) / (1.01e12 + 1), rtol=1e-12)

    A, b = 1e6 * np.random.default_rng(0).random((30, 200)), normal(30, 1)[:, 0]
    left, values, right = np.linalg.svd(A, full_matrices=False)
    expected = values / (values**2 + 1) * (b @ left) @ right
    model = proved(stored(A), b, l2=1.0, fit_intercept=False, criteria=True)
    assert np.linalg.norm(model.coef - expected) <= 1e-12 * np.linalg.norm(expected)
    assert model.degrees_of_freedom == pytest.approx(np.sum(values**2 / (values**2 + 1)))


def test_one_heavy_row():
    A = np.array([[1.0, 1], [1, 0], [0, 1]])
    model = proved(A, [3, 1, 2], weights=[1e12, 1, 1], criteria=True, **PLAIN)
    assert_allclose(model.coef, [1, 2], rtol=1e-12)
    assert model.degrees_of_freedom == pytest.approx(2)


def test_a_heavy_row_that_makes_a_portfolio_sum_to_one():
    returns = 0.01 * normal(250, 31)
    A = np.vstack([returns[:, :30], np.full(30, 1e5)])
    b = np.append(returns[:, :8].mean(axis=1) + 0.1 * returns[:, 30], 1e5)
    expected = optimize.nnls(A, b)[0]
    assert_allclose(proved(A, b, **NNLS).coef, expected, atol=1e-8)


def test_powers_of_a_year():
    year = np.arange(2010.0, 2025)[:, None]
    b = (year[:, 0] - 2017) ** 4
    model = proved(year, b, polynomial_degree=4, l1=0.0, criteria=True)
    assert model.r_squared == pytest.approx(1, abs=1e-8)
    assert_allclose(model.coef, [-4 * 2017**3, 6 * 2017**2, -4 * 2017, 1], rtol=1e-7)
    assert model.degrees_of_freedom == pytest.approx(5)


# NIST's Statistical Reference Datasets. Wampler's residuals are orthogonal to every quintic.
WAMPLER_RESIDUALS = [759, -2048, 2048, -2048, 2523, -2048, 2048, -2048, 1838, -2048, 2048]
LONGLEY = """
60323 83.0 234289 2356 1590 107608 1947   61122 88.5 259426 2325 1456 108632 1948
60171 88.2 258054 3682 1616 109773 1949   61187 89.5 284599 3351 1650 110929 1950
63221 96.2 328975 2099 3099 112075 1951   63639 98.1 346999 1932 3594 113270 1952
64989 99.0 365385 1870 3547 115094 1953   63761 100.0 363112 3578 3350 116219 1954
66019 101.2 397469 2904 3048 117388 1955  67857 104.6 419180 2822 2857 118734 1956
68169 108.4 442769 2936 2798 120445 1957  66513 110.8 444546 4681 2637 121950 1958
68655 112.6 482704 3813 2552 123366 1959  69564 114.2 502601 3931 2514 125368 1960
69331 115.7 518173 4806 2572 127852 1961  70551 116.9 554894 4007 2827 130081 1962
"""
LONGLEY_CERTIFIED = [
    -3482258.63459582, 15.0618722713733, -0.358191792925910e-1, -2.02022980381683,
    -1.03322686717359, -0.511041056535807e-1, 1829.15146461355,
]  # fmt: skip


@pytest.mark.parametrize(
    ("ratio", "noise", "digits"), [(1, 0, 8), (0.1, 0, 10), (1, 1, 8), (1, 100, 7), (1, 10_000, 5)]
)
def test_wampler(ratio, noise, digits):
    t, expected = np.arange(21.0)[:, None], ratio ** np.arange(6)
    residuals = np.array(WAMPLER_RESIDUALS + WAMPLER_RESIDUALS[-2::-1])
    b = t ** np.arange(6) @ expected + noise * residuals
    model = proved(t, b, polynomial_degree=5, l1=0.0)
    assert_allclose([model.intercept, *model.coef], expected, rtol=10.0**-digits)


def test_longley():
    table = np.array(LONGLEY.split(), float).reshape(16, 7)
    model = proved(table[:, 1:], table[:, 0], l1=0.0)
    assert_allclose([model.intercept, *model.coef], LONGLEY_CERTIFIED, rtol=1e-11)


def test_a_tiny_lasso_is_no_worse_than_the_truth():
    A, truth = normal(128, 256), np.zeros(256)
    truth[:12] = normal(12, 1)[:, 0]
    model = proved(A, A @ truth, alpha=1e-12, l1_ratio=1.0, fit_intercept=False)
    assert model.objective <= (1 + 1e-6) * model.l1 * abs(truth).sum()
    assert_allclose(model.coef, truth, atol=1e-9)


@pytest.mark.parametrize("scale", [1e3, 1e4, 1e5, 1e9])
def test_leave_one_out_in_large_units(scale):
    A, b, errors = scale * normal(30, 200), normal(30, 1)[:, 0], []
    for row in range(30):
        rest, target = np.delete(A, row, axis=0), np.delete(b, row)
        left, values, right = np.linalg.svd(rest - rest.mean(axis=0), full_matrices=False)
        filtered = (values / (values**2 + 1) * ((target - target.mean()) @ left))[:-1]
        errors.append(
            target.mean() + (A[row] - rest.mean(axis=0)) @ (filtered @ right[:-1]) - b[row]
        )
    model = proved(A, b, l2=1.0, leave_one_out=True)
    assert model.loo_error == pytest.approx(np.mean(np.square(errors)), rel=1e-6)


def test_figures_that_rounding_would_decide_are_null_with_a_warning():
    A = normal(6, 5)
    model = proved(A, np.arange(6.0), l1=0.0, criteria=True, leave_one_out=True)
    assert model.degrees_of_freedom == pytest.approx(6)
    assert (model.aic, model.loo_error) == (None, None)
    assert any("loo_error" in warning for warning in model.warnings)


def test_a_column_that_is_faint_in_the_data_but_not_in_the_penalty():
    A = np.diag([1, 1, 1, 1e-9])
    model = proved(A, [1, 2, 4, 0], tikhonov="difference1", l2=1.0, fit_intercept=False)
    assert model.objective == pytest.approx(1.1875)

    A = np.exp(-10.0 * np.arange(1, 33)[:, None] / np.geomspace(0.1, 2000, 60))
    b = A[:, [30, 42]] @ [0.3, 0.7] + 0.005 * normal(32, 1)[:, 0]
    stacked = np.vstack([A, np.diff(np.eye(60), 2, axis=0)])
    expected = optimize.nnls(stacked, np.append(b, np.zeros(58)))[0]
    assert_allclose(proved(A, b, tikhonov="difference2", l2=1.0, **NNLS).coef, expected, atol=1e-9)


def test_strong_smoothing():
    b = np.sin(np.arange(300) / 40) + 0.1 * normal(300, 1)[:, 0]
    stacked = np.vstack([np.eye(300), 1e4 * np.diff(np.eye(300), 2, axis=0)])
    expected = np.linalg.lstsq(stacked, np.append(b, np.zeros(298)))[0]
    model = proved(np.eye(300), b, tikhonov="difference2", l2=1e8, fit_intercept=False)
    assert_allclose(model.coef, expected, atol=1e-9)


@pytest.mark.parametrize("degree", [7, 10])
@pytest.mark.parametrize("rows", [82, 700], ids=["plain", "compressed"])
def test_polynomials_in_a_raw_column_are_as_good_as_qr(rows, degree):
    t = np.linspace(-8.8, -3.1, rows)[:, None]
    b = 0.85 + 0.07 * np.tanh(t[:, 0] + 6) + 0.003 * normal(rows, 1)[:, 0]
    # Chebyshev polynomials span the same space and are well conditioned.
    best = np.polynomial.Chebyshev.fit(t[:, 0], b, degree)(t[:, 0])
    model = proved(t, b, polynomial_degree=degree, l1=0.0, criteria=True)
    rounding = EPS * (abs(t[0] ** np.arange(1, degree + 1)) @ abs(model.coef))
    assert_allclose(model.predict(t), best, atol=20 * rounding)
    assert model.degrees_of_freedom == pytest.approx(degree + 1)


@pytest.mark.parametrize(
    "A", [linalg.hilbert(12), linalg.hilbert(30), np.vander(np.linspace(0, 1, 40), 20)], ids=len
)
def test_noise_free_nnls_leaves_only_rounding(A):
    b = A @ np.random.default_rng(0).random(A.shape[1])
    assert np.linalg.norm(A @ proved(A, b, **NNLS).coef - b) <= 16 * EPS * np.linalg.norm(b)


def test_what_is_too_large_to_prove_says_so(monkeypatch):
    monkeypatch.setattr(active_set, "_MOST_OPERATIONS", 0)
    model = solver.fit(np.array([[1e6, 1e5]]), [1.0], l2=1e-6, fit_intercept=False)
    assert not model.converged
    assert "Raise l1 or l2" in model.warnings[0]


@pytest.mark.parametrize(
    "more",
    [{}, {"nonnegative": True}, {"sum_to": 1}, {"tikhonov": "difference2", "l2": 1e-12}],
    ids=str,
)
def test_vandermonde_columns_in_groups(more):
    t = np.linspace(0, 1, 60)
    A, b = np.vander(t, 13, increasing=True)[:, 1:], np.sin(5 * t) + 0.01 * normal(60, 1)[:, 0]
    options = {"groups": np.arange(12) // 3, "l1": 1e-9, "l2": 0.0} | more
    assert max(ExactProblem(A, b, options).judge(proved(A, b, **options))) <= 1


def test_the_exact_method_leaves_a_penalty_that_it_does_not_know(monkeypatch):
    class Unknown(Separable):
        pass

    known = Problem.penalty
    monkeypatch.setattr(Problem, "penalty", lambda *given: Unknown(**vars(known(*given))))
    assert not solver.fit(np.array([[1e6, 1e5]]), [1.0], l2=1e-6, fit_intercept=False).converged


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize(
    "more", [{}, {"l2": 1e-20}, {"weights": np.arange(48.0)}], ids=["plain", "ridge", "weights"]
)
def test_noiseless_decays_take_few_exact_steps(calls_of, precision, more):
    A, rng = (
        np.exp(-8.0 * np.arange(1, 49)[:, None] / np.geomspace(7, 2000, 60)),
        np.random.default_rng(0),
    )
    signals = (A @ (rng.random((60, 4)) * (rng.random((60, 4)) < 0.1))).astype(precision)
    options, faces = NNLS | {"l2": 0.0} | more, calls_of("methods.exact.active_set.solve_face")
    fits = solver.fit_targets(A, signals, **options)
    assert fits.converged and (len(faces) <= 12 or "l2" in more)
    for at in 0, 1:
        assert max(ExactProblem(A, signals[:, at].astype(float), options).judge(fits[at])) <= 1


@pytest.mark.parametrize(("apart", "rank", "needs_qr"), [(0, 6, False), (1e-10, 7, True)])
def test_degrees_of_freedom_tell_a_sum_of_columns_from_nearly_one(calls_of, apart, rank, needs_qr):
    A, by_qr = normal(20, 7), calls_of("results.criteria.figures.hat_by_qr")
    A[:, 6] = A[:, 0] + A[:, 1] + apart * A[:, 6]
    model = proved(A, normal(20, 1)[:, 0], criteria=True, **PLAIN)
    assert (model.degrees_of_freedom, bool(by_qr)) == (pytest.approx(rank), needs_qr)
