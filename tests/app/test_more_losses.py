"""Many classes and survival times, from a file to a report, against the library's own answers."""

import io

import numpy as np
import pandas as pd
import pytest

import ssnfit
from tests.app.calls import location, ok, refused, solve, submit

RNG = np.random.default_rng(77)
ROWS = pd.DataFrame(RNG.standard_normal((80, 3)), columns=["u", "v", "w"])
KINDS = np.array(["ash", "elm", "oak"])[(ROWS.to_numpy() + RNG.gumbel(size=(80, 3))).argmax(1)]
TREES = ROWS.assign(kind=KINDS)
PATIENTS = ROWS.assign(
    days=np.ceil(9 * RNG.exponential(np.exp(ROWS.u))),
    outcome=RNG.choice(["relapse", "well"], 80),
    ward=RNG.choice(["north", "east"], 80),
)
CHOSEN = {"cv": {"folds": 3}, "path": {"points": 6}}


def send(client, address, table, **query):
    headers = {"Content-Type": "text/csv"}
    return client.post(address, params=query, content=table.to_csv(index=False), headers=headers)


def upload(client, table, **query):
    response = send(client, "/v1/datasets", table, **query)
    assert response.status_code in (200, 201), response.text
    return response.json()["id"]


def test_many_classes(client):
    dataset, options = upload(client, TREES, target="kind"), {"class_weight": {"elm": 2}, **CHOSEN}
    refused(submit(client, dataset), 422, "3 words", "loss=multinomial")
    refused(submit(client, dataset, loss="softmax"), 422, "here that is called multinomial")
    refused(submit(client, dataset, loss="multinomial", class_weight={"fir": 2}), 422, "'fir'")
    fit = solve(client, dataset, loss="multinomial", stability={"samples": 3}, **options)
    own, model = ssnfit.fit(TREES, "kind", loss="multinomial", **options), fit["result"]["model"]
    assert (fit["result"]["classes"], fit["result"]["event"]) == (["ash", "elm", "oak"], None)
    coef = np.zeros((3, 3))
    coef[model["coef"]["classes"], model["coef"]["indices"]] = model["coef"]["values"]
    np.testing.assert_allclose(np.c_[coef, model["intercepts"]], np.c_[own.coef, own.intercept])
    chances = ok(send(client, f"{location(fit)}/predict", ROWS))["predictions"]
    np.testing.assert_allclose(chances, own.predict(ROWS))
    scores = ok(send(client, f"{location(fit)}/score", TREES))
    assert scores["confusion"] == own.score(TREES).confusion
    listed = pd.read_csv(io.StringIO(client.get(f"{location(fit)}/coefficients?format=csv").text))
    of_elm = listed[(listed.point == model["index"]) & (listed["class"] == "elm")]
    np.testing.assert_allclose(of_elm.coefficient, [own.intercept[1], *coef[1][coef[1] != 0]])
    report = client.get(f"{location(fit)}/report").text
    assert all(part in report for part in ("Confusion matrix", "Coefficient paths of oak", "ROC"))
    again = solve(
        client, dataset, loss="multinomial", l1=model["l1"], l2=model["l2"], class_weight={"elm": 2}
    )
    assert again["result"]["model"]["warm_start"] == "cache"


def test_survival_times(client):
    roles, options = {"status": "outcome", "strata": "ward"}, {"event": "relapse", **CHOSEN}
    dataset = upload(client, PATIENTS, target="days", **roles)
    refused(submit(client, dataset, loss="cox"), 422, "'relapse'", "event")
    refused(submit(client, dataset), 422, "cox loss")
    fit = solve(client, dataset, loss="cox", **options)
    own = ssnfit.fit(PATIENTS, "days", loss="cox", **roles, **options)
    alive = ok(send(client, f"{location(fit)}/predict", PATIENTS, times=[3, 8]))["predictions"]
    in_own_ward = np.reshape(alive, (80, 2, 2))[np.arange(80), 1 * (PATIENTS.ward == "north")]
    np.testing.assert_allclose(in_own_ward, own.predict(PATIENTS, times=[3, 8]))
    concordance = pytest.approx(own.score(PATIENTS).concordance)
    assert ok(send(client, f"{location(fit)}/score", PATIENTS))["concordance"] == concordance
    stored = client.post(f"{location(fit)}/score", json={"dataset": dataset})
    assert ok(stored)["concordance"] == concordance
    report = client.get(f"{location(fit)}/report").text
    assert all(part in report for part in ("Hazard ratio", "Survival curves", "Concordance"))


def test_a_named_event_and_a_default_delta(client):
    table = TREES.assign(kind=np.where(KINDS == "ash", "case", "control"))
    fit = solve(client, upload(client, table, target="kind"), loss="logistic", event="case", l1=1)
    own = ssnfit.fit(table, "kind", loss="logistic", event="case", l1=1)
    assert fit["result"]["event"] == "case"
    assert ok(send(client, f"{location(fit)}/score", table))["auc"] == own.score(table).auc > 0.6
    assert f"AUC {own.score(table).auc:.3g}" in client.get(f"{location(fit)}/report").text
    robust = solve(client, upload(client, ROWS, target="u"), loss="huber", l1=1)
    delta = ssnfit.fit(ROWS, "u", loss="huber", l1=1).delta
    assert robust["result"]["model"]["delta"] == pytest.approx(delta)
