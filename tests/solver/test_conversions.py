"""The table in docs/losses.md from glmnet's and glum's arguments, against those programs."""

import json
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssnfit
from tests.solver.reference import require_glmnet

RNG = np.random.default_rng(5)
Z = RNG.standard_normal((150, 6))
A, ETA = Z * [1, 3, 0.5, 2, 1, 1] + [0, 1, -1, 0.5, 2, 0], Z @ [0.6, -0.5, 0.4, 0, 0.3, 0.5]
WEIGHTS, OFFSET = RNG.uniform(0.5, 2, 150), RNG.normal(0, 0.2, 150)
AMOUNTS, STATUS = RNG.gamma(3, np.exp(ETA) / 3), 1 * (RNG.random(150) < 0.7)
TARGETS = {
    "logistic": 1 * (RNG.logistic(size=150) < ETA),
    "poisson": RNG.poisson(np.exp(ETA)),
    "multinomial": (np.outer(ETA, [-1, 0, 1]) + RNG.gumbel(size=(150, 3))).argmax(axis=1),
    "gamma": AMOUNTS,
    "tweedie": AMOUNTS * STATUS,
    "cox": 1 / AMOUNTS,
}
FACTORS, STRENGTH, RATIO = np.array([2, 0.5, np.inf, 1, 0.2, 3]), 0.03, 0.6


def glmnets_arguments(loss, has_intercept, is_grouped):
    call = {"x": A, "y": TARGETS[loss], "family": loss.replace("logistic", "binomial")}
    call |= {"lambda": STRENGTH, "alpha": RATIO, "weights": WEIGHTS}
    call |= {"penalty.factor": [each if each < np.inf else "Inf" for each in FACTORS]}
    if loss == "multinomial":
        call["type.multinomial"] = "grouped" if is_grouped else "ungrouped"
    else:
        call |= {"offset": OFFSET, "upper.limits": 0.3}
    return call | ({"status": STATUS} if loss == "cox" else {"intercept": has_intercept})


def as_glmnet(loss, has_intercept, is_grouped):
    """The coefficients of each class in turn, after its intercept."""
    factors = FACTORS / np.where(np.isinf(FACTORS), 1, FACTORS).mean()
    options = {"loss": loss, "weights": WEIGHTS, "penalty_factors": factors}
    if is_grouped:
        l1, l2 = STRENGTH * WEIGHTS.sum() * np.array([RATIO / 3**0.5, 1 - RATIO])
        options |= {"shared_support": True, "l1": l1, "l2": l2}
    else:
        options |= {"alpha": STRENGTH, "l1_ratio": RATIO}
    s = np.ones(6) if has_intercept else np.sqrt(np.cov(A.T, aweights=WEIGHTS, ddof=0).diagonal())
    if loss != "multinomial":
        options |= {"offset": OFFSET, "upper": 0.3 * s}
    if loss == "cox":
        options |= {"status": STATUS, "ties": "breslow"}
    switches = {"fit_intercept": has_intercept, "standardize": has_intercept}
    model = ssnfit.fit(A / s, TARGETS[loss], **options, **switches)
    assert model.converged
    coef = np.atleast_2d(model.coef / s)
    return (coef if loss == "cox" else np.c_[np.ravel(model.intercept), coef]).ravel()


def test_glmnets_arguments():
    require_glmnet()
    cases = [("cox", True, False), ("multinomial", True, True), ("multinomial", False, True)]
    cases += product(["logistic", "poisson", "multinomial", "gamma"], [True, False], [False])
    text = json.dumps([glmnets_arguments(*case) for case in cases], default=np.ndarray.tolist)
    command = ["Rscript", Path(__file__).with_name("glmnet_fit.R")]
    fits = json.loads(subprocess.check_output(command, input=text, text=True))
    for case, fit in zip(cases, fits, strict=True):
        assert_allclose(as_glmnet(*case), fit, atol=1e-5, err_msg=str(case))


@pytest.mark.parametrize("kind", ["scaled", "no intercept", "matrix", "bounds"])
@pytest.mark.parametrize("loss", ["logistic", "poisson", "gamma", "tweedie"])
def test_glums_arguments(loss, kind):
    glum = pytest.importorskip("glum")
    factors, root = np.nan_to_num(FACTORS, posinf=0), np.diff(np.eye(6), axis=0)
    theirs, ours = {
        "scaled": (
            {"scale_predictors": True, "P1": factors, "P2": factors},
            {"standardize": True, "penalty_factors": factors},
        ),
        "no intercept": ({"fit_intercept": False},) * 2,
        "matrix": ({"P2": root.T @ root}, {"tikhonov": root}),
        "bounds": (
            {"lower_bounds": np.full(6, -0.1), "upper_bounds": np.full(6, 0.3)},
            {"lower": -0.1, "upper": 0.3},
        ),
    }[kind]
    family = {"logistic": "binomial", "tweedie": glum.TweedieDistribution(1.5)}.get(loss, loss)
    shared, b = {"alpha": STRENGTH, "l1_ratio": RATIO}, TARGETS[loss]
    peer = glum.GeneralizedLinearRegressor(family=family, gradient_tol=1e-9, **shared, **theirs)
    peer.fit(A.copy(), b, sample_weight=WEIGHTS, offset=OFFSET)
    model = ssnfit.fit(A, b, loss=loss, weights=WEIGHTS, offset=OFFSET, **shared, **ours)
    assert_allclose([model.intercept, *model.coef], [peer.intercept_, *peer.coef_], atol=1e-6)
