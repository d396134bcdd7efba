"""Groups, against CVXPY, against high precision, and with the other options."""

import re
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import aslinearoperator

import ssnfit
from tests.solver.exact import ExactProblem
from tests.solver.group_problems import bounds, by_cvxpy, draw, objective

RNG = np.random.default_rng(0)
A = RNG.standard_normal((40, 24)) + RNG.standard_normal((40, 1))
B = A[:, :6] @ RNG.standard_normal(6) + 0.5 * RNG.standard_normal(40)
LABELS = np.arange(24) // 3
BIRTHWT_GROUPS = np.repeat(np.arange(8), [3, 3, 2, 1, 2, 1, 1, 3])


@pytest.fixture
def handed_to_numpy(calls_of):
    return calls_of("methods.numpy_engine.NumpyEngine.sweep")


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_agree_with_cvxpy(seed, monkeypatch):
    X, b, options = draw(seed)
    least = objective(X, b, by_cvxpy(X, b, options), options)
    lower, upper = bounds(options, X.shape[1])
    models = []
    for mode in "wait", "off":
        monkeypatch.setenv("SSNFIT_KERNELS", mode)
        models.append(model := ssnfit.fit(X, b, criteria=True, **options))
        assert model.converged
        assert (lower <= model.coef).all() and (model.coef <= upper).all()
        assert model.objective == pytest.approx(objective(X, b, model.coef, options), rel=1e-9)
        assert model.objective <= least * (1 + 1e-8)
    assert models[0].degrees_of_freedom == pytest.approx(models[1].degrees_of_freedom, abs=1e-4)


@pytest.mark.parametrize(("spread", "nearness"), [(0, 1), (3, 1), (0, 1e-3), (3, 1e-3), (0, 1e-9)])
def test_coefficients_are_right(spread, nearness, either_engine):
    """Scales 1e6 apart within each group, and a second group that is nearly the first."""
    X = np.hstack([A[:, :3], A[:, :3] + nearness * A[:, 3:6]])
    b = X @ np.array([1, 2, -1, 2, 1, -3]) + nearness * 1e-3 * A[:, 6]
    X = X * np.tile(10.0 ** np.array([spread, 0, -spread]), 2)
    options = {"groups": LABELS[:6], "l1": 1e-5 * nearness**2, "l2": 0.0, "fit_intercept": False}
    model = ssnfit.fit(X, b, **options)
    assert model.converged and model.nnz == 6
    assert max(ExactProblem(X, b, options).judge(model)) <= 1


def test_orthonormal_columns_have_a_closed_form(either_engine):
    Q = np.linalg.qr(A)[0]
    z = (Q.T @ B).reshape(-1, 3)
    kept = np.maximum(1 - 0.6 * 3**0.5 / np.linalg.norm(z, axis=1), 0)
    model = ssnfit.fit(Q, B, groups=LABELS, l1=0.6, l2=1, fit_intercept=False, criteria=True)
    assert 0 < np.count_nonzero(kept) < 8
    assert model.coef == pytest.approx((z * kept[:, None]).ravel() / 2, abs=1e-12)
    assert model.degrees_of_freedom == pytest.approx(np.sum((kept > 0) + 2 * kept) / 2)
    assert model.kkt_residual < 1e-12


@pytest.mark.parametrize("extra", [{}, {"nonnegative": True}, {"penalty_factors": {0: 0, 1: 0}}])
@pytest.mark.parametrize("ratio", [1, 0.5])
def test_the_kernel_alone_follows_a_wide_path(ratio, extra, handed_to_numpy, monkeypatch):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((20, 300)) * 10 ** rng.uniform(-3, 3, 300)
    b, labels = rng.standard_normal(20), rng.integers(0, 80, 300)
    options = {"groups": labels, "standardize": True, "criteria": True, **extra}
    monkeypatch.setenv("SSNFIT_KERNELS", "wait")
    path = ssnfit.fit_path(X, b, l1_ratio=ratio, path={"points": 40, "min_ratio": 0.01}, **options)
    assert path.converged and not handed_to_numpy
    assert path[0].nnz == 2 * ("penalty_factors" in extra) < path[1].nnz
    assert ssnfit.fit(X, b, l1=path[0].l1 * (1 - 1e-6), **options).nnz > path[0].nnz
    monkeypatch.setenv("SSNFIT_KERNELS", "off")
    for point in path[10], path[-1]:
        cold = ssnfit.fit(X, b, l1=point.l1, l2=point.l2, **options)
        assert point.coef == pytest.approx(cold.coef, rel=1e-6)
        assert point.degrees_of_freedom == pytest.approx(cold.degrees_of_freedom, rel=1e-6)


