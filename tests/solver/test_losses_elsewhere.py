"""The likelihoods beside glmnet and scikit-learn, and as docs/losses.md shows them."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model

import solver
from benchmarks import data, likelihoods
from solver.estimators import LogisticElasticNet, PoissonElasticNet
from tests.solver.likelihoods import table
from tests.solver.reference import require_glmnet


def test_the_estimators_replace_scikit_learns():
    weights, exact = 1.0 + np.arange(50) % 3, {"solver": "newton-cholesky", "tol": 1e-12}
    X, y = table(0, "logistic")
    y = np.where(y, "yes", "no")
    ours = LogisticElasticNet(1 / (0.5 * weights.sum()), l1_ratio=0).fit(X, y, weights)
    theirs = linear_model.LogisticRegression(C=0.5, **exact).fit(X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-8)
    chosen = LogisticElasticNet(None, cv=3).fit(X, y)
    assert chosen.alpha_ == solver.fit(X, y, loss="logistic", l1_ratio=0.5, cv=3).alpha

    X, y = table(0, "poisson")
    ours = PoissonElasticNet(0.1, l1_ratio=0).fit(X, y, weights)
    theirs = linear_model.PoissonRegressor(alpha=0.1, **exact).fit(X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))


def test_the_documented_conversion_gives_glmnets_fits_of_real_tables():
    require_glmnet()
    if not os.environ.get("SSNFIT_DATA"):
        pytest.skip("SSNFIT_DATA is not set")
    genes, diagnoses = data.read_dense("leukemia.svm")
    births, low = likelihoods.read_table("birthwt.csv", "low", without=["bwt"])
    people, visits = likelihoods.read_table("randhie.csv", "mdvis")
    factors, rows = np.arange(16) % 3, np.arange(189)
    extras = {"weights": 1 + rows % 4, "offset": np.sin(rows)}
    cases = [
        (genes, diagnoses, "logistic", 0.02, 0.5, {}),
        (births, low, "logistic", 0.01, 1.0, {}),
        (
            births,
            low,
            "logistic",
            0.02,
            0.3,
            extras | {"penalty_factors": factors / factors.mean()},
        ),
        (people, visits, "poisson", 0.05, 0.5, {"offset": np.sin(np.arange(len(visits)))}),
    ]
    calls = [
        {"x": A, "y": b, "family": loss.replace("logistic", "binomial")}
        | {"lambda": strength, "alpha": ratio}
        | {name.replace("_factors", ".factor"): value for name, value in extra.items()}
        for A, b, loss, strength, ratio, extra in cases
    ]
    command = ["Rscript", Path(__file__).with_name("glmnet_fit.R")]
    text = json.dumps(calls, default=np.ndarray.tolist)
    fits = json.loads(subprocess.check_output(command, input=text, text=True))
    for (A, b, loss, strength, ratio, extra), fit in zip(cases, fits, strict=True):
        options = {"alpha": strength, "l1_ratio": ratio, "standardize": True, **extra}
        model = solver.fit(A, b, loss=loss, **options)
        assert model.converged
        assert_allclose([model.intercept, *model.coef], fit, atol=1e-6)


def test_the_pages_snippets_find_the_true_columns():
    page, shown = (Path(__file__).parents[2] / "docs/losses.md").read_text(encoding="utf-8"), {}
    for snippet in re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL):
        exec(snippet, shown)
    model, path = shown["model"], shown["path"]
    assert path.converged
    assert model.event == "tumour"
    assert model.coef[17] < 0 < model.coef[4]
    assert path.cv.auc[model.index] > 0.8
    assert np.argmax(np.abs(shown["rates"].coef)) == 4
