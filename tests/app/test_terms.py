"""Constraints, priors and quantiles, from a request to its stored result."""

import numpy as np
from numpy.testing import assert_allclose

from ssnfit import solver
from tests.app.calls import as_json, dense, location, ok, refused, regression, solve

X, Y = regression(470, columns=4)
NAMES = ["a", "b", "c", "d"]
OPTIONS = {
    "l1": 1.0,
    "prior": {"a": 0.4, "*": 0.2},
    "constraints": [
        {"matrix": {"a": 1, "b": 1}, "lower": 7, "upper": 7},
        {"matrix": "difference1", "lower": 0},
    ],
}


def test_a_model_and_each_target_keep_their_multipliers(client):
    expected = solver.fit(X, Y, feature_names=NAMES, **OPTIONS)
    one = location(solve(client, as_json(X, Y, feature_names=NAMES), **OPTIONS))
    both = as_json(X, np.column_stack([-Y, Y]), feature_names=NAMES)
    several = location(solve(client, both, **OPTIONS))
    for url in f"{one}/points/0", f"{several}/targets/1":
        model = ok(client.get(url))
        assert_allclose(dense(model, 4), expected.coef)
        for stored, own in zip(model["multipliers"], expected.multipliers, strict=True):
            assert_allclose(stored, own, atol=1e-9)
    shown = f"{expected.multipliers[0][0]:.4g} for constraints[0]"
    assert shown in client.get(f"{one}/report").text


def test_a_conflict_is_refused_with_its_rows(client):
    request = {"dataset": as_json(X, Y, feature_names=NAMES), "upper": 3, **OPTIONS}
    refused(client.post("/v1/fits", json=request), 422, "constraints[0] = 7")
    refused(client.post("/v1/fits", json=request), 422, "feature 'b' ≤ 3")


def test_a_cross_validated_quantile_is_scored_by_its_coverage(client):
    options = {"loss": "quantile", "quantile": 0.8, "l1": [3, 0.1], "cv": {"folds": 2}}
    fit = location(solve(client, as_json(X, Y), **options))
    assert ok(client.get(fit))["result"]["cv"]["measure"] == "quantile_loss"
    coverage = ok(client.post(f"{fit}/score", json=as_json(X, Y)))["coverage"]
    assert abs(coverage - 0.8) <= 5 / len(Y)
