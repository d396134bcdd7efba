"""Constraints, an l1_matrix, a prior and the quantile loss."""

import re
import runpy
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, isotonic_regression, nnls

from ssnfit import solver
from tests.solver.term_problems import Judge, as_array, fit_and_judge, random_problem

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

RNG = np.random.default_rng(0)
A = RNG.standard_normal((40, 8))
B = A @ np.repeat([1.0, -0.5], 4) + RNG.standard_normal(40)
RISING = [{"matrix": "difference1", "lower": 0}]
SIGNAL = {"fit_intercept": False}


def read(path):
    return np.loadtxt(path, delimiter=",", skiprows=1).T


@pytest.mark.parametrize("seed", [*range(40), 430, 758, 768])
def test_options_combine_as_cvxpy_has_them(seed):
    model = fit_and_judge(*random_problem(seed))
    assert model.converged or "no minimum" in " ".join(model.warnings)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((30, 200), {"loss": "quantile", "l1": 1.0}),
        ((30, 200), {"l1_matrix": "difference1", "l1": 1.0, "sum_to": 1}),
        ((30, 200), {"loss": "logistic", "l2": 1.0, "constraints": RISING}),
        ((300, 20), {"l1_matrix": "difference2", "l1": 30.0}),
        ((400, 150), {"loss": "quantile", "l1": 0.3, "sparse": True}),
    ],
)
def test_each_shape_of_factor(shape, options):
    rng, options = np.random.default_rng(1), dict(options)
    matrix, b = rng.standard_normal(shape), rng.random(shape[0])
    if options.pop("sparse", False):
        matrix = sparse.csr_array(matrix * (rng.random(shape) < 0.03))
    assert fit_and_judge(matrix, b, options).converged


@pytest.mark.parametrize(("tau", "slope"), [(0.1, 0.401766), (0.5, 0.560181), (0.9, 0.686299)])
def test_engel(data_dir, tau, slope):
    _, income, food = read(data_dir / "engel.csv")
    model = solver.fit(income[:, None], food, loss="quantile", quantile=tau, l1=0, criteria=True)
    assert model.converged
    assert (round(model.coef[0], 6), model.degrees_of_freedom) == (slope, 2)


def test_repeated_rows_and_columns_add_no_degrees_of_freedom():
    repeated = np.tile(A[:, :3], (30, 2))
    model = solver.fit(repeated, np.tile(B, 30), loss="quantile", quantile=0.3, l1=0, criteria=True)
    assert (model.converged, model.degrees_of_freedom) == (True, 4)


def test_the_nile_has_one_break_and_an_idle_matrix_is_named(data_dir):
    year, flow = read(data_dir / "nile.csv")
    model = solver.fit(np.eye(100), flow, l1=1000, l1_matrix="difference1", criteria=True)
    assert year[np.flatnonzero(np.diff(model.coef))].tolist() == [1898]
    assert (model.degrees_of_freedom, model.warnings) == (2, ())
    idle = solver.fit(np.eye(100), flow, l1=500, tikhonov="difference1", **SIGNAL)
    assert any("no effect" in each and "l1_matrix" in each for each in idle.warnings)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_long_series_is_smoothed_by_one_banded_factor(fit_intercept):
    n, rng = 8000, np.random.default_rng(2)
    # A solution in whole numbers, whose target is then exact.
    x, second = np.round(1e6 * np.sin(np.arange(n) / 500)), sparse.eye_array(n, format="csr")
    for _ in range(2):
        second = second[1:] - second[:-1]
    b = x + 1e8 * (second.T @ (second @ x))
    options = {"l2": 1e8, "tikhonov": "difference2", "fit_intercept": fit_intercept}
    model = solver.fit(sparse.eye_array(n), b, **options)
    assert model.converged
    assert model.iterations == 1
    assert_allclose(model.coef + model.intercept, x, atol=1e-4)
    # The trace of the smoother, by Silverman's equivalent kernel.
    noisy = solver.fit(sparse.eye_array(n), rng.random(n), criteria=True, **options)
    assert noisy.degrees_of_freedom == pytest.approx(n / 100 / 8**0.5 + 1, rel=1e-3)


def test_a_long_curve_can_be_rising_and_convex():
    places = np.linspace(0, 1, 700)
    b = np.sin(9 * places) + places + np.random.default_rng(5).standard_normal(700)
    options = {"l1": 0, "constraints": [*RISING, {"matrix": "difference2", "lower": 0}], **SIGNAL}
    model = solver.fit(sparse.eye_array(700), b, **options)
    # Such curves are the sums of a constant and of ramps with weights of 0 or more.
    ramps = np.maximum(places[:, None] - places[:-1], 0)
    ramps -= ramps.mean(axis=0)
    assert model.converged
    assert_allclose(model.coef, b.mean() + ramps @ nnls(ramps, b - b.mean())[0], atol=1e-9)


