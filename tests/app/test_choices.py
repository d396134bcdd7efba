"""Every way to choose a model, split over two real workers, against the library's own answer."""

import csv
import io

import numpy as np
import pytest
from scipy import special

import ssnfit
from benchmarks.live_service import wait_for
from tests.app.calls import (
    as_json,
    dense,
    location,
    ok,
    read_events,
    refused,
    regression,
    solve,
    submit,
)

X, Y = regression(900, 60, 10)
NAMES = [f"gene{column}" for column in range(10)]
RANDOM = np.random.default_rng(900)
SIGNAL = (Y - Y.mean()) / Y.std()
IS_ILL = RANDOM.random(60) < special.expit(2 * SIGNAL)
EXPOSURE = RANDOM.uniform(0, 1, 60)
COUNTS = RANDOM.poisson(np.exp(0.5 * SIGNAL + EXPOSURE))
PATH = {"path": {"points": 6, "min_ratio": 0.02}}
CV = PATH | {"cv": {"folds": 3}}
STABILITY = {"stability": {"samples": 9, "seed": 4}}


@pytest.fixture(scope="module")
def pair(start_service):
    service = start_service(workers=2, fan_out_work=1, inline_bytes=2000, small_fit_seconds=0)
    wait_for(lambda: service.client.get("/readyz").json().get("workers") == 2)
    return service


def rounds_of(service, fit):
    return [each["parts"] for each in service.events("task split") if each["fit_id"] == fit["id"]]


def table(service, fit, name):
    return list(
        csv.DictReader(io.StringIO(service.client.get(f"{location(fit)}/tables/{name}").text))
    )


def assert_same(found, expected, *fields):
    for field in fields:
        value = getattr(expected, field)
        value = list(value) if isinstance(value, tuple | np.ndarray) else value
        assert found[field] == pytest.approx(value), field


@pytest.mark.parametrize(
    ("y", "spec", "rounds"),
    [
        (Y, {"alpha": 0.3} | STABILITY, [8]),
        (Y, CV | STABILITY | {"l1_ratio": [0.3, 1], "relax": True}, [3, 8]),
        (Y, PATH | STABILITY | {"select": {"rule": "bic"}}, [8]),
        (Y, CV | {"groups": [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]}, [3]),
        (Y, {"l2": [5, 1], "cv": {"folds": 3}, "sum_to": 1, "max_nonzeros": 3}, [3]),
        (np.where(IS_ILL, 1, -1), CV | STABILITY | {"loss": "logistic"}, [3, 8]),
    ],
    ids=["stability", "relaxed ratios", "rule", "groups", "capped sum", "logistic"],
)
def test_a_split_fit_equals_the_librarys(pair, y, spec, rounds):
    accepted = submit(pair.client, as_json(X, y, feature_names=NAMES), **spec).json()
    with pair.client.stream("GET", f"{location(accepted)}/events") as stream:
        progress = [fit["progress"] for _, fit in read_events(stream)]
    fit = ok(pair.client.get(location(accepted)))
    result, path = fit["result"], ssnfit.fit_path(X, y, feature_names=NAMES, criteria=True, **spec)
    assert rounds_of(pair, fit) == rounds
    done = [each["done"] for each in progress]
    assert done == sorted(done) and done[-1] == progress[-1]["total"]

    assert result["converged"] and result["warnings"] == list(path.warnings)
    assert (result["n_ratios"], len(result["points"])) == (path.n_ratios, len(path))
    model, fields = result["model"], ("index", "l1", "l2", "l1_ratio", "certificate_scope")
    assert_same(model, path.model, *fields, "deviance", "r_squared")
    np.testing.assert_allclose(dense(model, 10), path.model.coef, atol=1e-7)
    predicted = ok(pair.client.post(f"{location(fit)}/predict", json={"X": X.tolist()}))
    np.testing.assert_allclose(predicted["predictions"], path.model.predict(X), atol=1e-6)
    assert result["classes"] == (path.model.classes and list(path.model.classes))

    points = table(pair, fit, "points")
    assert [row["index"] for row in points if row["is_model"] == "true"] == [str(model["index"])]
    if path.cv:
        assert_same(result["cv"], path.cv, *result["cv"])
        assert [float(row["cv_error"]) for row in points] == result["cv"]["mean_error"]
    if path.selection:
        assert_same(result["selection"], path.selection, *result["selection"])
        assert [float(r["l1"]) for r in table(pair, fit, "selection")] == result["selection"]["l1"]
    if path.stability:
        assert_same(result["stability"], path.stability, *result["stability"])
        listed = [(row["name"], float(row["frequency"])) for row in table(pair, fit, "stability")]
        assert listed == list(zip(path.stability.names, path.stability.frequency, strict=True))
    else:
        refused(pair.client.get(f"{location(fit)}/tables/stability"), 404, "stability")
    page = pair.client.get(f"{location(fit)}/report").text
    assert ("Certified optimal" in page) == (model["certificate_scope"] == "all")


