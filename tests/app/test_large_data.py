"""Data that is read from an allowed folder, stored in a small type, and fitted from there."""

import io
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ssnfit.app.readers import ReadLimits, ReadOptions, read_dataset
from ssnfit.solver.base.room import Room
from ssnfit.store.bundle import Bundle
from ssnfit.store.compaction import compacted
from ssnfit.store.dataset import Dataset
from ssnfit.store.medians import column_medians
from tests.app.calls import dense, location, ok, refused, solve
from tests.store.local_s3 import BUCKET, local_s3

CSV = "a,b,y\n1,5,2.5\n2,3,4.5\n3,4,7.5\n4,1,8.5\n"
LIMIT = 130 * 2**20


@pytest.fixture(scope="module")
def allowed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources") / "open"
    folder.mkdir()
    return folder


@pytest.fixture(scope="module")
def s3():
    with local_s3() as server:
        yield server


@pytest.fixture(scope="module")
def reading(start_service, allowed, s3):
    sources = f"{allowed},s3://{BUCKET}/open"
    return start_service(sources=sources, max_job_memory_bytes=LIMIT, **s3.settings)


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


def as_parquet(table):
    pq.write_table(table, file := io.BytesIO())
    return file.getvalue()


def test_a_prefix_in_s3_is_read_as_a_folder_is(reading, s3):
    client, table = reading.client, pa.table({"a": [1.5, 2.5, 3.0], "y": [1.5, 3.5, 2.0]})
    files = {"open/t/0.parquet": table[:2], "open/t/1.parquet": table[2:], "open/t.parquet": table}
    for key, part in (files | {"open/t/old/2.parquet": table, "opened/t.parquet": table}).items():
        s3.client.put_object(Bucket=BUCKET, Key=key, Body=as_parquet(part))
    uploaded = ok(client.post("/v1/datasets", content=as_parquet(table)), 201)["id"]
    for source in "t", f"s3://{BUCKET}/open/t.parquet":
        assert ok(register(client, source))["id"] == uploaded
    for key in "opened/t.parquet", "open/../opened/t.parquet", "blobs", "open/t.parq":
        refused(register(client, f"s3://{BUCKET}/{key}"), 404, "that `source` may name")
    refused(register(client, "t", y_source="../opened/t.parquet"), 404, "that `source` may name")


def write_cohort(stem, codes, phenotypes):
    padded = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
    packed = padded.reshape(len(codes), -1, 4) @ np.uint8([1, 4, 16, 64])
    stem.with_suffix(".bed").write_bytes(b"l\x1b\x01" + packed.tobytes())
    samples = (f"0 {1000 + at} 0 0 1 {value}\n" for at, value in enumerate(phenotypes))
    stem.with_suffix(".fam").write_text("".join(samples))
    stem.with_suffix(".bim").write_text("".join(f"1 v{j} 0 {j} G A\n" for j in range(len(codes))))


