"""Predictions that run on the workers."""

import io
import socket

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv, parquet
from scipy import sparse

from benchmarks.live_service import is_running, wait_for
from tests.app.calls import WAIT, as_csr, as_json, as_npz, location, ok, refused, regression, solve
from tests.serve.conftest import FITS, KEYS

ASYNC = {"Prefer": "respond-async"}


@pytest.fixture(scope="module")
def line(site):
    """Where to predict 1 + 2a − 3b."""
    X = regression(600)[0][:, :2]
    data = as_json(X, 1 + X @ [2, -3], feature_names=["a", "b"])
    return f"{location(solve(site.client, data, l2=0))}/predict"


def jobs(client):
    return ok(client.get("/v1/predictions"))["items"]


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_many_rows_come_back_from_a_worker_with_their_ids(site, line, format):
    a, b = np.random.default_rng(601).normal(size=(2, 300_000))
    ids, file = [f"ü,{row}" for row in range(len(a))], io.BytesIO()
    parquet.write_table(pa.table({"who": ids, "b": b, "a": a}), file)
    options = {"id_column": "who", "output_format": format}
    response = site.client.post(line, params=options, content=file.getvalue())
    table = (csv.read_csv if format == "csv" else parquet.read_table)(io.BytesIO(response.content))
    assert table["who"].to_pylist() == ids
    np.testing.assert_allclose(table.column(1), 1 + 2 * a - 3 * b, atol=1e-9)
    started = site.service.events("task started")[-1]
    assert started["request_id"] == response.headers["x-request-id"] and not jobs(site.client)


def test_an_asynchronous_one_waits_its_turn_survives_a_crash_and_is_its_owners_alone(site, line):
    ann, bob = site.client, site.clients["bob"]
    rows = {"X": as_csr(sparse.csr_array([[0, 1.0], [2, 0], [0, 0]]))}
    _, process = site.hold()
    fits, used = ok(ann.get("/v1/fits"))["total"], ok(ann.get("/v1/usage"))["stored_bytes"]["used"]
    accepted = [ann.post(line, json=rows, headers=ASYNC) for _ in range(2)]
    job, path = ok(accepted[1], 202), accepted[1].headers["location"]
    assert accepted[1].headers["preference-applied"] == "respond-async"
    assert ok(bob.post("/v1/fits", json=FITS["small"]), 202)["ahead"] == 0
    assert ok(ann.get(path), 202)["ahead"] == 2 and ok(ann.get("/v1/fits"))["total"] == fits
    for method, client, place in [
        ("GET", bob, path),
        ("DELETE", bob, path),
        ("GET", ann, f"/v1/fits/{job['id']}"),
        ("DELETE", ann, f"/v1/predictions/{job['fit']}"),
    ]:
        refused(client.request(method, place), 404)
    process.kill()
    result = ok(ann.get(path, headers=WAIT))
    assert result == ok(ann.get(path)) == ok(ann.post(line, json=rows))
    starts = [each for each in site.starts(job["fit"]) if each.get("prediction_id") == job["id"]]
    assert [start["queue"] for start in starts] == ["ssnfit-small"]
    assert result["predictions"] == pytest.approx([-2, 5, 1])
    assert [(each["status"], each["progress"]["done"]) for each in jobs(ann)] == [
        ("succeeded", 3)
    ] * 2
    during = ok(ann.get("/v1/usage"))["stored_bytes"]["used"]
    for response in accepted:
        assert ann.delete(response.headers["location"]).status_code == 204
    after = ok(ann.get("/v1/usage"))["stored_bytes"]["used"]
    assert used <= after < during and not jobs(ann)
    site.redis.primary.admin.eval(
        "redis.call('SELECT', 1) redis.call('DEL', 'ssnfit:usage:ann')", 0
    )
    assert ok(ann.get("/v1/usage"))["stored_bytes"]["used"] == after


def test_a_failure_on_the_worker_reads_as_it_would_at_once(site, line):
    rows = {"X": [[0, 0], [1e308, -1e308]]}
    at_once = refused(site.client.post(line, json=rows), 422, "row 1")
    late = site.client.post(line, json=rows, headers={"Prefer": "respond-async, wait=60"})
    refused(late, 422, at_once["detail"])
    site.client.delete(f"/v1/predictions/{jobs(site.client)[0]['id']}")


@pytest.fixture(scope="module")
def cubic(site):
    return location(
        solve(site.client, as_json(*regression(602, 30, 40)), l2=1, polynomial_degree=3)
    )


def send(site, path, rows):
    """As ann, who leaves when the connection is closed."""
    body = as_npz(X=np.ones((rows, 40), np.float32), y=np.ones(rows))
    connection = socket.create_connection((site.client.base_url.host, site.client.base_url.port))
    head = (
        f"POST {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {KEYS['ann']}\r\n"
        f"Content-Length: {len(body)}\r\n\r\n"
    )
    connection.sendall(head.encode() + body)
    return connection


def test_the_work_stops_when_its_clients_leave_and_holds_up_no_upload(site, cubic):
    solve(site.client, **FITS["compute"])
    (process := site.process("compute")).suspend()
    with send(site, f"{cubic}/predict", 20_000), send(site, f"{cubic}/predict", 20_000):
        wait_for(lambda: sorted(j["status"] for j in jobs(site.client)) == ["queued", "running"])
        upload = as_npz(X=np.ones((8000, 40)), y=np.arange(8000))
        ok(site.clients["bob"].post("/v1/datasets", content=upload), 201)
    wait_for(lambda: not jobs(site.client) and not is_running(process))


def test_a_slow_score_stops_with_its_client_too_and_answers_one_that_stays(site, cubic):
    with send(site, f"{cubic}/score", 20_000):
        (process,) = wait_for(site.process("api").children)
        wait_for(lambda: "ssnfit.app.isolation" in process.cmdline())
        process.suspend()
    wait_for(lambda: not is_running(process))
    X, y = regression(604, 5000, 40)
    predictions = ok(site.client.post(f"{cubic}/predict", content=as_npz(X=X)))["predictions"]
    score = ok(site.client.post(f"{cubic}/score", content=as_npz(X=X, y=y)))
    assert score["mae"] == pytest.approx(np.abs(y - predictions).mean())


def test_a_prediction_has_a_time_limit_and_a_retention(start_service):
    limits = {"max_prediction_seconds": 1e-6, "prediction_retention_days": 1e-9}
    client = start_service(**limits, blob_grace_seconds=0).client
    predict = f"{location(solve(client, l1=1))}/predict"
    late = client.post(predict, json={"X": [[1, 2]]}, headers={"Prefer": "respond-async, wait=60"})
    refused(late, 413, "max_prediction_seconds")
    wait_for(lambda: not jobs(client))
    assert ok(client.get("/v1/fits"))["total"] == 1


def test_a_vast_model_is_listed_whole_by_a_process_of_its_own(site):
    X = np.random.default_rng(603).integers(1, 9, (2, 400_000), np.int8)
    dataset = ok(site.client.post("/v1/datasets", content=as_npz(X=X, y=[1, 2])), 201)["id"]
    fit = solve(site.client, dataset, l2=1, fit_intercept=False)
    api = site.process("api")
    before = api.cpu_times().children_user
    coef = ok(site.client.get(f"{location(fit)}/points/0"))["coef"]
    assert api.cpu_times().children_user > before and coef == fit["result"]["model"]["coef"]
    expected = X.T @ np.linalg.solve(X @ X.T.astype(float) + np.eye(2), [1, 2])
    np.testing.assert_allclose(coef["values"], expected[coef["indices"]], atol=1e-14)
