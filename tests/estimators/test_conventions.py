"""What scikit-learn's own tools, and their users, expect of an estimator."""

import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_iris
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, TimeSeriesSplit
from sklearn.utils.estimator_checks import check_estimator

import ssnfit
from ssnfit import estimators
from ssnfit.estimators import ElasticNetCV, LogisticElasticNet, PoissonElasticNet, RidgeCV

pytestmark = pytest.mark.filterwarnings("ignore:Cross-validation chose")

DIABETES, PROGRESS = load_diabetes(return_X_y=True)
RANDOM = np.random.default_rng(0)
X, OFFSET = RANDOM.normal(size=(120, 6)), RANDOM.normal(2, 1, 120)
COUNTS = RANDOM.poisson(np.exp(OFFSET + 0.3 * X[:, 0]))
QUICK = {
    "ElasticNetCV": {"alphas": 10, "cv": 3},
    "LassoCV": {"alphas": 10, "cv": 3},
    "LogisticRegressionCV": {"Cs": 2, "cv": 2},
}
LIKELIHOODS = pytest.mark.parametrize(
    ("kind", "y", "loss"),
    [(PoissonElasticNet, COUNTS, "poisson"), (LogisticElasticNet, COUNTS > 7, "logistic")],
    ids=["poisson", "logistic"],
)


@pytest.mark.filterwarnings("ignore")  # the checks fit noise, and say what they skip
@pytest.mark.parametrize("name", estimators.__all__)
def test_scikit_learns_own_checks(name):
    check_estimator(getattr(estimators, name)(**QUICK.get(name, {})))


@pytest.mark.parametrize("name", sorted(set(estimators.__all__) & set(linear_model.__all__)))
def test_the_arguments_are_scikit_learns(name):
    ours, theirs = (
        inspect.signature(getattr(m, name)).parameters for m in (estimators, linear_model)
    )
    for each in theirs.values():
        assert ours[each.name].kind == each.kind
        if each.name not in ("tol", "max_iter", "cv") and each.default != "warn":
            assert ours[each.name].default == each.default, each.name


@pytest.mark.parametrize(
    ("estimator", "y"),
    [
        (ElasticNetCV(l1_ratio=1), PROGRESS),
        (ElasticNetCV(l1_ratio=[0.1, 1]), PROGRESS),
        (LogisticElasticNet(1e-3, l1_ratio=1), PROGRESS > 140),
        (PoissonElasticNet(0.05, l1_ratio=1), PROGRESS),
        (estimators.LogisticRegression(C=3, l1_ratio=1), PROGRESS > 140),
        (estimators.LogisticRegressionCV(Cs=[3, 5], l1_ratios=[1]), PROGRESS > 140),
    ],
)
def test_select_from_model_keeps_every_nonzero_of_a_lasso(estimator, y):
    selector = SelectFromModel(estimator).fit(DIABETES, y)
    is_nonzero = selector.estimator_.coef_.ravel() != 0
    assert 3 < is_nonzero.sum() < 10
    assert_array_equal(selector.get_support(), is_nonzero)


def test_an_offset_explains_none_of_the_deviance():
    weights = 1 + np.arange(120) % 3
    useless = PoissonElasticNet(1e3).fit(X, COUNTS, weights, OFFSET)
    assert useless.score(X, COUNTS, weights, OFFSET) == pytest.approx(0, abs=1e-9)
    useful = PoissonElasticNet(0.1).fit(X, COUNTS, weights, OFFSET)
    left, whole = (
        mean_poisson_deviance(COUNTS, each.predict(X, OFFSET), sample_weight=weights)
        for each in (useful, useless)
    )
    assert useful.score(X, COUNTS, weights, OFFSET) == pytest.approx(1 - left / whole)


@LIKELIHOODS
def test_a_grid_search_scores_with_the_offset_or_says_how(kind, y, loss):
    search = GridSearchCV(kind(), {"alpha": [0.02]}, cv=KFold(2))
    with sklearn.config_context(enable_metadata_routing=True):
        found = search.fit(X, y, offset=OFFSET).best_score_
    expected = [
        kind(0.02).fit(X[a], y[a], offset=OFFSET[a]).score(X[b], y[b], offset=OFFSET[b])
        for a, b in KFold(2).split(X)
    ]
    assert found == pytest.approx(np.mean(expected))
    with pytest.warns(UserWarning, match="enable_metadata_routing"):
        assert search.fit(X, y, offset=OFFSET).best_score_ != pytest.approx(found)