@pytest.mark.parametrize(
    "extra",
    [
        *({"method": name} for name in ("dssn", "pssn", "ssnal")),
        *({"linear_solver": name} for name in ("rows", "active", "cg")),
        {"working_sets": False},
    ],
    ids=str,
)
def test_every_method_finds_the_same_point(extra):
    options = {"groups": LABELS, "l1": 4.0, "l2": 20.0}
    model = ssnfit.fit(A, B, **options, **extra)
    assert model.converged
    assert model.coef == pytest.approx(ssnfit.fit(A, B, **options).coef, abs=1e-9)


@pytest.mark.parametrize("l1", [0.0, [1.0, 0.0]], ids=["alone", "in a path"])
def test_with_no_l1_the_exact_method_proves_a_point(l1, either_engine):
    X = np.hstack([np.eye(4)[np.arange(40) % 4], A[:, :2]])
    model = ssnfit.fit(X, B, groups=[0, 0, 0, 0, 1, 1], l1=l1)
    assert model.converged and model.predict(X) == pytest.approx(X @ np.linalg.lstsq(X, B)[0])


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_extreme_units_only_scale_the_answer(unit, either_engine):
    model = ssnfit.fit(A * unit, B, groups=LABELS, l1=5 * unit)
    assert model.converged
    assert model.coef * unit == pytest.approx(ssnfit.fit(A, B, groups=LABELS, l1=5).coef)


def test_a_point_that_is_cut_short_is_flagged():
    assert not ssnfit.fit(A, B, groups=LABELS, l1=0.5, max_iterations=1).converged


@pytest.mark.parametrize("factor", [0, 1])
def test_dependent_indicators_and_repeated_columns_are_proved(factor, either_engine):
    X = np.hstack([np.eye(4)[np.arange(40) % 4], A[:, :6], A[:, [6, 6]]])
    options = {
        "groups": [0, 0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 4],
        "penalty_factors": np.repeat([factor, 1.0], [4, 8]),
    }
    path = ssnfit.fit_path(X, B + A[:, 6], l1_ratio=1, path={"points": 6}, **options)
    assert path.converged
    options["l1"] = path[-1].l1
    best = by_cvxpy(X, B + A[:, 6], options)
    assert path[-1].objective == pytest.approx(objective(X, B + A[:, 6], best, options), rel=1e-8)


def test_targets_starts_operators_and_monomials(either_engine):
    options = {"groups": LABELS, "l1": 5.0}
    model, other = (ssnfit.fit(A, b, **options) for b in (B, A[:, 20]))
    both = ssnfit.fit_targets(A, np.column_stack([B, A[:, 20]]), **options)
    assert both.converged
    assert both.coef.toarray() == pytest.approx(np.array([model.coef, other.coef]), abs=1e-9)
    for start in model, other:
        warm = ssnfit.fit(A, B, warm_start=start, **options)
        assert warm.converged and warm.coef == pytest.approx(model.coef, abs=1e-9)
        assert (warm.iterations == 0) == (start is model)
    assert ssnfit.fit(aslinearoperator(A), B, **options).coef == pytest.approx(model.coef, abs=1e-9)

    frame, by_name = pd.DataFrame(A[:, :2], columns=["u", "v"]), {"u": "u", "u^2": "u"}
    expanded = ssnfit.fit(frame, B, polynomial_degree=2, groups=by_name, l1=3.0)
    u, v = A[:, :2].T
    written = np.column_stack([u, v, u * u, u * v, v * v])
    by_hand = ssnfit.fit(written, B, groups=[0, None, 0, None, None], l1=3.0)
    assert expanded.coef == pytest.approx(by_hand.coef, abs=1e-9)


def test_folds_refits_and_half_samples_keep_groups_whole():
    folds, options = np.arange(40) % 4, {"groups": LABELS, "alpha": [1, 0.3], "l1_ratio": 0.9}
    path, errors = ssnfit.fit_path(A, B, cv={"fold_ids": folds.tolist()}, **options), []
    for test in (folds == fold for fold in range(4)):
        fitted = ssnfit.fit_path(A[~test], B[~test], **options)
        errors.append([np.mean((point.predict(A[test]) - B[test]) ** 2) for point in fitted])
    assert path.cv.mean_error == pytest.approx(np.mean(errors, axis=0))

    chosen = ssnfit.fit(A, B, groups=LABELS, l1=12.0, stability={"samples": 10})
    shares = np.zeros(24)
    shares[chosen.stability.indices] = chosen.stability.frequency
    assert shares.any() and not np.ptp(shares.reshape(-1, 3), axis=1).any()
    relaxed = ssnfit.fit(A, B, groups=LABELS, l1=12.0, relax=True)
    design = np.column_stack([A[:, chosen.indices], np.ones(40)])
    assert relaxed.values == pytest.approx(np.linalg.lstsq(design, B)[0][:-1])


def test_a_start_that_is_nearly_right_is_finished(either_engine):
    X, options = A[:, :6] + 300 * A[:, [6]], {"groups": LABELS[:6], "l1": 0.1}
    model = ssnfit.fit(X, B, **options)
    near = replace(model, values=model.values + 5e-9 * np.array([1, -1, 0, 0, 0, 0]))
    finished = ssnfit.fit(X, B, warm_start=near, **options)
    assert finished.converged and finished.coef == pytest.approx(model.coef, abs=1e-9)


