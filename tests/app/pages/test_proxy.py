"""The service behind the nginx of docs/operations.md, with TLS and a path prefix."""

import contextlib
import os
import shutil
import ssl
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.live_service import Command, free_port, wait_for
from tests.app.calls import SQUARE, WAIT, as_npz, ok, read_events, refused, submit
from tests.app.pages.fits import KEY, LONG_FIT, SAMPLE, fit_sample
from tests.certificate import make_certificate
from tests.manual import printed

AROUND = """
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path other; uwsgi_temp_path other; scgi_temp_path other;
    include site.conf;
}
"""


@pytest.fixture(scope="module")
def proxy(keyed_service, tmp_path_factory):
    nginx = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    if nginx is None:
        pytest.skip("nginx is not installed")
    folder, port, site = tmp_path_factory.mktemp("nginx"), free_port(), printed("nginx")
    certificate, key = make_certificate(folder)
    for example, ours in {
        "127.0.0.1:8000": keyed_service.url.removeprefix("http://"),
        "listen 443": f"listen 127.0.0.1:{port}",
        "/etc/ssl/ssnfit.crt": certificate,
        "/etc/ssl/ssnfit.key": key,
    }.items():
        assert example in site
        site = site.replace(example, str(ours))
    (folder / "site.conf").write_text(site)
    (folder / "nginx.conf").write_text(AROUND)
    url = f"https://127.0.0.1:{port}/ssnfit"
    with (
        Command(["-p", str(folder), "-c", "nginx.conf", "-e", "stderr"], folder, {}, [nginx]),
        httpx.Client(
            base_url=url,
            headers=keyed_service.client.headers,
            verify=ssl.create_default_context(cafile=certificate),
            timeout=120,
            trust_env=False,
        ) as client,
    ):

        def answers():
            with contextlib.suppress(httpx.ConnectError):
                return client.get("/healthz")

        wait_for(answers)
        yield SimpleNamespace(url=url, client=client)


def test_locations_and_redirects_keep_the_scheme_and_the_prefix(proxy):
    client = proxy.client
    large = as_npz(X=np.ones((400, 400)), y=np.ones(400))  # past nginx's default limit
    for made in (submit(client, SQUARE, WAIT, l1=1), client.post("/v1/datasets", content=large)):
        found = client.get(made.url.join(made.headers["Location"]))
        assert ok(found)["id"] == made.json()["id"]
    redirected = client.get("/v1/fits/?limit=1", follow_redirects=True)
    assert (redirected.url, len(ok(redirected)["items"])) == (f"{proxy.url}/v1/fits?limit=1", 1)
    refused(client.get("/nothing"), 404, "/ssnfit/docs")
    assert client.put("/v1/fits").headers["Allow"] == "GET, POST"


def test_events_are_not_held_back(proxy):
    path = f"/v1/fits/{fit_sample(proxy, wait=0, **LONG_FIT)['id']}"
    with proxy.client.stream("GET", f"{path}/events") as stream:
        events = read_events(stream)
        assert next(events)[0] == "progress"
        proxy.client.delete(path)
        assert [name for name, _ in events][-1] == "deleted"


def test_the_form_leads_to_a_report_and_a_download(proxy, open_page):
    page = open_page(proxy, f"{proxy.url}/", ignore_https_errors=True)
    page.get_by_label("API key").fill(KEY)
    page.locator("#file").set_input_files(SAMPLE)
    page.get_by_role("button", name="Fit the model").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Coefficients as CSV").click()
    assert b"salt_g" in download.value.path().read_bytes()


def test_the_schema_viewer_sends_its_requests_under_the_prefix(proxy, open_page):
    page = open_page(proxy, f"{proxy.url}/docs", ignore_https_errors=True)
    page.locator("#operations-Service-getHealth .opblock-summary-control").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
