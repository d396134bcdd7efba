"""Fits through a live service, against independent answers."""

import csv

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn.linear_model import ElasticNet, ElasticNetCV, Ridge
from sklearn.model_selection import LeaveOneOut, PredefinedSplit, cross_val_score

from benchmarks.checker import paper_nnz
from tests.app.calls import (
    SQUARE,
    WAIT,
    as_csr,
    as_json,
    dense,
    model_of,
    ok,
    read_events,
    regression,
    solve,
    submit,
    upload,
)

EXACT = {"tol": 1e-14, "max_iter": 100_000}


def test_submit_poll_and_read(client):
    X, y = regression(200)
    response = submit(client, upload(client, X, y), l1=4, l2=[8, 4, 2])
    queued = ok(response, 202)
    assert (queued["status"], queued["result"], queued["error"]) == ("queued", None, None)

    fit = ok(client.get(response.headers["location"], headers=WAIT))
    assert (fit["id"], fit["status"]) == (queued["id"], "succeeded")
    assert fit["progress"] == {"done": 3, "total": 3}
    assert fit["created_at"] == queued["created_at"]
    assert [point["l2"] for point in fit["result"]["points"]] == [8, 4, 2]
    assert not any("coef" in point for point in fit["result"]["points"])

    model = fit["result"]["model"]
    expected = ElasticNet(alpha=6 / 40, l1_ratio=4 / 6, **EXACT).fit(X, y)
    x = dense(model, 8)
    np.testing.assert_allclose(x, expected.coef_, atol=1e-9)
    assert model["intercept"] == pytest.approx(expected.intercept_)
    residual = X @ x + model["intercept"] - y
    assert model["objective"] == pytest.approx(residual @ residual / 2 + x @ x + 4 * abs(x).sum())
    assert model["converged"] and model["kkt_residual"] < 1e-8


def test_the_answered_spec_can_be_submitted_again(client):
    first = solve(client, l1_fraction=0.1, l2=1, upper={"x1": 0.5}, warm_start=False)
    again = solve(client, first["dataset"], **first["spec"])
    assert again["spec"] == first["spec"]
    assert again["result"]["model"]["coef"] == first["result"]["model"]["coef"]


def test_options_by_name_reach_their_columns(client):
    X, y = regression(201, columns=4)
    data = as_json(X, y, feature_names=list("abcd"))
    by_name = model_of(client, data, l2=0, lower={"b": -1, "c": None}, upper={"a": 2})
    bounds = [-np.inf, -1, -np.inf, -np.inf, -np.inf], [2, *[np.inf] * 4]
    expected = optimize.lsq_linear(np.c_[X, np.ones(40)], y, bounds, method="bvls").x
    np.testing.assert_allclose([*dense(by_name, 4), by_name["intercept"]], expected, atol=1e-8)


def test_an_expanded_column_can_be_named(client):
    X = regression(202, columns=4)[0][:, :2]
    data = as_json(X, X[:, 0] * X[:, 1], feature_names=["age", "dose"])
    model = model_of(client, data, l1=1e6, polynomial_degree=2, penalty_factors={"age*dose": 0})
    assert model["coef"]["names"] == ["age*dose"]
    assert model["coef"]["values"] == pytest.approx([1])


@pytest.mark.parametrize("named", [True, False])
def test_nonnegative_deblurring(client, named):
    grid = np.arange(30)
    A = np.exp(-((grid[:, None] - grid) ** 2) / 8)
    b = A @ np.maximum(np.sin(grid / 3), 0) + 0.05 * np.random.default_rng(203).standard_normal(30)
    gamma = np.diff(np.eye(30), axis=0)
    tikhonov = "difference1" if named else as_csr(sparse.csr_array(gamma))
    spec = {"l2": 0.25, "tikhonov": tikhonov, "nonnegative": True, "fit_intercept": False}
    expected, _ = optimize.nnls(np.r_[A, 0.5 * gamma], np.r_[b, np.zeros(29)])
    model = model_of(client, as_json(A, b), **spec)
    np.testing.assert_allclose(dense(model, 30), expected, atol=1e-6)


def test_cross_validation_agrees_with_scikit_learn(client):
    X, y = regression(204)
    folds, alphas = np.arange(40) % 4, [3, 0.3, 0.03, 0.003]
    result = solve(client, as_json(X, y), alpha=alphas, cv={"fold_ids": folds.tolist()})["result"]
    expected = ElasticNetCV(alphas=alphas, cv=PredefinedSplit(folds), **EXACT).fit(X, y)
    np.testing.assert_allclose(result["cv"]["mean_error"], expected.mse_path_.mean(1), rtol=1e-6)
    assert result["model"]["index"] == result["cv"]["best_index"] == alphas.index(expected.alpha_)


def test_leave_one_out_is_exact_for_ridge(client):
    X, y = regression(205, rows=15, columns=5)
    model = model_of(client, as_json(X, y), l2=2, leave_one_out=True, criteria=False)
    scores = cross_val_score(Ridge(2), X, y, cv=LeaveOneOut(), scoring="neg_mean_squared_error")
    assert model["loo_error"] == pytest.approx(-scores.mean())
    assert model["aic"] is None
    assert model_of(client, as_json(X, y), l2=2)["aic"] is not None


