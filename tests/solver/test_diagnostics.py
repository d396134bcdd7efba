"""The checks of a model: each fault is named, and a sound model is left in peace."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ssnfit

FILES = Path(__file__).parents[1] / "misleading"
SHORT = {"standardize": True, "cv": 3, "path": {"points": 8}}


def table(name):
    return pd.read_csv(FILES / name)


def found(result):
    return {each.code: each for each in result.findings}


@pytest.fixture
def frame():
    """A sound table, with the linear predictor `eta` and noise beside it."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(600, 4)), columns=list("abcd"))
    return X, (0.5 * X.a - 0.3 * X.b).to_numpy(), rng


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_a_sound_model_has_no_warning(frame, loss):
    X, eta, rng = frame
    years = rng.uniform(2, 9, 600)
    y, options = {
        "squared": (eta + rng.normal(size=600), {}),
        "logistic": (eta > rng.logistic(size=600), {}),
        "poisson": (rng.poisson(years * np.exp(eta)), {"offset": np.log(years)}),
    }[loss]
    for strength in (0, 1):
        assert ssnfit.fit(X, y, loss=loss, l1=strength, **options).findings == ()


def test_a_leak_is_named_and_no_weaker_penalty_is_advised():
    path = ssnfit.fit_path(table("leak.csv"), "survived", loss="logistic", **SHORT)
    assert found(path)["leak"].columns == ("alive",)
    assert path.warnings == (found(path)["leak"],)
    assert "leak" not in found(
        ssnfit.fit(table("leak.csv"), "survived", loss="logistic", l1=1, checks=False)
    )


def test_other_leaks(frame):
    X, eta, rng = frame
    event = eta > rng.logistic(size=600)
    refund = event * rng.lognormal(size=600)
    status = np.where(event, rng.choice(["late", "lost"], 600), rng.choice(["new", "paid"], 600))
    for name, values in {"refund": refund, "status": status}.items():
        model = ssnfit.fit(X.assign(**{name: values}), event, loss="logistic", l1=5)
        assert found(model)["leak"].columns == (name,)
    assert found(ssnfit.fit(X, X.a + X.c, l1=0.1))["leak"].columns == ("a", "c")


@pytest.mark.parametrize("as_matrix", [np.asarray, sparse.csc_array])
def test_a_leak_among_many_unnamed_columns(as_matrix):
    A = np.random.default_rng(1).normal(size=(2000, 60))
    assert found(ssnfit.fit(as_matrix(A), 3 * A[:, 41], l1=0))["leak"].columns == ("column42",)


def test_a_code_for_missing_is_named_with_its_remedy(frame):
    data = table("missing-code.csv")
    warnings = ssnfit.fit(data[["t"]], data.y.to_numpy(), l1=1).warnings
    assert [(each.code, each.columns) for each in warnings] == [
        ("missing_code", ("t",)),
        ("missing_code", ("b",)),
    ]
    assert "`na_values=-999&missing=fill`" in warnings[0]
    X, eta, rng = frame
    y, sensor = eta + rng.normal(size=600), rng.uniform(600, 2000, 600)
    for code, expected in [(-200, {"missing_code"}), (99999, {"missing_code"}), (0, set())]:
        coded = X.assign(sensor=np.where(np.arange(600) % 7, sensor, code))
        assert set(found(ssnfit.fit(coded, y, l1=1, standardize=True))) == expected


def test_an_identifier_in_the_model_and_rare_values(frame):
    data = table("sorted-id.csv")
    assert found(ssnfit.fit(data[["id", "x"]], data.y, l1=0))["identifier"].columns == ("id",)
    X, eta, rng = frame
    towns = pd.get_dummies(pd.DataFrame({"town": np.arange(600) % 200}, dtype=str), prefix_sep="=")
    model = ssnfit.fit(X.join(towns.astype(float)), eta + rng.normal(size=600), l1=20)
    assert found(model)["rare_levels"].columns == ("town",)


def test_one_event_leads_the_warnings():
    model = ssnfit.fit(table("one-event.csv"), "y", loss="logistic", **SHORT)
    assert model.warnings[0].startswith("Only 1 of 60 rows is of the class 1.")


def test_weights_may_count_the_events():
    options = {"loss": "logistic", "l1": 1, "weights": [40, 10, 15, 35]}
    assert ssnfit.fit([[0], [0], [1], [1]], [0, 1, 0, 1], **options).findings == ()


def test_an_offset_that_was_not_logged_points_to_exposure():
    data, options = table("raw-exposure.csv"), {"loss": "poisson", "l1": 0}
    assert set(found(ssnfit.fit(data, "y", offset="years", **options))) == {"offset_not_logged"}
    X, years = data[["a", "b", "c"]].to_numpy(), data.years.to_numpy()
    model = ssnfit.fit(X, data.y, exposure=years, **options)
    assert (model.coef[0], model.findings) == (pytest.approx(0.43, abs=0.005), ())
    rates = np.exp(X @ model.coef + model.intercept)
    assert model.predict(X, exposure=years) == pytest.approx(years * rates)
    with pytest.raises(ssnfit.InputError, match=r"exposure\[0\] is 0"):
        ssnfit.fit(X, data.y, exposure=0 * years, **options)


def test_overdispersion_is_a_warning_where_a_criterion_trusts_the_variance(frame):
    X, eta, rng = frame
    amounts = rng.gamma(2, 500 * np.exp(eta))
    assert not found(ssnfit.fit(X, amounts, loss="poisson", select="bic"))[
        "overdispersion"
    ].is_notice
    counts = rng.negative_binomial(2, 2 / (2 + 5 * np.exp(eta)))
    model = ssnfit.fit(X, counts, loss="poisson", l1=1)
    assert (model.warnings, model.notices[0].code) == ((), "overdispersion")


@pytest.mark.parametrize(("cuts", "words"), [([0], "two values"), ([-1, 0, 1], "only 4 values")])
def test_classes_under_least_squares_unless_that_was_stated(frame, cuts, words):
    X, eta, rng = frame
    y = np.digitize(eta + rng.normal(size=600), cuts)
    assert words in found(ssnfit.fit(X.to_numpy(), y, l1=1))["unsuited_loss"]
    assert ssnfit.fit(X, y, l1=1, loss="squared").findings == ()


def test_coefficients_that_are_not_unique(frame):
    X, eta, rng = frame
    y = eta + rng.normal(size=600)
    text = X.assign(sign=np.where(y > rng.normal(size=600), "up", "down"))
    unpenalized, lasso = (found(ssnfit.fit(text, y, l1=l1))["not_unique"] for l1 in (0, 1))
    assert (unpenalized.columns, unpenalized.is_notice, lasso.is_notice) == (("sign",), False, True)
    assert ssnfit.fit(text, y, l1=0, baseline="first").findings == ()
    assert ssnfit.fit(text, y, l1=1, l2=1).findings == ()
    total = ssnfit.fit(X.assign(total=X.a + X.d), y, l1=0)
    assert found(total)["not_unique"].columns == ("a", "d", "total")


def test_a_finding_is_a_string_that_keeps_its_code_in_a_pickle():
    model = pickle.loads(
        pickle.dumps(ssnfit.fit(table("one-event.csv"), "y", loss="logistic", l1=1))
    )
    assert isinstance(model.warnings[0], str)
    assert model.warnings[0].code == "few_events"
