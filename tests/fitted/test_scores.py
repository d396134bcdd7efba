"""Scores against scikit-learn's, with weights and offsets."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse, special
from sklearn import calibration, metrics

import ssnfit
from ssnfit.solver.model.losses.loss import Hazard

RNG = np.random.default_rng(0)
X = RNG.integers(-2, 3, (300, 3)).astype(float)  # few different rows, so predictions tie
OFFSET, WEIGHTS = RNG.integers(-1, 2, 300) / 2, RNG.uniform(0, 2, 300) * (RNG.random(300) < 0.9)
ETA = X @ [0.5, -0.3, 0] + OFFSET
NOISE = RNG.logistic(size=300)
GIVEN, WEIGHTED = {"weights": WEIGHTS, "offset": OFFSET}, {"sample_weight": WEIGHTS}


def fitted(y, **options):
    return ssnfit.fit(X[:100], y[:100], l1=1, offset=OFFSET[:100], **options)


def agree(scores, **expected):
    for name, value in expected.items():
        np.testing.assert_allclose(scores[name], value, rtol=1e-10, err_msg=name)


def least(function):
    return optimize.minimize_scalar(function, tol=1e-12).fun


def test_values_of_one_target_and_of_several():
    Y = np.column_stack([ETA + NOISE, X[:, 2] - NOISE])
    for y, model in (Y[:, 0], fitted(Y[:, 0])), (Y, ssnfit.fit_targets(X, Y, l1=1)):
        mean = model.predict(X, OFFSET)
        agree(
            model.score(X, y, **GIVEN),
            n_samples=300,
            rmse=metrics.root_mean_squared_error(y, mean, **WEIGHTED),
            mae=metrics.mean_absolute_error(y, mean, **WEIGHTED),
            r_squared=metrics.r2_score(y, mean, **WEIGHTED),
        )


def test_two_classes():
    y = np.where(ETA > NOISE, "yes", "no")
    model = fitted(y, loss="logistic")
    p, guess = model.predict(X, OFFSET), model.predict(X, OFFSET, type="class")
    loss = metrics.log_loss(y, p, **WEIGHTED)
    null = least(lambda c: metrics.log_loss(y, special.expit(c + OFFSET), **WEIGHTED))
    agree(
        model.score(X, y, **GIVEN),
        auc=metrics.roc_auc_score(y, p, **WEIGHTED),
        error_rate=metrics.zero_one_loss(y, guess, **WEIGHTED),
        confusion=metrics.confusion_matrix(y, guess, **WEIGHTED),
        deviance=2 * WEIGHTS.sum() * loss,
        deviance_explained=1 - loss / null,
    )
    observed, predicted = calibration.calibration_curve(y == "yes", p, n_bins=10)
    agree(model.score(X, y, offset=OFFSET).calibration[0], observed=observed, predicted=predicted)
    one_class = model.score(X[:2], ["Yes.", "yes"], offset=[0, 0])
    assert (one_class.auc, one_class.deviance_explained) == (None, None)
    with pytest.raises(ssnfit.InputError, match=r"'maybe' in row 1 .* \('no', 'yes'\)"):
        model.score(X[:2], ["no", "maybe"], offset=[0, 0])


def test_counts():
    y = np.random.default_rng(1).poisson(np.exp(ETA))
    model = fitted(y, loss="poisson")
    loss = metrics.mean_poisson_deviance(y, model.predict(X, OFFSET), **WEIGHTED)
    null = least(lambda c: metrics.mean_poisson_deviance(y, np.exp(c + OFFSET), **WEIGHTED))
    scores = model.score(X, y, weights=WEIGHTS, offset=OFFSET / 2, exposure=np.exp(OFFSET / 2))
    agree(scores, deviance=WEIGHTS.sum() * loss, deviance_explained=1 - loss / null)
    agree(model.score(X[:100], y[:100], offset=OFFSET[:100]), deviance=model.deviance)
    with pytest.raises(ssnfit.InputError, match="-1 in row 0"):
        model.score(X[:1], [-1], offset=[0])


def test_many_classes():
    y, coef = np.digitize(ETA + NOISE, [-1, 1]), np.random.default_rng(2).normal(size=(3, 3))
    parts = {"coefficients": sparse.csr_array(coef), "intercepts": np.array([0.1, 0, -0.1])}
    model = replace(ssnfit.fit(X, y).fitted, link="softmax", classes=(0, 1, 2), **parts)
    p = model.predict(X)
    agree(
        model.score(X, y, weights=WEIGHTS),
        auc=metrics.roc_auc_score(y, p, multi_class="ovr", **WEIGHTED),
        confusion=metrics.confusion_matrix(y, p.argmax(axis=1), **WEIGHTED),
        mean_deviance=2 * metrics.log_loss(y, p, **WEIGHTED),
        deviance_explained=metrics.d2_log_loss_score(y, p, **WEIGHTED),
    )


def test_a_quantile_and_survival_fit_the_same_file(tmp_path):
    def through_file(**changes):
        replace(ssnfit.fit(X, ETA, l1=1).fitted, **changes).save(tmp_path / "model.json")
        return ssnfit.load_model(tmp_path / "model.json")

    model = through_file(loss="quantile", loss_options={"quantile": 0.5})
    eta, y = model.predict(X), ETA + NOISE
    agree(model.score(X, y, weights=WEIGHTS), coverage=np.average(y <= eta, weights=WEIGHTS))

    hazard = Hazard(None, np.array([1.0, 3]), np.array([0.2, 0.5]))
    model = through_file(loss="cox", link="log", baseline_hazard=[hazard])
    expected = np.exp(-np.outer(np.exp(eta), [0, 0.2, 0.2, 0.5]))
    np.testing.assert_allclose(model.predict(X, times=[0.5, 1, 2, 9]), expected, rtol=1e-12)
    time, status = np.ceil(np.exp(-y)), NOISE.round(2) * 100 % 3 > 1
    outlives = (time[:, None] < time) | ((time[:, None] == time) & ~status)
    pairs = np.outer(WEIGHTS * status, WEIGHTS) * outlives
    concordance = np.average((np.sign(eta[:, None] - eta) + 1) / 2, weights=pairs)
    agree(model.score(X, time, status=status, weights=WEIGHTS), concordance=concordance)
