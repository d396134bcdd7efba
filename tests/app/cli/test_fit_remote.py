import json
import socket
import time
from functools import partial
from types import SimpleNamespace

import httpx
import pytest

import ssnfit
from ssnfit.app.cli import fit_remote

SAMPLE = "examples/sample.csv"


@pytest.fixture
def intercept(monkeypatch):
    """Puts `handle(request, forward)` between the command and the real service."""
    monkeypatch.setattr(fit_remote, "time", SimpleNamespace(monotonic=time.monotonic, sleep=float))
    with httpx.HTTPTransport() as real:

        def install(handle):
            transport = httpx.MockTransport(lambda request: handle(request, real.handle_request))
            monkeypatch.setattr(httpx, "Client", partial(httpx.Client, transport=transport))

        yield install


def test_the_service_gives_the_same_model(fit, service):
    flags = [SAMPLE, "--drop", "pulse", "--drop", "bmi", "--header", "--rule", "1se", "--json"]
    here, there = fit(*flags).json, fit(*flags, "--url", service.url).json
    for field in ("dataset", "data", "spec"):
        assert there[field] == here[field]
    coef = here["result"]["model"]["coef"]
    assert there["result"]["model"]["coef"] == coef | {"values": pytest.approx(coef["values"])}
    assert service.client.get(f"/v1/fits/{there['id']}").json()["result"] == there["result"]


def test_the_service_saves_the_same_model(fit, service, square, tmp_path):
    for where in [], ["--url", service.url]:
        saved = tmp_path / f"model{len(where)}.json"
        assert fit(square, "--alpha", 1, "--save", saved, *where).status == 0
        assert ssnfit.load_model(saved).predict([[1, 0]]) == pytest.approx([10 + 5 / 3])


def test_the_table_points_to_the_report(fit, service, square, monkeypatch):
    monkeypatch.setenv("SSNFIT_URL", service.url + "/")
    run = fit(square, "--alpha", 1)
    assert "1.66667" in run.out
    assert service.client.get(run.out.split()[-1]).status_code == 200


def test_all_pages_of_targets_are_fetched(fit, service, tmp_path):
    count = 1200
    data = {"X": [[1], [-1]], "y": [list(range(1, count + 1)), list(range(-1, -count - 1, -1))]}
    (tmp_path / "many.json").write_text(json.dumps(data))
    targets = fit(tmp_path / "many.json", "--l2", 2, "--url", service.url, "--json").json["targets"]
    slopes = [target["coef"]["values"][0] for target in targets]
    assert slopes == pytest.approx([t / 2 for t in range(1, count + 1)])


def test_the_services_refusals_exit_with_2(fit, service):
    run = fit(SAMPLE, "--target", "agee", "--url", service.url)
    assert (run.status, "--target names 'agee'" in run.err) == (2, True)
    assert fit(SAMPLE, "--l1=-1", "--url", service.url).status == 2


def test_api_keys(fit, start_service, square, monkeypatch):
    arguments = [square, "--alpha", 1, "--url", start_service(api_keys="a-long-secret").url]
    run = fit(*arguments)
    assert (run.status, "--api-key" in run.err) == (2, True)
    monkeypatch.setenv("SSNFIT_API_KEY", "a-long-secret")
    assert fit(*arguments).status == 0
    assert fit(*arguments, "--api-key", "another-secret").status == 2


def test_no_service_exits_with_1(fit, square):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        run = fit(square, "--url", f"127.0.0.1:{reserved.getsockname()[1]}")
    assert (run.status, "No answer from" in run.err) == (1, True)


def test_a_lost_answer_does_not_make_a_second_fit(fit, service, square, intercept):
    accepted = []

    def lose_the_first(request, forward):
        response = forward(request)
        if request.url.path == "/v1/fits":
            accepted.append(json.loads(response.read())["id"])
            if len(accepted) == 1:
                raise httpx.ReadError("connection reset")
            if len(accepted) == 2:
                return httpx.Response(503, headers={"Retry-After": "1"})
        return response

    intercept(lose_the_first)
    assert accepted == [fit(square, "--alpha", 1, "--url", service.url, "--json").json["id"]] * 3


def test_an_interrupt_cancels_the_fit(fit, service, square, intercept):
    posts = []

    def interrupt_the_poll(request, forward):
        if request.method == "GET":
            raise KeyboardInterrupt
        response = forward(request)
        body = json.loads(response.read())
        posts.append((request.url.path, body.get("id")))
        return httpx.Response(response.status_code, json=body | {"status": "queued"})

    intercept(interrupt_the_poll)
    assert fit(square, "--alpha", 1, "--url", service.url).status == 130
    assert posts[2][0] == f"/v1/fits/{posts[1][1]}/cancel"
