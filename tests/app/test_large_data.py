"""Data that is read from an allowed folder, stored in a small type, and fitted from there."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ssnfit.store.bundle import Bundle
from ssnfit.store.compaction import compacted
from ssnfit.store.dataset import Dataset
from ssnfit.store.medians import column_medians
from tests.app.calls import dense, location, ok, refused, solve

CSV = "a,b,y\n1,5,2.5\n2,3,4.5\n3,4,7.5\n4,1,8.5\n"
LIMIT = 130 * 2**20


@pytest.fixture(scope="module")
def allowed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources") / "open"
    folder.mkdir()
    return folder


@pytest.fixture(scope="module")
def reading(start_service, allowed):
    return start_service(sources=allowed, max_job_memory_bytes=LIMIT)


def register(client, source, **options):
    return client.post("/v1/datasets", params={"source": str(source), **options})


def test_a_file_or_a_folder_is_the_dataset_that_its_upload_is(reading, allowed):
    client, table = reading.client, pa.table({"a": [1, 2, 3, 4], "b": [5, 3, 4, 1]})
    table = table.append_column("y", [[2.5, 4.5, 7.5, 8.5]])
    (allowed / "table.csv").write_text(CSV)
    (allowed / "parts").mkdir()
    (allowed / "parts" / "_SUCCESS").touch()
    pq.write_table(table[3:], allowed / "parts" / "1.parquet")
    pq.write_table(table[:3], allowed / "parts" / "0.parquet")
    uploaded = ok(client.post("/v1/datasets", content=CSV), 201)["id"]
    for source in "table.csv", allowed / "table.csv", "parts":
        assert ok(register(client, source))["id"] == uploaded
    assert (allowed / "table.csv").read_text() == CSV

    pq.write_table(table.drop_columns("b"), allowed / "parts" / "2.parquet")
    refused(register(client, "parts"), 422, "'2.parquet' has other columns than '0.parquet'")
    (allowed / "parts" / "2.parquet").write_text(CSV)
    refused(register(client, "parts"), 422, "'2.parquet' is not a sound Parquet file")
    refused(client.post("/v1/datasets?source=table.csv", content=CSV), 400, "no body")


def test_nothing_outside_the_allowed_folders_is_read(reading, allowed, client):
    outside = allowed.with_name("open-to-none")
    outside.mkdir()
    (outside / "table.csv").write_text(CSV)
    pq.write_table(pa.table({"a": [1.5, 2.5], "y": [1.5, 3.5]}), outside / "0.parquet")
    (allowed / "link").symlink_to(outside)
    (allowed / "loop").symlink_to(allowed / "loop")
    names = [outside / "table.csv", "../open-to-none/table.csv", "link/table.csv", "link"]
    for name in [*names, "loop", "absent", "nul\0"]:
        refused(register(reading.client, name), 404, "in the folders that `source` may name")
    (allowed / "linked").mkdir()
    (allowed / "linked" / "0.parquet").symlink_to(outside / "0.parquet")
    refused(register(reading.client, "linked"), 422, "'0.parquet' is no file in the folders")
    refused(register(client, outside / "table.csv"), 400, "SSNFIT_SOURCES")


def test_a_dataset_above_the_memory_limit_is_fitted_from_its_bytes(reading, allowed):
    random, client = np.random.default_rng(0), reading.client
    X = random.integers(0, 3, (500, 40_000), np.int8)
    y = X[:, :3] @ [2.0, -2.0, 1.0] + random.standard_normal(len(X))
    np.savez(allowed / "calls.npz", X=X, y=y)
    stored = ok(register(client, "calls.npz"), 201)
    assert stored["size_bytes"] < 1.1 * X.size and 8 * X.size > LIMIT
    assert stored["id"] == Dataset(np.asfortranarray(X, float), y).content_id()
    blob = max(reading.data_dir.rglob("blobs/**/*"), key=lambda path: path.stat().st_size)
    assert Bundle.read(blob.read_bytes()).version == 3

    fit = solve(client, stored["id"], l1=[200, 100, 70], cv={"folds": 2})
    model = fit["result"]["model"]
    eta = X @ dense(model, X.shape[1]) + model["intercept"]
    assert model["converged"] and model["route"] == "pooled"
    assert np.abs((y - eta) @ X).max() == pytest.approx(model["l1"], rel=1e-9)
    predicted = ok(client.post(f"{location(fit)}/predict", json={"dataset": stored["id"]}))
    np.testing.assert_allclose(predicted["predictions"], eta, atol=1e-9)


@pytest.mark.parametrize(
    ("last", "kind"), [(-128, np.int8), (255, np.uint8), (0.5, np.float32), (0.1, np.float64)]
)
def test_a_smaller_type_changes_no_entry(last, kind):
    X = np.full((4098, 4096), 100.0, order="F")
    X[-1, -1] = last
    stored = compacted(X)
    assert stored.dtype == kind and stored[-1, -1] == last
    assert column_medians(stored[:, -2:]).tolist() == [100, 100]
