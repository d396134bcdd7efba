"""Naming, tagging, keeping and finding fits."""

import uuid

import pytest

from tests.app.calls import SQUARE, location, ok, refused, regression, solve, submit


def as_csv(seed):
    X, y = regression(seed, columns=4)
    lines = (",".join(map(str, [*row, value])) for row, value in zip(X, y, strict=True))
    return "\n".join(["a,b,c,d,Größe", *lines])


def listed(client, **query):
    return [fit["id"] for fit in ok(client.get("/v1/fits", params=query))["items"]]


def test_a_list_shows_what_each_fit_is_and_finds_it(client):
    def upload(**query):
        query |= {"target": "Größe"}
        return client.post("/v1/datasets", params=query, content=as_csv(9001)).json()

    assert upload(name="first.csv")["name"] == upload()["name"] == "first.csv"
    dataset = upload(name="Häuser.csv")["id"]
    assert ok(client.get(f"/v1/datasets/{dataset}"))["name"] == "Häuser.csv"
    tag = uuid.uuid4().hex
    chosen = solve(client, dataset, name="Größe, v2", tags=[tag, "cv", "cv"], cv={"folds": 3})
    plain = solve(client, dataset, l1=1, tags=[tag], keep=True)
    failed = submit(client, dataset, {"Prefer": "wait=60"}, tags=[tag], timeout_seconds=1e-6).json()
    assert failed["status"] == "failed" and "name" not in chosen["spec"]
    assert client.delete(f"/v1/datasets/{dataset}").status_code == 204

    (item,) = ok(client.get("/v1/fits", params={"name": "Größe, v2"}))["items"]
    model = chosen["result"]["model"]
    assert item == {name: chosen[name] for name in item}
    assert (item["target"], item["loss"], item["tags"]) == ("Größe", "squared", [tag, "cv"])
    assert (item["dataset_name"], item["nnz"]) == ("Häuser.csv", model["nnz"])
    assert item["held_out_error"] == chosen["result"]["cv"]["mean_error"][model["index"]]

    ids = [fit["id"] for fit in (failed, plain, chosen)]
    assert listed(client, dataset=dataset) == listed(client, dataset="Häuser.csv") == ids
    assert listed(client, tag=tag, status=["succeeded", "failed"]) == ids
    assert listed(client, tag=tag, status=["cancelled", "failed"]) == ids[:1]
    assert listed(client, tag=tag, keep=True) == ids[1:2]
    assert listed(client, tag=[tag, "cv"]) == listed(client, search="HÄUSER GRÖSSE v2") == ids[2:]
    assert listed(client, name="Größe") == []
    first = ok(client.get("/v1/fits", params={"tag": tag, "limit": 2}))
    assert (first["total"], listed(client, tag=tag, cursor=first["next_cursor"])) == (3, ids[2:])


def test_a_patch_changes_only_what_it_names(client):
    path = location(solve(client, l1=1, name="before", tags=["a"]))

    def patch(**changes):
        fit = ok(client.patch(path, json=changes))
        assert fit.items() <= ok(client.get(path)).items()
        return fit["name"], fit["tags"], fit["keep"], fit["expires_at"] is None

    assert patch() == ("before", ["a"], False, False)
    assert patch(keep=True, name="<b>'after'") == ("<b>'after'", ["a"], True, True)
    assert patch(name=None, tags=["b", "c"]) == (None, ["b", "c"], True, True)
    assert patch(keep=False, tags=None) == (None, [], False, False)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"l1": 2}', "l1: unknown field"),
        ('{"name": "two\\nlines"}', "name: must be one line"),
        ('{"tags": "one"}', "tags"),
        ('{"keep": "yes"}', "keep"),
        ("{", "JSON"),
    ],
)
def test_bad_notes_are_refused(client, body, words):
    refused(client.patch(location(solve(client, l1=1)), content=body), 422, words)


def test_an_idempotency_key_covers_the_notes(client):
    key = {"Idempotency-Key": uuid.uuid4().hex}
    fit = submit(client, SQUARE, key, l1=1, name="one").json()
    ok(client.patch(location(fit), json={"name": "renamed"}))
    assert submit(client, SQUARE, key, l1=1, name="one").json()["id"] == fit["id"]
    refused(submit(client, SQUARE, key, l1=1, name="two"), 422, "Idempotency-Key")
