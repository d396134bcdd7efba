"""Finding, naming, keeping and deleting fits, in Chromium."""

from playwright.sync_api import expect

from tests.app.pages.fits import (
    HOSTILE_NAMES,
    PHONE,
    SAMPLE,
    assert_usable,
    fit_sample,
    read_number,
    report_of,
    submit,
    upload,
)


def test_the_list_is_searched_and_paged(service, open_page):
    dataset = upload(service, SAMPLE.read_bytes(), target="pulse", name="clinic.csv")
    notes = {"alpha": [1, 0.1], "cv": {"folds": 2}, "tags": ["ward & co"]}
    older = submit(service, dataset, name=HOSTILE_NAMES[2], keep=True, **notes)
    submit(service, dataset, name="Second try", **notes)
    page = open_page(service, "/fits", **PHONE)
    names = page.locator("#fits tbody th > a:first-child")

    page.get_by_role("searchbox").fill("CLINIC pulse")
    expect(page.locator("#found")).to_have_text("2 fits found, newest first.")
    expect(names).to_have_text(["Second try", HOSTILE_NAMES[2]])
    assert_usable(page)
    page.get_by_role("checkbox", name="Only kept").check()
    expect(names).to_have_text([HOSTILE_NAMES[2]])
    page.reload()
    error = page.locator("[data-label='Held-out error']").text_content().split()[0]
    assert read_number(error) == float(f"{min(older['result']['cv']['mean_error']):.4g}")

    page.get_by_role("link", name="ward & co").click()
    expect(names).to_have_count(2)
    page.goto(f"{page.url}&limit=1")
    page.get_by_role("link", name="Older fits").click()
    names.click()
    expect(page.locator("h1")).to_have_text(HOSTILE_NAMES[2])


def test_a_fit_is_renamed_kept_and_deleted_from_its_report(service, open_page):
    fit = fit_sample(service, alpha=1)
    page, path = open_page(service, report_of(fit), **PHONE), f"/v1/fits/{fit['id']}"
    page.get_by_role("button", name="Rename").click()
    page.get_by_role("textbox", name="Name").fill("x" * 201)
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("200")
    assert_usable(page)
    page.get_by_role("textbox", name="Name").fill("<b>Pressure</b>")
    page.get_by_role("textbox", name="Tags").fill("heart, 2026")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("h1")).to_have_text("<b>Pressure</b>")

    expect(page.locator("#expiry")).to_contain_text("Unless kept")
    page.get_by_role("checkbox", name="Keep").check()
    expect(page.locator("#expiry")).to_have_text("It stays until you delete it.")
    page.get_by_role("button", name="Delete").click()
    page.keyboard.press("Enter")  # on Cancel
    stored = service.client.get(path).json()
    assert (stored["name"], stored["tags"]) == ("<b>Pressure</b>", ["heart", "2026"])
    assert stored["keep"]

    page.get_by_role("button", name="Delete").click()
    page.get_by_role("button", name="Delete the fit").click()
    expect(page.locator("h1")).to_have_text("Fits")
    assert service.client.get(path).status_code == 404
