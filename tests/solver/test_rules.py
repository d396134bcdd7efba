"""`select` on one target, against brute force, SciPy's root finder and CVXPY."""

import numpy as np
import pytest
from scipy import optimize

import ssnfit
from tests.solver.reference import Statement, random_problem, regression

RULES = ["gcv", "lcurve", "loo", "aic", "bic", "ebic", "misfit", {"rule": "noise", "sd": 0.5}]
RIDGE = {"l1_ratio": 0, "fit_intercept": False}


def blurred(noise=0.005, size=60):
    t = np.arange(size)
    signal = np.exp(-(((t - 0.3 * size) / 4) ** 2)) + 0.6 * np.exp(-(((t - 0.65 * size) / 6) ** 2))
    A = np.exp(-0.5 * ((t[:, None] - t) / 3) ** 2) / 7.5
    return A, A @ signal + noise * np.random.default_rng(0).standard_normal(size)


def ridge_by_qr(A, b, l2, gamma):
    """The coefficients and the hat matrix."""
    q, r = np.linalg.qr(np.vstack([A, np.sqrt(l2) * gamma]))
    top = q[: len(A)]
    return np.linalg.solve(r, top.T @ b), top @ top.T


def rss(A, b, model, weights=1.0):
    return np.sum(weights * (b - model.predict(A)) ** 2)


@pytest.mark.parametrize(("noise", "order"), [(1e-5, 0), (1e-2, 2)])
def test_gcv_loo_and_the_l_curve_agree_with_a_brute_force_grid(noise, order):
    (A, b), grid = blurred(noise, 40), noise**2 * np.geomspace(1e-2, 1e5, 350)
    gamma, options = (
        np.diff(np.eye(40), order, axis=0),
        {"tikhonov": "difference2"} if order else {},
    )
    rows = []
    for l2 in grid:
        x, hat = ridge_by_qr(A, b, l2, gamma)
        r = b - A @ x
        gcv, loo = 40 * (r @ r) / (40 - hat.trace()) ** 2, np.mean((r / (1 - hat.diagonal())) ** 2)
        rows.append((gcv, loo, np.log(np.linalg.norm(r)), np.log(np.linalg.norm(gamma @ x))))
    gcv, loo, u, v = np.transpose(rows)
    du, dv = np.gradient(u), np.gradient(v)
    curvature = (du * np.gradient(dv) - dv * np.gradient(du)) / (du**2 + dv**2) ** 1.5

    for rule, values, best in (
        ("gcv", gcv, gcv.argmin()),
        ("loo", loo, loo.argmin()),
        ("lcurve", curvature, curvature.argmax()),
    ):
        path = ssnfit.fit_path(A, b, select=rule, **RIDGE, **options)
        assert path.selection.met
        assert path.model.converged
        assert path.model.l2 == pytest.approx(grid[best], rel=0.05)
        assert path.selection.values[path.selection.chosen] == pytest.approx(values[best], rel=5e-3)


@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
def test_a_criterion_is_as_low_as_on_a_fine_lasso_path(rule):
    A, b = regression(1, 60, 12)
    fine = ssnfit.fit_path(A, b, l1_ratio=1, path={"points": 600, "min_ratio": 1e-5}, criteria=True)
    path = ssnfit.fit_path(A, b, l1_ratio=1, select=rule)
    best = min(fine, key=lambda point: getattr(point, rule))
    assert getattr(path.model, rule) == pytest.approx(getattr(best, rule), abs=0.2)
    assert path.model.indices.tolist() == best.indices.tolist()
    assert [point.index for point in path] == list(range(100))
    assert np.all(np.diff([point.l1 for point in path]) < 0)


@pytest.mark.parametrize("rule", ["gcv", "loo", "aic", "bic", "ebic"])
def test_no_criterion_runs_to_the_exact_fit_of_wide_data(rule):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((50, 300))
    b = 3 * A[:, 4] - 2 * A[:, 17] + 0.5 * rng.standard_normal(50)
    for stated in ({}, {"path": {"min_ratio": 1e-6}}):
        model = ssnfit.fit(A, b, l1_ratio=1, select=rule, **stated)
        assert {4, 17} <= set(model.indices)
        assert model.nnz <= {"bic": 12, "ebic": 5, "aic": 25}.get(rule, 37)


@pytest.mark.parametrize("seed", range(8))
def test_a_goal_is_met_by_an_optimal_fit_under_any_options(seed):
    A, b, options = random_problem(seed)
    l1, l2 = options.pop("l1"), options.pop("l2") or 0.1
    statement = Statement(A, b, **options)
    error = statement.rss(*statement.minimise(l1, l2))
    select = {"rule": "noise", "sd": np.sqrt(error / statement.weights.sum())}
    path = ssnfit.fit_path(A, b, select=select, l1_ratio=l1 / (l1 + l2), **options)
    assert path.selection.met
    assert statement.rss(path.model.coef, path.model.intercept) == pytest.approx(error, rel=2e-6)
    statement.assert_optimal(path.model)
    assert len(path) == ssnfit.check(*A.shape, select=select) == 1