def test_a_rising_curve_is_the_isotonic_regression_with_exactly_flat_pieces():
    b = np.linspace(0, 3, 3000) + np.random.default_rng(3).standard_normal(3000)
    model = solver.fit(sparse.eye_array(3000), b, l1=0, constraints=RISING, **SIGNAL)
    expected = isotonic_regression(b)
    assert_allclose(model.coef, expected.x, atol=1e-13)
    assert_array_equal(np.flatnonzero(np.diff(model.coef)) + 1, expected.blocks[1:-1])


@pytest.mark.parametrize(
    "options",
    [
        {"l1_matrix": "difference1"},
        {"prior": np.linspace(0, 0.25, 8), "sum_to": 1, "nonnegative": True},
        {"constraints": RISING},
        {"loss": "quantile", "quantile": 0.3},
    ],
)
def test_a_path_begins_at_rest_and_its_folds_are_fits_of_their_own(options):
    folds = np.arange(40) % 2
    path = solver.fit_path(A, B, l1_ratio=1, path={"points": 6}, cv={"fold_ids": folds}, **options)
    assert path.converged
    D = as_array(options.get("l1_matrix"), 8)
    moved = [np.count_nonzero(D @ (each.coef - options.get("prior", 0))) for each in path]
    assert moved[0] == 0 < moved[-1]
    Judge(A, B, options | {"l1": path[3].l1}).require_optimal(path[3])
    misses = np.concatenate(
        [
            B[test] - solver.fit(A[~test], B[~test], l1=path[3].l1 / 2, **options).predict(A[test])
            for test in (folds == 0, folds == 1)
        ]
    )
    losses = np.maximum(0.3 * misses, -0.7 * misses) if "loss" in options else misses**2
    assert path.cv.mean_error[3] == pytest.approx(losses.mean())


def test_degrees_of_freedom_are_the_divergence_of_the_fit():
    options = {"l1": 4, "l2": 9, "l1_matrix": "difference1", "sum_to": 1, "criteria": True}
    model, nudged = (solver.fit(A, B, **options), B + 1e-6 * np.eye(40))
    moved = np.array([solver.fit(A, each, **options).predict(A) for each in nudged])
    divergence = np.trace(moved - model.predict(A)) / 1e-6
    assert model.degrees_of_freedom == pytest.approx(divergence, abs=1e-4)


@pytest.mark.parametrize("call", [solver.fit, lambda A, b, **kw: solver.check(*A.shape, **kw)])
def test_a_conflict_names_its_rows_and_no_others(call):
    constraints = [
        {"matrix": np.eye(8)[2:5], "upper": 9},
        {"matrix": [[1, 0, 0, 0, 0, 0, 0, -1], [1, 1, 0, 0, 0, 0, 0, 0]], "lower": [-9, 0.7]},
    ]
    with pytest.raises(solver.InputError) as refusal:
        call(A, B, l2=1, constraints=constraints, upper={0: 0.3, 1: 0.3, "*": 2})
    assert str(refusal.value).endswith(
        "constraints[1] row 1 ≥ 0.7; with the bounds feature 0 ≤ 0.3, feature 1 ≤ 0.3"
    )


def test_a_conflict_too_small_for_a_tolerance_is_never_converged():
    tight = [{"matrix": np.ones(8), "lower": 1 + 1e-11}]
    try:
        assert not solver.fit(A, B, l2=1, sum_to=1, constraints=tight).converged
    except solver.InputError as error:
        assert "sum_to" in str(error)


@pytest.mark.parametrize("loss", ["squared", "quantile"])
@pytest.mark.parametrize(("unit", "far"), [(1, 0), (1, 1e12), (1e14, 0), (1e14, 1e18)])
def test_a_column_of_zeros_excuses_no_error_in_the_others(loss, unit, far):
    """However large its coefficient, it adds no rounding to the predictions."""
    falling, options = np.diff(np.eye(9), axis=0)[:-1], {"loss": loss, "l1": 0}
    alone = solver.fit(A, B, constraints=[{"matrix": "difference1", "upper": 0}], **options)
    padded = np.column_stack([unit * A, np.zeros(40)])
    limits = {"lower": {8: far}, "constraints": [{"matrix": falling, "upper": 0}]}
    model = solver.fit(padded, B, **limits, **options)
    assert model.converged == np.allclose(unit * model.coef[:8], alone.coef, rtol=0, atol=1e-9)
    assert model.converged or unit * far > 1 / np.finfo(float).eps


