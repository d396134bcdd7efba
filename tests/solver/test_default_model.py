"""Cross-validation with no strength gives a good model in any units, and warns when it may not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet, Ridge

import ssnfit

DEFAULT = {"standardize": True, "cv": {}}
RNG = np.random.default_rng(0)
WIDE, TALL = RNG.standard_normal((80, 500)), RNG.standard_normal((200, 10))
SIGNAL, NOISE = 3 * WIDE[:, 4] - 2 * WIDE[:, 17], RNG.standard_normal(200)
B_WIDE, B_TALL = SIGNAL + 0.5 * NOISE[:80], TALL @ np.arange(1, 11) + NOISE


def only(warnings):
    assert len(warnings) == 1, warnings
    return warnings[0]


@pytest.mark.parametrize("factor", [1e5, -1e-6])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l1_ratio": 1},
        {"l1_ratio": 0},
        {"standardize": False, "weights": 1 + np.arange(80) % 3},
    ],
    ids=["elastic net", "lasso", "ridge", "weighted"],
)
def test_the_model_is_multiplied_as_the_target_is(options, factor):
    options = DEFAULT | {"path": {"points": 25}} | options
    plain, scaled = (ssnfit.fit(WIDE, each * B_WIDE, **options) for each in (1, factor))
    assert scaled.index == plain.index
    assert_allclose(scaled.coef / factor, plain.coef, atol=1e-7)
    assert plain.converged and scaled.warnings == ()


def test_a_target_in_dollars_is_fitted_and_its_reported_strength_reproduces_the_model():
    b = 1e5 * B_WIDE
    model = ssnfit.fit(WIDE, b, **DEFAULT)
    assert set(np.argsort(-abs(model.coef))[:2]) == {4, 17} and model.nnz < 60
    assert model.l1 / model.l2 == pytest.approx(b.std())
    peer = ElasticNet(model.alpha, l1_ratio=model.l1_ratio, tol=1e-13, max_iter=10**5)
    spread = WIDE.std(axis=0)
    assert_allclose(model.coef, peer.fit(WIDE / spread, b).coef_ / spread, atol=1e-2)
    again = ssnfit.fit(WIDE, b, alpha=model.alpha, l1_ratio=model.l1_ratio, standardize=True)
    assert again.warnings == ()


@pytest.mark.parametrize("factor", [1, 1000])
@pytest.mark.parametrize("cv", [{}, None])
def test_ridges_path_runs_from_almost_nothing_to_almost_least_squares(cv, factor):
    path = ssnfit.fit_path(TALL, factor * B_TALL, l1_ratio=0, standardize=True, cv=cv)
    assert path[0].l2 == pytest.approx(100 * TALL.size)
    assert path[0].r_squared < 0.01 and path.model.r_squared > 0.997
    peer = Ridge(path.model.l2).fit(TALL / TALL.std(axis=0), factor * B_TALL)
    assert_allclose(path.model.coef, peer.coef_ / TALL.std(axis=0))


NEAR_TWINS = np.column_stack([TALL[:, 0], TALL[:, 0] + 1e-4 * TALL[:, 1]])


@pytest.mark.parametrize(
    ("A", "b", "noise", "options"),
    [
        (WIDE, SIGNAL, 1e-4, {}),
        (TALL, TALL.sum(axis=1), 1e-4, {"l1_ratio": 1}),
        (TALL, 1e8 * TALL.sum(axis=1), 1e7, {"l1_ratio": 0.5}),
        (TALL * np.logspace(-4, 4, 10), TALL.sum(axis=1), 0.1, {"standardize": False}),
        (NEAR_TWINS, TALL[:, 0] + TALL[:, 1], 0.1, {}),
    ],
    ids=["wide", "tall", "a stated ratio", "raw columns", "nearly dependent"],
)
def test_the_path_reaches_the_noise_in_the_same_number_of_points(A, b, noise, options):
    b = b + noise * NOISE[: len(b)]
    path = ssnfit.fit_path(A, b, **DEFAULT | options)
    short = ssnfit.fit_path(A, b, path={"min_ratio": 1e-3}, **DEFAULT | options)
    assert len(path) == 100 and path.converged
    assert min(path.cv.mean_error) < 3 * noise**2 < min(short.cv.mean_error)


def test_a_noisy_wide_path_is_not_lengthened():
    path = ssnfit.fit_path(WIDE, SIGNAL + 3 * NOISE[:80], **DEFAULT)
    assert path[-1].alpha / path[0].alpha == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("options", "ratio"),
    [
        ({}, 0.5),
        ({"cv": {}, "l1_ratio": 0.9}, 0.9),
        ({"cv": {}, "path": {"min_ratio": 0.01}}, 0.5),
        ({"cv": {}, "alpha": [2.0, 1.0]}, 0.5),
        ({"l1": 1.0, "l2": 3.0}, 0.25),
    ],
)
def test_what_is_stated_keeps_its_meaning(options, ratio):
    for point in ssnfit.fit_path(TALL, 1e3 * B_TALL, **options):
        assert point.l1_ratio == ratio == pytest.approx(point.l1 / (point.l1 + point.l2))


@pytest.mark.parametrize(
    ("b", "options", "words"),
    [
        (B_TALL, {"path": {"min_ratio": 0.1}}, "weaker one may do better"),
        (B_TALL, {"l2": [1e9, 1e8, 1e7]}, "weaker one may do better"),
        (B_TALL, {"alpha": [0.1, 1.0]}, "weaker one may do better"),
        (B_TALL - NOISE, {}, "levelled off"),
        (B_TALL, {"l1": [500.0, 0.0]}, "no penalty at all"),
        (NOISE, {"cv": {"rule": "1se"}}, "Every coefficient is zero"),
        (NOISE, {"l2": [10.0, 1.0]}, "stronger one may do"),
    ],
)
def test_a_choice_at_an_end_says_what_it_means(b, options, words):
    path = ssnfit.fit_path(TALL, b, **DEFAULT | options)
    assert words in only(path.cv.warnings) and path.converged
    is_settled = words in ("levelled off", "no penalty at all")
    assert (path.notices if is_settled else path.warnings) == path.cv.warnings
    model = ssnfit.fit(TALL, b, **DEFAULT | options)
    assert (model.warnings, model.notices) == (path.warnings, path.notices)


@pytest.mark.parametrize(
    ("A", "b", "options", "words"),
    [
        (TALL, 1e4 * B_TALL, {"alpha": 1.0}, "nearly ridge"),
        (TALL, 1e-6 * B_TALL, {"l1_ratio": 0.5}, "nearly the lasso"),
        (TALL * np.logspace(-4, 4, 10), B_TALL, {"l1": 10.0}, "Set standardize"),
        (TALL * np.logspace(-4, 4, 10), B_TALL, {"l2": 10.0}, "Set standardize"),
    ],
)
def test_units_that_change_a_stated_penalty_are_warned_of(A, b, options, words):
    assert words in only(ssnfit.fit(A, b, **options).warnings)


@pytest.mark.parametrize(
    ("A", "b", "options"),
    [
        (TALL, B_TALL, {"alpha": 0.1, "cv": {}}),
        (TALL, B_TALL, {}),
        (1e4 * TALL, 1e4 * B_TALL, {"alpha": 1.0}),
        (TALL, 1e4 * B_TALL, {"alpha": 1.0, "l1_ratio": 1}),
        (TALL * np.logspace(-4, 4, 10), B_TALL, {"l1": 10.0, "standardize": True}),
        (TALL * np.logspace(-4, 4, 10), B_TALL, {"l1": 1e-6}),
    ],
)
def test_a_penalty_that_means_what_it_says_is_not_warned_of(A, b, options):
    assert ssnfit.fit(A, b, **options).warnings == ()


@pytest.mark.parametrize("l1_ratio", [None, 0])
def test_folds_that_run_apart_score_the_points_that_they_join(l1_ratio):
    b, cv = 1e3 * B_TALL, {"folds": 3}

    def apart(scored, fitted):
        scores = [
            ssnfit.score_fold(TALL, b, k, cv=cv, l1_ratio=l1_ratio, **scored) for k in range(3)
        ]
        return ssnfit.combine_folds(
            ssnfit.fit_path(TALL, b, l1_ratio=l1_ratio, **fitted), scores, cv
        )

    for_cv = {"path": {"for_cv": True}}
    joined, whole = apart(for_cv, for_cv), ssnfit.fit_path(TALL, b, cv=cv, l1_ratio=l1_ratio)
    assert (joined.cv, joined.warnings) == (whole.cv, whole.warnings)

    plain = apart({}, {})
    stated = ssnfit.fit_path(TALL, b, cv=cv, l1=[p.l1 for p in plain], l2=[p.l2 for p in plain])
    assert_allclose(plain.cv.mean_error, stated.cv.mean_error)
    with pytest.raises(ssnfit.InputError, match="other strengths"):
        apart(for_cv, {})
