import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model, model_selection
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import solver
from solver.estimators import ElasticNet, ElasticNetCV
from tests.solver.reference import regression

X, Y = regression(0, 60, 25, noise=1.5)
EXACT = {"tol": 1e-13, "max_iter": 10**6}


@pytest.mark.parametrize("y", [Y, np.column_stack([Y, -2 * Y])], ids=["one target", "two"])
@pytest.mark.parametrize("sample_weight", [None, 2.0, 1 + np.arange(60) % 3])
def test_elastic_net_replaces_scikit_learns(sample_weight, y):
    shared = {"alpha": 0.2, "l1_ratio": 0.7, "positive": True}
    ours = ElasticNet(**shared).fit(X, y, sample_weight)
    theirs = linear_model.ElasticNet(**shared, **EXACT).fit(X, y, sample_weight)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-7)


@pytest.mark.parametrize(
    "cv",
    [
        4,
        model_selection.TimeSeriesSplit(3),
        model_selection.ShuffleSplit(3, test_size=0.3, random_state=0),
        model_selection.RepeatedKFold(n_splits=3, n_repeats=2, random_state=0),
    ],
    ids=lambda cv: type(cv).__name__,
)
@pytest.mark.filterwarnings("ignore:Cross-validation chose")
@pytest.mark.parametrize("alphas", [15, [0.1, 1.0, 0.3]], ids=["grid", "list"])
def test_cross_validation_replaces_scikit_learns(alphas, cv):
    shared = {"alphas": alphas, "eps": 0.01, "cv": cv}
    ours = ElasticNetCV(**shared).fit(X, Y)
    theirs = linear_model.ElasticNetCV(**shared, **EXACT).fit(X, Y)
    assert_allclose(ours.alphas_, theirs.alphas_)
    assert_allclose(ours.mean_error_, theirs.mse_path_.mean(axis=1), rtol=1e-6)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)


def test_groups_reach_the_splitter_and_the_rule_reaches_the_solver():
    groups = np.arange(60) % 4
    estimator = ElasticNetCV(cv=model_selection.LeaveOneGroupOut(), rule="1se")
    cv = {"fold_ids": groups.tolist(), "rule": "1se"}
    expected = solver.fit(X, Y, path={"min_ratio": 1e-3}, cv=cv)
    assert estimator.fit(X, Y, groups=groups).alpha_ == pytest.approx(expected.alpha)


def test_the_solvers_own_options_are_passed_on():
    options = {"standardize": True, "penalty_factors": {0: 0}, "lower": -0.1, "upper": 0.5}
    options |= {"alpha": 0.1, "tikhonov": "difference1"}
    assert_allclose(ElasticNet(**options).fit(X, Y).coef_, solver.fit(X, Y, **options).coef)


def test_grid_search_over_a_pipeline():
    def scores(estimator):
        grid = {"elasticnet__alpha": [0.03, 0.3], "elasticnet__l1_ratio": [0.5, 1.0]}
        search = model_selection.GridSearchCV(make_pipeline(StandardScaler(), estimator), grid)
        return search.fit(X, Y).cv_results_["mean_test_score"]

    assert_allclose(scores(ElasticNet()), scores(linear_model.ElasticNet(**EXACT)), rtol=1e-6)


def test_running_out_of_iterations_warns():
    with pytest.warns(ConvergenceWarning):
        fitted = ElasticNet(alpha=1e-4, max_iter=1).fit(*regression(1, 40, 300))
    assert fitted.kkt_relative_ > 1e-10


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        (ElasticNet(alpha=[1.0, 0.1]), "alpha"),
        (ElasticNet(alpha=-1.0), "alpha"),
        (ElasticNet(l1_ratio=[0.5, 1.0]), "l1_ratio"),
        (ElasticNetCV(l1_ratio=[0.5, -1.0]), "l1_ratio"),
        (ElasticNetCV(cv=model_selection.ShuffleSplit(1)), "2 splits"),
        (ElasticNetCV(cv=model_selection.ShuffleSplit(2), rule="best"), "rule"),
    ],
)
def test_bad_parameters_are_named(estimator, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.fit(X, Y)


def test_a_ridge_grid_starts_where_a_ratio_of_a_thousandth_would():
    first = abs((X - X.mean(axis=0)).T @ Y).max() / (len(Y) * 1e-3)
    with pytest.warns(UserWarning, match="RidgeCV"), pytest.warns(UserWarning, match="lower eps"):
        fitted = ElasticNetCV(l1_ratio=0, alphas=7, eps=0.01).fit(X, Y)
    assert_allclose(fitted.alphas_, first * np.geomspace(1, 0.01, 7))
