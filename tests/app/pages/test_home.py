"""From a file to its report through the form, in Chromium."""

import json
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy.optimize import nnls
from sklearn.linear_model import Lasso, LinearRegression

from ssnfit.app.readers import ReadOptions
from ssnfit.options import Loss
from ssnfit.schema.spec import FitSpec
from tests.app.calls import solve
from tests.app.pages.fits import (
    HOSTILE_NAMES,
    PHONE,
    SAMPLE,
    as_csv,
    as_npz,
    assert_usable,
    chart,
    choose,
    download,
    hostile_csv,
    nonzero,
    press_fit,
    read_number,
    read_table,
    sample_arrays,
)

X, Y, NAMES = sample_arrays()


def drop(page, content, name, onto="#drop"):
    transfer = page.evaluate_handle(
        """([text, name]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], name));
            return transfer;
        }""",
        [content.decode(), name],
    )
    page.locator(onto).dispatch_event("drop", {"dataTransfer": transfer})


def test_the_defaults_cross_validate_and_back_returns_to_a_working_form(service, open_page):
    page = open_page(service, "/")
    page.locator("#file").set_input_files(SAMPLE)
    expect(page.locator("#reading")).to_contain_text("200 rows, 12 features and 1 target")
    expect(page.get_by_role("combobox", name="Column to predict")).to_have_value("y")
    press_fit(page)
    expect(page.locator(".lede")).to_contain_text("chosen by 5-fold cross-validation")

    page.go_back()
    page.get_by_role("combobox", name="Column to predict").select_option("waist_cm")
    page.get_by_role("radio", name="Lasso").check()
    page.get_by_role("radio", name="My own").check()
    page.get_by_role("textbox", name="alpha", exact=True).fill("0.7")
    page.get_by_role("checkbox", name="Standardize").uncheck()
    press_fit(page)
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
    press_fit(page)
    # outcome = 4a − 3b + 2c + d, solved for a
    expected = dict(zip([*HOSTILE_NAMES[1:], "outcome"], [0.75, -0.5, -0.25, 0.25], strict=True))
    assert read_table(page) == pytest.approx(expected)


def test_decisions_are_choices_and_the_file_travels_once(service, open_page):
    rows = np.column_stack([X[:20, :2], Y[:20], X[:20, 0]]).astype(object)
    rows[7, 1], rows[:, 3] = "", "2024-01-05"
    page = open_page(service, "/", **PHONE)
    uploads = []
    page.on("request", lambda request: "v1/datasets" in request.url and uploads.append(request))
    choose(page, as_csv(["age", "<b>bmi</b>", "y", "day"], rows))
    expect(page.locator("#data-error")).to_have_text("This file needs 2 decisions.")
    gaps = page.get_by_role("group", name="<b>bmi</b>")
    expect(gaps.get_by_role("radio", name="Fill the gaps")).to_be_checked()
    assert_usable(page)

    gaps.get_by_role("radio", name="Leave out those rows").check()
    page.get_by_role("button", name="Use these choices").click()
    expect(page.locator("#reading")).to_contain_text("1 row dropped")
    expect(page.locator("#decisions")).to_be_hidden()
    first, second = (request.url.rpartition("hold=")[2] for request in uploads)
    assert first == second  # a file that is sent again is held under a new name
    page.get_by_role("radio", name="Least squares").check()
    press_fit(page)
    kept = np.delete(np.arange(20), 7)
    expected = LinearRegression().fit(X[kept, :2], Y[kept]).coef_
    assert read_table(page) == pytest.approx(nonzero(["age", "<b>bmi</b>"], expected), rel=1e-3)


def test_an_error_opens_the_option_that_settles_it(service, open_page):
    page = open_page(service, "/")
    choose(page, "город,y\nМосква,1\nМосква,2\n".encode("cp1251"))
    encoding = page.locator("[name=encoding]")
    expect(encoding).to_have_attribute("aria-invalid", "true")
    # Another upload takes the place of the one that is held, so the form must send it again.
    service.client.post("/v1/datasets", params={"hold": "x" * 16}, content="a,y")
    encoding.fill("cp1251")
    encoding.blur()
    expect(page.locator("#reading")).to_contain_text("2 rows")


