"""The fits of every earlier release can be exported, and predict what they did then."""

import json
import shutil

import numpy as np
import pytest

import ssnfit
from benchmarks.live_service import RedisServer
from tests.fitted.elsewhere import same
from tests.store.samples import OWNER
from tests.store.test_stored_formats import FOLDERS


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_fit_is_exported(folder, open_store, tmp_path):
    data_dir = shutil.copytree(folder, tmp_path / "restored")
    fits = json.loads((folder / "expected.json").read_text())["fits"]
    succeeded = {name: fit for name, fit in fits.items() if fit["status"] == "succeeded"}
    assert succeeded
    with RedisServer(data_dir / "redis") as server:
        store = open_store(redis_url=server.url, data_dir=data_dir)
        for fit_id, fit in succeeded.items():
            store.fits.result(OWNER, fit_id).fitted().save(tmp_path / "model.json")
            model = ssnfit.load_model(tmp_path / "model.json")
            rows, offset = np.eye(model.n_inputs), np.ones(model.n_inputs)
            has_offset = model.coding.offset or model.coding.exposure
            same(model.predict_coded(rows, offset if has_offset else None), fit["predictions"])
