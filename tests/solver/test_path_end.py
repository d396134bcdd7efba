"""Where the tail is dear, the automatic path ends a little past the least error, and not before."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import ssnfit

LASSO = {"standardize": True, "l1_ratio": 1}


def table(rows, columns, true=5):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    return A, A[:, -true:].sum(axis=1) / true**0.5, rng.standard_normal(rows)


WIDE, SIGNAL, NOISE = table(240, 300)
B = SIGNAL + NOISE


def span(path):
    return path[-1].alpha / path[0].alpha


@pytest.mark.parametrize(
    ("A", "b", "options"),
    [
        (WIDE, B, {"cv": {"scheme": "time"}, "weights": np.arange(240) % 4}),
        (sparse.csc_array(WIDE), B > 0, {"loss": "logistic", "l1_ratio": 1}),
        (WIDE, B, {"groups": np.arange(300) // 3, "l1_ratio": 1}),
        (WIDE, B, {"relax": True, "l1_ratio": 1}),
    ],
    ids=["weighted in time", "logistic", "groups", "relaxed"],
)
def test_a_longer_path_finds_no_lower_error(A, b, options):
    options = {"standardize": True, "cv": 3, "path": {"points": 20}} | options
    path = ssnfit.fit_path(A, b, **options)
    assert len(path) == 20 and span(path) > 0.02 and not path.warnings
    weaker, options["path"] = np.geomspace(1, 0.1, 5)[1:], None
    options.pop("l1_ratio", None)
    beyond = ssnfit.fit_path(A, b, l1=path[-1].l1 * weaker, l2=path[-1].l2 * weaker, **options)
    assert min(beyond.cv.mean_error) > min(path.cv.mean_error)


def hide(A, hidden, kind):
    """A with `hidden` in its span, though only for large coefficients."""
    A = A.copy()
    A[:, 0] = {
        "pair": A[:, 1] + 0.06 * hidden,
        "opposites": -A[:, 1] + 0.06 * hidden,
        "triple": A[:, 1] + A[:, 2] + 0.01 * hidden,
        "small unit": 0.06 * hidden,
    }[kind]
    return A


@pytest.mark.parametrize(
    ("rows", "kind", "options"),
    [
        (250, "pair", {}),
        (250, "opposites", {"nonnegative": True}),
        (450, "triple", {}),
        (250, "small unit", {"standardize": False}),
    ],
)
def test_a_false_dip_does_not_end_the_path(rows, kind, options):
    A, signal, noise = table(rows, 200)
    b, options = signal + A[:, 0] + 0.1 * noise, LASSO | {"cv": 5} | options
    path = ssnfit.fit_path(hide(A, A[:, 0], kind), b, path={"points": 25}, **options)
    errors = np.array(path.cv.mean_error)
    dip = np.argmax(np.diff(errors) > 0)
    assert errors[dip] > 0.8 and errors.min() < 0.6


def test_folds_that_run_apart_agree_on_the_end_in_any_unit():
    cv, options = {"fold_ids": np.arange(240) // 120}, {"path": {"points": 10, "for_cv": True}}
    whole = ssnfit.fit_path(WIDE, B, cv=cv, **options)
    scores = [ssnfit.score_fold(WIDE, B, fold, cv=cv, **options) for fold in range(2)]
    assert ssnfit.combine_folds(ssnfit.fit_path(WIDE, B, **options), scores, cv).cv == whole.cv
    assert 0.02 < span(whole) == pytest.approx(span(ssnfit.fit_path(WIDE, 1e6 * B, **options)))


def test_each_of_many_targets_has_the_end_that_it_would_have_alone():
    targets, options = np.column_stack([B, 5 * SIGNAL + NOISE]), {"cv": 2, "path": {"points": 8}}
    alone = [ssnfit.fit_path(WIDE, b, **options) for b in targets.T]
    assert alone[0][7].alpha / alone[0][0].alpha > 2 * alone[1][7].alpha / alone[1][0].alpha
    together = ssnfit.fit_targets(WIDE, targets, **options)
    assert_allclose(together.coef.toarray(), [each.model.coef for each in alone], atol=1e-8)


@pytest.mark.parametrize(("true", "noise"), [(5, 1.0), (110, 0.05)], ids=["few", "a late fall"])
def test_a_criterion_stops_short_of_the_tail_and_finds_its_least(true, noise):
    A, signal, errors = table(600, 402, true)
    b = signal + noise * errors
    path = ssnfit.fit_path(A, b, select="bic", path={"points": 20}, **LASSO)
    every = ssnfit.fit_path(A, b, path={"points": 40, "min_ratio": 1e-3}, criteria=True, **LASSO)
    assert path.model.bic <= min(point.bic for point in every) + 1
    assert path[-1].nnz < 0.8 * every[-1].nnz
