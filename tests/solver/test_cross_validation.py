import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import ElasticNet, ElasticNetCV
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import solver
from tests.solver.reference import Statement, random_problem, regression

EXACT = {"tol": 1e-13, "max_iter": 10**6}
GRID = {"points": 12, "min_ratio": 0.01}


@pytest.mark.parametrize("shape", [(40, 90), (200, 15)], ids=str)
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array], ids=["dense", "sparse"])
@pytest.mark.parametrize(("fit_intercept", "nonnegative"), [(True, False), (False, True)])
def test_errors_equal_scikit_learns(fit_intercept, nonnegative, stored, l1_ratio, shape):
    A, b = regression(0, *shape, density=0.6, noise=1.5)
    fold_ids = np.random.default_rng(0).permutation(len(b)) % 5
    shared = {"l1_ratio": l1_ratio, "fit_intercept": fit_intercept}
    cv = {"fold_ids": fold_ids.tolist()}
    path = solver.fit_path(stored(A), b, path=GRID, cv=cv, nonnegative=nonnegative, **shared)
    expected = ElasticNetCV(
        alphas=12, eps=0.01, cv=PredefinedSplit(fold_ids), positive=nonnegative, **shared, **EXACT
    ).fit(A, b)

    assert_allclose([point.alpha for point in path], expected.alphas_)
    assert_allclose(path.cv.mean_error, expected.mse_path_.mean(axis=1), rtol=1e-6)
    spread = expected.mse_path_.std(axis=1, ddof=1)
    assert_allclose(path.cv.standard_error, spread / np.sqrt(5), rtol=1e-5)
    assert path.model.alpha == pytest.approx(expected.alpha_)
    assert_allclose(path.model.coef, expected.coef_, atol=1e-6)


