import httpx
import pytest

from ssnfit.app.problems import Refusal
from ssnfit.app.site_guard import SiteGuard
from ssnfit.config.settings import Settings
from tests.app.calls import SQUARE, ok, refused, submit

ALICE, BOB = ({"Authorization": f"Bearer {name}-secret"} for name in ("alice", "bobby"))


@pytest.fixture(scope="module")
def keyed(start_api):
    return start_api(api_keys="alice:alice-secret,bobby-secret")


def operations(client, prefixes):
    return [
        (method, path)
        for path, methods in ok(client.get("/openapi.json"))["paths"].items()
        for method in methods
        if path.startswith(prefixes)
    ]


@pytest.mark.parametrize(
    "header",
    [
        None,
        "Bearer wrong-secret",
        "Bearer alice:alice-secret",
        "Basic alice-secret",
        b"Bearer \xe9",
    ],
)
def test_every_route_with_data_needs_a_key(keyed, header):
    guarded = operations(keyed.client, ("/v1", "/metrics"))
    assert len(guarded) >= 16
    for method, path in guarded:
        url = path.format(fit_id="a", dataset_id="a", prediction_id="a", index=0, table="points")
        headers = {"Authorization": header} if header else {}
        response = keyed.client.request(method, url, headers=headers)
        refused(response, 401, "Bearer")
        assert response.headers["www-authenticate"] == "Bearer"


def test_probes_need_no_key(keyed):
    ok(keyed.client.get("/healthz"))
    refused(keyed.client.get("/readyz"), 503, "worker")


def test_each_key_sees_only_its_own(keyed):
    client, same_key = keyed.client, {"Idempotency-Key": "1"}
    fit = ok(submit(client, headers=ALICE | same_key), 202)
    for method, path in operations(client, ("/v1/fits/", "/v1/datasets/")):
        url = path.format(fit_id=fit["id"], dataset_id=fit["dataset"], index=0, table="points")
        query = {"of": "l2"} if path.endswith("/map") else None
        refused(client.request(method, url, headers=BOB, params=query), 404)
    refused(submit(client, fit["dataset"], BOB), 404)
    for url in ("/v1/fits", "/v1/datasets"):
        assert [ok(client.get(url, headers=key))["total"] for key in (ALICE, BOB)] == [1, 0]

    # A 200 would tell Bob that someone else has this data.
    ok(client.post("/v1/datasets", json=SQUARE, headers=BOB), 201)
    assert ok(submit(client, headers=BOB | same_key), 202)["id"] != fit["id"]
    client.delete(f"/v1/datasets/{fit['dataset']}", headers=BOB)
    ok(client.get(f"/v1/datasets/{fit['dataset']}", headers=ALICE))
    assert "-secret" not in keyed.command.output()


def test_a_keyed_service_answers_to_any_name(keyed):
    ok(keyed.client.get("/v1/fits", headers=ALICE | {"Host": "fits.example"}))


def test_a_keyless_service_refuses_other_sites(service):
    client, port = service.client, httpx.URL(service.url).port
    refused(submit(client, headers={"Origin": "https://other.example"}), 403, "Origin")
    rebound = {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"}
    refused(client.get("/v1/fits", headers=rebound), 403, "SSNFIT_ALLOWED_HOSTS")
    ok(client.get("/v1/fits", headers={"Origin": service.url}))


@pytest.mark.parametrize(
    ("settings", "host", "origin", "passes"),
    [
        ({}, "localhost:8000", "http://localhost:8000", True),
        ({}, "LOCALHOST", None, True),
        ({}, "[::1]:8000", "http://[::1]:8000", True),
        ({}, "localhost:8000", "http://localhost:3000", False),
        ({}, "localhost:8000", "null", False),
        ({}, "", "null", False),
        ({}, None, "null", False),
        ({}, "localhost.other.example", None, False),
        ({}, "127.0.0.1.other.example", None, False),
        ({}, "[bad", None, False),
        ({}, "192.0.2.7", None, False),
        ({"allow_keyless": True}, "192.0.2.7:8000", None, True),
        ({"allow_keyless": True}, "other.example", None, False),
        ({"allowed_hosts": "Fits.example"}, "fits.example:8000", None, True),
        ({"allowed_hosts": "fits.example"}, "127.0.0.1:8000", "https://fits.example", True),
        ({"allowed_hosts": "fits.example"}, "fits.example", "https://other.example", False),
    ],
)
def test_which_headers_the_guard_passes(settings, host, origin, passes):
    guard = SiteGuard(Settings(api_keys=(), **settings))
    if passes:
        guard.check(host, origin)
    else:
        with pytest.raises(Refusal):
            guard.check(host, origin)