def test_a_fit_to_max_gap_is_not_called_optimal(pair):
    spec = {"loss": "logistic", "alpha": 0.01, "max_gap": 0.001}
    accepted = submit(pair.client, as_json(X, 1 * IS_ILL), **spec).json()
    fit = ok(pair.client.get(location(accepted), headers={"Prefer": "wait=60"}))
    model, page = fit["result"]["model"], pair.client.get(f"{location(fit)}/report").text

    assert model["converged"] and model["duality_gap"] <= 0.001 * model["objective"]
    assert "Within a gap of 0.001" in page
    assert "Certified optimal" not in page and "millionth" not in page


@pytest.mark.parametrize(
    "spec", [CV, {"l1_ratio": 0, "select": {"rule": "gcv"}}], ids=["cv", "rule"]
)
def test_each_of_many_targets_keeps_its_own_choice(pair, spec):
    B = Y[:, None] + np.geomspace(0.1, 9, 11) * np.random.default_rng(1).normal(size=(60, 11))
    fit, expected = solve(pair.client, as_json(X, B), **spec), ssnfit.fit_targets(X, B, **spec)
    assert rounds_of(pair, fit) == [8]
    targets = ok(pair.client.get(f"{location(fit)}/targets"))["items"]
    for found, target in zip(targets, expected, strict=True):
        assert_same(found, target, "l1", "l2", "cv_error", "objective")
    assert len({target["l2"] for target in targets}) > 1
    if curve := fit["result"]["selection"]:
        alone = ssnfit.fit_targets(X, B[:, [curve["index"]]], **spec).selection
        assert_same(curve, alone, "l2", "values", "chosen")
    assert (curve is None) == (expected.selection is None)
    assert "Chosen strengths" in pair.client.get(f"{location(fit)}/report").text


def test_words_and_offsets_reach_the_predictions(pair):
    def fit_and_predict(target, query, **spec):
        rows = zip(*X.T[:2], EXPOSURE, target, strict=True)
        text = "a,b,years,y\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
        dataset = pair.client.post("/v1/datasets", params=query, content=text).json()["id"]
        fit = solve(pair.client, dataset, l1=0.5, **spec)
        return fit, ok(pair.client.post(f"{location(fit)}/predict", content=text))["predictions"]

    words = np.where(IS_ILL, "=ill<b>", "=fine")
    fit, predicted = fit_and_predict(words, {"drop": "years"}, loss="logistic")
    event = fit["result"]["event"]
    assert sorted(fit["result"]["classes"]) == sorted(set(words))
    model = ssnfit.fit(X[:, :2], (words == event) * 1.0, l1=0.5, loss="logistic")
    np.testing.assert_allclose(predicted, special.expit(X[:, :2] @ model.coef + model.intercept))
    assert table(pair, fit, "points")[0]["event"] == f"'{event}"
    page = pair.client.get(f"{location(fit)}/report").text
    assert "=ill&lt;b&gt;" in page and "<b>" not in page

    _, predicted = fit_and_predict(COUNTS, {"offset": "years"}, loss="poisson")
    model = ssnfit.fit(X[:, :2], COUNTS, l1=0.5, loss="poisson", offset=EXPOSURE)
    np.testing.assert_allclose(
        predicted, np.exp(X[:, :2] @ model.coef + model.intercept + EXPOSURE)
    )


def test_a_relaxed_fit_leaves_the_plain_ones_start_as_it_was(pair):
    def model(**spec):
        return solve(pair.client, as_json(X, -Y), l1=20, **spec)["result"]["model"]

    plain, relaxed, again = model(), model(relax=True), model()
    assert [each["warm_start"] for each in (plain, relaxed, again)] == ["none", "none", "cache"]
    assert again["iterations"] <= 1 and model(relax=True)["warm_start"] == "cache"
