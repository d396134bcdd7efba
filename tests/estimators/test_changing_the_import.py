"""The same program on `sklearn.linear_model` and on `ssnfit.estimators` gives the same results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import datasets, linear_model
from sklearn.model_selection import ShuffleSplit, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from ssnfit import estimators

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore:Cross-validation chose", "ignore:Inconsistent values"
)

DIABETES = datasets.load_diabetes(return_X_y=True)
CANCER = datasets.load_breast_cancer(return_X_y=True)
LINNERUD = datasets.load_linnerud(return_X_y=True)
SPARSE = sparse.csr_array(DIABETES[0].clip(0)), DIABETES[1]
WIDE = datasets.make_regression(20, 50, n_targets=3, noise=100, random_state=0)
TUMOURS = scale(CANCER[0][::4, :5]), np.array(["malignant", "benign"])[CANCER[1][::4]]
EXACT = {"tol": 1e-11, "max_iter": 10**5}
NEWTON, SAGA = EXACT | {"solver": "newton-cholesky"}, EXACT | {"solver": "saga"}
ALPHAS = np.logspace(-3, 4, 8)
OF_THE_ALGORITHM = {"n_iter_", "dual_gap_", "solver_"}


def as_array(value):
    if isinstance(value, dict):
        return np.array(list(value.values()))
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])
@pytest.mark.parametrize(
    ("name", "arguments", "data"),
    [
        ("Lasso", {"alpha": 0.1, **EXACT}, SPARSE),
        ("Lasso", {"positive": True, **EXACT}, WIDE),
        ("LassoCV", EXACT, DIABETES),
        ("LassoCV", {"positive": True, "cv": ShuffleSplit(3, random_state=0), **EXACT}, SPARSE),
        ("ElasticNetCV", {"l1_ratio": [0.5, 0.99, 0.9], "alphas": 9, **EXACT}, DIABETES),
        ("ElasticNetCV", {"l1_ratio": [0.5, 1], "alphas": [0.01, 1], **EXACT}, DIABETES),
        ("Ridge", {}, (DIABETES[0], DIABETES[1][:, None])),
        ("Ridge", {"alpha": np.array([1e3, 2, 1e3])}, LINNERUD),
        ("Ridge", {"positive": True, "fit_intercept": False, **EXACT}, DIABETES),
        ("RidgeCV", {"alphas": ALPHAS}, SPARSE),
        ("RidgeCV", {"alphas": ALPHAS, "cv": 3}, LINNERUD),
        ("RidgeCV", {"alphas": ALPHAS, "scoring": "r2", "store_cv_results": True}, DIABETES),
        ("RidgeCV", {"alphas": ALPHAS, "store_cv_results": True, "alpha_per_target": True}, WIDE),
        ("RidgeCV", {"scoring": "r2", "alpha_per_target": True}, WIDE),
        ("RidgeCV", {"fit_intercept": False, "store_cv_results": True}, DIABETES),
        ("RidgeCV", {"alphas": ALPHAS}, LINNERUD),
        ("LogisticRegression", {"class_weight": "balanced", **NEWTON}, CANCER),
        ("LogisticRegression", {"penalty": None, "class_weight": {"benign": 3}, **NEWTON}, TUMOURS),
        ("LogisticRegression", {"C": 0.1, "l1_ratio": 0.5, **SAGA}, TUMOURS),
        (
            "LogisticRegression",
            {"penalty": "l1", "C": 0.2, "solver": "liblinear", "intercept_scaling": 2, "tol": 1e-9},
            TUMOURS,
        ),
        (
            "LogisticRegressionCV",
            {"Cs": [0.01, 1, 5], "class_weight": "balanced", **NEWTON},
            TUMOURS,
        ),
        ("LogisticRegressionCV", {"Cs": [0.1, 1], "l1_ratios": [0.2, 1], "cv": 3, **SAGA}, TUMOURS),
        (
            "LogisticRegressionCV",
            {"Cs": [3, 0.1], "l1_ratios": [0], "scoring": "neg_log_loss", "refit": False, **NEWTON}
            | {"use_legacy_attributes": False, "fit_intercept": False},
            TUMOURS,
        ),
    ],
)
def test_every_fitted_attribute_is_scikit_learns(name, arguments, data, weighted):
    X, y = data
    weights = 1.0 + np.arange(len(y)) % 3 if weighted else None
    ours, theirs = (getattr(m, name)(**arguments) for m in (estimators, linear_model))
    ours.fit(X, y, weights), theirs.fit(X, y, weights)
    for attribute in (each for each in dir(theirs) if each[0] != "_" and each[-1] == "_"):
        found, expected = (as_array(getattr(each, attribute)) for each in (ours, theirs))
        if attribute in OF_THE_ALGORITHM or None in expected.ravel().tolist():
            continue
        assert found.shape == expected.shape, attribute
        if expected.dtype.kind == "f":
            assert_allclose(found, expected, 1e-5, 1e-6 * abs(expected).max(), err_msg=attribute)
        else:
            assert np.array_equal(found, expected), attribute
    assert ours.predict(X).shape == theirs.predict(X).shape
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), rel=1e-5)


def lasso_of_the_user_guide(models):
    fitted = models.Lasso(alpha=0.1).fit([[0, 0], [1, 1]], [0, 1])
    return fitted.predict([[1, 1]])


def lasso_by_cross_validation(models):
    """At its default `tol`, scikit-learn's errors on these folds are too rough to choose by."""
    X, y = datasets.make_regression(noise=4, random_state=0)
    fitted = models.LassoCV(cv=5, random_state=0, tol=1e-7, max_iter=10**5).fit(X, y)
    return fitted.alpha_, fitted.score(X, y), *fitted.predict(X[:1])


def ridge_of_the_user_guide(models):
    X, y = [[0, 0], [0, 0], [1, 1]], [0, 0.1, 1]
    fitted = models.Ridge(alpha=0.5).fit(X, y)
    return *fitted.coef_, fitted.intercept_, models.RidgeCV(ALPHAS).fit(X, y).alpha_


def ridge_by_leaving_one_out(models):
    return models.RidgeCV(alphas=[1e-3, 1e-2, 1e-1, 1]).fit(*DIABETES).score(*DIABETES)


def logistic_regression_in_a_pipeline(models):
    return cross_val_score(make_pipeline(StandardScaler(), models.LogisticRegression()), *CANCER)


def one_class_against_the_rest(models):
    X, y = datasets.load_iris(return_X_y=True, as_frame=True)
    classifier = OneVsRestClassifier(models.LogisticRegressionCV(Cs=[0.01, 1], random_state=0))
    return classifier.fit(X, y).predict_proba(X[::50])


@pytest.mark.parametrize(
    "program",
    [
        lasso_of_the_user_guide,
        lasso_by_cross_validation,
        ridge_of_the_user_guide,
        ridge_by_leaving_one_out,
        logistic_regression_in_a_pipeline,
        one_class_against_the_rest,
    ],
)
def test_a_documented_use_agrees_to_scikit_learns_default_tolerance(program):
    assert_allclose(program(estimators), program(linear_model), rtol=2e-3, atol=2e-3)