def likelihood_by_cvxpy(X, b, labels, loss, l1):
    x, level = cp.Variable(X.shape[1]), cp.Variable()
    eta = X @ x + level
    cost = cp.sum(cp.logistic(eta) if loss == "logistic" else cp.exp(eta)) - b @ eta
    norms = [np.sqrt(np.sum(labels == g)) * cp.norm(x[labels == g]) for g in set(labels)]
    cp.Problem(cp.Minimize(cost + l1 * sum(norms))).solve(cp.CLARABEL)
    return x.value


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_each_loss_agrees_with_cvxpy(loss, either_engine):
    b = (B > 0) * 1.0 if loss == "logistic" else np.round(np.exp(B / B.std()))
    path = ssnfit.fit_path(A, b, groups=LABELS, loss=loss, l1_ratio=1, path={"points": 4})
    assert path.converged and path[0].nnz == 0
    expected = likelihood_by_cvxpy(A, b, LABELS, loss, path[1].l1)
    assert path[1].coef == pytest.approx(expected, abs=5e-4)


def test_birthwt(data_dir, either_engine):
    table = pd.read_csv(data_dir / "birthwt.csv")
    X, weight, low = table.to_numpy()[:, :16], table["bwt"].to_numpy(), table["low"].to_numpy()
    options = {"groups": BIRTHWT_GROUPS, "standardize": True}
    path = ssnfit.fit_path(X, weight, l1_ratio=1, path={"points": 20}, **options)
    assert path.converged and table.columns[path[1].indices[-1]] == "ui"
    for point in path[3], path[-1]:
        expected = by_cvxpy(X, weight, options | {"l1": point.l1})
        assert point.coef == pytest.approx(expected, abs=1e-4)
    model, spread = ssnfit.fit(X, low, loss="logistic", l1=6.0, **options), X.std(axis=0)
    expected = likelihood_by_cvxpy(X / spread, low, BIRTHWT_GROUPS, "logistic", 6.0)
    assert model.converged and model.coef * spread == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    "groups",
    [
        ["x", None, "x", float("nan"), (1, 2), (1, 2)],
        np.array([7, 1, 7, 2, 3, 3]),
        {0: "x", "c": "x", "e": 1, 5: 1, "b": None},
        pd.Series({"f": "y", "c": "x", "e": "y", "a": "x"}),
        pd.Series(["x", pd.NA, "x", pd.NA, "y", "y"], dtype="string"),
        pd.Categorical(["x", None, "x", None, "y", "y"]),
    ],
    ids=["list", "array", "mapping", "series", "missing", "categorical"],
)
def test_each_way_to_state_groups(groups):
    frame = pd.DataFrame(A[:, :6], columns=list("abcdef"))
    expected = by_cvxpy(A[:, :6], B, {"groups": [0, 1, 0, 2, 3, 3], "l1": 5.0})
    assert ssnfit.fit(frame, B, groups=groups, l1=5.0).coef == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "categories"}, "same label"),
        ({"groups": 3}, "a label for each feature"),
        ({"groups": [0, 0]}, "2 labels, but the model has 4"),
        ({"groups": [[0, 1], [2, 3]]}, "not a list of features"),
        ({"groups": {"first": [0, 1]}, "feature_names": ["first", *"bcd"]}, "not a list"),
        ({"groups": {4: "x"}}, "a column of groups"),
        ({"groups": {0: "x", "a": "y"}, "feature_names": list("abcd")}, "more than once"),
        ({"groups": [0, 1, 1, 2], "upper": 1.0}, "upper must be 0 or none for feature 1"),
    ],
)
def test_bad_groups_are_refused_before_any_data_is_seen(options, message):
    with pytest.raises(ssnfit.InputError, match=message):
        ssnfit.check(10, 4, l1=1.0, **options)


def test_the_manual_finds_the_true_groups():
    page = (Path(__file__).parents[2] / "docs/groups.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)), left := {})
    assert list(left["model"].indices) == [10, 11, 12, 13, 14]
    assert list(left["priced"].names) == ["age", "town=a", "town=b", "town=c"]


@pytest.mark.parametrize("l1", [[0.0, 1.0], [1e4, 0.0], [1.0, 0.0]])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_point_of_a_path_with_no_l1_is_the_unpenalized_fit(loss, l1):
    random = np.random.default_rng(6)
    A = random.standard_normal((60, 8))
    b = A[:, 0] + 2 * random.standard_normal(60)
    b = b if loss == "squared" else b > 0
    point = ssnfit.fit_path(A, b, loss=loss, groups=np.arange(8) // 2, l1=l1, l2=0)[l1.index(0)]

    assert point.converged
    np.testing.assert_allclose(point.coef, ssnfit.fit(A, b, loss=loss, l1=0, l2=0).coef, atol=1e-8)
