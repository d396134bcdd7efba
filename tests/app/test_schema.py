"""The OpenAPI schema describes what the service does."""

import os
import random

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from ssnfit.app.main import create_app
from ssnfit.config.settings import Settings
from tests.app.calls import SQUARE, WAIT, as_json, location, ok, regression, solve, submit

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "12"))  # for each operation and mode
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]


@pytest.fixture(scope="module")
def document(client):
    return ok(client.get("/openapi.json"))


@pytest.fixture(scope="module")
def schema(service):
    return schemathesis.openapi.from_url(f"{service.url}/openapi.json")


def operations(document):
    return [operation for path in document["paths"].values() for operation in path.values()]


def test_each_operation_is_named_described_and_typed(document):
    names = [operation["operationId"] for operation in operations(document)]
    assert len(set(names)) == len(names)
    assert {"createDataset", "createFit", "getFit", "predict"} <= set(names)
    for operation in operations(document):
        assert operation["description"]
        for status, response in operation["responses"].items():
            if int(status) >= 400:
                assert "application/problem+json" in response["content"]
            elif status != "204":
                assert all(response["content"].values()), operation["operationId"]


def test_generated_clients_need_only_the_dataset(document):
    request = document["components"]["schemas"]["FitRequest"]
    assert request["required"] == ["dataset"]
    assert not any("default" in field for field in request["properties"].values())


def test_a_keyed_service_does_not_offer_anonymous_access(document, tmp_path):
    keyed = Settings(api_keys="long-secret", data_dir=tmp_path, redis_url=f"unix://{tmp_path}/none")
    assert create_app(keyed).openapi()["paths"]["/v1/fits"]["get"]["security"] == [{"apiKey": []}]
    assert {} in document["paths"]["/v1/fits"]["get"]["security"]


def test_the_examples_work(client, document):
    def content(path):
        return document["paths"][path]["post"]["requestBody"]["content"]

    def bodies(path):
        examples = content(path)["application/json"]["examples"].values()
        text = content(path).get("text/csv")
        return [{"json": e["value"]} for e in examples] + (
            [{"content": text["example"]}] if text else []
        )

    for body in bodies("/v1/datasets"):
        assert client.post("/v1/datasets", **body).json()["feature_names"] == ["age", "dose"]
    for fit_body in bodies("/v1/fits"):
        fit = ok(client.post("/v1/fits", headers=WAIT, **fit_body))
        assert fit["result"]["converged"]
        for body in bodies("/v1/fits/{fit_id}/predict"):
            assert ok(client.post(f"{location(fit)}/predict", **body))["predictions"]


@pytest.mark.parametrize("mode", schemathesis.GenerationMode, ids=lambda mode: mode.value)
def test_schemathesis_finds_no_500_and_nothing_outside_the_schema(client, schema, mode):
    X, y = regression(600, 12, 4)
    datasets = [as_json(X[:, :2], y, feature_names=["a", "b"]), SQUARE | {"y": [[1, 2]] * 4}]
    cancelled = ok(client.post(f"{location(submit(client, cv={'folds': 4}).json())}/cancel"))
    fits = [
        solve(client, datasets[0], cv={}, path={"points": 3}, stability={}, image_shape=[1, 2]),
        solve(client, datasets[1], l1=1),
    ]
    later = {"json": {"X": [[1, 2]]}, "headers": {"Prefer": "respond-async"}}
    predictions = [ok(client.post(f"{location(fit)}/predict", **later), 202) for fit in fits]
    known = {
        "prediction_id": [job["id"] for job in predictions],
        "fit_id": [fit["id"] for fit in [*fits, cancelled]],
        "dataset_id": [fit["dataset"] for fit in fits],
        "index": [0, 1],
        "table": ["points", "selection", "stability"],
    }
    chance, answered = random.Random(0), set()

    def call(case):
        # Random ids would reach nothing but 404s.
        for name in case.path_parameters or ():
            if chance.random() < 0.8:
                case.path_parameters[name] = chance.choice(known[name])
        if isinstance(case.body, dict) and "dataset" in case.body and chance.random() < 0.8:
            case.body["dataset"] = chance.choice(known["dataset_id"])
        response = case.call_and_validate(checks=CHECKS, timeout=120)
        if response.status_code < 300 if mode.is_positive else response.status_code == 422:
            answered.add(case.operation.label)
        if case.path == "/v1/fits" and response.status_code == 202:
            client.post(f"{location(response.json())}/cancel")  # it may have asked for hours

    every = [result.ok() for result in schema.get_all_operations()]
    for operation in sorted(every, key=lambda operation: operation.method.upper() == "DELETE"):
        if mode.is_negative and not (
            operation.query or operation.body or "{index}" in operation.path
        ):
            continue  # any text is a valid id, so there is nothing to get wrong
        bounded = settings(
            max_examples=EXAMPLES,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        seed(0)(bounded(given(operation.as_strategy(mode))(call)))()
    assert len(answered) >= (12 if mode.is_positive else 8), answered