def test_events_end_with_the_final_state(client):
    location = submit(client, as_json(*regression(206)), cv={}).headers["location"]
    with client.stream("GET", f"{location}/events") as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        *earlier, (last_name, last) = read_events(response)
    assert (last_name, last["status"]) == ("done", "succeeded")
    assert last["progress"] == {"done": 600, "total": 600}
    assert {name for name, _ in earlier} <= {"progress"}


X, Y = np.array(SQUARE["X"], float), np.array(SQUARE["y"], float)
NNLS = {"l1": 0, "l2": 0, "nonnegative": True, "fit_intercept": False}
NET = {"alpha": 1}
WEIGHTED = [89 / 51, -43 / 51], 164 / 17
HARD_CASES = {
    "plain": (SQUARE, NET, [5 / 3, -1], 10),
    "tiny units": (as_json(1e-21 * X, 1e-8 * (Y - 10)), NNLS, [3e13, 0], 0),
    "false residual": (as_json([[1, 1], [1, 2]], [2, 5]), NNLS, [0, 2.4], 0),
    "duplicate columns": (as_json(X[:, [0, 0, 1]], Y), NET, [1, 1, -1], 10),
    "constant target": (as_json(X, [7] * 4), NET, [0, 0], 7),
    "constant target, cv": (as_json(X, [7] * 4), {"cv": {"folds": 2}}, [0, 0], 7),
    "constant column": (
        as_json(np.c_[X, [0.1] * 4], Y),
        NET | {"standardize": True},
        [5 / 3, -1, 0],
        10,
    ),
    "weights": (as_json(X, Y, weights=[3, 1, 2, 0]), NET, *WEIGHTED),
    "large weights": (as_json(X, Y, weights=[3000, 1000, 2000, 0]), NET, *WEIGHTED),
    "repeated rows": (as_json(X[[0, 0, 0, 1, 2, 2]], Y[[0, 0, 0, 1, 2, 2]]), NET, *WEIGHTED),
    "large offset": (as_json(X + 1e8, Y), NET, [5 / 3, -1], 10 - 2e8 / 3),
    "large offset, sparse": (
        {"X": as_csr(sparse.csr_array(X + 1e8)), "y": SQUARE["y"], "feature_names": ["s", "t"]},
        NET,
        [5 / 3, -1],
        10 - 2e8 / 3,
    ),
    "unpenalized column": (SQUARE, NET | {"l1_ratio": 1, "penalty_factors": [0, 1]}, [3, -1], 10),
    "mixed scales": (
        as_json(X * [1e8, 1e-8], Y),
        NET | {"standardize": True},
        [5e-8 / 3, -1e8],
        10,
    ),
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_inputs_that_break_other_tools(client, case):
    data, spec, coef, intercept = HARD_CASES[case]
    model = model_of(client, data, **spec)
    assert model["converged"]
    np.testing.assert_allclose(dense(model, len(coef)), coef, rtol=1e-6)
    assert model["intercept"] == pytest.approx(intercept)


def test_the_automatic_path_counts_the_sign_constraint(client):
    fit = solve(client, as_json(X, 10 + X @ [1, -5]), l1_ratio=1, nonnegative=True)
    points = fit["result"]["points"]
    assert (len(points), points[0]["l1"], points[0]["nnz"]) == (100, pytest.approx(4), 0)


def test_running_out_of_iterations_succeeds_with_true_residuals(client):
    A, b = regression(207, rows=30, columns=200)
    spec = {"l1": 0.01, "l2": 1e-3, "nonnegative": True, "fit_intercept": False}
    result = solve(client, as_json(A, b), max_iterations=1, **spec)["result"]
    x = dense(result["model"], 200)
    assert not result["converged"] and result["warnings"] and x.min() >= 0
    eta = np.linalg.norm(x - np.maximum(x - 1e-3 * x - A.T @ (A @ x - b) - 0.01, 0))
    assert result["model"]["kkt_residual"] == pytest.approx(eta)


@pytest.mark.parametrize("table", "1234")
@pytest.mark.parametrize("problem", ["leukemia", "colon-cancer", "mpg7"])
def test_a_row_of_each_of_the_papers_tables(client, data_dir, problem, table):
    with (data_dir / "paper_tables.csv").open() as file:
        row = next(
            r for r in csv.DictReader(file) if (r["problem"], r["table"]) == (problem, table)
        )
    grids = {
        name: np.linspace(
            float(row[f"{name}_first"]), float(row[f"{name}_last"]), int(row["points"])
        ).tolist()
        for name in ("l2", "l1_fraction")
    }
    dataset = client.post("/v1/datasets", content=(data_dir / row["file"]).read_bytes()).json()
    fit = solve(
        client,
        dataset["id"],
        polynomial_degree=int(row["degree"]),
        nonnegative=row["nonnegative"] == "1",
        fit_intercept=False,
        method="dssn",
        **grids,
    )
    points = [ok(client.get(f"/v1/fits/{fit['id']}/points/{k}")) for k in range(int(row["points"]))]
    counts = [paper_nnz(np.array(point["coef"]["values"])) for point in points]
    assert (max(counts), min(counts)) == (int(row["nnz_max"]), int(row["nnz_min"]))
    assert max(point["kkt_residual"] for point in points) <= 1e-6
