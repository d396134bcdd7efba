"""A model's whole way, on real loans: fitted, scored, kept, found, exported and used alone."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import ssnfit
from benchmarks.live_service import SSNFIT, Service, wait_for
from tests.app.calls import location, ok, solve
from tests.fitted.elsewhere import in_databases, in_javascript, same

SETTINGS = {"threads": 1, "shutdown_seconds": 0}
EXPIRED = {"fit_retention_days": 1e-9, "dataset_retention_days": 1e-9, "blob_grace_seconds": 1}


def test_a_kept_model_outlives_its_retention_and_then_the_service(data_dir, tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    loans = pd.read_csv(data_dir / "credit.csv").drop(columns="rownames", errors="ignore")
    train, rest = loans[:3000], loans[3000:]
    assert train.isna().any(axis=None) and rest.isna().any(axis=None)
    rest.to_csv(folder / "rest.csv", index=False)
    rows = (folder / "rest.csv").read_bytes()

    with Service(folder, **SETTINGS) as service:
        client, reading = service.client, {"target": "Status", "missing": "fill"}
        upload = client.post("/v1/datasets", params=reading, content=train.to_csv(index=False))
        dataset = ok(upload, 201)["id"]
        url = location(solve(client, dataset, loss="logistic", standardize=True, cv={"folds": 3}))
        other = location(solve(client, l1=1))
        expected = np.array(ok(client.post(f"{url}/predict", content=rows))["predictions"])
        score = ok(client.post(f"{url}/score", content=rows))
        same(score["auc"], metrics.roc_auc_score(rest.Status, expected))
        assert score["auc"] > 0.8 and score["n_samples"] == len(rest)
        ok(client.patch(url, json={"name": "Loans, 'final'", "keep": True}))

    with Service(folder, **SETTINGS, **EXPIRED) as service:
        client = service.client
        wait_for(lambda: client.get(other).status_code == 404)
        wait_for(lambda: client.get(f"/v1/datasets/{dataset}").status_code == 404)
        (found,) = ok(client.get("/v1/fits", params={"name": "Loans, 'final'"}))["items"]
        (folder / "model.json").write_bytes(client.get(f"{location(found)}/model").content)
        sql = client.get(f"{location(found)}/model?format=sql").text
        assert ok(client.post(f"{location(found)}/score", content=rows)) == score

    model = ssnfit.load_model(folder / "model.json")
    with pytest.warns(UserWarning, match="Filled"):
        same(model.predict(rest), expected)
        same(model.score(rest).deviance, score["deviance"])
    command = [*SSNFIT, "predict", "model.json", "rest.csv", "-o", "predicted.csv"]
    subprocess.run(command, cwd=folder, check=True)
    same(pd.read_csv(folder / "predicted.csv").Status, expected)
    for selected in in_databases(sql, rest):
        same(selected.prediction, expected)
    same(in_javascript(folder / "model.json", rest, folder), expected)