def test_genotypes_stay_in_two_bits_and_their_targets_are_matched_by_name(reading, allowed):
    random, client = np.random.default_rng(0), reading.client
    codes = random.choice(np.uint8([0, 1, 2, 3]), (36_000, 503), p=[0.2, 0.02, 0.38, 0.4])
    calls = np.array([2, np.nan, 1, 0], np.float32)[codes.T]
    y = np.nan_to_num(calls[:, :3]) @ [2.0, -2.0, 1.0] + random.standard_normal(503)
    write_cohort(allowed / "cohort", codes, [-9] * 503)
    refused(register(client, "cohort.bed"), 422, "no phenotypes", "y_source")
    listed = random.permutation(503)[:490]
    lines = (f"0\t{1000 + at}\t{y[at]:.17g}\t1\n" for at in listed)
    (allowed / "traits.txt").write_text("#FID\tIID\theight\tage\n" + "".join(lines))
    how = {"y_source": "traits.txt", "target": "height", "missing": "drop"}
    stored = ok(register(client, "cohort.bed", **how), 201)
    assert stored["size_bytes"] < 0.3 * codes.size and stored["feature_names"][1] == "v1_G"

    X, y = calls[np.sort(listed)].astype(float), y[np.sort(listed)]
    np.copyto(X, np.nanmean(X, axis=0), where=np.isnan(X))
    fit = solve(client, stored["id"], l1=[200, 100, 60], cv={"folds": 2})
    model = fit["result"]["model"]
    eta = X @ dense(model, X.shape[1]) + model["intercept"]
    assert model["converged"] and model["route"] == "pooled"
    assert np.abs((y - eta) @ X).max() == pytest.approx(model["l1"], rel=1e-9)
    rows, wait = {"dataset": stored["id"]}, {"Prefer": "wait=60"}
    job = client.post(f"{location(fit)}/predict", json=rows, headers={"Prefer": "respond-async"})
    predicted = ok(client.get(job.headers["Location"], headers=wait))
    np.testing.assert_allclose(predicted["predictions"], eta, atol=1e-9)
    score = ok(client.post(f"{location(fit)}/score", json=rows))
    assert score["r_squared"] == pytest.approx(1 - np.var(y - eta) / np.var(y))
    assert "v1_G" in client.get(f"{location(fit)}/report").text


def test_a_fam_file_gives_cases_and_controls_and_must_be_allowed_too(reading, allowed, tmp_path):
    client, codes = reading.client, np.uint8([[0, 2, 3, 3, 0], [3, 3, 2, 0, 0]])
    write_cohort(allowed / "cases", codes, [1, 2, 0, 2, -9])
    stored = ok(register(client, "cases.bed", missing="drop"), 201)
    assert (stored["n_samples"], stored["classes"]) == (3, [0, 1])
    upload = client.post("/v1/datasets", content=(allowed / "cases.bed").read_bytes())
    refused(upload, 422, "PLINK", "`source`")
    (allowed / "cases.bim").write_text("1 v0 0 1 G A\n")
    refused(register(client, "cases.bed", missing="drop"), 422, "5 samples and 1 variants")
    (allowed / "cases.fam").rename(tmp_path / "cases.fam")
    (allowed / "cases.fam").symlink_to(tmp_path / "cases.fam")
    refused(register(client, "cases.bed"), 422, "'cases.fam' is no file in the folders")


@pytest.mark.parametrize("format", ["parquet", "npy"])
def test_a_large_table_is_parsed_into_a_scratch_file(format, tmp_path):
    numbers, path = np.random.default_rng(0).integers(9, size=(100_000, 160)) / 2, tmp_path / "file"
    numbers[7, 3] = -999
    with path.open("wb") as file:
        if format == "npy":
            np.save(file, numbers)
        else:
            pq.write_table(pa.table(list(numbers.T), [f"x{at}" for at in range(160)]), file)
    options = ReadOptions(target=["1"], na_values=["-999"], missing="drop")
    tracemalloc.start()
    data = read_dataset(path, options, ReadLimits(room=Room(2**20, tmp_path))).dataset
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < numbers.nbytes / 4 and list(tmp_path.iterdir()) == [path]
    assert np.array_equal(data.X, np.delete(numbers, 7, axis=0)[:, 1:])
    with pytest.raises(OSError, match="No space"):
        read_dataset(path, options, ReadLimits(room=Room(2**20, tmp_path, 2**60)))


def test_a_dataset_above_the_memory_limit_is_fitted_from_its_bytes(reading, allowed):
    random, client = np.random.default_rng(0), reading.client
    X = random.integers(0, 3, (500, 40_000), np.int8)
    y = X[:, :3] @ [2.0, -2.0, 1.0] + random.standard_normal(len(X))
    np.savez(allowed / "calls.npz", X=X, y=y)
    stored = ok(register(client, "calls.npz"), 201)
    assert stored["size_bytes"] < 1.1 * X.size and 8 * X.size > LIMIT
    assert stored["id"] == Dataset(np.asfortranarray(X, float), y).content_id()
    blob = max(reading.data_dir.rglob("cache/*"), key=lambda path: path.stat().st_size)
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