def test_from_two_files_to_a_download_of_predictions(service, open_page):
    def attach(selector, text):
        file = {"name": "data.csv", "mimeType": "", "buffer": text.encode()}
        page.locator(selector).set_input_files(file)

    page = open_page(service, "/")
    attach("#file", "id,a\np,1\nq,2\nr,6\n")
    page.get_by_text("The target is in another file").click()
    attach("#y-file", "id,size\nr,13\np,3\nq,5\n")
    expect(page.locator("#reading")).to_contain_text("joined to the targets by name")
    drop(page, b'id,a\n"=s,t",10\nu,NA\n', "new.csv", onto="#new-rows")
    expect(page.locator("#file-name")).to_have_text("data.csv")
    page.get_by_role("radio", name="Least squares").check()
    press_fit(page)
    page.get_by_role("button", name="Use these choices").click()
    predicted = pd.read_csv(download(page, "Download 2 predictions"), index_col="id")["size"]
    assert predicted.to_dict() == pytest.approx({"'=s,t": 21, "u": 5})

    # Neither another file to predict nor another to fit leaves these predictions on offer.
    offer = page.get_by_role("link", name="Download")
    attach("#new-rows", "id,a\nv,3\n")
    expect(offer).to_have_count(0)
    press_fit(page)
    expect(offer).to_have_text("Download 1 prediction")
    attach("#file", "a,y\n1,2\n2,3\n")
    expect(offer).to_have_count(0)


def test_several_targets_are_each_cross_validated(service, open_page):
    page = open_page(service, "/")
    choose(page, SAMPLE.read_bytes())
    page.get_by_role("combobox", name="Column to predict").select_option(label="Several columns…")
    page.get_by_role("textbox", name="Column to predict").fill("y,pulse")
    page.keyboard.press("Enter")
    expect(page.locator(".lede")).to_contain_text("A model for each of 2 targets")


def test_two_words_suggest_the_logistic_loss_and_text_columns_can_be_grouped(service, open_page):
    page = open_page(service, "/", **PHONE)
    rows = [f"{k % 5},{'abc'[k % 3]},{'no' if k % 4 else 'yes'}\n" for k in range(30)]
    choose(page, ("dose,site,y\n" + "".join(rows)).encode())
    expect(page.locator("#suggestion")).to_contain_text("the probability of “yes”")
    expect(page.get_by_role("radio", name="Logistic")).to_be_checked()
    page.get_by_role("checkbox", name="Group categories").check()
    assert_usable(page)
    page.get_by_role("radio", name="My own").check()
    with page.expect_response("**/v1/fits") as sent:
        press_fit(page)
    spec = sent.value.request.post_data_json
    assert (sent.value.ok, spec["loss"], spec["groups"]) == (True, "logistic", "categories")


def test_the_cox_loss_asks_for_its_status_and_its_least_error_shows(service, open_page, data_dir):
    page = open_page(service, "/")
    choose(page, (data_dir / "nki70.csv").read_bytes())
    page.get_by_role("combobox", name="Column to predict").select_option("time")
    expect(page.locator("#reading")).to_contain_text("81 features")
    expect(page.locator("[name=status]")).to_be_hidden()
    page.get_by_role("radio", name="Cox").check()
    page.locator("[name=status]").fill("event")
    page.keyboard.press("Tab")
    expect(page.locator("#reading")).to_contain_text("80 features")
    assert_usable(page)
    press_fit(page)
    assert read_table(page, place=2)["PRC1"] > 2
    errors = chart(page, "Cross-validation")
    expect(errors).to_contain_text("Errors above twice the first are left out")
    assert max(map(read_number, errors.locator("text.y").all_text_contents())) <= 10


def test_a_format_that_names_its_own_target(service, open_page):
    page = open_page(service, "/")
    press_fit(page)
    expect(page.locator("#fit-error")).to_have_text("Choose a file first.")
    choose(page, b"")
    expect(page.locator("#data-error")).to_have_text("This file is empty.")
    choose(page, SAMPLE.read_bytes())
    expect(page.locator("#target-list")).to_be_visible()
    choose(page, as_npz(X, Y), "data.npz")
    expect(page.locator("#reading")).to_contain_text("Read as NPZ")
    expect(page.locator("#target-list")).to_be_hidden()

    page.get_by_role("radio", name="Least squares").check()
    page.get_by_role("checkbox", name="Nonnegative").check()
    page.get_by_role("checkbox", name="Intercept").uncheck()
    press_fit(page)
    expected = nonzero([f"column{j + 1}" for j in range(12)], nnls(X, Y)[0])
    assert read_table(page) == pytest.approx(expected, rel=1e-3)
    expect(page.locator("h1")).to_have_text("Nonnegative least squares")


def test_what_was_set_ahead_of_a_file_stays_and_does_not_pass_to_the_next(service, open_page):
    page = open_page(service, "/")
    page.get_by_text("How to read the file").click()
    page.locator("[name=drop]").fill("pulse")
    page.get_by_role("radio", name="Poisson").check()
    choose(page, SAMPLE.read_bytes())
    expect(page.locator("#reading")).to_contain_text("11 features")
    expect(page.get_by_role("radio", name="Poisson")).to_be_checked()

    choose(page, SAMPLE.read_bytes(), "another.csv")
    expect(page.locator("#reading")).to_contain_text("12 features")
    expect(page.get_by_role("radio", name="Squared")).to_be_checked()


