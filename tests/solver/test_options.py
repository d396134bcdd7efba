"""Combinations of the options against CVXPY, and the ways to state strengths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import solver
from tests.solver.reference import Statement, random_problem, regression

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize("seed", range(240))
def test_option_combinations_match_cvxpy(seed):
    A, b, options = random_problem(seed)
    Statement(A, b, **options).assert_optimal(solver.fit(A, b, **options))


@pytest.mark.parametrize("seed", range(1000, 1030))
@pytest.mark.parametrize("linear_solver", ["rows", "active", "cg"])
def test_option_combinations_with_each_newton_solve(linear_solver, seed):
    A, b, options = random_problem(seed)
    model = solver.fit(A, b, linear_solver=linear_solver, **options)
    Statement(A, b, **options).assert_certified(model)


@pytest.mark.parametrize("seed", range(2000, 2060))
def test_automatic_path_starts_at_the_least_strength_that_zeroes_the_penalized(seed):
    A, b, options = random_problem(seed)
    for name in "l1", "l2", "lower", "tikhonov", "upper":
        options.pop(name, None)
    options["l1_ratio"] = [1.0, 0.5, 0.1][seed % 3]
    statement = Statement(A, b, **options)
    penalized = statement.factors > 0

    path = solver.fit_path(A, b, path={"points": 8, "min_ratio": 0.01}, **options)
    assert_allclose([p.alpha for p in path], path[0].alpha * np.geomspace(1, 0.01, 8))
    assert not path[0].coef[penalized].any()
    assert solver.fit(A, b, alpha=0.999 * path[0].alpha, **options).coef[penalized].any()
    for point in path:
        statement.assert_certified(point)


@pytest.mark.parametrize("seed", range(3000, 3040))
def test_automatic_path_with_bounds_and_tikhonov_is_certified(seed):
    A, b, options = random_problem(seed)
    del options["l1"], options["l2"]
    statement = Statement(A, b, **options)
    for point in solver.fit_path(A, b, path={"points": 6}, **options):
        statement.assert_certified(point)


def test_default_path_has_100_points_down_to_a_thousandth():
    path = solver.fit_path(*regression(0, 30, 10))
    assert [point.index for point in path] == list(range(100))
    assert path[-1].l1 == pytest.approx(path[0].l1 / 1000)
    assert all(point.l1 == pytest.approx(point.l2) for point in path)
    assert path.model.index == 99


def test_alpha_is_per_unit_of_weight():
    A, b = regression(1, 20, 5)
    model = solver.fit(A, b, alpha=0.2, l1_ratio=0.25, weights=np.full(20, 3.0))
    assert (model.l1, model.l2, model.alpha) == pytest.approx((3.0, 9.0, 0.2))


@pytest.mark.parametrize("seed", range(12))
def test_l1_fraction_refers_to_the_problem_as_solved(seed):
    A, b, options = random_problem(seed)
    del options["l1"]
    statement = Statement(A, b, **options)
    largest = abs(statement.design.T @ statement.target).max()
    assert solver.fit(A, b, l1_fraction=0.1, **options).l1 == pytest.approx(0.1 * largest)


def test_lists_are_paired_and_a_number_is_repeated():
    A, b = regression(2, 20, 5)

    def strengths(**options):
        return [(point.l1, point.l2) for point in solver.fit_path(A, b, **options)]

    assert strengths(l1=[1, 3], l2=[4, 2]) == [(1, 4), (3, 2)]
    assert strengths(l1=0.3, l2=[1, 0.5]) == [(0.3, 1), (0.3, 0.5)]
    assert strengths(l2=2) == [(0, 2)]
    assert strengths(l1=2) == [(2, 0)]


def test_per_column_options_by_number_list_and_mapping_agree():
    A, b = regression(3, 30, 4)

    def coef(**options):
        return solver.fit(A, b, alpha=0.1, **options).coef

    assert_allclose(coef(lower=-0.2, upper=0.3), coef(lower=[-0.2] * 4, upper=[0.3] * 4))
    assert_allclose(coef(lower={1: 5.0}), coef(lower=[None, 5.0, None, None]))
    assert_allclose(coef(penalty_factors={2: 0.0}), coef(penalty_factors=[1, 1, 0, 1]))
    assert coef(lower={1: 5.0})[1] == 5.0


@pytest.mark.parametrize("tikhonov", ["difference1", "difference2"])
@pytest.mark.parametrize("l1", [0.0, 0.01])
def test_nonnegative_deblurring(l1, tikhonov):
    t = np.arange(120)
    signal = np.exp(-(((t - 35) / 5) ** 2)) + 0.6 * np.exp(-(((t - 80) / 8) ** 2))
    blur = np.exp(-0.5 * ((t[:, None] - t) / 5) ** 2) / (5 * np.sqrt(2 * np.pi))
    seen = blur @ signal + 0.005 * np.random.default_rng(0).standard_normal(t.size)
    options = {"tikhonov": tikhonov, "nonnegative": True, "fit_intercept": False}

    model = solver.fit(blur, seen, l1=l1, l2=0.03, **options)

    Statement(blur, seen, **options).assert_optimal(model)
    assert np.linalg.norm(model.coef - signal) < 0.4 * np.linalg.norm(seen - signal)


@pytest.mark.parametrize(
    ("shape", "density"),
    [((40, 4000), 1.0), ((150, 6000), 0.03), ((1500, 60), 1.0), ((2000, 80), 0.1)],
    ids=str,
)
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_options_combine_at_sizes_that_are_screened_or_compressed(fit_intercept, shape, density):
    A, b = regression(4, *shape, density=density)
    weights, fold_ids = np.arange(len(b)) % 4, np.arange(len(b)) % 3
    options = {"fit_intercept": fit_intercept, "standardize": True, "weights": weights}
    options |= {"penalty_factors": {0: 0.0, 1: 3.0}, "lower": {5: 0.05}, "upper": 0.3}
    matrix = sparse.csc_array(A) if density < 1 else A
    grid, cv = {"points": 12, "min_ratio": 0.02}, {"fold_ids": fold_ids.tolist()}

    path = solver.fit_path(matrix, b, path=grid, cv=cv, **options)

    statement = Statement(A, b, **options)
    for point in path:
        statement.assert_certified(point)
    errors = np.empty(len(b))
    for held in (fold_ids == fold for fold in range(3)):
        plain = options | {"weights": weights[~held], "working_sets": False}
        refit = solver.fit(A[~held], b[~held], alpha=path[-1].alpha, **plain)
        errors[held] = refit.predict(A[held]) - b[held]
    assert path.cv.mean_error[-1] == pytest.approx(np.average(errors**2, weights=weights), rel=1e-6)