@pytest.mark.parametrize("method", ["auto", "dssn"])
def test_the_misfit_rule_agrees_with_nnls_under_brents_method(either_engine, method):
    A, b = blurred(size=30)

    def error(l2):
        x = optimize.nnls(np.vstack([A, np.sqrt(l2) * np.eye(30)]), np.r_[b, np.zeros(30)])[0]
        return np.sum((b - A @ x) ** 2)

    root = optimize.brentq(lambda l2: error(l2) - 1.3 * error(0), 1e-9, 1, xtol=1e-14)
    select = {"rule": "misfit", "factor": 1.3}
    path = ssnfit.fit_path(A, b, select=select, nonnegative=True, method=method, **RIDGE)
    assert path.model.l2 == pytest.approx(root, rel=1e-5)
    assert path.selection.goal == pytest.approx(1.3 * error(0))
    assert path.model.warm_start != "cache"


@pytest.mark.parametrize("select", RULES, ids=str)
def test_the_default_mixture_is_free_of_the_targets_unit(select):
    A, b = regression(2, 50, 10)
    scaled = select if isinstance(select, str) else select | {"sd": 1e6 * select["sd"]}
    small, large = ssnfit.fit(A, b, select=select), ssnfit.fit(A, 1e6 * b, select=scaled)
    assert small.l1 > 0 < small.l2
    np.testing.assert_allclose(large.coef, 1e6 * small.coef, rtol=1e-5)


def test_a_tikhonov_matrix_alone_has_its_weight_chosen_however_large():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 120)
    b = 0.3 * t**2 + 0.1 * rng.standard_normal(120)
    model = ssnfit.fit(np.eye(120), b, tikhonov="difference2", fit_intercept=False, select="bic")
    assert model.l1 == 0
    assert model.l2 > 2e3  # where the automatic path starts
    assert np.std(model.coef - 0.3 * t**2) < 0.03


@pytest.mark.parametrize("select", ["gcv", "bic", {"rule": "noise", "sd": 0.1}], ids=str)
def test_the_range_reaches_a_column_in_a_tiny_unit(select):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((80, 6)) * [1e3, 1e3, 1e3, 1e3, 1e3, 1e-3]
    model = ssnfit.fit(A, 1e3 * A[:, 5] + 0.1 * rng.standard_normal(80), l1_ratio=0, select=select)
    assert model.coef[5] == pytest.approx(1e3, rel=0.1)


@pytest.mark.parametrize("select", ["gcv", "bic", "misfit", {"rule": "noise", "sd": 0.5}], ids=str)
def test_a_weight_of_two_counts_a_row_twice(select):
    A, b = regression(3, 40, 6)
    counts = np.random.default_rng(0).integers(0, 4, 40)
    weighted = ssnfit.fit(A, b, weights=counts, select=select)
    repeated = ssnfit.fit(A.repeat(counts, axis=0), b.repeat(counts), select=select)
    assert weighted.alpha == pytest.approx(repeated.alpha, rel=1e-4)


def test_the_range_ends_before_rounding_would_hide_the_penalty():
    t = np.linspace(0, 1, 56)
    A = np.exp(-t[:, None] / np.geomspace(0.02, 4, 40))
    model = ssnfit.fit(A, 1 / (1 + 9 * (t - 0.5) ** 2), select="gcv", **RIDGE)
    assert model.l2 > 1e-17
    assert "chose the weakest" in model.warnings[-1]


def test_stated_strengths_are_chosen_among_and_keep_their_order():
    (A, b), l2 = blurred(), [1e-3, 1.0, 1e-7, 1e-1, 1e-5]
    fits = [ridge_by_qr(A, b, each, np.eye(60)) for each in l2]
    errors = np.array([np.sum((b - A @ x) ** 2) for x, _ in fits])
    gcv = errors / [(60 - hat.trace()) ** 2 for _, hat in fits]
    path = ssnfit.fit_path(A, b, l2=l2, fit_intercept=False, select="gcv")
    assert [point.l2 for point in path] == l2
    assert path.model.index == gcv.argmin()
    assert list(path.selection.l2) == sorted(l2, reverse=True)

    select = {"rule": "noise", "sd": np.sqrt(1.1 * errors[3] / 60)}
    path = ssnfit.fit_path(A, b, l2=l2, fit_intercept=False, select=select)
    assert (path.model.l2, path.selection.met) == (0.1, False)
    assert "by any stated strength" in path.warnings[0]


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (40, {"select": {"rule": "noise", "sd": 1e3}}, "select.sd is too large"),
        (40, {"select": {"rule": "noise", "sd": 1e3}, "l1_ratio": 0}, "select.sd is too large"),
        (40, {"select": {"rule": "noise", "sd": 1e-3}}, "even with no penalty"),
        (40, {"select": {"rule": "noise", "sd": 0.5}, "path": {"min_ratio": 0.9}}, "weakest"),
        (40, {"select": {"rule": "misfit", "factor": 1e9}}, "select.factor is too large"),
        (40, {"select": {"rule": "noise", "sd": 1}, "l1_ratio": 1, "relax": True}, "jumps"),
        (6, {"select": "misfit"}, "no penalty is exact"),
        (40, {"select": "lcurve", "l2": [1e4, 1e5, 1e6]}, "no corner"),
        (40, {"select": "gcv", "l2": [1e2, 1e3, 1e4]}, "chose the weakest"),
        (40, {"select": "gcv", "l2": [1e-7, 1e-6, 1e-5]}, "chose the strongest"),
    ],
)
def test_a_rule_that_is_not_met_says_why(rows, options, words):
    A, b = regression(4, rows, 8)
    path = ssnfit.fit_path(A, b, **options)
    assert path.model.converged
    assert not path.selection.met
    assert any(words in warning for warning in ssnfit.fit(A, b, **options).warnings)


