import gzip
import math
import socket
import sys
import tracemalloc

import numpy as np
import psutil
import pytest

from benchmarks.live_service import wait_for
from ssnfit import solver
from ssnfit.app.admission import DataSize, estimate_memory, least_memory
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.base.limits import count_monomials
from tests.app.calls import as_json, as_npz, ok, refused, regression, solve, submit

MIB = 2**20


@pytest.fixture(scope="module")
def api(start_api):
    return start_api(
        max_body_bytes=8 * MIB,
        max_json_bytes=MIB,
        max_decompressed_bytes=8 * MIB,
        max_path_points=100,
        max_expanded_features=10_000,
        max_job_memory_bytes=5 * MIB,
        max_queue_depth=2,
        max_wait_seconds=0.1,
    )


@pytest.fixture(scope="module")
def client(api):
    return api.client


def spooled(api):
    return list((api.folder / "data" / "scratch").iterdir())


def begin_upload(client, declared, sent):
    connection = socket.create_connection((client.base_url.host, client.base_url.port), 60)
    head = f"POST /v1/datasets HTTP/1.1\r\nHost: localhost\r\nContent-Length: {declared}\r\n\r\n"
    connection.sendall(head.encode() + bytes(sent))
    return connection


def test_a_declared_size_is_refused_before_the_body_is_sent(client):
    with begin_upload(client, 10**12, 0) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_an_undeclared_size_is_counted(api, client):
    chunks = (bytes(MIB) for _ in range(9))
    refused(client.post("/v1/datasets", content=chunks), 413, "max_body_bytes")
    assert not spooled(api)


def test_an_abandoned_upload_leaves_no_file(api, client):
    with begin_upload(client, 8 * MIB, 3 * MIB):
        wait_for(lambda: spooled(api))
    wait_for(lambda: not spooled(api))
    assert not api.command.events("request failed")


def test_json_has_a_lower_limit(client):
    body = '{"X": [[1]], "y": [1]}' + " " * MIB
    refused(client.post("/v1/datasets", content=body), 413, "max_json_bytes")
    refused(client.post("/v1/fits", content=body), 413, "max_json_bytes", "/v1/datasets")


def test_a_small_file_that_unpacks_too_large(client):
    body = gzip.compress(b"x,y\n" + b"1,2\n" * 3 * MIB)
    refused(client.post("/v1/datasets", content=body), 413, "max_decompressed_bytes")


def test_a_declared_sparse_shape(client):
    X = {"shape": [1, 10**12], "indptr": [0, 0], "indices": [], "data": []}
    refused(submit(client, {"X": X, "y": [1]}), 413, "max_features")


@pytest.mark.parametrize(
    ("spec", "limit"),
    [
        ({"l1": [1] * 101}, "max_path_points"),
        ({"path": {"points": 101}}, "max_path_points"),
        ({"l1": 1, "polynomial_degree": 7}, "max_expanded_features"),
        ({"l1": 1, "polynomial_degree": 6}, "max_job_memory_bytes"),
    ],
)
def test_fits_that_are_too_large(client, spec, limit):
    refused(submit(client, as_json(*regression(500, 100, 10)), **spec), 422, limit)


def test_a_full_queue_says_when_to_retry(client):
    first, _ = (ok(submit(client, headers={"Prefer": "wait=3600"}), 202) for _ in range(2))
    response = submit(client)
    refused(response, 429, "max_queue_depth")
    assert int(response.headers["retry-after"]) > 0
    client.delete(f"/v1/fits/{first['id']}")
    ok(submit(client), 202)


def test_too_many_predictions_at_once(service):
    fit = solve(service.client, as_json([[1], [2]], np.ones((2, 5000))), l2=1)
    response = service.client.post(f"/v1/fits/{fit['id']}/predict", json={"X": [[1]] * 100_000})
    refused(response, 413, "500,000,000 predictions")


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit to stand in for a full disk")
@pytest.mark.parametrize("dtype", [np.float64, np.int8], ids=["while spooling", "while storing"])
def test_a_full_disk_is_a_clear_error_and_leaves_nothing(api, client, dtype):
    body = as_npz(X=np.arange(500_000).reshape(1000, 500).astype(dtype), y=np.arange(1000))
    stored = set((api.folder / "data").rglob("*"))
    process = psutil.Process(api.command.process.pid)
    usual = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (2 * MIB, usual[1]))
    try:
        refused(client.post("/v1/datasets", content=body), 507, "disk is full")
    finally:
        process.rlimit(psutil.RLIMIT_FSIZE, usual)
    assert set((api.folder / "data").rglob("*")) == stored
    ok(client.post("/v1/datasets", content=body), 201)


def test_counting_monomials_is_exact_up_to_the_cap():
    for features, degree in np.ndindex(12, 12):
        exact = math.comb(features + degree, degree)
        count = count_monomials(features, degree, 1000)
        assert count == exact if exact <= 1000 else count > 1000


@pytest.mark.parametrize(
    "options",
    [
        {"l1_fraction": 0.1, "l2": 1, "polynomial_degree": 4},
        {"l1_ratio": [0, 1], "path": {"points": 3}, "polynomial_degree": 4, "cv": {"folds": 2}},
        {"l2": [9, 8, 7, 6, 5, 4, 3, 2, 1], "polynomial_degree": 4},
        {"l1_fraction": [0.5, 0.1], "l2": 1, "polynomial_degree": 4, "cv": {"folds": 3}},
    ],
)
def test_the_memory_estimate_is_near_what_a_fit_takes(options):
    X, y = regression(501, 60, 20)
    spec = FitSpec(**options)
    solver.warm_up()
    tracemalloc.start()
    try:
        path = solver.fit_path(X, y, threads=1, **spec.to_options(None))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    sizes = spec, DataSize(60, 20, 1, None), len(path)
    assert least_memory(*sizes) < peak and 0.8 * peak < estimate_memory(*sizes) < 3 * peak


def test_an_expansion_that_is_not_stored_is_admitted_by_what_it_takes(start_api):
    X, y = regression(502, 200, 40)
    options = {"l1_fraction": [0.5, 0.1], "l2": 1, "polynomial_degree": 4}
    solver.warm_up()
    tracemalloc.start()
    try:
        solver.fit_path(X, y, threads=1, **options)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    needed = estimate_memory(FitSpec(**options), DataSize(200, 40, 1, None), 2, unstored=True)
    assert 0.8 * peak < needed < 3 * peak < 8 * 200 * math.comb(44, 4)

    client = start_api(max_job_memory_bytes=needed).client
    ok(submit(client, as_json(X, y), **options), 202)
    ridge = options | {"l1_fraction": [0.5, 0]}
    refused(submit(client, as_json(X, y), **ridge), 422, "max_job_memory_bytes")
