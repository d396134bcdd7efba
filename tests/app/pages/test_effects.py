"""What a report says of a model's features, in Chromium."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import PolynomialFeatures

from tests.app.pages.fits import PHONE, assert_usable, chart, read_table, report_of, submit, upload

AS_PRINTED = 1e-3
REGIONS = ["northeast", "southeast", "southwest"]


def people(rows=300):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "income": random.normal(3e4, 1e4, rows),
            "age": random.normal(0, 1, rows),
            "region": random.choice(REGIONS, rows, p=[0.2, 0.5, 0.3]),
        }
    )


def store(service, table, **query):
    return upload(service, table.to_csv(index=False).encode(), **query)


@pytest.mark.parametrize(("query", "reference"), [({}, 1), ({"baseline": "first"}, 0)])
def test_a_text_column_shows_the_odds_ratios_of_treatment_coding(
    service, open_page, query, reference
):
    table = people()
    eta = (table.income - 3e4) / 5e3 + table.age / 4 + 2 * (table.region == "northeast")
    table["y"] = (eta > np.random.default_rng(1).logistic(size=len(table))).astype(int)
    fit = submit(service, store(service, table, **query), loss="logistic", l1=0, l2=0)
    page = open_page(service, report_of(fit))

    coded = pd.get_dummies(table.drop(columns="y"), prefix_sep=": ", dtype=float)
    coded = coded.drop(columns=f"region: {REGIONS[reference]}")
    model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10).fit(coded, table.y)
    expected = pd.Series(model.coef_[0], coded.columns)
    assert read_table(page) == pytest.approx(expected.to_dict(), rel=AS_PRINTED)
    assert read_table(page, place=2) == pytest.approx(np.exp(expected).to_dict(), rel=5e-3)
    card = page.locator("#coefficients")
    expect(card).to_contain_text(f"against {REGIONS[reference]}")
    expect(card).to_contain_text(f"The intercept is −{-model.intercept_[0]:.6g}")
    assert "no odds ratio" not in page.locator("main").inner_text()
    terms = (coded * expected).T.groupby(lambda name: name.partition(":")[0]).sum().T
    sizes = (terms - terms.mean()).abs().mean().sort_values(ascending=False)
    assert list(sizes.index) == ["income", "region", "age"]
    effects = list(map(float, card.locator(".bar").all_text_contents()))
    assert effects == pytest.approx(list(sizes), rel=0.05)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_powers_of_an_indicator_are_one_term(service, open_page, fit_intercept):
    table = people().drop(columns="income")
    y = table.age**2 + 3 * table.age * (table.region == "southwest") + (table.region == "northeast")
    spec = {"polynomial_degree": 3, "l2": [50, 5], "fit_intercept": fit_intercept}
    page = open_page(service, report_of(submit(service, store(service, table.assign(y=y)), **spec)))

    coded = pd.get_dummies(table, prefix_sep="=", dtype=float)
    expansion = PolynomialFeatures(3, include_bias=not fit_intercept)
    coef = Ridge(5, fit_intercept=fit_intercept).fit(expansion.fit_transform(coded), y).coef_
    names = [re.sub(r"(=\w+)\^\d", r"\1", name) for name in expansion.get_feature_names_out()]
    expected = pd.Series(coef, [name.replace(" ", "*") for name in names]).groupby(level=0).sum()
    shown = read_table(page)
    assert shown == pytest.approx(expected[expected.abs() > 1e-12].to_dict(), rel=AS_PRINTED)
    assert next(iter(shown)) in ("age^2", "age*region=southwest")
    assert set(chart(page, "Coefficient paths").locator("path title").all_text_contents()) == {
        *shown
    }


@pytest.mark.parametrize("column", ["region", "region_of_the_policyholder"])
def test_names_that_are_nearly_alike_stay_legible(service, open_page, column):
    table = people().rename(columns={"region": column})
    table["y"] = table.age + (table[column] == "northeast") - (table[column] == "southwest")
    fit = submit(service, store(service, table), l2=[100, 10], fit_intercept=False)
    for screen in ({}, PHONE):
        page = open_page(service, report_of(fit), **screen)
        names = chart(page, "Coefficient paths").locator("text.end:visible, .legend li:visible")
        assert {f"{column}={region}" for region in REGIONS} <= {*names.all_text_contents()}
    # A <wbr> ends each text node, so a node on two lines is a word that broke.
    lines = page.locator("#coefficients bdi:visible").evaluate_all(
        """names => names.map(name => [...name.childNodes].map(part => {
            const range = document.createRange();
            range.selectNodeContents(part);
            return range.getClientRects().length;
        }))"""
    )
    assert max(itertools.chain(*lines)) == 1


def test_warnings_lead_and_routine_notices_stand_apart(service, open_page):
    table = people().drop(columns="region")
    y = table.age + table.income / 5e5
    dataset = store(service, table.assign(wage=table.income, outcome=y, y=y))
    page = open_page(service, report_of(submit(service, dataset, l1=1)))
    expect(page.locator("#warnings p")).to_have_text([re.compile("'outcome'.*drop=")])
    expect(page.locator("#notes p")).to_have_text([re.compile("not unique")])


def test_ames_is_named_and_led_by_living_area(service, open_page, data_dir):
    query = {"target": "SalePrice", "missing": "fill", "drop": "Id", "name": "ames_train.csv"}
    dataset = upload(service, (data_dir / "ames_train.csv").read_bytes(), **query)
    fit = submit(service, dataset, alpha=1500, l1_ratio=1, standardize=True)
    page = open_page(service, report_of(fit), **PHONE)

    expect(page.locator(".lede strong")).to_have_text(["SalePrice", "ames_train.csv"])
    expect(page.locator("#notes")).to_contain_text(re.compile(r"left out\s+Id\s+Gaps filled"))
    expect(page.locator("#notes")).to_contain_text("LotFrontage (259)")
    leading = list(read_table(page))[:20]
    assert leading[:2] == ["GrLivArea", "OverallQual"]
    assert not any("RoofMatl" in name for name in leading)  # one house has a clay roof
    assert_usable(page)
