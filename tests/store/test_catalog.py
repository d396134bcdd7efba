"""Kept fits, and the lists of fits that earlier releases stored."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.live_service import RedisServer
from ssnfit.schema.catalog import FitFilter, FitNotes
from ssnfit.store import fit_search
from ssnfit.store.errors import NotFound
from tests.store.samples import OWNER, blob_files, submit

AT_ONCE = {"fit_retention_days": 1e-12, "dataset_retention_days": 1e-12, "blob_grace_seconds": 0}


def test_a_fit_of_the_first_release_is_listed_and_kept_with_all_that_it_needs(open_store, tmp_path):
    data_dir = shutil.copytree(Path(__file__).parent / "formats" / "1", tmp_path / "restored")
    fits = json.loads((data_dir / "expected.json").read_text())["fits"].values()
    fit = next(fit for fit in fits if fit["spec"]["cv"])
    with RedisServer(data_dir / "redis") as server:
        store = open_store(redis_url=server.url, data_dir=data_dir, **AT_ONCE)
        listed = next(item for item in store.fits.page(OWNER).items if item.id == fit["id"])
        errors, model = fit["result"]["cv"]["mean_error"], fit["result"]["model"]
        assert (listed.loss, listed.held_out_error) == ("squared", errors[model["index"]])
        medians = np.median(store.datasets.load(store.datasets.get(OWNER, fit["dataset"])).X, 0)

        store.fits.update(OWNER, fit["id"], FitNotes(keep=True))
        for other in fits:
            store.fits.cancel(OWNER, other["id"])
        store.database.redis.zadd("ssnfit:fits_finished", {fit["id"]: 0})  # as that release might
        store.tidy()
        assert [item.id for item in store.fits.page(OWNER).items] == [fit["id"]]
        assert store.datasets.page(OWNER).total == 0
        result = store.fits.result(OWNER, fit["id"])
        np.testing.assert_allclose(result.predict(np.eye(3)), fit["predictions"], rtol=1e-12)
        assert result.labels.medians().tolist() == medians.tolist()
        assert store.fits.dataset(OWNER, fit["id"]).labels_blob in blob_files(store)

        store.fits.update(OWNER, fit["id"], FitNotes(keep=False))
        store.tidy()
        assert store.fits.page(OWNER).total == 0


def test_retention_starts_again_when_a_fit_is_no_longer_kept(store):
    fit_id = submit(store)
    store.fits.update(OWNER, fit_id, FitNotes(keep=True))
    store.fits.cancel(OWNER, fit_id)
    store.database.redis.hset(f"ssnfit:fit:{fit_id}", "finished_at", 1000)
    released = store.fits.update(OWNER, fit_id, FitNotes(keep=False))
    store.tidy()
    assert (store.fits.summary(OWNER, fit_id).expires_at - released.created_at).days == 30


def test_a_search_crosses_batches_but_not_owners(store, monkeypatch):
    monkeypatch.setattr(fit_search, "_BATCH", 2)
    ids = {owner: [submit(store, owner=owner) for _ in range(5)] for owner in ("ann", "bob")}
    found = store.fits.page("ann", wanted=FitFilter(search="squared"))
    assert [fit.id for fit in found.items] == ids["ann"][::-1]
    assert store.fits.page("ann", wanted=FitFilter(search=ids["bob"][0])).total == 0
    with pytest.raises(NotFound):
        store.fits.update("ann", ids["bob"][0], FitNotes(name="mine"))
