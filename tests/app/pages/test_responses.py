"""Statuses, headers and odd fits, over plain HTTP."""

import re
import shutil

import numpy as np
import pytest

from benchmarks.live_service import RedisServer
from ssnfit.app.pages.report import render_report
from ssnfit.app.routes.common import ModelQuery
from tests.app.pages.fits import as_npz, fit_sample, report_of, submit, upload
from tests.store.samples import OWNER
from tests.store.test_stored_formats import FOLDERS

BROWSER = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}
X = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1], [2, 0.5], [0, 3]])
Y = np.array([11, 15, 5, 9, 14, 3.0])
ODD_FITS = {
    "constant target": (X, np.full(6, 7.0), {"cv": {"folds": 2}}),
    "constant targets": (X, np.full((6, 3), 7.0), {"l1": 1}),
    "one row": (X[:1], Y[:1], {"l2": [2, 1]}),
    "tiny units": (1e-21 * X, 1e-8 * Y, {"l1_ratio": 1, "cv": {"folds": 2}}),
    "huge units": (X, 1e90 * Y, {"l1_ratio": 1, "cv": {"folds": 2}}),
    "a path to zero": (X, Y, {"l1": [5, 1, 0]}),
    "a rising path": (X, Y, {"l1": 1, "l2": [0.1, 1, 10]}),
    "a path in no order": (X, Y, {"l1": [1, 5, 2, 2]}),
    "a narrow path": (X, Y, {"l1": [1 + 1e-15, 1]}),
    "one point cross-validated": (X, Y, {"l1": 1, "cv": {"folds": 3}}),
    "a long path": (X, Y, {"path": {"points": 1000}}),
    "expanded and unnamed": (X, Y, {"polynomial_degree": 3, "fit_intercept": False}),
    "bounds and Γ": (X, Y, {"l2": 1, "tikhonov": "difference1", "lower": -1, "upper": [2, None]}),
    "a quantile path": (X, Y, {"loss": "quantile", "l1": [2, 1], "cv": {"folds": 2}}),
    "no criteria": (X, Y, {"l1": 1, "l2": 1, "criteria": False, "method": "pssn"}),
}


@pytest.mark.parametrize("name", ODD_FITS)
def test_odd_fits_are_drawn_inside_their_charts(service, name):
    A, b, spec = ODD_FITS[name]
    fit = submit(service, upload(service, as_npz(A, b)), **spec)
    assert fit["status"] == "succeeded"
    response = service.client.get(report_of(fit))
    assert response.status_code == 200, response.text

    body = response.text.partition("<main")[2]
    assert "Certificate" in body
    assert len(body) < 100_000
    assert not re.search(r"\b(nan|inf|None)\b", body)
    outlines = " ".join(re.findall(r' (?:d|cx|cy|x1|y1|width)="([^"]*)"', body))
    assert all(0 <= float(place) <= 100 for place in re.findall(r"-?[\d.]+", outlines))


@pytest.mark.parametrize(("alphas", "too_short"), [([30, 10, 3], True), ([1e-6, 0.2, 30], False)])
def test_a_path_that_stops_too_soon_is_pointed_out(service, alphas, too_short):
    fit = fit_sample(service, alpha=alphas, l1_ratio=1, standardize=True, cv={})
    assert ("A weaker one may do better" in service.client.get(report_of(fit)).text) == too_short


def test_the_problem_is_stated_with_all_its_terms(service):
    terms = {
        "l1_matrix": "difference1",
        "prior": 1,
        "constraints": [{"matrix": [1, 1], "upper": 2}],
    }
    dataset = upload(service, as_npz(X, Y))
    fit = submit(service, dataset, l1=1, l2=1, loss="quantile", quantile=0.9, **terms)
    text = service.client.get(report_of(fit)).text
    for part in ("Quantile fused lasso", "‖x − prior‖² + l1 ‖D(x − prior)‖₁", "quantile is 0.9"):
        assert part in text
    assert "linear constraints" in text


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_every_stored_format_has_reports(folder, open_store, tmp_path):
    data_dir = shutil.copytree(folder, tmp_path / "restored")
    with RedisServer(data_dir / "redis") as server:
        store = open_store(redis_url=server.url, data_dir=data_dir)
        fits = store.fits.page(OWNER).items
        pages = [render_report(store, OWNER, fit.id, ModelQuery()).body for fit in fits]
    assert [b"Certificate" in page for page in pages] == [fit.status == "succeeded" for fit in fits]


def test_a_report_outlives_its_dataset(service):
    fit = submit(service, upload(service, as_npz(X, Y + 0.125)), l1=1)
    service.client.delete(f"/v1/datasets/{fit['dataset']}").raise_for_status()
    text = service.client.get(report_of(fit)).text
    assert "(deleted)" in text
    assert "These coefficients are optimal" in text


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("point=3", 404, "no point 3"),
        ("point=-1", 422, "point"),
        ("target_index=0", 422, "one target"),
        ("piont=1", 422, "did you mean point"),
    ],
)
def test_errors_are_pages_for_browsers_and_problems_for_others(service, query, status, cause):
    url = f"{report_of(fit_sample(service, l1=[3, 2, 1]))}?{query}"
    problem, page = service.client.get(url), service.client.get(url, headers=BROWSER)
    assert problem.status_code == page.status_code == status
    assert problem.headers["content-type"] == "application/problem+json"
    assert page.headers["content-type"].startswith("text/html")
    assert cause in problem.json()["detail"]
    assert cause in page.text


def test_the_page_that_asks_for_a_key_tells_nothing_of_the_fit(keyed_service):
    headers = BROWSER | {"Authorization": ""}
    real = keyed_service.client.get(report_of(fit_sample(keyed_service, l1=1)), headers=headers)
    unreal = keyed_service.client.get(report_of({"id": "0" * 32}), headers=headers)
    assert real.status_code == 401
    assert real.headers["www-authenticate"] == "Bearer"
    assert real.text == unreal.text


@pytest.mark.parametrize("path", ["/", "/docs", "/v1/fits/%3Cscript%3E/report"])
def test_every_page_has_a_strict_policy(service, path):
    response = service.client.get(path, headers=BROWSER)
    policy = response.headers["content-security-policy"]
    for directive in ("default-src 'none';", "script-src 'self';", "frame-ancestors 'none'"):
        assert directive in policy
    assert "unsafe" not in policy
    assert "<script>" not in response.text


def test_static_files_revalidate_and_nothing_else_is_served(service):
    first = service.client.get("/static/home.js")
    again = service.client.get("/static/home.js", headers={"If-None-Match": first.headers["etag"]})
    assert (first.status_code, again.status_code) == (200, 304)
    for name in ("missing.js", "..%2Froutes.py", "%2E%2E", "%00"):
        assert service.client.get(f"/static/{name}").status_code == 404
