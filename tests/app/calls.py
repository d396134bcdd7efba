"""Short ways to say what the HTTP tests do most."""

import io
import json

import numpy as np

WAIT = {"Prefer": "wait=110"}
SQUARE = {
    "X": [[1, 1], [1, -1], [-1, 1], [-1, -1]],
    "y": [11, 15, 5, 9],
    "feature_names": ["x1", "x2"],
}


def regression(seed, rows=40, columns=8):
    """Each test takes its own seed, so that no other has warmed the cache for its data."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, columns)) * rng.uniform(0.5, 2, columns) + 0.3
    return X, X[:, :4] @ [3, -2, 1.5, -1] + 2 + 0.3 * rng.standard_normal(rows)


def as_json(X, y, **more):
    return {"X": np.asarray(X).tolist(), "y": np.asarray(y).tolist(), **more}


def as_csr(X):
    return {
        "shape": X.shape,
        **{name: getattr(X.tocsr(), name).tolist() for name in ("indptr", "indices", "data")},
    }


def as_npz(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def upload(client, X, y, **more):
    response = client.post("/v1/datasets", json=as_json(X, y, **more))
    assert response.status_code in (200, 201), response.text
    return response.json()["id"]


def submit(client, dataset=SQUARE, headers=None, **spec):
    # Unlike httpx's own encoder, this one lets NaN through, as many clients do.
    return client.post(
        "/v1/fits", content=json.dumps({"dataset": dataset, **spec}), headers=headers
    )


def solve(client, dataset=SQUARE, **spec):
    fit = ok(submit(client, dataset, WAIT, **spec))
    assert fit["status"] == "succeeded", fit["error"]
    return fit


def location(fit):
    return f"/v1/fits/{fit['id']}"


def model_of(client, dataset=SQUARE, **spec):
    return solve(client, dataset, **spec)["result"]["model"]


def dense(point, size):
    coef = np.zeros(size)
    coef[point["coef"]["indices"]] = point["coef"]["values"]
    return coef


def refused(response, status, *words):
    """Assert an RFC 9457 problem whose detail has each of the words."""
    problem = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert problem["status"] == status
    assert problem["request_id"] == response.headers["x-request-id"]
    for word in words:
        assert word in problem["detail"]
    return problem


def read_events(response):
    """Yields the name and data of each server-sent event."""
    fields = {}
    for line in response.iter_lines():
        if line:
            name, _, value = line.partition(": ")
            fields[name] = value
        elif "event" in fields:
            yield fields.pop("event"), json.loads(fields.pop("data"))
