"""`sum_to`, against CVXPY, 150-digit arithmetic and known answers."""

import csv

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ssnfit import solver
from tests.solver.exact import ExactProblem
from tests.solver.reference import Statement, regression
from tests.solver.sum_reference import (
    assert_feasible,
    assert_optimal,
    hostile_sum_problem,
    random_sum_problem,
)

SIMPLEX = {"sum_to": 1, "nonnegative": True}


@pytest.mark.parametrize("seed", range(16))
def test_any_mix_of_options_agrees_with_cvxpy(seed, either_engine):
    A, b, options = random_sum_problem(seed)
    assert_optimal(A, b, options, solver.fit(A, b, **options))


@pytest.mark.parametrize("seed", [*range(20), 198])  # the last has a vast coefficient on a bound
def test_hostile_data_is_solved_as_the_certificate_says(seed, either_engine):
    A, b, options, condition = hostile_sum_problem(seed)
    model = solver.fit(A, b, **options)
    assert_feasible(Statement(A, b, **options), model.coef, options["sum_to"])
    assert model.converged or (condition > 1e10 and model.warnings)
    assert not model.converged or max(ExactProblem(A, b, options).judge(model)) <= 1


@pytest.mark.parametrize("method", ["dssn", "pssn", "ssnal"])
@pytest.mark.parametrize("linear_solver", ["rows", "active", "cg"])
def test_every_method_and_newton_solve_keeps_the_sum(method, linear_solver):
    A, b = regression(0, 15, 25)
    options = {"sum_to": -2, "upper": 0.5, "l1": 2.0, "l2": 8.0}
    model = solver.fit(A, b, method=method, linear_solver=linear_solver, **options)
    assert model.converged
    np.testing.assert_allclose(model.coef, solver.fit(A, b, **options).coef, atol=1e-9)


def test_a_fit_that_is_cut_short_is_feasible_and_flagged():
    A, b = regression(0, 30, 60)
    model = solver.fit(A, b, l2=1e-3, max_iterations=1, **SIMPLEX)
    assert not model.converged
    assert "max_iterations" in model.warnings[0]
    assert_feasible(Statement(A, b, nonnegative=True), model.coef, 1)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
def test_a_wide_path_agrees_with_cvxpy(form):
    A, b = regression(1, 20, 520, density=0.5)
    path = solver.fit_path(form(A), b, sum_to=0, l1_ratio=1, path={"points": 6})
    assert path.converged
    assert_optimal(A, b, {"sum_to": 0}, path[4])


def test_a_tall_matrix_is_compressed(compressed, either_engine):
    A, b = regression(2, 600, 6)
    for point in solver.fit_path(A, b, l1=[30, 0], sum_to=2):
        assert_optimal(A, b, {"sum_to": 2}, point)


@pytest.mark.parametrize("constant", [0.0, 3.0])
def test_a_constant_column_takes_up_the_rest_of_the_sum(constant, either_engine):
    A, b = regression(3, 30, 4)
    free = solver.fit(A, b, l1=0)
    model = solver.fit(np.column_stack([A, np.full(30, constant)]), b, l1=0, sum_to=10)
    assert model.converged
    np.testing.assert_allclose(model.coef, [*free.coef, 10 - free.coef.sum()], rtol=1e-10)


def test_a_target_of_zeros_gives_the_least_variance(either_engine):
    A = 1e-9 * regression(4, 50, 6)[0]
    model = solver.fit(A, np.zeros(50), l1=0, sum_to=1)
    weights = np.linalg.solve(np.cov(A.T), np.ones(6))
    assert model.converged
    np.testing.assert_allclose(model.coef, weights / weights.sum(), rtol=1e-9)


def test_on_the_simplex_even_a_vast_l1_changes_nothing(either_engine):
    A, b = regression(5, 30, 8)
    plain, heavy = solver.fit_path(A, 0.1 * b, l1=[0, 1e13], **SIMPLEX)
    assert plain.nnz > 2
    assert heavy.converged
    np.testing.assert_allclose(heavy.coef, plain.coef, atol=1e-9)