def test_columns_are_left_out_by_ticking_them(service, open_page):
    names = ["a, b", "2", "c*", "cd", "y"]  # typed, these would be a list, a position and a pattern
    page = open_page(service, "/")
    choose(page, as_csv([f'"{name}"' for name in names], np.column_stack([X[:, :4], Y])))
    page.get_by_text("Leave columns out").click()
    for left, name in zip((3, 2, 1), names, strict=False):
        page.get_by_role("checkbox", name=name, exact=True).check()
        expect(page.locator("#reading")).to_contain_text(f"{left} feature")
    page.get_by_role("checkbox", name="2", exact=True).uncheck()
    expect(page.get_by_role("checkbox", name="y", exact=True)).to_be_disabled()
    page.get_by_role("radio", name="Least squares").check()
    press_fit(page)
    expected = LinearRegression().fit(X[:, [1, 3]], Y).coef_
    assert read_table(page) == pytest.approx(nonzero(["2", "cd"], expected), rel=1e-3)
    expect(page.locator("#notes")).to_contain_text("a, b, c*")


def test_index_tracking_with_a_sum_and_a_cap(service, open_page):
    returns = np.random.default_rng(0).normal(0, 0.01, (60, 8))
    index = returns[:, [1, 4, 6]] @ [0.5, 0.3, 0.2]
    page = open_page(service, "/", **PHONE)
    choose(page, as_csv([*"abcdefgh", "y"], np.column_stack([returns, index])))
    page.get_by_text("More options", exact=True).click()
    page.get_by_role("button", name="Set up index tracking").click()
    page.keyboard.type("2")
    upper = page.locator("[name=upper]")
    upper.fill("nobody: 0.55")
    press_fit(page)
    expect(upper).to_have_attribute("aria-invalid", "true")
    assert_usable(page)

    upper.fill("b: 0.55")
    press_fit(page)
    assert read_table(page) == pytest.approx({"b": 0.55, "e": 0.45})
    expect(page.locator("h1")).to_have_text("Least squares on the simplex")


def test_every_option_and_loss_has_a_control(service, open_page):
    page = open_page(service, "/")
    names = page.locator("#fit [name]").evaluate_all("all => all.map(each => each.name)")
    assert {name.partition(".")[0] for name in names} >= {
        *FitSpec.model_fields,
        *ReadOptions.model_fields.keys() - {"target"},
    }
    losses = page.locator("[name=loss]").evaluate_all("all => all.map(each => each.value)")
    assert losses == list(get_args(Loss))

    page.get_by_role("radio", name="Quantile").check()
    page.get_by_role("spinbutton", name="quantile").fill("0.9")
    expect(page.locator("#request")).to_contain_text('"quantile": 0.9')
    page.get_by_role("radio", name="Poisson").check()
    page.get_by_text("More options", exact=True).click()
    page.locator("#more details").evaluate_all("folds => folds.forEach(fold => fold.open = true)")
    page.locator("[name=stability]").check()
    for name, text in {"cv.folds": "3", "l1_ratio": "0.5, 1", "tikhonov": "[[1, -1]]"}.items():
        page.locator(f"[name='{name}']").fill(text)
    asked = json.loads(page.locator("#request").text_content().removeprefix("POST /v1/fits"))
    assert asked == {
        "loss": "poisson",
        **{"standardize": True, "fit_intercept": True, "nonnegative": False, "stability": {}},
        **{"cv": {"rule": "min", "folds": 3}, "l1_ratio": [0.5, 1], "tikhonov": [[1, -1]]},
    }


@pytest.mark.parametrize(("penalty", "l1_ratio"), [("Elastic net", None), ("Ridge", 0)])
def test_the_form_gives_the_default_model_of_a_table_in_dollars(
    service, open_page, data_dir, penalty, l1_ratio
):
    """That model is held to cv.glmnet's in test_default_model.py."""
    page = open_page(service, "/")
    page.locator("#file").set_input_files(data_dir / "insurance.csv")
    page.get_by_role("combobox", name="Column to predict").select_option("charges")
    page.get_by_role("radio", name=penalty).check()
    press_fit(page)
    expect(page.locator(".lede")).to_contain_text("chosen by 5-fold cross-validation")
    from_form = service.client.get(page.url.removesuffix("/report")).json()
    expected = solve(
        service.client, from_form["dataset"], cv={}, standardize=True, l1_ratio=l1_ratio
    )
    found, wanted = (each["result"]["model"]["coef"] for each in (from_form, expected))
    assert found["names"] == wanted["names"]
    assert found["values"] == pytest.approx(wanted["values"], rel=1e-6)
