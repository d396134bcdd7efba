"""Limits that hold while a job runs, and what a key and an operator can see of them."""

import contextlib
import socket
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.live_service import SSNFIT, environment, free_port, is_running, wait_for
from ssnfit.app.admission import admit
from ssnfit.app.cli.embedded import find_server
from ssnfit.config.settings import MIB, Settings
from ssnfit.schema.records import DatasetInfo
from ssnfit.schema.spec import FitSpec
from ssnfit.store.labels import Labels
from tests.app.calls import WAIT, as_json, as_npz, location, ok, refused, regression, solve, submit
from tests.serve.conftest import FITS, GUEST_BYTES
from tests.store.samples import make_dataset

LIMIT = 150 * MIB
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="memory is watched through /proc")


@pytest.fixture(scope="module")
def tight(start_service):
    return start_service(max_job_memory_bytes=LIMIT, quota_timeout_seconds=100)


def metric(client, name, **labels):
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return next(s.value for s in samples if (s.name, s.labels) == (f"ssnfit_{name}", labels))


def stored(client, content, **options):
    return client.post("/v1/datasets", content=content, params=options).json()["id"]


@needs_proc
def test_a_fit_that_passes_its_memory_fails_once_with_advice_and_harms_nothing(tight):
    rng, client = np.random.default_rng(0), tight.client
    # Its 30 million coefficients are nearly all nonzero, which no shape could tell.
    wide = stored(client, as_npz(X=rng.normal(size=(10, 20_000)), y=rng.normal(size=(10, 1500))))
    estimate = ok(
        client.post("/v1/fits?dry_run=true", json={"dataset": wide, "l1": 1e-3, "l2": 1e3})
    )
    assert estimate["least_memory_bytes"] < LIMIT < estimate["memory_bytes"]
    assert "max_job_memory_bytes" in estimate["warnings"][0]

    processes = tight.descendants()
    fit = ok(submit(client, wide, WAIT, l1=1e-3, l2=1e3))
    assert (fit["error"]["code"], fit["retries"]) == ("out_of_memory", 0)
    for words in (f"{LIMIT:,} bytes", "fewer targets"):
        assert words in fit["error"]["detail"]
    assert sum(not is_running(process) for process in processes) == 1
    assert metric(client, "fits_failed_total", code="out_of_memory") == 1
    for request in FITS.values():
        solve(client, **request)
    refused(submit(client, wide, l2=1), 422, "at least", "max_job_memory_bytes")


def text_columns():
    rng = np.random.default_rng(1)
    cells = rng.integers(100, size=(30_000, 10))
    rows = (
        ",".join(f"v{cell}" for cell in row) + f",{row[0] % 7 + rng.normal():.2f}" for row in cells
    )
    return "\n".join([",".join("abcdefghijy"), *rows]), {"target": "y"}


def blurred(side):
    image = np.random.default_rng(2).random((side, side))
    return as_npz(kernel=np.ones((3, 3)) / 9, y=image), {}


@needs_proc
@pytest.mark.parametrize(
    ("data", "spec"),
    [
        (text_columns, {"groups": "categories", "l1_fraction": 0.001}),
        (lambda: blurred(256), {"l2": 0.01, "sum_to": 30_000, "fit_intercept": False}),
        (lambda: blurred(512), {"l2": 0.01, "max_nonzeros": 1000, "fit_intercept": False}),
    ],
    ids=["criteria with groups", "an image with a sum", "an image with a cap"],
)
def test_fits_whose_shapes_hide_their_needs_stay_within_the_limit(tight, data, spec):
    content, options = data()
    dataset = stored(tight.client, content, **options)
    solve(tight.client, **FITS["compute"])
    processes = [wait_for(lambda r=role: tight.descendants(r))[0] for role in ("compute", "small")]
    taken = [0]

    def private(process):
        return (memory := process.memory_info()).rss - memory.shared

    def ended():
        with contextlib.suppress(psutil.NoSuchProcess):
            taken.append(sum(map(private, processes)) - idle)
        return (fit := ok(tight.client.get(path)))["finished_at"] and fit

    idle = sum(map(private, processes))
    path = location(ok(submit(tight.client, dataset, **spec), 202))
    fit = wait_for(ended, 120)
    may_fail = data is not text_columns
    assert fit["status"] == "succeeded" or (may_fail and fit["error"]["code"] == "out_of_memory")
    assert fit["retries"] == 0 and max(taken) < 3 * LIMIT


