"""A model of each loss, fitted to a real table, predicts and scores alike everywhere."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import ssnfit
from benchmarks.live_service import SSNFIT
from tests.app.calls import location, ok, solve
from tests.fitted.elsewhere import in_databases, in_javascript, same

# The table, how it is read, and the options of its fit.
CASES = {
    "multinomial": ("fgl", {"target": "type", "weights": "w"}, {}),
    "cox": ("veteran", {"target": "time", "status": "status", "offset": "base"}, {}),
    "gamma": ("lime", {"target": "Foliage", "weights": "w", "offset": "base"}, {}),
    "tweedie": ("fineroot", {"target": "RLD", "weights": "w", "exposure": "size"}, {"power": 1.3}),
    "huber": ("engel", {"target": "foodexp", "weights": "w", "offset": "base"}, {}),
    "quantile": ("engel", {"target": "foodexp", "weights": "w"}, {"quantile": 0.9}),
}


def harrells_concordance(rows, risk):
    time, died = rows.time.to_numpy(), rows.status.to_numpy() == 1
    is_first = (time[:, None] < time) | ((time[:, None] == time) & ~died)
    return np.mean((np.sign(risk[:, None] - risk)[died[:, None] & is_first] + 1) / 2)


def independent_scores(loss, rows, y, predicted):
    weighted = {"sample_weight": rows.get("w")}
    if loss == "cox":
        return {"concordance": harrells_concordance(rows, predicted)}
    if loss == "multinomial":
        likeliest = np.unique(y)[predicted.argmax(axis=1)]
        return {
            "mean_deviance": 2 * metrics.log_loss(y, predicted, **weighted),
            "auc": metrics.roc_auc_score(y, predicted, multi_class="ovr", **weighted),
            "error_rate": metrics.zero_one_loss(y, likeliest, **weighted),
            "confusion": metrics.confusion_matrix(y, likeliest, **weighted),
        }
    scores = {
        "rmse": metrics.root_mean_squared_error(y, predicted, **weighted),
        "mae": metrics.mean_absolute_error(y, predicted, **weighted),
        "r_squared": metrics.r2_score(y, predicted, **weighted),
    }
    if power := {"gamma": 2, "tweedie": 1.3}.get(loss):
        scores["mean_deviance"] = metrics.mean_tweedie_deviance(
            y, predicted, power=power, **weighted
        )
    if loss == "quantile":
        scores["coverage"] = np.average(y <= predicted, weights=rows.w)
    return scores


@pytest.mark.parametrize("loss", CASES)
def test_every_place_agrees(service, data_dir, tmp_path, loss):
    (name, roles, options), client, rng = CASES[loss], service.client, np.random.default_rng(0)
    table = pd.read_csv(data_dir / f"{name}.csv").drop(columns="rownames", errors="ignore")
    more = dict(zip(["w", "base", "size"], rng.uniform(0.5, 1.5, (3, len(table))), strict=True))
    table = table.assign(**{key: each for key, each in more.items() if key in roles.values()})
    train, rest = table[table.index % 3 > 0], table[::3]
    rest.to_csv(tmp_path / "rest.csv", index=False)
    rows = (tmp_path / "rest.csv").read_bytes()
    options = options | {"loss": loss, "standardize": True, "cv": {}, "path": {"points": 8}}

    upload = client.post("/v1/datasets", params=roles, content=train.to_csv(index=False))
    url = location(solve(client, ok(upload, 201)["id"], **options))
    expected = np.array(ok(client.post(f"{url}/predict", content=rows))["predictions"])
    score = ok(client.post(f"{url}/score", content=rows))
    (tmp_path / "model.json").write_bytes(client.get(f"{url}/model").content)
    model = ssnfit.load_model(tmp_path / "model.json")

    target, *others = roles.items()
    own = ssnfit.fit(train, target[1], **dict(others), **options)
    assert own.converged and own.nnz
    np.testing.assert_allclose(own.predict(rest), expected, rtol=1e-6)
    same(model.predict(rest), expected)
    same(in_javascript(tmp_path / "model.json", rest, tmp_path), expected)
    for selected in in_databases(client.get(f"{url}/model?format=sql").text, rest):
        same(
            selected.filter(like="probability_") if model.classes else selected.prediction, expected
        )
    printed = subprocess.check_output([*SSNFIT, "predict", "model.json", "rest.csv"], cwd=tmp_path)
    same(pd.read_csv(io.BytesIO(printed)).select_dtypes(float).squeeze(), expected)
    for figure, value in independent_scores(loss, rest, rest[target[1]], expected).items():
        same(score[figure], value)
        same(model.score(rest)[figure], value)
