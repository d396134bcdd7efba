"""The medians that a dataset's labels carry, and fits from before they did."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from benchmarks.live_service import RedisServer
from ssnfit.app.intake import Predict
from ssnfit.app.predictions import PredictQuery
from ssnfit.app.problems import Refusal
from ssnfit.store import medians
from ssnfit.store.bundle import Bundle
from ssnfit.store.labels import Labels
from tests.store.samples import OWNER

HERE = Path(__file__).parent


@pytest.mark.parametrize("rows", [1, 2, 7, 10])
def test_medians_agree_with_numpy(monkeypatch, rows):
    monkeypatch.setattr(medians, "_BLOCK", 25)
    rng = np.random.default_rng(rows)
    X = rng.normal(1, size=(rows, 40)) * (rng.random((rows, 40)) < np.linspace(0, 1, 40))
    for layout in (np.asfortranarray(X), sparse.csc_array(X)):
        assert medians.column_medians(layout).tolist() == np.median(X, axis=0).tolist()


def test_stored_labels_give_their_medians():
    """The blob was written for X = [[1, 0, 5], [2, 0, -7]]. Never rewrite it."""
    labels = Labels.from_bundle(Bundle.read((HERE / "labels-with-medians.blob").read_bytes()))
    assert labels.medians().tolist() == [1.5, 0, -1]


def test_a_fit_without_medians_takes_them_from_its_dataset(open_store, tmp_path):
    data_dir = shutil.copytree(HERE / "formats" / "1", tmp_path / "restored")
    fits = json.loads((data_dir / "expected.json").read_text())["fits"].values()
    fit = next(fit for fit in fits if fit["spec"]["cv"])
    with RedisServer(data_dir / "redis") as server:
        store = open_store(redis_url=server.url, data_dir=data_dir)
        data = store.datasets.load(store.datasets.get(OWNER, fit["dataset"]))
        task = Predict(owner=OWNER, fit_id=fit["id"], options=PredictQuery(missing="fill", point=2))

        def predict(age):
            body = json.dumps({"age": age, "sex": "f"}).encode()
            return json.loads(task.perform(store, body).body)["predictions"]

        assert predict(None) == predict(np.median(data.X[:, 0])) != predict(0)
        store.datasets.delete(OWNER, fit["dataset"])
        with pytest.raises(Refusal, match="Upload the fitted data again"):
            predict(None)