@pytest.mark.parametrize("select", RULES, ids=str)
def test_a_constant_target_gets_its_mean_and_a_warning(select):
    model = ssnfit.fit(regression(5, 20, 4)[0], np.full(20, 3.0), select=select)
    assert (model.nnz, model.intercept) == (0, 3.0)
    assert model.warnings


@pytest.mark.parametrize(
    "options",
    [
        {"groups": [0, 0, 1, 1, 2, 2, 3, 3]},
        {"sum_to": 0.0, "l1_ratio": 1},
        {"max_nonzeros": 6, "l1_ratio": 0},
        {"stability": 4},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_rule_combines_with_other_models(options):
    (A, b), heard = regression(6, 40, 8), []
    select = {"rule": "misfit", "factor": 1.5}
    path = ssnfit.fit_path(A, b, select=select, progress=lambda *now: heard.append(now), **options)
    plain = {name: value for name, value in options.items() if name != "l1_ratio"}
    assert path.converged
    assert rss(A, b, path.model) == pytest.approx(
        1.5 * rss(A, b, ssnfit.fit(A, b, l2=0, **plain | {"stability": None})), rel=1e-5
    )
    assert heard == sorted(heard)
    assert heard[-1][0] == heard[-1][1]

    model = ssnfit.fit(A, b, select="bic", path={"points": 15}, **options)
    again = ssnfit.fit(A, b, l1=model.l1, l2=model.l2, criteria=True, **plain)
    assert model.bic == pytest.approx(again.bic)


def test_on_the_simplex_the_default_mixture_is_ridge():
    A, b = regression(7, 20, 30)
    options = {"sum_to": 1, "nonnegative": True, "select": "gcv", "path": {"points": 15}}
    assert ssnfit.fit(A, b, **options).l2 == ssnfit.fit(A, b, l1_ratio=0, **options).l2


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_criterion_serves_the_other_losses(loss):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((150, 8))
    mean = np.exp(A[:, 0] - 0.7 * A[:, 3])
    b = rng.poisson(mean) if loss == "poisson" else rng.random(150) < mean / (1 + mean)
    options = {"loss": loss, "l1_ratio": 1, "criteria": True}
    model = ssnfit.fit(A, b, select="bic", **options)
    assert {0, 3} <= set(model.indices)
    assert model.bic == pytest.approx(min(p.bic for p in ssnfit.fit_path(A, b, **options)), abs=0.5)


def test_a_large_image_is_solved_few_times_and_returned_alone():
    rng, shape = np.random.default_rng(0), (40, 40)
    image = np.add.outer(np.sin(np.arange(40) / 5), np.cos(np.arange(40) / 7)).clip(0).ravel()
    A = ssnfit.Convolution(np.full((3, 3), 1 / 9), shape)
    b = A @ image + 0.02 * rng.standard_normal(1600)
    options = {"tikhonov": "gradient", "nonnegative": True, "fit_intercept": False}
    path = ssnfit.fit_path(A, b, select={"rule": "noise", "sd": 0.02}, **options)
    assert len(path) == 1
    assert len(path.selection.l2) <= 8
    assert np.mean((b - A @ path.model.coef) ** 2) == pytest.approx(0.02**2, rel=2e-4)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"select": "gcv", "cv": 3}, "select"),
        ({"select": "gcv", "l1_ratio": [0.5, 1]}, "l1_ratio"),
        ({"select": "gcv", "l2": 1.0}, "select"),
        ({"select": "gcv", "path": {"points": 1}}, "path.points"),
        ({"select": "gcv", "path": {"for_cv": True}}, "path.for_cv"),
        ({"select": "noise"}, "select.sd"),
        ({"select": {"rule": "gcv", "sd": 1}}, "select.sd"),
        ({"select": {"rule": "gcv", "factor": 2}}, "select.factor"),
        ({"select": "gcv", "loss": "poisson"}, "select.rule"),
        ({"select": "lcurve", "relax": True}, "select.rule"),
        ({"select": "lcurve", "l1": [1, 2], "l2": 1}, "select.rule"),
        ({"select": "bic", "weights": np.full(20, 0.05)}, "select.rule"),
        ({"select": "bic", "penalty_factors": 0}, "select.rule"),
    ],
)
def test_a_choice_with_no_meaning_is_refused_before_the_data_is_seen(options, field):
    with pytest.raises(ssnfit.InputError) as caught:
        ssnfit.check(20, 4, **options)
    assert caught.value.field == field
