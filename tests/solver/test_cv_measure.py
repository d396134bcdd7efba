"""`cv.measure` chooses the point by another held-out figure than the loss's own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_absolute_error, roc_auc_score, zero_one_loss

import ssnfit

RNG = np.random.default_rng(0)
A = RNG.integers(0, 3, (150, 12)).astype(float)  # so that predictions tie
B = A[:, 0] - A[:, 1] + 0.3 * A[:, 2] + RNG.standard_t(2, 150)
WEIGHTS, FOLDS = 1 + np.arange(150) % 4, np.arange(150) % 3
ALPHAS = np.geomspace(0.3, 0.003, 7)


def error_rate(b, mean, sample_weight):
    return zero_one_loss(b, mean > 0.5, sample_weight=sample_weight)


@pytest.mark.parametrize(
    ("loss", "measure", "judge"),
    [
        ("squared", "absolute_error", mean_absolute_error),
        ("logistic", "absolute_error", mean_absolute_error),
        ("logistic", "error_rate", error_rate),
        ("logistic", "auc", roc_auc_score),
    ],
)
def test_the_measure_is_scikit_learns_and_chooses_the_point(loss, measure, judge):
    b = B if loss == "squared" else 1.0 * (B > 0)
    options = {"loss": loss, "alpha": ALPHAS, "l1_ratio": 1}
    each, shares = [], []
    for held in np.arange(3)[:, None] == FOLDS:
        fold, own = (
            ssnfit.fit_path(A[~held], b[~held], weights=WEIGHTS[~held], **options),
            WEIGHTS[held],
        )
        each.append([judge(b[held], p.predict(A[held]), sample_weight=own) for p in fold])
        shares.append(
            own.sum() * (np.cov(b[held], aweights=own, ddof=0) if measure == "auc" else 1)
        )
    expected, sign = np.average(each, 0, shares), -1 if measure == "auc" else 1

    cv = {"fold_ids": FOLDS, "measure": measure, "rule": "1se"}
    path = ssnfit.fit_path(A, b, weights=WEIGHTS, cv=cv, **options)
    assert_allclose(path.cv.mean_error, expected)
    assert path.cv.measure == measure and path.cv.best_index == np.argmin(sign * expected.round(12))
    within = sign * (expected - expected[path.cv.best_index])
    assert path.model.index == np.argmax(within <= path.cv.standard_error[path.cv.best_index])
    scores = [ssnfit.score_fold(A, b, k, weights=WEIGHTS, cv=cv, **options) for k in range(3)]
    assert ssnfit.combine_folds(path, scores, cv).cv == path.cv


def test_each_of_many_targets_is_chosen_by_the_measure():
    options = {"alpha": ALPHAS, "cv": {"measure": "absolute_error"}}
    fits = ssnfit.fit_targets(A, np.column_stack([B, B**2]), **options)
    assert fits[1].cv_error == pytest.approx(min(ssnfit.fit_path(A, B**2, **options).cv.mean_error))


def test_folds_with_no_pairs_leave_the_choice_to_the_deviance():
    cv = {"folds": 12, "measure": "auc"}
    path = ssnfit.fit_path(A[:12], B[:12] > 0, loss="logistic", alpha=ALPHAS, cv=cv)
    assert path.cv.measure == "deviance" and "deviance chose the model" in path.cv.warnings[-1]


def test_a_measure_that_the_loss_or_the_scores_lack_is_refused():
    with pytest.raises(ssnfit.InputError, match="which has squared_error, absolute_error"):
        ssnfit.check(*A.shape, cv={"measure": "auc"})
    scores = [ssnfit.score_fold(A, B, fold, alpha=ALPHAS, cv=2) for fold in range(2)]
    with pytest.raises(ssnfit.InputError, match="not scored by absolute_error"):
        path = ssnfit.fit_path(A, B, alpha=ALPHAS)
        ssnfit.combine_folds(path, scores, {"folds": 2, "measure": "absolute_error"})