@pytest.mark.parametrize("degree", [1, 2])
def test_preprocessing_is_learnt_inside_each_fold(degree):
    A, b = regression(1, 60, 4)
    A[:6] *= 8  # outliers, so that scaling on all rows would show
    fold_ids, alphas = np.arange(60) // 15, [1.0, 0.1]
    cv = {"fold_ids": fold_ids.tolist()}
    path = solver.fit_path(A, b, alpha=alphas, standardize=True, polynomial_degree=degree, cv=cv)
    for alpha, error in zip(alphas, path.cv.mean_error, strict=True):
        expand = PolynomialFeatures(degree, include_bias=False)
        pipeline = make_pipeline(expand, StandardScaler(), ElasticNet(alpha, **EXACT))
        scores = cross_val_score(
            pipeline, A, b, cv=PredefinedSplit(fold_ids), scoring="neg_mean_squared_error"
        )
        assert error == pytest.approx(-scores.mean(), rel=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_errors_equal_refits_by_cvxpy_under_every_option(seed):
    A, b, options = random_problem(seed)
    # Each fold needs a single solution, or its held-out error is not defined.
    options["l2"] = 1.0
    if not isinstance(options.get("tikhonov"), str):
        options["tikhonov"] = None
    if "penalty_factors" in options:
        options["penalty_factors"] = [factor + 0.5 for factor in options["penalty_factors"]]
    cv = solver.CV(folds=3, seed=seed, scheme="time" if seed % 3 == 0 else "shuffled")
    whole = Statement(A, b, **options)
    squares = held_weight = 0.0
    for train, test in solver.make_folds(cv, len(b)):
        fold = Statement(A[train], b[train], **options | {"weights": whole.weights[train]})
        share = fold.weights.sum() / whole.weights.sum()
        x, intercept = fold.minimise(share * options["l1"], share * options["l2"])
        squares += whole.weights[test] @ (whole.A[test] @ x + intercept - b[test]) ** 2
        held_weight += whole.weights[test].sum()
    path = solver.fit_path(A, b, cv=cv, **options)
    assert path.cv.mean_error[0] == pytest.approx(squares / held_weight, rel=1e-4)


def test_weights_count_as_repeated_rows():
    A, b = regression(2, 30, 8)
    weights, fold_ids = np.arange(30) % 4, np.arange(30) % 3
    shared = {"path": GRID, "standardize": True}
    weighted = solver.fit_path(A, b, weights=weights, cv={"fold_ids": fold_ids.tolist()}, **shared)
    rows = np.arange(30).repeat(weights)
    repeated = solver.fit_path(A[rows], b[rows], cv={"fold_ids": fold_ids[rows].tolist()}, **shared)
    assert_allclose(weighted.cv.mean_error, repeated.cv.mean_error)
    assert_allclose(weighted.cv.standard_error, repeated.cv.standard_error)


def test_a_huge_held_out_row_does_not_spoil_its_fold():
    """Folds got by subtraction from the whole data's sums would lose their digits here."""
    A, b = regression(3, 400, 6)
    A[0] *= 1e7
    fold_ids = np.arange(400) % 4
    path = solver.fit_path(A, b, alpha=0.05, cv={"fold_ids": fold_ids.tolist()})
    errors = [
        solver.fit(A[~held], b[~held], alpha=0.05).predict(A[held]) - b[held]
        for held in (fold_ids == fold for fold in range(4))
    ]
    assert path.cv.mean_error[0] == pytest.approx(np.mean(np.square(errors)), rel=1e-6)


def test_shuffled_folds_are_a_seeded_partition():
    def held_out(seed):
        folds = solver.make_folds(solver.CV(folds=4, seed=seed), 22)
        for train, test in folds:
            assert_array_equal(np.sort(np.append(train, test)), np.arange(22))
        return [sorted(test) for _, test in folds]

    assert sorted(map(len, held_out(0))) == [5, 5, 6, 6]
    assert_array_equal(np.sort(np.concatenate(held_out(0))), np.arange(22))
    assert held_out(0) == held_out(0) != held_out(1)


def test_time_folds_train_only_on_the_past():
    folds = solver.make_folds(solver.CV(folds=4, scheme="time"), 23)
    assert len(folds) == 4
    for train, test in folds:
        assert_array_equal(train, np.arange(min(test)))
    tested = np.concatenate([test for _, test in folds])
    assert_array_equal(tested, np.arange(tested[0], 23))


@pytest.mark.parametrize("order", [1, -1], ids=["falling", "rising"])
def test_rules_choose_the_model(order):
    A, b = regression(4, 60, 40, noise=2.0)
    alphas = np.geomspace(3, 0.01, 25)[::order]
    path = solver.fit_path(A, b, alpha=alphas.tolist(), cv={"rule": "1se"})
    errors = np.array(path.cv.mean_error)
    best = errors.argmin()
    strongest = alphas[errors <= errors[best] + path.cv.standard_error[best]].max()
    assert path.cv.best_index == best
    assert alphas[path.cv.one_se_index] == strongest > alphas[best]
    assert path.model.index == path.cv.one_se_index
    assert solver.fit(A, b, alpha=alphas.tolist(), cv={"rule": "min"}).index == best


@pytest.mark.parametrize("shape", [(40, 70), (300, 10)], ids=str)
@pytest.mark.parametrize("strengths", [{"path": GRID}, {"l1_fraction": [0.5, 0.05], "l2": 1.0}])
def test_folds_scored_apart_combine_to_the_same_result(strengths, shape):
    A, b = regression(5, *shape)
    cv = solver.CV(folds=4, seed=3, rule="1se")
    options = {"weights": 1 + np.arange(len(b)) % 3, "standardize": True, **strengths}
    scores = [solver.score_fold(A, b, k, cv=cv, **options) for k in range(solver.count_folds(cv))]
    combined = solver.combine_folds(solver.fit_path(A, b, **options), scores, cv)
    together = solver.fit_path(A, b, cv=cv, **options)
    assert_allclose(combined.cv.mean_error, together.cv.mean_error, rtol=1e-9)
    assert_allclose(combined.cv.standard_error, together.cv.standard_error, rtol=1e-7)
    assert combined.model.index == together.model.index


def test_progress_rises_to_its_total():
    calls = []
    solver.fit_path(*regression(6, 30, 10), cv={"folds": 3}, progress=lambda *c: calls.append(c))
    done, totals = zip(*calls, strict=True)
    assert list(done) == sorted(done)
    assert set(totals) == {done[-1]}
