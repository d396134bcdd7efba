"""From a file to its report through the form, in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.optimize import nnls
from sklearn.linear_model import Lasso, LinearRegression

from tests.app.pages.fits import (
    HOSTILE_NAMES,
    PHONE,
    SAMPLE,
    as_csv,
    as_npz,
    assert_usable,
    hostile_csv,
    nonzero,
    read_table,
    sample_arrays,
)

X, Y, NAMES = sample_arrays()


def choose(page, content, name="data.csv"):
    page.locator("#file").set_input_files({"name": name, "mimeType": "", "buffer": content})


def drop(page, content, name):
    transfer = page.evaluate_handle(
        """([text, name]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], name));
            return transfer;
        }""",
        [content.decode(), name],
    )
    page.locator("#drop").dispatch_event("drop", {"dataTransfer": transfer})


def fit(page):
    page.get_by_role("button", name="Fit the model").click()


def test_the_defaults_cross_validate_and_back_returns_to_a_working_form(service, open_page):
    page = open_page(service, "/")
    page.locator("#file").set_input_files(SAMPLE)
    expect(page.locator("#reading")).to_contain_text("200 rows, 12 features and 1 target")
    expect(page.get_by_role("combobox", name="Column to predict")).to_have_value("y")
    fit(page)
    expect(page.locator(".lede")).to_contain_text("chosen by 5-fold cross-validation")

    page.go_back()
    page.get_by_role("combobox", name="Column to predict").select_option("waist_cm")
    page.get_by_role("radio", name="Lasso").check()
    page.get_by_role("radio", name="My own").check()
    page.get_by_role("spinbutton", name="alpha").fill("0.7")
    page.get_by_role("checkbox", name="Standardize").uncheck()
    fit(page)
    others = [name for name in NAMES if name != "waist_cm"] + ["y"]
    A = np.column_stack([np.delete(X, 2, axis=1), Y])
    expected = nonzero(others, Lasso(0.7, tol=1e-13, max_iter=100_000).fit(A, X[:, 2]).coef_)
    assert read_table(page) == pytest.approx(expected, rel=1e-3)


def test_a_dropped_file_with_hostile_names(service, open_page):
    page = open_page(service, "/", **PHONE)
    drop(page, hostile_csv(), "<img src=x onerror=alert(1)>.csv")
    expect(page.locator("#file-name")).to_have_text("<img src=x onerror=alert(1)>.csv")
    target = page.get_by_role("combobox", name="Column to predict")
    expect(target.locator("option")).to_have_text(
        ["Choose…", *HOSTILE_NAMES, "outcome", "Several columns…"]
    )
    target.select_option("<script>")
    page.get_by_role("radio", name="Least squares").check()
    expect(page.locator("#reading")).to_contain_text("30 rows")
    assert_usable(page)
    fit(page)
    # outcome = 4a − 3b + 2c + d, solved for a
    expected = dict(zip([*HOSTILE_NAMES[1:], "outcome"], [0.75, -0.5, -0.25, 0.25], strict=True))
    assert read_table(page) == pytest.approx(expected)


def test_an_error_opens_the_option_that_settles_it(service, open_page):
    rows = np.column_stack([X[:20, :2], Y[:20]]).astype(object)
    rows[7, 1] = ""
    page = open_page(service, "/")
    choose(page, as_csv(["age", "<b>bmi</b>", "y"], rows))
    expect(page.locator("#data-error")).to_contain_text("<b>bmi</b>")
    missing = page.locator("[name=missing]")
    expect(missing).to_have_attribute("aria-invalid", "true")
    assert_usable(page)

    missing.select_option("drop")
    expect(page.locator("#reading")).to_contain_text("1 row dropped")
    expect(page.locator("#data-error")).to_be_hidden()
    page.get_by_role("radio", name="Least squares").check()
    fit(page)
    kept = np.delete(np.arange(20), 7)
    expected = LinearRegression().fit(X[kept, :2], Y[kept]).coef_
    assert read_table(page) == pytest.approx(nonzero(["age", "<b>bmi</b>"], expected), rel=1e-3)


def test_several_targets_ask_for_a_strength(service, open_page):
    page = open_page(service, "/")
    choose(page, SAMPLE.read_bytes())
    page.get_by_role("combobox", name="Column to predict").select_option(label="Several columns…")
    page.get_by_role("textbox", name="Column to predict").fill("y,pulse")
    page.keyboard.press("Enter")
    expect(page.locator("#fit-error")).to_contain_text("Several targets cannot be cross-validated")
    fit(page)
    expect(page.locator(".lede")).to_contain_text("A model for each of 2 targets")


def test_a_format_that_names_its_own_target(service, open_page):
    page = open_page(service, "/")
    fit(page)
    expect(page.locator("#fit-error")).to_have_text("Choose a file first.")
    choose(page, SAMPLE.read_bytes())
    expect(page.locator("#target-list")).to_be_visible()
    choose(page, as_npz(X, Y), "data.npz")
    expect(page.locator("#reading")).to_contain_text("Read as NPZ")
    expect(page.locator("#target-list")).to_be_hidden()

    page.get_by_role("radio", name="Least squares").check()
    page.get_by_role("checkbox", name="Nonnegative").check()
    page.get_by_role("checkbox", name="Intercept").uncheck()
    fit(page)
    expected = nonzero([f"x{j}" for j in range(12)], nnls(X, Y)[0])
    assert read_table(page) == pytest.approx(expected, rel=1e-3)
    expect(page.locator("h1")).to_have_text("Nonnegative least squares")