def test_bounds_that_just_reach_the_sum_leave_one_point(either_engine):
    A, b = regression(6, 10, 49)
    model = solver.fit(A, b, l1=0.1, sum_to=1, upper=1 / 49)
    assert model.converged
    np.testing.assert_allclose(model.coef, 1 / 49, rtol=1e-13)


@pytest.mark.parametrize(
    "options",
    [
        {"sum_to": 0},
        {"sum_to": 0, "penalty_factors": {0: 0, 3: 0}, "standardize": True},
        {"sum_to": 1},
        {"sum_to": -3, "lower": -0.7, "standardize": True},
    ],
)
def test_a_lasso_path_starts_where_the_l1_term_is_least(options):
    A, b = regression(7, 40, 12)
    first = solver.fit_path(A, b, l1_ratio=1, path={"points": 2}, **options)[0]
    far, below = solver.fit_path(A, b, l1=[100 * first.l1, 0.99 * first.l1], **options)
    assert first.converged
    np.testing.assert_allclose(first.coef, far.coef, atol=1e-9)
    assert abs(first.coef - below.coef).max() > 1e-5


def test_the_path_on_the_simplex_runs_from_even_shares_to_the_best_fit():
    A, _ = regression(8, 60, 10)
    b = A[:, :3].mean(axis=1)
    path = solver.fit_path(A, b, path={"points": 10}, **SIMPLEX)
    assert path.converged
    np.testing.assert_allclose(path[0].coef, 0.1, atol=2e-3)
    np.testing.assert_allclose(path[-1].coef[:3], 1 / 3, atol=2e-3)


@pytest.mark.parametrize("options", [SIMPLEX, {"sum_to": 1}])
def test_the_default_model_ignores_a_unit_that_target_and_columns_share(options):
    A, b = regression(9, 40, 8)
    small, large = (solver.fit(unit * A, unit * b, cv=3, **options) for unit in (1e-3, 1e4))
    np.testing.assert_allclose(small.coef, large.coef, atol=1e-8)


def test_folds_in_time_order_score_fits_on_the_earlier_rows():
    A, b = regression(10, 30, 6)
    options = {"alpha": [1.0, 0.01], "l1_ratio": 0} | SIMPLEX
    errors = []
    for stop in (10, 20):
        path = solver.fit_path(A[:stop], b[:stop], **options)
        later = slice(stop, stop + 10)
        errors.append([np.mean((each.predict(A[later]) - b[later]) ** 2) for each in path])
    found = solver.fit_path(A, b, cv={"folds": 2, "scheme": "time"}, **options).cv
    np.testing.assert_allclose(found.mean_error, np.mean(errors, axis=0), rtol=1e-9)


def test_a_warm_start_with_another_sum_changes_nothing(either_engine):
    A, b = regression(11, 20, 70)
    start = solver.fit(A, b, l1=1.0, l2=1.0)
    cold, warm = (solver.fit(A, b, l2=0.5, warm_start=each, **SIMPLEX) for each in (False, start))
    assert (warm.converged, warm.warm_start) == (True, "cache")
    np.testing.assert_allclose(warm.coef, cold.coef, atol=1e-9)


