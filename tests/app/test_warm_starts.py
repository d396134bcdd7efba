"""The warm-start cache, as a user sees it."""

import numpy as np
import pytest

from tests.app.calls import as_json, dense, model_of, regression, upload

WIDE = {"rows": 40, "columns": 400}


def test_a_repeated_request_starts_at_the_answer(client):
    dataset = upload(client, *regression(300, **WIDE))
    first, again = (model_of(client, dataset, l1=0.5, l2=0.1) for _ in range(2))
    assert (first["warm_start"], again["warm_start"]) == ("none", "cache")
    assert first["iterations"] > 1 >= again["iterations"]
    np.testing.assert_allclose(dense(again, 400), dense(first, 400), atol=1e-9)


def test_a_neighbour_is_cheaper_on_another_worker(start_api):
    api = start_api()
    dataset = upload(api.client, *regression(301, **WIDE))
    with api.start_worker("first"):
        model_of(api.client, dataset, l1=0.5, l2=0.1)
    with api.start_worker("second"):
        warm = model_of(api.client, dataset, l1=0.48, l2=0.1)
        cold = model_of(api.client, dataset, l1=0.48, l2=0.1, warm_start=False)
    assert (warm["warm_start"], cold["warm_start"]) == ("cache", "none")
    assert warm["iterations"] < cold["iterations"]
    np.testing.assert_allclose(dense(warm, 400), dense(cold, 400), atol=1e-9)


def test_opting_out_does_not_write_the_cache(client):
    dataset = upload(client, *regression(302))
    model_of(client, dataset, l1=1, warm_start=False)
    assert model_of(client, dataset, l1=1)["warm_start"] == "none"


IDENTITY = {"shape": [5, 5], "indptr": list(range(6)), "indices": list(range(5))}
OTHER_PROBLEMS = [
    {},
    {"nonnegative": True},
    {"fit_intercept": False},
    {"standardize": True},
    {"polynomial_degree": 2},
    {"penalty_factors": [0, 1, 1, 1, 1]},
    {"penalty_factors": [1, 0, 1, 1, 1]},
    {"lower": -0.5},
    {"lower": {"b": -0.25}},
    {"upper": 0.5},
    {"upper": {"a": 0.25}},
    {"upper": {"c": 0.25}},
    {"tikhonov": "difference1"},
    {"tikhonov": "difference2"},
    {"tikhonov": IDENTITY | {"data": [9, 1, 1, 1, 1]}},
    {"tikhonov": IDENTITY | {"data": [1, 9, 1, 1, 1]}},
]


def test_problems_that_differ_in_any_option_never_share_a_start(client):
    X, y = regression(303, columns=5)
    plain = as_json(X, y, feature_names=list("abcde"))
    requests = [(plain, options) for options in OTHER_PROBLEMS]
    requests += [(plain | {"weights": [2] + [1] * 39}, {}), (plain | {"y": (-y).tolist()}, {})]
    for data, options in requests:
        assert model_of(client, data, l1=1, l2=3, **options)["warm_start"] == "none", options
    for data, options in requests:
        warm = model_of(client, data, l1=1, l2=3, **options)
        cold = model_of(client, data, l1=1, l2=3, warm_start=False, **options)
        assert warm["warm_start"] == "cache", options
        assert warm["coef"]["indices"] == cold["coef"]["indices"], options
        assert warm["coef"]["values"] == pytest.approx(cold["coef"]["values"], abs=1e-7), options
