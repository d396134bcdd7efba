"""An API and two workers that share only Redis and an S3 server."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import httpx
import numpy as np
import pytest

from benchmarks.live_service import Command, RedisServer, wait_for
from ssnfit.config.settings import Settings
from ssnfit.schema.spec import FitSpec
from ssnfit.store.s3 import CALLS_AT_ONCE
from ssnfit.store.service import Store
from ssnfit.worker.fitting import run_fit
from tests.app.calls import WAIT, as_json, location, ok, refused, regression, submit, upload
from tests.store.local_s3 import local_s3
from tests.store.samples import OWNER, make_dataset
from tests.worker.in_process import submit_checked, without_times


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    with contextlib.ExitStack() as stack:
        s3 = stack.enter_context(local_s3())
        redis = stack.enter_context(RedisServer(folder / "redis"))
        shared = s3.settings | {"redis_url": redis.url, "s3_timeout_seconds": 600}
        own = {"fan_out_work": 1, "inline_bytes": 0, "threads": 1, "shutdown_seconds": 0}
        api = stack.enter_context(Command(["api"], folder / "api", shared | {"port": 0}))
        workers = [
            stack.enter_context(Command(["worker"], folder / name, shared | own))
            for name in ("east", "west")
        ]
        url = api.expect(r"listening on (\S+)")[1]
        client = stack.enter_context(httpx.Client(base_url=url, timeout=120, trust_env=False))
        for worker in workers:
            worker.expect("worker ready")
        store = Store(Settings(**shared, data_dir=folder / "own"))
        stack.callback(store.close)
        yield SimpleNamespace(s3=s3, store=store, client=client, workers=workers)
        for command in (api, *workers):
            command.process.terminate()


def test_workers_with_separate_folders_finish_fanned_out_fits(fleet):
    store = fleet.store

    def run(data, **spec):
        wait_for(lambda: store.count_workers() == 2)
        fit_id = submit_checked(store, data, **spec)
        wait_for(lambda: store.fits.summary(OWNER, fit_id).is_final, 120)
        return store.fits.result(OWNER, fit_id), run_fit(data, FitSpec(**spec))

    split, whole = run(make_dataset(rows=60, columns=200), path={"points": 30}, cv={"folds": 8})
    assert without_times(split.summary()) == without_times(whole.summary())
    split, whole = run(make_dataset(targets=100), l1=1.0, nonnegative=True)
    found, expected = (result.coefficients().toarray() for result in (split, whole))
    np.testing.assert_allclose(found, expected, atol=1e-12)

    assert store.metrics().fanned_out == 2
    for worker in fleet.workers:
        assert any("part" in event for event in worker.events("task finished"))
        assert not (worker.folder / "ssnfit-data" / "blobs").exists()


def test_a_prediction_travels_through_s3(fleet):
    X, y = regression(41, 5000)
    predict = f"{location(ok(submit(fleet.client, as_json(X, y), WAIT, l1=1)))}/predict"
    at_once, by_a_worker = (
        ok(fleet.client.post(predict, json={"X": X.tolist()}, headers={"Prefer": prefer}))
        for prefer in ("wait=60", "respond-async, wait=60")
    )
    assert at_once == by_a_worker and fleet.store.predictions.page(OWNER).total == 1


def test_uploads_are_refused_and_jobs_wait_while_s3_is_away(fleet):
    """Row: S3 is away."""
    client = fleet.client
    dataset = upload(client, *regression(1))
    with fleet.s3.faults(lambda _: (503, "ServiceUnavailable")):
        path = location(ok(submit(client, dataset, l1=1), 202))
        refused(client.post("/v1/datasets", json=as_json(*regression(2))), 503, "S3")
        wait_for(lambda: any(worker.events("waiting for the store") for worker in fleet.workers))
    fit = ok(client.get(path, headers=WAIT))
    assert (fit["status"], fit["retries"]) == ("succeeded", 0)


def test_bad_credentials_fail_a_fit_at_once_with_the_reason(fleet):
    """Row: S3 refuses."""
    client = fleet.client
    dataset = upload(client, *regression(3))
    with fleet.s3.faults(lambda _: (403, "SignatureDoesNotMatch")):
        error = ok(submit(client, dataset, WAIT, l1=1))["error"]
        refused(client.post("/v1/datasets", json=as_json(*regression(4))), 503, "Signature")
    assert error["code"] == "storage" and "SignatureDoesNotMatch" in error["detail"]


def test_other_routes_answer_while_s3_hangs_on_to_uploads(fleet):
    client, hanging, released = fleet.client, [], threading.Event()
    dataset = upload(client, *regression(5))

    def hang(request):
        hanging.append(request)
        released.wait(100)

    def post(seed):
        return client.post("/v1/datasets", json=as_json(*regression(100 + seed)))

    with fleet.s3.faults(hang), ThreadPoolExecutor(CALLS_AT_ONCE) as pool:
        try:
            uploads = [pool.submit(post, seed) for seed in range(CALLS_AT_ONCE)]
            wait_for(lambda: len(hanging) == CALLS_AT_ONCE)
            refused(post(-1), 503, "S3", "slow")
            for path in ("/readyz", "/v1/fits", f"/v1/datasets/{dataset}"):
                ok(client.get(path))
            ok(submit(client, dataset, l1=1), 202)
            assert not any(upload.done() for upload in uploads)
        finally:
            released.set()