@pytest.mark.parametrize(("columns", "l2"), [(6, 0.0), (6, 3.0), (80, 3.0)])
def test_degrees_of_freedom_are_the_divergence_of_the_fit(columns, l2, either_engine):
    A, b = regression(12, 12, columns)
    options, step = {"l1": 0.3, "l2": l2, "sum_to": 1}, 1e-6
    model = solver.fit(A, b, criteria=True, **options)
    nudged = solver.fit_targets(A, b[:, None] + step * np.eye(12), **options)
    divergence = np.sum(nudged.predict(A).diagonal() - model.predict(A)) / step
    assert model.degrees_of_freedom == pytest.approx(divergence, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"l1": 0, "fit_intercept": False},
        {"l1_fraction": 0.02, "l2": 0.5, "standardize": True, "weights": np.arange(25) % 3},
    ],
)
def test_many_targets_on_a_simplex_get_the_fits_that_they_would_alone(options, calls_of):
    rng, options = np.random.default_rng(13), options | SIMPLEX | {"criteria": True}
    A, shares = rng.random((25, 4)), rng.dirichlet(np.full(4, 0.3), 70)
    B = A @ shares.T + 0.05 * rng.standard_normal((25, 70))
    B[:, 0], B[:, 1] = A[:, 2], 0.0  # a pure pixel, in which every slope ties, and a dark one
    side_by_side = calls_of("methods.dictionary.simplex.SimplexFaces.solve")
    fits = solver.fit_targets(A, B, **options)
    assert side_by_side
    assert fits.converged
    for target, together in enumerate(fits):
        alone = solver.fit(A, B[:, target], **options)
        np.testing.assert_allclose(together.coef, alone.coef, atol=1e-12)
        for name in ("objective", "intercept", "degrees_of_freedom")[: 3 if target else 2]:
            assert getattr(together, name) == pytest.approx(getattr(alone, name), abs=1e-9)
    assert_optimal(A, B[:, 5], options, fits[5])


@pytest.mark.parametrize("seed", range(6))
def test_groups_and_other_losses_take_a_sum(seed):
    A, b = regression(seed, 40, 9)
    loss = ["squared", "logistic", "poisson"][seed % 3]
    b = {"squared": b, "logistic": 1.0 * (b > np.median(b)), "poisson": np.round(abs(b))}[loss]
    options = {"sum_to": seed // 3, "loss": loss, "standardize": seed > 3}
    if seed in (0, 3, 4):
        options["groups"] = np.arange(9) // 3
    path = solver.fit_path(A, b, l1_ratio=0.9, path={"points": 3, "min_ratio": 0.05}, **options)
    assert path.converged
    assert_optimal(A, b, options, path[1])


@pytest.mark.parametrize("options", [{"loss": "logistic"}, {"groups": np.arange(9) // 3}])
def test_a_vast_multiplier_in_raw_units_raises_no_false_alarm(options):
    A, b = regression(14, 40, 9)
    A, b = A * np.geomspace(1e-3, 1e3, 9), 1.0 * (b > np.median(b))
    assert solver.fit(A, b, l1=1e11, l2=1e10, sum_to=0.3, **options).converged


@pytest.mark.parametrize(
    ("options", "field", "cause"),
    [
        ({"sum_to": 1, "upper": 0.2}, "sum_to", "at most 0.8"),
        ({"sum_to": -1, "nonnegative": True}, "sum_to", "at least 0"),
        ({"sum_to": 1, "lower": [0.5, 0.75, 0, 0]}, "sum_to", "at least 1.25"),
        ({"sum_to": 1, "penalty_factors": [np.inf] * 3 + [1], "upper": 0.5}, "sum_to", "most 0.5"),
        ({"sum_to": np.nan}, "sum_to", "sum_to"),
        ({"l1_ratio": 1} | SIMPLEX, "l1_ratio", "is a constant"),
    ],
)
def test_what_has_no_answer_is_refused_without_the_data(options, field, cause):
    with pytest.raises(solver.InputError, match=cause) as caught:
        solver.check(10, 4, **options)
    assert caught.value.field == field


def test_synthetic_california(data_dir, either_engine):
    with (data_dir / "prop99.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file, delimiter=";") if int(row["Year"]) < 1989]
    sales = {}
    for row in sorted(rows, key=lambda row: row["Year"]):
        sales.setdefault(row["State"], []).append(float(row["PacksPerCapita"]))
    b, A = sales.pop("California"), np.column_stack(list(sales.values()))
    model = solver.fit(A, b, l1=0, fit_intercept=False, feature_names=list(sales), **SIMPLEX)
    expected = {"Utah": 0.3939, "Montana": 0.2318, "Nevada": 0.2049, "Connecticut": 0.1091}
    expected |= {"New Hampshire": 0.0454, "Colorado": 0.0148}
    assert model.converged
    assert dict(zip(model.names, model.values, strict=True)) == pytest.approx(expected, abs=5e-5)
    assert model.objective == pytest.approx(26.0648, abs=5e-5)
