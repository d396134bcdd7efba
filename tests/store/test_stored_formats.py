"""Data folders written by earlier releases, which every later one must open.

Never edit or rewrite the folder of a release. That of an unreleased format is written, as often
as `fill` grows, by

    python -m tests.store.test_stored_formats tests/store/formats/NAME
"""

import json
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet

from benchmarks.live_service import RedisServer
from ssnfit.config.settings import Settings
from ssnfit.schema.catalog import FitNotes
from ssnfit.schema.records import FitError
from ssnfit.solver.fitted.survival import at_times
from ssnfit.store.bundle import VERSION, Bundle
from ssnfit.store.dataset import Blur, Coding, Dataset
from ssnfit.store.idempotency import Idempotency
from ssnfit.store.labels import Labels
from ssnfit.store.prediction_input import Order, Rows
from ssnfit.store.service import Store
from tests.store.samples import OWNER, claim_next, make_dataset, submit
from tests.worker.in_process import drain, submit_checked

FOLDERS = sorted((Path(__file__).parent / "formats").glob("[!.]*"))
KEY = Idempotency("a key", "a fingerprint")
SECRET = "an-unnamed-key"


def observe(store):
    """All that users can read, as plain data."""
    seen = {"datasets": {}, "fits": {}, "owner": Settings(api_keys=SECRET).owner_of(SECRET)}
    for info in store.datasets.page(OWNER).items:
        data = store.datasets.load(store.datasets.get(OWNER, info.id))
        seen["datasets"][info.id] = info.model_dump(mode="json") | {"hash": data.content_id()}
        seen["datasets"][info.id]["reading"] = store.datasets.reading(
            store.datasets.get(OWNER, info.id)
        )
    for listed in store.fits.page(OWNER).items:
        fit = seen["fits"][listed.id] = store.fits.get(OWNER, listed.id).model_dump(mode="json")
        if listed.status == "succeeded":
            result = store.fits.result(OWNER, listed.id)
            read = result.target if result.model_index is None else result.point
            fit["first_row"] = read(0).model_dump(mode="json")
            rows = np.eye(result.labels.n_features)
            offset = None if result.labels.offset is None else np.ones(len(rows))
            fit["predictions"] = result.predict(rows, offset=offset).tolist()
            if (model := result.fitted()).baseline_hazard:
                fit["survival"] = at_times(model, [5, 9], "mean").predict_coded(rows).tolist()
            fit["coding"] = result.labels.coding.model_dump(mode="json")
    seen["predictions"] = {
        job.id: job.model_dump(mode="json")
        | {"file": store.predictions.open(OWNER, job.id).read().decode() if job.is_final else None}
        for job in store.predictions.page(OWNER).items
    }
    return seen | {"replayed": store.fits.replay(OWNER, KEY).id}