def test_a_constraint_can_end_a_separation_or_leave_it():
    options = {"loss": "logistic", "l1": 0}
    capped = solver.fit(A, A[:, 0] > 0, constraints=[{"matrix": {0: 1}, "upper": 3}], **options)
    assert capped.converged
    assert capped.coef[0] == 3
    free = solver.fit(A, A[:, 0] > 0, constraints=[{"matrix": {1: 1}, "upper": 3}], **options)
    assert not free.converged
    assert "no minimum" in " ".join(free.warnings)


def test_rows_and_priors_by_name():
    names = ["a", "b", "city=Oslo", "city=Rome", "city=Lima", "c", "d", "e"]
    named = {"matrix": {"city": 1, "city=Lima": 2, "*": -1}, "upper": -4}
    by_name = solver.fit(
        A, B, l2=5, feature_names=names, constraints=[named], prior={"a": 2, "*": 1}
    )
    row = LinearConstraint([-1, -1, 1, 1, 2, -1, -1, -1], ub=-4)
    in_order = solver.fit(A, B, l2=5, constraints=row, prior=[2] + [1] * 7)
    assert_array_equal(by_name.coef, in_order.coef)
    assert by_name.multipliers[0] > 0


@pytest.mark.parametrize(
    "limits", [{}, {"constraints": [{"matrix": np.eye(8)[[6]], "lower": 0.1}]}]
)
def test_a_cap_counts_the_coefficients_and_not_the_trades(limits):
    options = {"l1": 2, "prior": np.full(8, 0.125), "sum_to": 1} | limits
    model = solver.fit(A[:, ::-1], B, max_nonzeros=2, nonnegative=True, **options)
    least = min(
        Judge(A[:, ::-1], B, options | {"lower": 0, "upper": np.isin(range(8), pair)}).least()
        for pair in combinations(range(8), 2)
    )
    assert model.converged
    assert model.nnz <= 2
    assert model.objective == pytest.approx(least)


def test_a_prior_leaves_r_squared_its_meaning():
    model = solver.fit(A, B, l1=5, prior=1)
    assert model.r_squared == pytest.approx(1 - np.var(B - model.predict(A)) / np.var(B))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": [{"matrix": [1, 2], "upper": 1}]}, r"constraints\[0\].matrix has 2"),
        ({"constraints": [{"matrix": "difference1"}]}, "needs lower or upper"),
        ({"constraints": [{"matrix": "difference1", "lower": [0, 0]}]}, "the matrix 7 rows"),
        ({"constraints": [{"matrix": "identity", "lower": 1, "upper": 0}]}, "lower above upper"),
        ({"constraints": [{"matrix": "identity", "upper": np.nan}]}, "None"),
        ({"constraints": [{"matrix": "identity", "ub": 1}]}, "'ub'"),
        ({"l1_matrix": "difference1", "groups": [0, 0, 1, 1, 2, 2, 3, 3]}, "Dx sparse"),
        ({"prior": np.inf}, "finite"),
        ({"quantile": 0.2}, "quantile"),
        ({"loss": "quantile", "quantile": 1}, "below 1"),
    ],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(solver.InputError, match=words):
        solver.fit(A, B, l1=1, **options)


def picture(shape):
    rng, grid = np.random.default_rng(4), np.indices(shape)
    return 1.0 * (grid[0] > shape[0] / 3) * (grid[-1] < shape[-1] / 2) + rng.normal(0, 0.2, shape)


def test_total_variation_is_exact_on_a_small_image():
    seen = picture((26, 25))
    gradient = np.vstack(
        [np.diff(np.eye(650).reshape(26, 25, -1), axis=k).reshape(-1, 650) for k in (0, 1)]
    )
    options = {"l1": 0.3, **SIGNAL}
    model = solver.fit(
        np.eye(650),
        seen.ravel(),
        l1_matrix="gradient",
        image_shape=seen.shape,
        criteria=True,
        **options,
    )
    assert model.converged
    Judge(np.eye(650), seen.ravel(), options | {"l1_matrix": gradient}).require_optimal(model)
    assert np.unique(model.coef).size == model.degrees_of_freedom < 100


