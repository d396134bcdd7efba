"""Predicting, scoring and downloading from a report, in Chromium."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from sklearn import metrics
from sklearn.calibration import calibration_curve
from sklearn.linear_model import Lasso, LogisticRegression

import ssnfit
from benchmarks.live_service import Service, wait_for
from ssnfit.app.pages.rendering import render
from ssnfit.app.pages.scorecard import scorecard
from ssnfit.schema.scores import Score
from ssnfit.solver.fitted.scores import score_classes
from tests.app.pages.fits import (
    PHONE,
    SAMPLE,
    as_csv,
    assert_usable,
    centre,
    chart,
    choose,
    download,
    fit_sample,
    nonzero,
    press_fit,
    read_number,
    read_table,
    report_of,
    sample_arrays,
    submit,
    upload,
    value_at,
)

X, Y, NAMES = sample_arrays()
TO_PREDICT, TO_SCORE = "#predict [type=file]", "#score [type=file]"


def read_scores(page):
    expect(page.locator("#scored")).to_be_visible()
    labels, values = (page.locator(f"#scored {tag}").all_text_contents() for tag in ("dt", "dd"))
    return dict(zip(labels, map(read_number, values), strict=True))


def read_confusion(section):
    rows = section.locator(".confusion tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].slice(1).map(cell => cell.firstChild.textContent))"
    )
    return [list(map(read_number, row)) for row in rows]


def test_a_credit_model_from_the_form_to_a_file_that_needs_no_service(
    open_page, data_dir, tmp_path
):
    loans = pd.read_csv(data_dir / "credit.csv")
    fitted, later = loans[:3000], loans[3000:]
    assert all(rows.Income.isna().any() for rows in (fitted, later))
    fitted_csv, later_csv = (rows.to_csv(index=False).encode() for rows in (fitted, later))
    with Service(tmp_path, threads=1, shutdown_seconds=0) as service:
        page = open_page(service, "/")
        choose(page, fitted_csv, "credit.csv")
        page.get_by_role("combobox", name="Column to predict").select_option("Status")
        page.get_by_text("Leave columns out").click()
        page.get_by_role("checkbox", name="rownames").check()
        page.get_by_role("button", name="Use these choices").click()
        expect(page.locator("#reading")).to_contain_text("3,000 rows")
        for fold in ("More options", "Strengths and paths of your own"):
            page.get_by_text(fold, exact=True).click()
        page.locator("[name='path.points']").fill("8")
        press_fit(page)
        assert 1 / read_table(page, place=2)["Records: yes"] == pytest.approx(6, abs=1.5)
        assert page.locator("#warnings p").all_text_contents() == []

        choose(page, later_csv, "later.csv", TO_SCORE)
        scores, confusion = read_scores(page), read_confusion(page.locator("#scored"))
        assert_usable(page)
        page.get_by_role("button", name="Rename").click()
        page.get_by_role("textbox", name="Name").fill("Good loans")
        page.keyboard.press("Enter")
        page.get_by_role("checkbox", name="Keep").check()
        expect(page.locator("#expiry")).to_contain_text("It stays")
        unkept = fit_sample(service, alpha=1)

    expired = {"fit_retention_days": 1e-12, "dataset_retention_days": 1e-12}
    with Service(
        tmp_path, threads=1, shutdown_seconds=0, blob_grace_seconds=0, **expired
    ) as service:
        wait_for(lambda: service.client.get(f"/v1/fits/{unkept['id']}").status_code == 404)
        wait_for(lambda: service.client.get("/v1/datasets").json()["total"] == 0)
        page = open_page(service, "/fits")
        page.get_by_role("searchbox").fill("credit status")
        expect(page.locator("#found")).to_have_text("1 fit found.")
        page.get_by_role("link", name="Good loans").click()
        model_file = download(page, "Download the model")
        choose(page, later_csv, "later.csv", TO_PREDICT)
        served = pd.read_csv(download(page, "Download 1,454 predictions"), index_col="rownames")

    assert list(served.index) == list(later.rownames)
    with pytest.warns(UserWarning, match="Filled"):
        alone = ssnfit.load_model(model_file).predict(later)
    np.testing.assert_allclose(alone, served.iloc[:, 0], rtol=1e-12)
    is_good = later.Status == "good"
    assert scores["AUC"] == pytest.approx(metrics.roc_auc_score(is_good, alone), abs=1e-4)
    assert scores["AUC"] > 0.8
    assert confusion == metrics.confusion_matrix(is_good, alone > 0.5).tolist()


def test_downloads_predictions_and_scores_are_of_the_point_that_is_shown(service, open_page):
    fit = fit_sample(service, alpha=[3, 1, 0.3], l1_ratio=1)
    page = open_page(service, f"{report_of(fit)}?point=0", **PHONE)
    model = Lasso(3, tol=1e-13).fit(X, Y)

    listed = pd.read_csv(download(page, "Coefficients as CSV"), index_col="name").coefficient
    expected = nonzero(NAMES, model.coef_) | {"(intercept)": model.intercept_}
    assert (len(listed), listed.to_dict()) == (len(expected), pytest.approx(expected))
    page.locator(TO_PREDICT).set_input_files(SAMPLE)
    predicted = pd.read_csv(download(page, "Download 200 predictions"))
    np.testing.assert_allclose(predicted.iloc[:, 0], model.predict(X))
    choose(page, as_csv([*NAMES, "truth"], np.column_stack([X, Y])), into=TO_SCORE)
    expect(page.get_by_role("alert")).to_contain_text("Which column is the target?")
    page.get_by_text("How to read these files").click()
    page.locator("[name=target]").fill("truth")
    page.keyboard.press("Tab")
    assert read_scores(page)["R²"] == pytest.approx(model.score(X, Y), abs=1e-4)

    for field in (TO_PREDICT, TO_SCORE):
        choose(page, b"other,truth\n1,2\n", into=field)
    expect(page.get_by_role("alert")).to_contain_text([NAMES[0], NAMES[0]])
    expect(page.get_by_role("link", name="predictions")).to_have_count(0)
    expect(page.locator("#scored")).to_be_hidden()
    assert_usable(page)


def test_a_classifier_is_drawn_as_scikit_learn_would(service, open_page):
    is_high = np.median(Y) < Y
    table = as_csv([*NAMES[:3], "y"], np.column_stack([X[:, :3], is_high]))
    fit = submit(service, upload(service, table), loss="logistic", l2=1)
    page = open_page(service, report_of(fit), java_script_enabled=False)
    model = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X[:, :3], is_high)
    chance = model.predict_proba(X[:, :3])[:, 1]

    assert read_confusion(page) == metrics.confusion_matrix(is_high, chance > 0.5).tolist()
    outline = chart(page, "ROC curve").locator("path.series-0").get_attribute("d")
    across, down = np.array([corner.split(",") for corner in outline[1:].split()], float).T / 100
    area = metrics.roc_auc_score(is_high, chance)
    assert metrics.auc(across, 1 - down) == pytest.approx(area, abs=0.005)
    figure = chart(page, "Calibration")
    dots = [centre(dot) for dot in figure.locator("circle").all()]
    drawn = [value_at(figure, axis, [dot[axis] for dot in dots]) for axis in "yx"]
    np.testing.assert_allclose(drawn, calibration_curve(is_high, chance, n_bins=10), atol=0.01)


def test_many_classes_fit_a_phone(service, open_page):
    random, classes = np.random.default_rng(0), [f"<i>kind</i> {k}" for k in range(10)]
    truth = random.integers(10, size=500)
    eta = 2 * np.eye(10)[truth] + random.normal(size=(500, 10))
    score = Score(n_samples=500, **score_classes(classes, eta, np.eye(10)[truth], np.ones(500)))
    card = render("report/scorecard.html", scored=scorecard(score)).body

    page = open_page(service, report_of(fit_sample(service, alpha=1)), **PHONE)
    page.route("**/scorecard?*", lambda route: route.fulfill(body=card))
    page.locator(TO_SCORE).set_input_files(SAMPLE)
    expect(page.locator(".confusion tbody th")).to_have_text(classes)
    assert read_confusion(page) == metrics.confusion_matrix(truth, eta.argmax(axis=1)).tolist()
    expect(chart(page, "ROC curve").locator("path:not(.limit)")).to_have_count(10)
    assert_usable(page)
