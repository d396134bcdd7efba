"""A fit's model through HTTP: exported, scored, and predicting in every format."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import ssnfit
from tests.app.calls import location, ok, refused, solve, upload
from tests.fitted.elsewhere import CITIES, CITY, in_databases, people, same

pytestmark = pytest.mark.filterwarnings("ignore:Filled")
FILL = {"missing": "fill"}


def loans(seed, **options):
    frame, eta, rng = people(seed, **options)
    repaid = np.where(eta > rng.logistic(size=len(eta)), "yes", "=no")
    return frame.assign(repaid=repaid, w=rng.uniform(1, 2, len(eta)), base=eta / 4)


def stored(client, frame, **options):
    roles = {"target": "repaid", "weights": "w", "offset": "base"}
    return client.post(
        "/v1/datasets", params=roles | options, content=frame.to_csv(index=False)
    ).json()["id"]


def exported(client, url, folder, **query):
    (folder / "model.json").write_bytes(client.get(f"{url}/model", params=query).content)
    return ssnfit.load_model(folder / "model.json")


@pytest.fixture(scope="module")
def url(client):
    dataset = stored(client, loans(21), **FILL)
    return location(solve(client, dataset, loss="logistic", l1=[3, 0.3], l2=0.1))


def test_each_export_of_a_point_predicts_as_the_service_does(client, url, tmp_path):
    new = loans(22)
    rows = {"params": {"point": 0, **FILL}, "content": new.to_csv(index=False)}
    expected = ok(client.post(f"{url}/predict", **rows))["predictions"]
    model = exported(client, url, tmp_path, point=0)
    same(model.predict(new, **FILL), expected)
    assert (model.certificate["l1"], model.spec["l1"]) == (3, [3, 0.3])
    for found in in_databases(client.get(f"{url}/model?format=sql&point=0").text, new):
        same(found.prediction, expected)
    point = ok(client.get(f"{url}/points/0"))
    table = pd.read_csv(io.StringIO(client.get(f"{url}/model?format=csv&point=0").text))
    assert table.name.tolist() == ["(intercept)", *point["coef"]["names"]]
    same(table.coefficient, [point["intercept"], *point["coef"]["values"]])
    refused(client.get(f"{url}/model?point=2"), 404, "no point 2")


def test_types_and_formats(client, url):
    new = loans(23).assign(id=[f"{at:03}" for at in range(120)])

    def predict(accept="*/*", **query):
        query |= {"id_column": "auto", **FILL}
        body = new.to_csv(index=False)
        return client.post(f"{url}/predict", params=query, content=body, headers={"Accept": accept})

    mean = np.array(ok(predict())["predictions"])
    same(1 / (1 + np.exp(-np.array(ok(predict(type="link"))["predictions"]))), mean)
    assert ok(predict(type="class"))["predictions"] == np.where(mean > 0.5, "yes", "=no").tolist()
    reply = predict("application/json;q=0.5, text/csv", type="class")
    assert set(pd.read_csv(io.StringIO(reply.text)).repaid) == {"yes", "'=no"}
    assert json.loads(reply.headers["Ssnfit-Warnings"]) == ok(predict())["warnings"] != []
    table = pd.read_parquet(io.BytesIO(predict("text/csv", output_format="parquet").content))
    assert table.to_dict("list") == {"id": new.id.tolist(), "repaid": mean.tolist()}


def test_every_way_to_send_rows_gets_scikit_learns_scores(client, url):
    # One city and no gaps: as a dataset, it has other indicators than the model.
    new = loans(24, gaps=False).replace(CITIES[:2], CITIES[2])
    records = new.to_dict("records")
    p = ok(client.post(f"{url}/predict", json=records))["predictions"]
    dataset = {"dataset": stored(client, new)}
    same(ok(client.post(f"{url}/predict", json=dataset))["predictions"], p)
    apart = {"X": new.drop(columns=["repaid", "w"]).to_dict("records")}
    for body in (
        {"content": new.to_csv(index=False)},
        {"content": new.rename(columns={"repaid": "t"}).to_parquet(), "params": {"target": "t"}},
        {"json": records},
        {"json": apart | {"y": new.repaid.tolist(), "weights": new.w.tolist()}},
        {"json": dataset},
    ):
        score = ok(client.post(f"{url}/score", **body))
        same(score["auc"], metrics.roc_auc_score(new.repaid, p, sample_weight=new.w))
        loss = metrics.log_loss(new.repaid, p, sample_weight=new.w, normalize=False)
        same(score["deviance"], 2 * loss)
        assert score["n_samples"] == 120 and "rmse" not in score
    assert refused(client.post(f"{url}/score", json=apart), 422, "repaid")["parameter"] == "target"
    refused(client.post(f"{url}/score", json=apart | {"y": ["yes"]}), 422, "120 rows")
    refused(client.post(f"{url}/score", json=[records[0] | {"repaid": "late"}]), 422, "'late'")
    refused(client.post(f"{url}/score", json={"dataset": "0" * 32}), 404, "no dataset")
    unseen = {"dataset": stored(client, new.replace(CITIES[3], "Lima"))}
    refused(client.post(f"{url}/predict", json=unseen), 422, "'Lima'", CITY)
    ok(client.post(f"{url}/predict", json=unseen | FILL))


def test_rows_with_gaps_are_filled_refused_or_left_out(client, url):
    new = loans(27)
    new.loc[0, "repaid"] = None

    def score(rows, **query):
        return client.post(f"{url}/score", params=query, content=rows.to_csv(index=False))

    assert ok(score(new))["n_samples"] == 119
    refused(score(new, missing="refuse"), 422, "missing")
    dropped, complete = ok(score(new, missing="drop")), ok(score(new.dropna()))
    (warning,) = dropped["warnings"]
    assert dropped | {"warnings": []} == complete and f"{120 - len(new.dropna())} of 120" in warning


def test_a_dataset_that_was_filled_with_other_medians_says_so(client, url):
    reply = ok(client.post(f"{url}/score", json={"dataset": stored(client, loans(25), **FILL)}))
    assert "'age' were filled at its upload" in reply["warnings"][0]


def test_several_targets_are_scored_exported_and_paged_by_size(client, tmp_path):
    rng = np.random.default_rng(26)
    X, Y = rng.normal(size=(5, 3000)).round(2), rng.normal(size=(5, 50))
    dataset = upload(client, X, Y)
    url = location(solve(client, dataset, l1=0, l2=1000))
    first = ok(client.get(f"{url}/targets?limit=1000"))
    rest = ok(client.get(f"{url}/targets", params={"limit": 1000, "cursor": first["next_cursor"]}))
    assert [target["index"] for target in first["items"] + rest["items"]] == list(range(50))
    assert len(first["items"]) == 33 and rest["next_cursor"] is None

    predicted = exported(client, url, tmp_path).predict(X)
    same(exported(client, url, tmp_path, target_index=7).predict(X), predicted[:, 7])
    score = ok(client.post(f"{url}/score", json={"dataset": dataset}))
    each = metrics.r2_score(Y, predicted, multioutput="raw_values")
    same([target["r_squared"] for target in score["targets"]], each)
    one = ok(client.post(f"{url}/score?target_index=7", json={"dataset": dataset}))
    same(one["r_squared"], each[7])
    refused(client.get(f"{url}/model?format=sql"), 422, "target_index")
    refused(client.post(f"{url}/predict?type=class", json=X.tolist()), 422, "no class")