@pytest.mark.parametrize(
    ("kernel", "boundary", "options"),
    [
        ([[1.0]], "reflect", {"fit_intercept": True}),
        ([[1.0]], "reflect", {"prior": 0.5, "l2": 0.5, "lower": 0, "upper": 0.6}),
        ([[0.25, 0.5, 0.25]], "reflect", {"nonnegative": True}),
        ([[0.1, 0.3], [0.4, 0.2]], "wrap", {"l2": 0.1, "tikhonov": "gradient"}),
        ([[1.0]], "constant", {"weights": np.arange(33 * 32) % 5 > 0}),
    ],
)
def test_the_gap_of_a_large_image_is_true(kernel, boundary, options):
    seen, options = picture((33, 32)), SIGNAL | options | {"l1": 0.1, "l1_matrix": "gradient"}
    blur = solver.Convolution(kernel, seen.shape, boundary)
    rough, exact = (solver.fit(blur, seen, max_gap=gap, **options) for gap in (1e-4, None))
    assert rough.converged
    assert exact.converged
    assert 0 < rough.objective - exact.objective <= rough.duality_gap <= 1e-4 * rough.objective
    assert abs(rough.predict(blur) - exact.predict(blur)).mean() < 0.003


@pytest.mark.parametrize(
    ("kernel", "boundary", "options"),
    [
        (np.eye(5) / 5, "reflect", {}),
        (np.eye(5)[::-1] / 5, "wrap", {"lower": 0, "upper": 0.7}),
        (np.ones((3, 3)) / 9, "reflect", {"lower": 0, "upper": 0.5, "fit_intercept": True}),
        (np.ones((3, 3)) / 9, "constant", {"weights": 0.2 + np.arange(33 * 32) % 5}),
    ],
)
def test_a_gap_is_proved_where_cosines_only_approach_the_blur(kernel, boundary, options):
    """So few iterations allow no help from the exact method."""
    blur, truth = solver.Convolution(kernel, (33, 32), boundary), picture((33, 32))
    seen = blur @ truth.ravel() + 0.02 * np.random.default_rng(0).standard_normal(truth.size)
    options = SIGNAL | options | {"l1": 0.01, "l1_matrix": "gradient"}
    rough = solver.fit(blur, seen, max_gap=1e-4, max_iterations=100, **options)
    assert rough.converged
    assert 0 < rough.objective - solver.fit(blur, seen, **options).objective <= rough.duality_gap


def test_a_gap_that_the_splitting_cannot_prove_goes_to_the_exact_method():
    seen, options = picture((33, 32)), {"l1": 0.1, "l1_matrix": "gradient", **SIGNAL}
    sharp = solver.Convolution([[1.0]], seen.shape)
    assert not solver.fit(sharp, seen, max_gap=1e-14, max_iterations=199, **options).converged
    assert solver.fit(sharp, seen, max_gap=1e-14, **options).converged


def test_an_image_path_runs_from_one_shade_to_no_penalty():
    seen, options = picture((33, 32)), {"l1_matrix": "gradient", "max_gap": 1e-4, **SIGNAL}
    sharp = solver.Convolution([[1.0]], seen.shape)
    path = solver.fit_path(sharp, seen, l1=[100, 0], l2=1, **options)
    assert path.converged
    assert_allclose(path[0].coef, seen.mean() / 2, atol=1e-3)
    assert_allclose(path[1].coef, seen.ravel() / 2, atol=0.01)


def test_a_large_image_asks_for_max_gap():
    blur, options = (
        solver.Convolution(np.ones((3, 3)), (70, 70)),
        {"l1_matrix": "gradient", "l1": 1},
    )
    with pytest.raises(solver.InputError, match="max_gap"):
        solver.fit(blur, np.ones((70, 70)), **options)
    assert solver.fit(blur, np.ones((70, 70)), max_gap=1e-4, **options, **SIGNAL).converged


def test_the_manual_shows_what_it_says(data_dir, monkeypatch, capsys):
    root, page = Path(__file__).parents[2], {}
    monkeypatch.chdir(data_dir)
    text = (root / "docs/constraints.md").read_text(encoding="utf-8")
    for snippet in re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL):
        exec(snippet, page)
    assert 0 < np.count_nonzero(page["fund"].coef != page["held"]) < 15
    assert page["fund"].multipliers[0][0] > 0 == page["fund"].multipliers[0][1]
    assert "[1898.]" in capsys.readouterr().out
    monkeypatch.setattr("sys.argv", ["total_variation.py"])
    runpy.run_path(str(root / "examples/total_variation.py"), run_name="__main__")
    _, quadratic, variation = map(float, re.findall(r"error (.*)", capsys.readouterr().out))
    assert variation < 0.6 * quadratic
