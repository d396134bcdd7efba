"""Lists of ratios, the relaxed refit and stability selection."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import ElasticNetCV, Lasso
from sklearn.model_selection import PredefinedSplit

import solver
from ssnfit.solver.fitters.choice import fitter_for
from ssnfit.solver.inputs.spec import read_spec
from ssnfit.solver.selection.stability import half_sample
from tests.solver.reference import Statement, random_problem, regression

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
FOLD_IDS = np.arange(60) % 4


def test_the_ratio_is_chosen_as_scikit_learn_chooses_it():
    (A, b), ratios, alphas = regression(0, 60, 25), [0.1, 0.6, 1.0], np.geomspace(1, 0.01, 9)
    path = solver.fit_path(A, b, alpha=alphas, l1_ratio=ratios, cv={"fold_ids": FOLD_IDS})
    peer = ElasticNetCV(
        l1_ratio=ratios, alphas=alphas, cv=PredefinedSplit(FOLD_IDS), tol=1e-12, max_iter=10**5
    ).fit(A, b)
    assert_allclose(path.cv.mean_error, peer.mse_path_.mean(axis=2).ravel(), rtol=1e-6)
    assert (path.model.l1_ratio, path.model.alpha) == pytest.approx((peer.l1_ratio_, peer.alpha_))
    assert [point.l1_ratio for point in path] == np.repeat(ratios, 9).tolist()
    assert [point.index for point in path] == list(range(27))


def test_each_ratio_has_its_own_automatic_path_and_one_se_stays_at_the_best():
    (A, b), ratios = regression(1, 60, 25), [0.0, 1.0, 0.3]
    options, cv = {"path": {"points": 12, "for_cv": True}}, {"fold_ids": FOLD_IDS, "rule": "1se"}
    alone = [solver.fit_path(A, b, l1_ratio=ratio, cv=cv, **options) for ratio in ratios]
    path = solver.fit_path(A, b, l1_ratio=ratios, cv=cv, **options)
    best = min(alone, key=lambda each: min(each.cv.mean_error))
    assert_allclose([p.alpha for p in path], [p.alpha for each in alone for p in each])
    assert_allclose(path.model.coef, best.model.coef, atol=1e-9)

    unchosen = solver.fit_path(A, b, l1_ratio=ratios, **options)
    scores = [solver.score_fold(A, b, k, l1_ratio=ratios, cv=cv, **options) for k in range(4)]
    assert any("Add cv" in warning for warning in unchosen.warnings)
    assert solver.combine_folds(unchosen, scores, cv).cv == path.cv


@pytest.mark.parametrize("seed", range(5000, 5030))
def test_a_relaxed_point_is_the_minimum_on_its_support_without_l1(seed):
    A, b, options = random_problem(seed)
    options.pop("method", None)
    plain, relaxed = solver.fit(A, b, **options), solver.fit(A, b, relax=True, **options)
    stated = Statement(A, b, **options)
    held = {
        name: np.where(plain.coef != 0, getattr(stated, name), 0.0) for name in ("lower", "upper")
    }
    assert (relaxed.certificate_scope, plain.certificate_scope) == ("support", "all")
    assert (relaxed.l1, relaxed.alpha) == pytest.approx((plain.l1, plain.alpha))
    on_support = Statement(A, b, **options | held | {"l1": 0.0})
    on_support.assert_optimal(solver.Solution(**vars(relaxed) | {"l1": 0.0}))


@pytest.mark.parametrize("stored", [np.asarray, sparse.csc_array])
def test_cross_validation_scores_the_refits(stored):
    (A, b), alphas = regression(2, 60, 25), [1e3, 0.5, 0.2, 0.05]
    path = solver.fit_path(
        stored(A), b, alpha=alphas, l1_ratio=1, relax=True, criteria=True, cv={"fold_ids": FOLD_IDS}
    )
    squares = np.zeros(len(alphas))
    for test in (fold == FOLD_IDS for fold in range(4)):
        for at, alpha in enumerate(alphas):
            kept = Lasso(alpha, tol=1e-12, max_iter=10**5).fit(A[~test], b[~test]).coef_ != 0
            design = np.column_stack([A[:, kept], np.ones(60)])
            fitted = design @ np.linalg.lstsq(design[~test], b[~test])[0]
            squares[at] += np.sum((fitted - b)[test] ** 2)
    assert_allclose(path.cv.mean_error, squares / 60, rtol=1e-8)
    assert path.converged and path[0].nnz == 0
    assert [p.degrees_of_freedom for p in path] == pytest.approx([p.nnz + 1 for p in path])
    assert path[-1].ebic - path[-1].bic == pytest.approx((path[-1].nnz + 1) * np.log(25))


def test_a_refit_on_a_support_that_is_in_doubt_is_not_converged():
    A, b = regression(3, 40, 200)
    options = {"l1_fraction": 0.01, "l2": 0.1, "max_iterations": 1}
    assert not solver.fit(A, b, **options).converged
    assert not solver.fit(A, b, relax=True, **options).converged


def test_frequencies_are_those_of_scikit_learns_lasso_on_the_same_halves():
    (A, b), names = regression(4, 41, 30), [f"gene{j}" for j in range(30)]
    options = {"alpha": 0.2, "l1_ratio": 1, "stability": {"samples": 20, "seed": 3}}
    found = solver.fit(A, b, feature_names=names, **options).stability
    fit = fitter_for(A, b, read_spec(41, 30, options, many=False), 1)
    halves = [half_sample(fit, sample) for sample in range(20)]
    assert {len(set(rows)) for rows in halves} == {20} and len(set(map(tuple, halves))) == 20
    lasso = Lasso(0.2, tol=1e-12, max_iter=10**5)
    expected = np.mean([lasso.fit(A[rows], b[rows]).coef_ != 0 for rows in halves], axis=0)
    assert_array_equal(found.frequency, expected[found.indices])
    assert_array_equal(found.frequency, np.sort(expected[expected > 0])[::-1])
    assert found.names == [names[j] for j in found.indices]


def test_half_samples_that_run_apart_join_at_the_strength_that_cv_chose():
    (A, b), options = regression(5, 40, 30), {"cv": 4, "path": {"points": 10}, "relax": True}
    whole, path = solver.fit_path(A, b, stability=9, **options), solver.fit_path(A, b, **options)
    strengths = path.model.l1, path.model.l2
    parts = [
        solver.tally_samples(A, b, strengths, samples, stability=9, **options)
        for samples in (range(4, 9), range(4))
    ]
    joined = solver.combine_tallies(path, parts).stability
    assert_array_equal(joined.indices, whole.stability.indices)
    assert_array_equal(joined.frequency, whole.stability.frequency)
    with pytest.raises(solver.InputError, match="each half-sample"):
        solver.combine_tallies(path, parts[:1])
    with pytest.raises(solver.InputError, match="other strengths"):
        solver.combine_tallies(solver.fit_path(A, b, l1=1e-3), parts)


@pytest.mark.parametrize(
    ("n_targets", "options", "cause"),
    [
        (1, {"l1_ratio": [0.5, 0.5], "cv": 3}, "same ratio twice"),
        (1, {"l1_ratio": [0.5, 2], "cv": 3}, r"l1_ratio\[1\]"),
        (1, {"l1_ratio": [0.5, 1], "l1": 1}, "goes with alpha"),
        (1, {"l2": 1, "stability": True}, "every feature is selected"),
        (2, {"l1": 1, "stability": True}, "one target"),
    ],
)
def test_combinations_without_a_meaning_are_refused(n_targets, options, cause):
    with pytest.raises(solver.InputError, match=cause):
        solver.check(20, 5, n_targets, **options)
