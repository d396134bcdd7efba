"""The report of each kind of fit, in Chromium."""

import itertools

import numpy as np
import pytest
from playwright.sync_api import expect
from sklearn.linear_model import ElasticNet, Lasso, LassoCV, Ridge
from sklearn.model_selection import PredefinedSplit

from tests.app.pages.fits import (
    HOSTILE_NAMES,
    LONG_FIT,
    PHONE,
    as_csv,
    as_npz,
    assert_usable,
    centre,
    chart,
    fit_sample,
    hostile_csv,
    nonzero,
    read_table,
    report_of,
    sample_arrays,
    submit,
    upload,
    value_at,
)

EXACT = {"tol": 1e-13, "max_iter": 100_000}
AS_PRINTED = 1e-3  # the report gives four digits
X, Y, NAMES = sample_arrays()
SPREADS = dict(zip(NAMES, X.std(axis=0), strict=True))


def end_of(line):
    return line.evaluate(
        """path => {
            const {x, y} = path.getPointAtLength(path.getTotalLength())
                .matrixTransform(path.getScreenCTM());
            return {x, y};
        }"""
    )


def test_one_point_shows_its_coefficients_certificate_and_steps(service, open_page):
    fit = fit_sample(service, alpha=0.8, l1_ratio=0.7, warm_start=False)
    page = open_page(service, report_of(fit))

    expected = nonzero(NAMES, ElasticNet(0.8, l1_ratio=0.7, **EXACT).fit(X, Y).coef_)
    shown = read_table(page)
    assert shown == pytest.approx(expected, rel=AS_PRINTED)
    assert list(shown) == sorted(expected, key=lambda name: -abs(expected[name]) * SPREADS[name])
    expect(page.locator("h1")).to_have_text("Elastic net")
    expect(page.locator("#certificate")).to_contain_text("These coefficients are optimal")
    steps = chart(page, "Newton convergence").locator("circle.main")
    expect(steps).to_have_count(fit["result"]["model"]["iterations"])


def test_cross_validation_is_drawn_where_scikit_learn_puts_it(service, open_page):
    alphas, folds = np.geomspace(30, 0.003, 30), np.arange(len(Y)) % 4
    fit = fit_sample(service, alpha=alphas.tolist(), l1_ratio=1, cv={"fold_ids": folds.tolist()})
    page = open_page(service, report_of(fit))
    reference = LassoCV(alphas=alphas, cv=PredefinedSplit(folds), **EXACT).fit(X, Y)

    assert read_table(page) == pytest.approx(nonzero(NAMES, reference.coef_), rel=AS_PRINTED)
    curve = chart(page, "Cross-validation")
    best = centre(curve.locator("circle.best"))
    assert value_at(curve, "x", best["x"], log=True) == pytest.approx(reference.alpha_, rel=0.03)
    assert value_at(curve, "y", best["y"]) == pytest.approx(
        reference.mse_path_.mean(axis=1).min(), abs=1
    )
    assert curve.locator("path.whisker").get_attribute("d").count("M") == len(alphas)

    paths = chart(page, "Coefficient paths")
    weakest = dict(zip(NAMES, Lasso(alphas[-1], **EXACT).fit(X, Y).coef_, strict=True))
    for name in ("smoker", "exercise_h"):
        end = end_of(paths.locator("path", has_text=name))
        assert value_at(paths, "y", end["y"]) == pytest.approx(
            weakest[name] * SPREADS[name], abs=0.05
        )
    assert_usable(page)


def test_another_point_can_be_chosen_without_script(service, open_page):
    fit = fit_sample(service, alpha=[3, 1, 0.3], l1_ratio=1)
    page = open_page(service, report_of(fit), java_script_enabled=False)
    page.get_by_label("Point (0–2)").fill("0")
    page.get_by_role("button", name="Show").click()

    expect(page.locator(".lede")).to_contain_text("Point 0 of a path of 3")
    expected = nonzero(NAMES, Lasso(3, **EXACT).fit(X, Y).coef_)
    assert read_table(page) == pytest.approx(expected, rel=AS_PRINTED)


def test_100_000_nonzero_coefficients_stay_legible(service, open_page):
    random = np.random.default_rng(0)
    wide, y = random.normal(size=(8, 100_000)), random.normal(size=8)
    fit = submit(service, upload(service, as_npz(wide, y)), l2=[1e6, 1e5, 1e4], criteria=False)
    page = open_page(service, report_of(fit))

    coef = Ridge(1e4).fit(wide, y).coef_
    expected = {f"column{j + 1}": coef[j] for j in np.argsort(-abs(coef) * wide.std(axis=0))[:100]}
    assert read_table(page) == pytest.approx(expected, rel=AS_PRINTED)
    assert len(page.content()) < 120_000
    paths = chart(page, "Coefficient paths")
    expect(paths.locator("path.band")).to_be_visible()
    labels = paths.locator("text.end").all()
    assert {label.text_content() for label in labels} == set(list(expected)[:8])
    heights = sorted(centre(label)["y"] for label in labels)
    assert min(below - above for above, below in itertools.pairwise(heights)) > 13