@pytest.mark.parametrize(
    ("rows", "columns", "entries", "spec"),
    [
        (400_000, 125, None, {"loss": "logistic", "cv": {}}),
        (20_000, 500_000, 10**6, {"groups": [j // 5 for j in range(500_000)]}),
    ],
)
def test_what_may_well_fit_is_admitted(rows, columns, entries, spec):
    shape = {"n_samples": rows, "n_features": columns, "n_entries": entries or rows * columns}
    info = DatasetInfo.model_construct(**shape, n_targets=1, sparse=entries is not None)
    labels = replace(Labels.of(make_dataset()), n_features=columns)
    settings = Settings(max_job_memory_bytes=500 * MIB)
    assert admit(FitSpec(**spec), info, labels, settings, "ann").least_memory_bytes < 130 * MIB


def test_a_dry_run_stores_nothing_and_timeouts_keep_to_the_quota(tight):
    client, request = tight.client, {"dataset": as_json(*regression(77)), "l1": [2, 1]}
    before = ok(client.get("/v1/usage"))
    estimate = ok(client.post("/v1/fits?dry_run=true", json=request))
    assert (estimate["points"], estimate["small"], estimate["warnings"]) == (2, True, [])
    assert ok(client.get("/v1/usage")) == before and before["max_timeout_seconds"] == 100
    refused(client.post("/v1/fits?dry_run=true", json=request | {"l2": -1}), 422, "l2")
    assert solve(client, **request)["spec"]["timeout_seconds"] == estimate["timeout_seconds"] == 100
    assert solve(client, **request, timeout_seconds=60)["spec"]["timeout_seconds"] == 60
    refused(submit(client, timeout_seconds=101), 422, "quota_timeout_seconds")


def test_a_small_classifier_passes_a_long_fit_and_the_queues_show_what_waits(site):
    path, process = site.hold("compute")
    waiting, bob = ok(submit(site.client, **FITS["compute"]), 202), site.clients["bob"]
    X, y = regression(78, 100, 5)
    solve(bob, as_json(X, y > 2), loss="logistic", cv={})
    waited = datetime.now(UTC) - datetime.fromisoformat(waiting["created_at"])
    assert metric(bob, "queue_oldest_seconds", queue="ssnfit") >= waited.total_seconds()
    for name in ("queue_waiting", "workers_busy"):
        assert [metric(bob, name, queue=queue) for queue in ("ssnfit", "ssnfit-small")] == [1, 0]
    usages = [ok(client.get("/v1/usage")) for client in (site.client, bob)]
    assert [(u["running_jobs"]["used"], u["queued_fits"]["used"]) for u in usages] == [
        (1, 1),
        (0, 0),
    ]
    process.resume()
    site.ended(path), site.ended(location(waiting))


def test_a_held_upload_is_counted_and_goes_with_its_dataset(site):
    guest, hold = site.clients["guest"], {"hold": "h" * 16}
    for dataset in ok(guest.get("/v1/datasets"))["items"]:
        guest.delete(f"/v1/datasets/{dataset['id']}")

    def held():
        files = (site.service.data_dir / "scratch").glob("held-*")
        used = ok(guest.get("/v1/usage"))["stored_bytes"]["used"]
        return sum(path.stat().st_size for path in files), used

    def upload(content):
        return guest.post("/v1/datasets", params=hold, content=content)

    _, before = held()
    refused(upload("x,y\n" + "1,2\n" * GUEST_BYTES), 507, "quota_stored_bytes")
    assert held() == (0, before)
    text = "x,y\n" + "1.25,2.5\n3,4\n" * 300
    dataset = ok(upload(text), 201)
    assert ok(upload(""))["id"] == dataset["id"]
    assert held() == (len(text), before + len(text) + dataset["size_bytes"])
    guest.delete(f"/v1/datasets/{dataset['id']}")
    assert held() == (0, before)
    refused(upload(""), 404, "Send the file again")


@pytest.mark.parametrize(
    ("role", "mode"), [("worker", ["--cluster-enabled", "yes"]), ("serve", ["--sentinel"])]
)
def test_a_cluster_or_a_sentinel_is_not_supported(tmp_path, role, mode):
    (tmp_path / "server.conf").write_text(f"bind 127.0.0.1\nport {(port := free_port())}\n")
    if "--sentinel" not in mode:
        mode = [*mode, "--cluster-port", str(free_port())]
    server = subprocess.Popen(
        [find_server(), "server.conf", *mode], cwd=tmp_path, stdout=subprocess.PIPE, text=True
    )
    with server, contextlib.ExitStack() as stack:
        stack.callback(server.kill)
        wait_for(lambda: accepts(port))
        settings = {"redis_url": f"redis://127.0.0.1:{port}", "port": 0}
        ended = subprocess.run(
            [*SSNFIT, role],
            cwd=tmp_path,
            env=environment(settings),
            capture_output=True,
            text=True,
            timeout=60,
        )
    assert ended.returncode == 1 and "not supported" in ended.stderr
    assert "Traceback" not in ended.stderr


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.parametrize("url", ["redis+sentinel://a:26379/main", "redis://a:7000,b:7000/0"])
def test_their_addresses_are_not_supported_either(url):
    with pytest.raises(ValueError, match="not supported"):
        Settings(redis_url=url)
    Settings(redis_url="redis://:pass,word@sentinel-box/0")
