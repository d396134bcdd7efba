"""The logistic and Poisson losses: their minima, and what is said where there is none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit, xlogy
from sklearn.metrics import roc_auc_score

import solver
from tests.solver.likelihoods import Stated, random_problem, table

each_loss = pytest.mark.parametrize("loss", ["logistic", "poisson"])
GENERAL = "path.proximal_newton.ProximalNewton.solve"


def assert_is_minimum(A, b, options, *models):
    stated = Stated(A, b, options)
    least, size = stated.by_cvxpy()
    for model in models:
        assert model.converged
        assert model.objective == pytest.approx(stated.objective_of(model), abs=1e-10 * size)
        assert model.objective == pytest.approx(least, abs=1e-6 * size)


@pytest.mark.parametrize("seed", range(18))
def test_both_methods_find_cvxpys_minimum_in_raw_units(seed, monkeypatch):
    (A, b, options), models = random_problem(seed), []
    for kernels in "wait", "off":
        monkeypatch.setenv("SSNFIT_KERNELS", kernels)
        models.append(solver.fit(A, b, **options))
        assert Stated(A, b, options).newton_error(models[-1]) < 1e-8
    assert_is_minimum(A, b, options, *models)


@each_loss
@pytest.mark.parametrize(
    "extra",
    [
        {"tikhonov": "difference1", "standardize": True},
        {"groups": [0, 0, 1, 1, 1, 2], "standardize": True, "l1": 4.0},
        {"groups": [0, 0, 1, 1, 1, 2], "lower": 0.0, "l2": 0.0},
        {"sum_to": 0.0},
        {"sum_to": 1.0, "lower": 0.0, "l1": 0.0, "l2": 0.0},
    ],
    ids=str,
)
def test_every_penalty_works_with_each_loss(loss, extra):
    A, b = table(1, loss)
    A, options = A * [1, 10, 0.1, 1, 5, 1] + 3, {"loss": loss, "l1": 1.0, "l2": 2.0} | extra
    assert_is_minimum(A, b, options, solver.fit(A, b, **options))


@each_loss
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_the_kernels_prove_a_wide_path_with_copied_columns(loss, form, l1_ratio, calls_of):
    A, b = table(2, loss, 40, 300)
    A[np.abs(A) < 0.8] = 0.0
    A[:, -20:], general = A[:, :20], calls_of(GENERAL)
    options = {"loss": loss, "l1_ratio": l1_ratio, "criteria": True}
    path = solver.fit_path(form(A), b, path={"points": 30, "min_ratio": 0.01}, **options)
    assert path.converged
    assert not general
    assert path[0].nnz == 0 < path[1].nnz
    for point in path[1:]:
        stated = Stated(A, b, {"loss": loss, "l1": point.l1, "l2": point.l2})
        assert stated.newton_error(point) < 1e-8


@each_loss
def test_operators_monomials_starts_and_many_targets_give_the_plain_fit(loss):
    A, b = table(3, loss, columns=3)
    options, wide = {"loss": loss, "l1": 1.0, "l2": 0.1}, solver.expand(A, 2, True)
    plain = solver.fit(wide, b, **options)
    wild = solver.WarmStart(1.0, 0.1, [0, 1], [-900.0, 900.0])
    for model in (
        solver.fit(A, b, polynomial_degree=2, **options),
        solver.fit(aslinearoperator(wide), b, **options),
        solver.fit(wide, b, warm_start=wild, **options),
        solver.fit(wide, b, method="dssn", **options),
        solver.fit_targets(wide, np.column_stack([b[::-1], b]), **options)[1],
    ):
        assert model.converged
        assert_allclose(model.coef, plain.coef, atol=1e-8)
    assert solver.fit(wide, b, warm_start=plain, **options).iterations < plain.iterations
    relaxed = solver.fit(wide, b, relax=True, **options)
    refit = solver.fit(wide[:, plain.indices], b, loss=loss, l2=0.1)
    assert_allclose(relaxed.predict(wide), refit.predict(wide[:, plain.indices]), rtol=1e-8)


@each_loss
def test_a_path_starts_where_the_first_penalized_column_enters(loss):
    A, b = table(4, loss)
    options = {"penalty_factors": {0: 0.0}, "offset": A[:, 5], "standardize": True, "loss": loss}
    first, second = solver.fit_path(A, b, path={"points": 2, "min_ratio": 0.999}, **options)
    assert (first.nnz, second.nnz) == (1, 2)


@each_loss
@pytest.mark.usefixtures("either_engine")
def test_figures_follow_from_the_deviance(loss):
    A, b = table(5, loss, 80, 4)
    model = solver.fit(A, b, loss=loss, l2=3.0, criteria=True)

    def deviance(b, mean):
        if loss == "poisson":
            return 2 * np.sum(xlogy(b, b / mean) - b + mean)
        return -2 * np.sum(np.log(np.where(b, mean, 1 - mean)))

    mean, F = model.predict(A), np.column_stack([np.ones(80), A])
    hessian = F.T * (mean * (1 - mean) if loss == "logistic" else mean) @ F
    freedom = np.trace(np.linalg.solve(hessian + np.diag([0, 3, 3, 3, 3]), hessian))
    assert model.r_squared is None
    assert model.deviance == pytest.approx(deviance(b, mean))
    assert model.deviance_explained == pytest.approx(1 - model.deviance / deviance(b, b.mean()))
    assert model.degrees_of_freedom == pytest.approx(freedom)
    assert model.bic == pytest.approx(model.deviance + freedom * np.log(80))
    assert model.aic == pytest.approx(model.deviance + 2 * freedom)


@each_loss
def test_leave_one_out_is_near_the_refits(loss):
    A, b = table(5, loss, 80, 4)
    model = solver.fit(A, b, loss=loss, l2=3.0, leave_one_out=True)
    exact = solver.fit_path(A, b, loss=loss, l2=3 * 80 / 79, cv=80).cv.mean_error[0]
    assert abs(model.loo_error - exact) < 0.1 * (exact - model.deviance / 80)


@pytest.mark.parametrize(
    ("classes", "wrap"),
    [
        ((-1, 1), np.array),
        ((1.0, 2.0), list),
        ((False, True), np.array),
        (("no", "yes"), list),
        (("no", "yes"), pd.Categorical),
        ((0, 1), lambda labels: pd.Series(labels, dtype="Int64")),
    ],
)
def test_any_two_values_are_classes_with_the_event_last(classes, wrap):
    A, b = table(6, "logistic")
    model = solver.fit(A, wrap([classes[int(each)] for each in b]), loss="logistic", l1=1.0)
    assert (model.classes, model.event) == (classes, classes[1])
    assert_allclose(model.coef, solver.fit(A, b, loss="logistic", l1=1.0).coef)
    assert_allclose(model.predict(A, offset=b), expit(A @ model.coef + model.intercept + b))


@pytest.mark.parametrize(
    ("b", "options", "words"),
    [
        ([1, 1, 1], {"loss": "logistic"}, "one class alone"),
        ([0, 1, 2], {"loss": "logistic"}, "3 different values"),
        (["a", np.nan, "b"], {"loss": "logistic"}, "missing in row 1"),
        (pd.array(["a", "b", None]), {"loss": "logistic"}, "missing in row 2"),
        (["a", 1, "a"], {"loss": "logistic"}, "mixes kinds"),
        ([0, 1, np.nan], {"loss": "logistic"}, "nan in row 2"),
        ([1, -2, 0], {"loss": "poisson"}, "-2 in row 1"),
        ([0, 0, 0], {"loss": "poisson"}, "every count"),
        ([0, 1, 2], {"loss": "poisson", "offset": [1, 5e4, 1]}, "log of an exposure"),
        ([0, 1, 2], {"offset": [1, -np.inf, 1]}, "must be finite"),
        ([0, 1, 2], {"offset": [1, 2]}, "3 rows"),
        ([0, 1, 2], {"loss": "poisson", "lower": 1e3, "fit_intercept": False}, "overflow"),
    ],
)
def test_bad_targets_and_offsets_are_named(b, options, words):
    with pytest.raises(solver.InputError, match=words):
        solver.fit([[1.0], [2.0], [4.0]], b, l1=0.1, **options)


def with_pure_rows(loss):
    """The last column marks three rows, whose targets are all zero."""
    A, b = table(7, loss)
    return np.column_stack([A, np.isin(np.arange(50), np.flatnonzero(b == 0)[:3])]), b


@each_loss
@pytest.mark.usefixtures("either_engine")
@pytest.mark.parametrize(
    ("options", "has_minimum"),
    [
        ({"l1": 0.0}, False),
        ({"l1": 0.0, "fit_intercept": False}, False),
        ({"l1": 1.0, "l2": 1.0, "penalty_factors": {6: 0.0}}, False),
        ({"l1": 0.0, "upper": {6: 0.0}}, False),
        ({"l1": 0.0, "lower": {6: -12.0}}, True),
        ({"l2": 1e-6}, True),
        ({"l2": 1.0, "tikhonov": np.eye(7)[:6]}, False),
    ],
    ids=["free", "no intercept", "factor", "open bound", "bound", "ridge", "tikhonov"],
)
def test_partial_separation_is_never_converged(loss, options, has_minimum):
    model = solver.fit(*with_pure_rows(loss), loss=loss, **options)
    assert model.converged == has_minimum
    assert any("no minimum" in warning for warning in model.warnings) != has_minimum
    assert -100 < model.coef[6] < -8


@pytest.mark.usefixtures("either_engine")
def test_complete_separation_is_told_from_rows_that_are_merely_sure():
    x = np.array([[-900.0], [-2.0], [-1.0], [1.0], [2.0], [900.0]])
    apart = solver.fit(x, x > 0, loss="logistic", l1=0.0, criteria=True)
    assert not apart.converged
    assert "no minimum" in apart.warnings[0]
    assert_allclose(apart.predict(x), x[:, 0] > 0, atol=1e-4)
    assert solver.fit(x, [0, 0, 1, 0, 1, 1], loss="logistic", l1=0.0).converged


@pytest.mark.usefixtures("either_engine")
def test_running_out_of_steps_is_not_converged():
    model = solver.fit(*table(8, "poisson"), loss="poisson", l1=0.1, max_iterations=1)
    assert not model.converged
    assert "max_iterations" in model.warnings[0]


@each_loss
def test_a_fold_with_nothing_to_learn_is_scored_and_flagged(loss):
    A, _ = table(9, loss, 12)
    cv = solver.fit_path(A, 1.0 * (np.arange(12) == 3), loss=loss, l1=0.5, cv=3).cv
    assert not cv.converged
    assert "one class or no counts" in cv.warnings[0]
    assert 0 < cv.mean_error[0] < 5


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_folds_score_as_separate_fits_with_their_offsets(loss):
    A, b = table(10, loss.replace("squared", "poisson"), 60)
    offset, options = 0.5 * A[::-1, 0], {"loss": loss, "alpha": [0.1, 0.01], "standardize": True}
    cv = solver.fit_path(A, b, offset=offset, cv=4, **options).cv
    errors, wrong, aucs, pairs = [], [], [], []
    for train, test in solver.make_folds(4, 60, b if loss == "logistic" else None):
        model = solver.fit(A[train], b[train], offset=offset[train], **options)
        mean, seen = model.predict(A[test], offset[test]), b[test]
        if loss == "logistic":
            assert abs(seen.sum() - b.sum() / 4) < 1
            errors += list(-2 * np.log(np.where(seen, mean, 1 - mean)))
            wrong += list((mean > 0.5) != seen)
            aucs.append(roc_auc_score(seen, mean))
            pairs.append(seen.sum() * (1 - seen).sum())
        else:
            deviances = 2 * (xlogy(seen, seen / abs(mean)) - seen + mean)
            errors += list(deviances if loss == "poisson" else (seen - mean) ** 2)
    assert cv.mean_error[1] == pytest.approx(np.mean(errors))
    assert cv.measure == ("squared_error" if loss == "squared" else "deviance")
    if loss == "logistic":
        assert cv.error_rate[1] == pytest.approx(np.mean(wrong))
        assert cv.auc[1] == pytest.approx(np.average(aucs, weights=pairs))
    else:
        assert cv.error_rate is cv.auc is None


def test_folds_of_a_ratio_list_join_when_run_apart():
    A, b = table(11, "logistic")
    options = {"loss": "logistic", "l1_ratio": [0.5, 1.0], "path": {"points": 5, "for_cv": True}}
    scores = [solver.score_fold(A, b, fold, cv=3, **options) for fold in range(3)]
    joined = solver.combine_folds(solver.fit_path(A, b, **options), scores, 3)
    assert joined.cv == solver.fit_path(A, b, cv=3, **options).cv
    assert len(joined.cv.auc) == 10


def test_folds_of_one_row_have_no_auc():
    cv = solver.fit_path(*table(12, "logistic", 12), loss="logistic", l2=1.0, cv=12).cv
    assert cv.auc is None
    assert len(cv.error_rate) == 1
    assert "auc is left out" in cv.warnings[-1]


@pytest.mark.parametrize("l1_ratio", [None, 0.0])
def test_the_default_poisson_model_is_free_of_the_counts_unit(l1_ratio):
    A, b = table(13, "poisson")
    options = {"loss": "poisson", "l1_ratio": l1_ratio, "cv": 3, "path": {"points": 12}}
    small, large = (solver.fit(A, unit * b, **options) for unit in (1, 1e6))
    assert small.nnz
    assert_allclose(large.coef, small.coef, atol=1e-7)