def test_several_targets_get_an_overview_and_a_page_each(service, open_page):
    random = np.random.default_rng(1)
    A = random.normal(size=(40, 6))
    B = A[:, :2] @ random.uniform(1, 2, (2, 300)) + 0.1 * random.normal(size=(40, 300))
    B[:, 217] = 0.3 * A[:, 5] + random.normal(size=40)
    fit = submit(service, upload(service, as_npz(A, B)), alpha=0.1, l1_ratio=1)
    page = open_page(service, report_of(fit), **PHONE)

    coef = Lasso(0.1, **EXACT).fit(A, B).coef_
    names = [f"column{j + 1}" for j in range(6)]
    assert read_table(page, "#most-used") == nonzero(names, np.count_nonzero(coef, axis=0))
    for title in ("Variance explained", "Model sizes"):
        bars = chart(page, title).locator("path.column").all_text_contents()
        assert sum(int(bar.split()[0]) for bar in bars) == 300
    page.locator("#weakest a").first.click()
    expect(page.locator("#target")).to_have_text("Target 217")
    assert read_table(page) == pytest.approx(nonzero(names, coef[217]), rel=AS_PRINTED)
    assert_usable(page)


def test_a_diagnosis_names_its_event_and_plots_what_was_held_out(service, open_page):
    words = np.where(np.median(Y) < Y, "ill", "healthy")
    dataset = upload(service, as_csv([*NAMES, "y"], np.column_stack([X, words])))
    spec = {"loss": "logistic", "alpha": [0.2, 0.02], "l1_ratio": [0.5, 1], "relax": True}
    fit = submit(service, dataset, **spec, cv={"folds": 3}, stability={"samples": 4})
    page, result = open_page(service, f"{report_of(fit)}?point=3"), fit["result"]

    expect(page.locator("h1")).to_have_text("Relaxed logistic lasso")
    expect(page.locator("#event strong")).to_have_text("ill")
    expect(page.locator(".badge")).to_have_text("Optimal on its support")
    assert "are optimal" not in page.locator("main").inner_text()
    scores = chart(page, "Held-out classification at l1_ratio 1")
    for name, field in (("AUC", "auc"), ("error rate", "error_rate")):
        end = end_of(scores.locator("path", has_text=name))
        assert value_at(scores, "y", end["y"]) == pytest.approx(result["cv"][field][3], abs=0.01)
    expect(chart(page, "Choice of l1_ratio").locator("path")).to_have_count(2)
    frequencies = zip(result["stability"]["names"], result["stability"]["frequency"], strict=True)
    assert read_table(page, "#stability") == {name: 100 * share for name, share in frequencies}


def test_a_rules_choice_is_drawn_on_its_goal(service, open_page):
    fit = fit_sample(service, l1_ratio=0, select={"rule": "noise", "sd": 6})
    curve = chart(open_page(service, report_of(fit)), "Choice by the noise level")
    chosen = centre(curve.locator("circle.best"))
    assert value_at(curve, "y", chosen["y"]) == pytest.approx(36 * len(Y), rel=0.01)
    l2 = fit["result"]["model"]["l2"]
    assert value_at(curve, "x", chosen["x"], log=True) == pytest.approx(l2, rel=0.03)


def test_an_unconverged_fit_never_claims_to_be_optimal(service, open_page):
    spec = {"polynomial_degree": 3, "max_iterations": 1, "path": {"points": 5}, "warm_start": False}
    fit = fit_sample(service, **spec)
    assert not fit["result"]["model"]["converged"]
    page = open_page(service, report_of(fit))

    expect(page.locator(".badge")).to_have_text("Not converged")
    expect(page.locator("#certificate")).to_contain_text("not certified")
    expect(page.locator("#warnings p").first).to_have_text(
        fit["result"]["warnings"][0].replace("`", "")
    )
    expect(page.locator("path.failed")).to_be_visible()
    assert "are optimal" not in page.locator("main").inner_text()


def test_a_failed_fit_says_why(service, open_page):
    fit = fit_sample(service, **LONG_FIT, timeout_seconds=0.05)
    page = open_page(service, report_of(fit))
    expect(page.locator("h1")).to_have_text("The fit failed")
    expect(page.locator("main > .notice:visible")).to_have_text(
        fit["error"]["detail"].replace("`", "")
    )


def test_names_stay_text(service, open_page):
    dataset = upload(service, hostile_csv(), target="outcome")
    fit = submit(service, dataset, path={"points": 5}, penalty_factors={HOSTILE_NAMES[2]: 1})
    page = open_page(service, report_of(fit), **PHONE)

    assert list(read_table(page)) == HOSTILE_NAMES
    lines = chart(page, "Coefficient paths").locator("path title").all_text_contents()
    assert sorted(lines) == sorted(HOSTILE_NAMES)
    expect(page.locator("#request")).to_contain_text(HOSTILE_NAMES[2])
    expect(page.locator("main img, main script")).to_have_count(0)
    assert_usable(page)


def test_a_saved_report_needs_no_other_file(service, open_page):
    saved = service.client.get(report_of(fit_sample(service, path={"points": 5}))).text
    page = open_page(service, "about:blank", offline=True, java_script_enabled=False)
    page.set_content(saved)
    line = chart(page, "Coefficient paths").locator("path.series-0")
    expect(line).to_have_css("fill", "none")
    assert line.bounding_box()["width"] > 200


def test_the_forms_default_model_shows_its_ratio_and_an_end_of_the_path(service, open_page):
    rows = "".join(f"{x},{1e4 * x}\n" for x in range(-20, 21))
    page = open_page(service, "/")
    file = {"name": "exact.csv", "mimeType": "", "buffer": f"x,y\n{rows}".encode()}
    page.locator("#file").set_input_files(file)
    expect(page.locator("#reading")).to_contain_text("41 rows")
    page.get_by_role("button", name="Fit the model").click()
    spread = 1e4 * np.arange(-20, 21).std()
    expect(page.locator(".facts")).to_contain_text(f"l1_ratio {spread / (1 + spread):.9f}")
    expect(page.locator("main")).to_contain_text("chose the weakest penalty")