@LIKELIHOODS
def test_a_likelihood_takes_a_splitter_or_groups(kind, y, loss):
    def chosen(**cv):
        return pytest.approx(ssnfit.fit(X, y, loss=loss, l1_ratio=0.5, offset=OFFSET, cv=cv).alpha)

    groups = np.arange(120) % 3
    for cv in (3, GroupKFold(3)):
        fitted = kind(None, cv=cv).fit(X, y, offset=OFFSET, groups=groups)
        assert fitted.alpha_ == chosen(fold_ids=groups)
    fitted = kind(None, cv=TimeSeriesSplit(3)).fit(X, y, offset=OFFSET)
    assert fitted.alpha_ == chosen(folds=3, scheme="time")


@LIKELIHOODS
def test_a_likelihood_takes_jobs_a_seed_ratios_and_a_column_of_offsets(kind, y, loss):
    options = {"loss": loss, "l1_ratio": [0.2, 1], "offset": OFFSET}
    expected = ssnfit.fit(X, y, cv={"folds": 3, "seed": 7}, **options)
    column = pd.DataFrame({"log_years": OFFSET})
    fitted = kind(None, l1_ratio=[0.2, 1], cv=3, random_state=7, n_jobs=-1).fit(X, y, None, column)
    assert (fitted.alpha_, fitted.l1_ratio_) == pytest.approx((expected.alpha, expected.l1_ratio))
    assert_array_equal(fitted.predict(X, column), fitted.predict(X, OFFSET))

    groups = np.arange(120) % 3
    for alpha in (None, 0.05):
        expected = ssnfit.fit(X, y, alpha=alpha, cv={"fold_ids": groups}, **options)
        fitted = clone(fitted).set_params(alpha=alpha).fit(X, y, None, column, groups)
        assert_allclose(fitted.coef_.ravel(), expected.coef, atol=1e-7)


def test_a_ratio_of_zero_points_to_ridge_cv():
    with pytest.warns(UserWarning, match="RidgeCV") as caught:
        ElasticNetCV(l1_ratio=0).fit(DIABETES, PROGRESS)
    assert {warning.filename for warning in caught} == {__file__}
    assert RidgeCV().fit(DIABETES, PROGRESS).score(DIABETES, PROGRESS) > 0.51


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_a_rare_class_may_miss_a_held_out_fold_but_not_the_training_rows():
    estimator = estimators.LogisticRegressionCV(Cs=2, scoring="neg_log_loss")
    estimator.set_params(use_legacy_attributes=True)
    assert np.isfinite(estimator.fit(X, np.arange(120) < 3).scores_[True]).all()
    with pytest.raises(ValueError, match="too rare"):
        estimator.fit(X, np.arange(120) < 1)


def test_several_classes_agree_with_scikit_learn():
    X, y = load_iris(return_X_y=True)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y)
    ours = estimators.LogisticRegression().fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-7)


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        (estimators.Ridge([1, 2]), "2 values, but y has 1"),
        (estimators.Ridge(None), "alpha"),
        (RidgeCV([0, 1]), "alphas"),
        (RidgeCV(cv=3, store_cv_results=True), "cv=None"),
        (estimators.LogisticRegression(C=0), "C must"),
        (estimators.LogisticRegression(C=[1, 2]), "LogisticRegressionCV"),
        (estimators.LogisticRegression("lasso"), "penalty"),
        (estimators.LogisticRegression(l1_ratio=2), "l1_ratio"),
        (estimators.LogisticRegression(class_weight="even"), "class_weight"),
        (estimators.LogisticRegressionCV(penalty="elasticnet"), "l1_ratio"),
        (estimators.LogisticRegressionCV(cv=[]), "no splits"),
    ],
)
def test_a_bad_parameter_is_named(estimator, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.fit(X, COUNTS > 7)


@pytest.mark.filterwarnings("error")
def test_the_manuals_page_runs():
    page, found = (Path(__file__).parents[2] / "docs/scikit-learn.md").read_text("utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), found)
    assert found["search"].best_params_ == {"alpha": 0.001}
    assert all(f"`{name}`" in page for name in estimators.__all__)
