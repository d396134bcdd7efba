"""The pages of a service with API keys, and fits that have not ended, in Chromium."""

import contextlib

from playwright.sync_api import expect

from tests.app.pages.fits import (
    KEY,
    LONG_FIT,
    OTHER_KEY,
    SAMPLE,
    assert_usable,
    download,
    fit_sample,
    press_fit,
    read_table,
    report_of,
)


def unlock(page, key):
    page.get_by_label("API key").fill(key)
    page.get_by_role("button", name="Continue").click()


@contextlib.contextmanager
def busy(service):
    """Occupies the only worker."""
    fit = fit_sample(service, wait=0, **LONG_FIT)
    try:
        yield fit
    finally:
        service.client.delete(f"/v1/fits/{fit['id']}")


def test_from_the_form_through_the_queue_to_a_download(keyed_service, open_page):
    page = open_page(keyed_service, "/")
    page.get_by_label("API key").fill("not-the-key")
    page.locator("#file").set_input_files(SAMPLE)
    expect(page.locator("#data-error")).to_have_text("This API key is not known.")
    page.get_by_label("API key").fill(KEY)

    with busy(keyed_service), page.expect_response("**/events") as stream:
        page.get_by_role("button", name="Fit the model").click()
        expect(page.locator("#status")).to_have_text("Waiting for a worker")
        expect(page.locator("#count")).to_have_text("0 ahead in the queue")
        assert stream.value.ok
    expect(page.locator(".badge")).to_have_text("Certified optimal")
    assert page.title() == "Elastic net · ssnfit"

    direct = keyed_service.client.get(page.url.replace("/report", "/model"))
    assert download(page, "Download the model").read_bytes() == direct.content
    page.get_by_role("link", name="One standard error").click()
    expect(page.locator(".lede")).to_contain_text("the fit’s model is point")
    page.get_by_role("link", name="Fits").click()
    expect(page.locator("#fits")).to_contain_text("sample.csv")
    assert page.context.cookies() == []
    assert KEY not in keyed_service.output()


def test_a_link_to_a_report_asks_for_its_key(keyed_service, open_page):
    page = open_page(keyed_service, report_of(fit_sample(keyed_service, alpha=1)))
    for wrong in ("not-the-key", "ключ"):
        unlock(page, wrong)
        expect(page.get_by_role("alert")).to_have_text("This API key is not known.")
    assert_usable(page)

    unlock(page, OTHER_KEY)
    expect(page.locator("h1")).to_have_text("Not Found")
    page.get_by_role("button", name="Use another key").click()
    unlock(page, KEY)
    assert "salt_g" in read_table(page)
    page.reload()
    assert "salt_g" in read_table(page)


def test_a_key_that_is_typed_before_the_script_loads_is_not_lost(keyed_service, open_page):
    page, held = open_page(keyed_service, report_of(fit_sample(keyed_service, alpha=1))), []
    page.route("**/static/page.js", lambda route: held.append(route))
    page.reload(wait_until="commit")
    page.get_by_label("API key").fill(KEY)
    page.get_by_label("API key").press("Enter")
    expect(page.get_by_role("button", name="Continue")).to_be_disabled()

    held[0].continue_()
    page.get_by_role("button", name="Continue").click()
    assert "salt_g" in read_table(page)


def test_progress_outlasts_a_broken_stream_and_the_fit_can_be_cancelled(keyed_service, open_page):
    with busy(keyed_service) as fit:
        page = open_page(keyed_service, report_of(fit))
        page.route("**/events", lambda route: route.abort())
        unlock(page, KEY)
        expect(page.locator("#status")).to_have_text("Reconnecting")
        first = page.locator("#count").text_content()
        page.unroute("**/events")
        expect(page.locator("#count")).not_to_have_text(first)
        expect(page.locator("#status")).to_have_text("Solving")
        assert 0 < page.locator("progress").evaluate("bar => bar.position") < 1

        page.get_by_role("button", name="Cancel the fit").click()
        expect(page.locator("h1")).to_have_text("The fit was cancelled")
        assert keyed_service.client.get(f"/v1/fits/{fit['id']}").json()["status"] == "cancelled"


def test_a_form_that_waits_to_predict_outlasts_a_restart(keyed_service, open_page):
    page = open_page(keyed_service, "/")
    page.get_by_label("API key").fill(KEY)
    for field in ("#file", "#new-rows"):
        page.locator(field).set_input_files(SAMPLE)
    page.get_by_role("textbox", name="Name").fill("patient")
    with busy(keyed_service):
        press_fit(page)
        page.get_by_role("button", name="Cancel the fit").click()
        expect(page.locator("#fit-error")).to_have_text("The fit was cancelled.")
        press_fit(page)
        expect(page.locator("#watch")).to_be_visible()
        keyed_service.stop()
        expect(page.locator("#status")).to_have_text("Reconnecting")
        keyed_service.start()
        keyed_service.client.headers["Authorization"] = f"Bearer {KEY}"
        expect(page.locator("#status")).not_to_have_text("Reconnecting")
    expect(page.get_by_role("link", name="Download 200 predictions")).to_be_visible()
    made = keyed_service.client.get("/v1/fits", params={"name": "patient"}).json()["items"]
    assert [fit["status"] for fit in made] == ["succeeded", "cancelled"]


def test_a_fit_deleted_while_it_is_watched(keyed_service, open_page):
    with busy(keyed_service) as fit:
        page = open_page(keyed_service, report_of(fit))
        with page.expect_response("**/events"):
            unlock(page, KEY)
    expect(page.locator("h1")).to_have_text("Not Found")


def test_the_schema_viewer_runs_a_request_with_a_key(keyed_service, open_page):
    page = open_page(keyed_service, "/docs")
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".modal-ux input").fill(KEY)
    page.locator(".modal-ux button.authorize").click()
    page.locator(".modal-ux button.btn-done").click()

    page.locator("#operations-Fits-createFit .opblock-summary-control").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_placeholder("Prefer").fill("wait=100")
    with page.expect_response("**/v1/fits") as response:
        page.get_by_role("button", name="Execute").click()
    assert response.value.json()["status"] == "succeeded"
    expect(page.locator(".live-responses-table")).to_contain_text("kkt_residual")
    expect(page.locator(".errors-wrapper")).to_have_count(0)
