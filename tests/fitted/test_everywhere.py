"""A model predicts the same from its file, in SQL and in JavaScript."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special

import ssnfit
from tests.fitted.elsewhere import CITY, in_databases, in_javascript, people, same

pytestmark = pytest.mark.filterwarnings("ignore:Filled", "ignore:Values that the fit never saw")


@pytest.mark.parametrize(
    "options",
    [
        {"polynomial_degree": 2, "fit_intercept": False},
        {"loss": "logistic", "offset": "base", "polynomial_degree": 3},
        {"loss": "poisson", "exposure": "years", "offset": "base"},
    ],
    ids=["squared", "logistic", "poisson"],
)
def test_every_place_gives_the_same_predictions(options, tmp_path):
    def table(seed):
        frame, eta, rng = people(seed)
        y = {"logistic": rng.random(120) < special.expit(eta), "poisson": rng.poisson(np.exp(eta))}
        more = {"base": rng.normal(0, 0.3, 120), "years": rng.uniform(0.5, 2, 120)}
        used = {name: values for name, values in more.items() if name in options.values()}
        return frame.assign(y=y.get(options.get("loss"), eta + 3), **used)

    model, new = ssnfit.fit(table(1), "y", l1=0.1, l2=1, missing="fill", **options), table(2)
    expected = model.predict(new, missing="fill")
    model.save(tmp_path / "model.json")
    loaded = ssnfit.load_model(tmp_path / "model.json")

    assert np.array_equal(loaded.coef, model.coef)
    same(loaded.predict(new.iloc[:, ::-1], missing="fill"), expected)
    for found in in_databases(loaded.to_sql(keep=["select"]), new):
        same(found.prediction, expected)
        assert found["select"].tolist() == new["select"].tolist()
    # As a database holds a CSV file that it imported as text.
    as_text = new.astype(object).where(new.notna(), "NA").map(str)
    for found in in_databases(loaded.to_sql(), as_text):
        same(found.prediction, expected)
    same(in_javascript(tmp_path / "model.json", new, tmp_path), expected)


def test_sql_gives_null_for_a_row_that_predict_refuses():
    frame, eta, _ = people(3, gaps=False)
    model, new = ssnfit.fit(frame, eta, l1=0.01), frame[:4].astype({"age": object})
    new.loc[0, "age"], new.loc[1, "age"], new.loc[2, CITY] = None, "1,200", "Lima"
    new["age"] = new.age.map(str, na_action="ignore")
    for found in in_databases(model.to_sql(), new):
        assert found.prediction.isna().tolist() == [True, True, True, False]
    for found in in_databases(model.to_sql(missing="fill"), new):
        same(found.prediction[[0, 2]], model.predict(new.iloc[[0, 2]], missing="fill"))


def test_sql_holds_more_terms_than_an_expression_may_be_deep():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(12, 48))).add_prefix("x")
    model = ssnfit.fit(frame, rng.normal(size=12), l2=1, l1=0, polynomial_degree=2)
    assert model.nnz > 1200
    for found in in_databases(model.to_sql(), frame):
        same(found.prediction, model.predict(frame))


@pytest.mark.parametrize(
    ("names", "reason"),
    [(None, "by name"), (["Age", "age"], "apart"), (["a\0", "b"], "NUL")],
)
def test_what_sql_cannot_express_is_refused(names, reason):
    model = ssnfit.fit(np.eye(3, 2), [1, 2, 4], l1=0.01, feature_names=names)
    with pytest.raises(ssnfit.InputError, match=reason):
        model.to_sql()


def test_a_coefficient_vector_for_each_class_fits_the_same_file(tmp_path):
    frame, eta, rng = people(4, gaps=False)
    base = ssnfit.fit(frame, eta, l1=0.1).fitted
    coef, intercepts = rng.normal(size=(3, base.n_inputs)), np.array([1.0, -3, 2])
    classes = ("a'", "b", "c")
    replace(
        base,
        loss="multinomial",
        link="softmax",
        classes=classes,
        coefficients=sparse.csr_array(coef),
        intercepts=intercepts,
    ).save(tmp_path / "model.json")
    model = ssnfit.load_model(tmp_path / "model.json")
    X = pd.get_dummies(frame, prefix_sep="=")[list(model.feature_names)].to_numpy(float)
    expected = special.softmax(X @ coef.T + intercepts, axis=1)
    likeliest = [classes[at] for at in expected.argmax(axis=1)]

    same(model.predict(frame), expected)
    assert model.predict(frame, type="class").tolist() == likeliest
    for found in in_databases(model.to_sql(), frame):
        assert found.prediction.tolist() == likeliest
        same(found[[f"probability_{name}" for name in classes]], expected)
    same(in_javascript(tmp_path / "model.json", frame, tmp_path), expected)


@pytest.mark.parametrize(("degree", "intercept"), [(1, False), (4, True), (4, False)])
def test_several_targets_and_every_monomial_survive_the_file(degree, intercept, tmp_path):
    rng = np.random.default_rng(degree)
    X, Y = rng.normal(size=(30, 3)), rng.normal(size=(30, 2))
    fits = ssnfit.fit_targets(X, Y, l1=0, l2=1, polynomial_degree=degree, fit_intercept=intercept)
    fits.save(tmp_path / "model.json")
    model = ssnfit.load_model(tmp_path / "model.json")
    assert np.array_equal(model.coef, fits.coef.toarray())
    same(model.predict(X), ssnfit.expand(X, degree, intercept) @ model.coef.T + model.intercept)