def assert_includes(found, expected, where="."):
    """Later releases may add fields."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_includes(found[name], value, f"{where}/{name}")
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_includes(*pair, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-12, abs=0), where
    else:
        assert found == expected, where


def test_there_is_a_stored_folder():
    assert FOLDERS


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_folder_reads_the_same_and_its_unfinished_fits_run(folder, open_store, tmp_path):
    data_dir = shutil.copytree(folder, tmp_path / "restored")
    expected = json.loads((folder / "expected.json").read_text())
    with RedisServer(data_dir / "redis") as server:
        store = open_store(redis_url=server.url, data_dir=data_dir)
        assert_includes(observe(store), expected)
        store.tasks.reconcile()
        predictions = expected.get("predictions", {})
        unfinished = [job["id"] for job in predictions.values() if job["file"] is None]
        assert drain(store) == 2 + len(unfinished)
        for job_id in unfinished:  # each repeats one that had finished
            made = store.predictions.open(OWNER, job_id).read().decode()
            (stored,) = filter(None, (job["file"] for job in predictions.values()))
            assert_includes(json.loads(made), json.loads(stored))
        for fit_id, fit in expected["fits"].items():
            if fit["finished_at"] is None:
                data = store.datasets.load(store.datasets.get(OWNER, fit["dataset"]))
                model = ElasticNet(fit["spec"]["alpha"], tol=1e-14).fit(data.X.toarray(), data.y)
                coef = store.fits.result(OWNER, fit_id).coefficients().toarray()[0]
                np.testing.assert_allclose(coef, model.coef_, atol=1e-9)


def test_only_what_the_first_release_would_misread_has_a_later_version():
    plain = make_dataset(1, 6, 3)
    blurred = replace(plain, X=Blur(np.ones(2), (6,), "wrap"))
    datasets = plain, replace(plain, offset=np.ones(6)), blurred
    stored = [Bundle.read(Labels.of(data).to_bundle().to_bytes()) for data in datasets]
    assert [bundle.version for bundle in stored] == [1, 2, 2]


def fill(store):
    names = ["age", "sex=f", "sex=m"]
    coding = Coding(categories={"sex": ["f", "m"]})
    named = make_dataset(
        1, 12, 3, weights=np.linspace(1, 2, 12), feature_names=names, coding=coding
    )
    sparse = make_dataset(2, 12, 4, density=0.5)
    several = make_dataset(3, 12, 3, targets=2, target_names=["left", "right"])
    submit_checked(
        store, named, path={"points": 3}, cv={"folds": 2}, polynomial_degree=2, lower={"age": -1.0}
    )
    submit_checked(store, several, l1=0.5, nonnegative=True)
    submit(store, sparse, idempotency=KEY, l1=0.5, l2=0.5, tikhonov="difference1")
    coding = coding.model_copy(update={"classes": ("no", "yes"), "offset": "base"})
    words = replace(named, y=np.arange(12.0) % 2, coding=coding, offset=np.linspace(-1, 1, 12))
    choices = {"cv": {"folds": 2}, "stability": {"samples": 2}, "groups": "categories"}
    submit_checked(store, words, loss="logistic", l1=[0.5, 0.1], l2=0.1, **choices)
    coding = Coding(classes=("ash", "elm", "oak"))
    classes = replace(make_dataset(4, 12, 3), y=np.arange(12.0) % 3, coding=coding)
    submit_checked(store, classes, loss="multinomial", l1=[0.5, 0.1], l2=0.1)
    coding = Coding(status="died", strata="ward", row_words={"strata": ["north", "east"]})
    labels = {"status": 1.0 * (np.arange(12) % 3 > 0), "strata": np.arange(12.0) % 2}
    times = replace(classes, y=np.arange(12.0), coding=coding, row_labels=labels)
    submit_checked(store, times, loss="cox", l1=[0.5, 0.1], l2=0.1)
    image = Dataset(Blur(np.array([[1.0, 2]]), (2, 3), "wrap"), np.arange(6.0))
    submit_checked(store, image, l2=[1, 0.1, 0.01], select={"rule": "gcv"}, fit_intercept=False)
    reading = {"format": "csv", "target": ["claims"]}
    coding = Coding(
        categories={"sex": ["m"]}, baselines={"sex": "f"}, exposure="years", fold_column="town"
    )
    claims = replace(
        named,
        X=np.asfortranarray(np.column_stack([named.X[:, 0], np.arange(12) % 2])),
        y=np.arange(12.0) % 5,
        feature_names=["age", "sex=m"],
        coding=coding,
        offset=np.log(np.linspace(0.5, 2, 12)),
        fold_groups=np.arange(12) // 3,
    )
    store.datasets.put(OWNER, claims, "Claims ü", reading)
    kept = submit_checked(store, claims, loss="poisson", l1=[1, 0.1], l2=0.1, cv={"folds": 2})
    store.fits.update(OWNER, kept, FitNotes(name="Rates", tags=["a", "b"], keep=True))
    drain(store)

    def predict():
        rows = Rows(np.tile(claims.X, (10, 1)), np.zeros(120), [f"é{row}" for row in range(120)])
        store.predictions.submit(OWNER, Order(fit=kept, id_column="who"), rows, 0)

    predict()
    drain(store)
    store.datasets.delete(OWNER, several.content_id())
    store.fits.cancel(OWNER, submit(store, sparse))
    submit(store, sparse)
    store.tasks.fail(claim_next(store)[0], FitError(code="timeout", detail="It took too long."))
    for alpha in (0.1, 0.05):
        submit(store, sparse, alpha=alpha)
    store.database.call("check_quota", owner=OWNER, quota=0, bytes=0)  # starts to count its bytes
    running, *_ = claim_next(store)
    store.database.redis.zadd("ssnfit:leases", {running.task_id: 0})
    predict()


def write_folder(folder):
    assert folder.name == str(VERSION), "only the newest format can be written"
    with tempfile.TemporaryDirectory() as work, RedisServer(Path(work) / "redis") as server:
        store = Store(Settings(redis_url=server.url, data_dir=work, s3_url=None, inline_bytes=1500))
        fill(store)
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(
            work, folder, ignore=shutil.ignore_patterns("server.*", "socket", "scratch")
        )
        (folder / "expected.json").write_text(json.dumps(observe(store), indent=1) + "\n")


if __name__ == "__main__":
    write_folder(Path(sys.argv[1]))
