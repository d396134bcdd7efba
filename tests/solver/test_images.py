"""Deblurring with no stored matrix, against CVXPY and against the same matrix written out."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from ssnfit import solver
from ssnfit.solver.fitters import restoration
from tests.solver.images import draw, gaussian, scene, written_out

USUAL = {"tikhonov": "gradient", "nonnegative": True, "fit_intercept": False}


@pytest.fixture
def as_if_large(monkeypatch):
    """With no exact method to fall back on."""
    monkeypatch.setattr(restoration, "_MOST_WRITTEN_OUT", 0)


def blurred(shape, kernel=None, boundary="reflect"):
    random = np.random.default_rng(0)
    kernel = gaussian(1.5, 4, len(shape)) if kernel is None else kernel
    blur = solver.Convolution(kernel, shape, boundary)
    return blur, blur @ scene(shape, random) + 0.01 * random.standard_normal(blur.shape[0])


def matrix_of(blur):
    return written_out(blur.kernel, blur.image_shape, blur.boundary)


def differences(shape, tikhonov):
    units = np.eye(np.prod(shape))
    if tikhonov is None:
        return units
    images, order = units.reshape(*shape, -1), {"gradient": 1, "difference2": 2}[tikhonov]
    return np.vstack([np.diff(images, order, k).reshape(-1, len(units)) for k in range(len(shape))])


def by_cvxpy(blur, b, options):
    """The problem, in units near 1, and a function that gives its objective at any model."""
    matrix, weights = matrix_of(blur), options.get("weights", np.ones(len(b)))
    factors, scale = options.get("penalty_factors", 1.0), 1.0
    if options.get("standardize"):
        centred = matrix - options["fit_intercept"] * np.average(matrix, 0, weights)
        scale = np.sqrt(np.average(centred**2, 0, weights))
    gamma = differences(blur.image_shape, options.get("tikhonov")) * (np.sqrt(factors) * scale)
    size, unit = np.abs(b).max(), np.abs(b).max() / blur.kernel.sum()
    x, intercept = cp.Variable(len(b)), cp.Variable()
    misses = (unit / size * matrix) @ x + options["fit_intercept"] * intercept - b / size
    objective = (
        0.5 * cp.sum_squares(cp.multiply(np.sqrt(weights), misses))
        + 0.5 * cp.sum_squares((np.sqrt(options["l2"]) * unit / size * gamma) @ x)
        + cp.norm1(cp.multiply(options.get("l1", 0.0) * unit / size**2 * factors * scale, x))
    )
    limits = [x >= 0] if options.get("nonnegative") else []
    limits += [x >= options["lower"] / unit] if "lower" in options else []
    limits += [x <= options["upper"] / unit] if "upper" in options else []
    least = cp.Problem(cp.Minimize(objective), limits).solve(
        cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-10
    )

    def objective_at(model):
        x.value, intercept.value = model.coef / unit, model.intercept / size
        assert all(each.violation().max() <= 1e-14 for each in limits)
        return size**2 * objective.value

    return size**2 * least, objective_at


@pytest.mark.parametrize("seed", [*range(20), 329])  # the last has weights and a free level
def test_the_objective_is_cvxpys(seed, as_if_large):
    blur, b, options = draw(seed)
    model, (least, objective_at) = solver.fit(blur, b, **options), by_cvxpy(blur, b, options)
    assert model.converged
    assert model.objective == pytest.approx(objective_at(model), rel=1e-9, abs=0)
    assert model.objective == pytest.approx(least, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(30, 38))
def test_a_point_cut_short_is_not_converged_and_its_gap_is_true(seed, as_if_large):
    blur, b, options = draw(seed)
    full = solver.fit(blur, b, **options)
    for steps in 1, full.iterations // 2 + 1, max(full.iterations - 1, 1):
        model = solver.fit(blur, b, max_iterations=steps, **options)
        if model.duality_gap is not None:
            assert model.objective - full.objective <= model.duality_gap + 1e-12 * full.objective
        if model.converged:
            assert np.linalg.norm(model.coef - full.coef) <= 2e-9 * np.linalg.norm(full.coef)
        else:
            assert "max_iterations" in model.warnings[0]


@pytest.mark.parametrize("l2", [1e-7, 1e-11, 1e-15])
def test_weak_penalties_are_accurate_or_say_that_they_are_not(l2, as_if_large):
    blur, b = blurred((12, 12), gaussian(2.0, 6))
    stacked = np.vstack([matrix_of(blur), l2**0.5 * differences((12, 12), "gradient")])
    exact = np.linalg.lstsq(stacked, np.pad(b, (0, len(stacked) - len(b))))[0]
    model = solver.fit(blur, b, l2=l2, tikhonov="gradient", fit_intercept=False, max_iterations=20)
    assert model.converged or l2 < 1e-7
    assert not model.converged or np.linalg.norm(model.coef - exact) <= 2e-9 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("shape", "taps", "boundary"),
    [((64, 70), (5, 4), "reflect"), ((5000,), (9,), "wrap"), ((16, 17, 15), (3, 2, 3), "constant")],
)
def test_larger_images_meet_the_optimality_conditions(shape, taps, boundary):
    kernel = np.random.default_rng(0).random(taps)
    blur, b = blurred(shape, kernel / kernel.sum(), boundary)
    model = solver.fit(blur, b, l2=1e-3, criteria=True, **USUAL)
    x = model.coef.reshape(shape)
    residual = b - ndimage.convolve(x, blur.kernel, mode=boundary).ravel()
    slope = blur.T @ residual + 1e-3 * ndimage.laplace(x).ravel()
    assert model.converged
    assert 0 < model.degrees_of_freedom < model.nnz < b.size
    assert np.abs(np.minimum(model.coef, -slope)).max() < 1e-10


def test_a_lasso_on_a_wide_blur_is_solved_and_proved(as_if_large):
    blur, b = blurred((20, 20), gaussian(2.0, 6))
    options = {"l1": 0.02, "l2": 0.0, "nonnegative": True, "fit_intercept": False}
    stars = blur @ (30 * (scene((20, 20), np.random.default_rng(1)) > 0.8)) / 10 + 0.1 * b
    model, stored = (solver.fit(A, stars, **options) for A in (blur, matrix_of(blur)))
    assert model.converged
    assert_allclose(model.coef, stored.coef, atol=1e-7)


def test_an_intercept_that_can_take_any_level_is_kept_small():
    blur, b = blurred((40, 40))
    plain = solver.fit(blur, b, l2=0.01, tikhonov="gradient", fit_intercept=False)
    free = solver.fit(blur, b, l2=0.01, tikhonov="gradient")
    assert free.converged
    assert not free.warnings
    assert_allclose(free.coef, plain.coef, atol=1e-9)

    lifted = solver.fit(blur, b, l2=0.01, tikhonov="gradient", nonnegative=True)
    assert lifted.converged
    assert "fit_intercept" in lifted.warnings[0]
    assert_allclose(lifted.coef, plain.coef - plain.coef.min(), atol=1e-9)


def test_data_with_no_noise_leaves_ties_and_is_proved(as_if_large):
    stars = np.zeros((32, 32))
    stars[[10, 12, 20], [9, 14, 23]] = 1.0, 2.0, 3.0
    blur = solver.Convolution(np.random.default_rng(0).random((3, 4)), stars.shape)
    model = solver.fit(blur, blur @ stars.ravel(), l2=1e-4, **USUAL)
    assert model.converged
    assert_allclose(model.coef, stars.ravel(), atol=0.02)


def test_paths_folds_and_targets_match_the_stored_matrix(as_if_large):
    blur, b = blurred((10, 9))
    options = USUAL | {"image_shape": (10, 9), "l1_ratio": 0.2}
    ours, stored = (
        solver.fit_path(A, b, path={"points": 3, "min_ratio": 0.01}, cv=2, **options)
        for A in (blur, matrix_of(blur))
    )
    assert ours.converged
    assert_allclose(ours.cv.mean_error, stored.cv.mean_error, rtol=1e-7)
    assert_allclose([p.coef for p in ours], [p.coef for p in stored], atol=1e-8)

    B = np.column_stack([b, b[::-1]])
    ours, stored = (
        solver.fit_targets(A, B, alpha=1e-4, **options) for A in (blur, matrix_of(blur))
    )
    assert_allclose(ours.predict(blur), stored.predict(matrix_of(blur)), atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"relax": True},
        {"method": "dssn"},
        {"criteria": True, "leave_one_out": True},
        {"groups": np.arange(42) // 6},
    ],
)
def test_other_options_match_the_stored_matrix(options):
    blur, b = blurred((6, 7))
    ours, stored = (solver.fit(A, b, l1=1e-3, l2=1e-2, **options) for A in (blur, matrix_of(blur)))
    assert ours.converged
    assert_allclose(ours.coef, stored.coef, atol=1e-8)
    assert (ours.aic, ours.loo_error) == pytest.approx((stored.aic, stored.loo_error))


def test_large_criteria_are_estimated_and_say_so(monkeypatch):
    blur, b = blurred((24, 24))
    options = USUAL | {"l2": 1e-3, "criteria": True, "leave_one_out": True}
    exact = solver.fit(blur, b, **options)
    monkeypatch.setattr(restoration, "_MOST_WRITTEN_OUT", 0)
    model = solver.fit(blur, b, **options)
    error = model.degrees_of_freedom_error
    assert abs(model.degrees_of_freedom - exact.degrees_of_freedom) <= 3 * error
    assert error <= 0.03 * model.degrees_of_freedom
    assert model.loo_error is None
    assert ["estimate" in model.notices[0], "loo_error" in model.warnings[0]] == [True, True]


def test_a_start_saves_steps_and_the_noise_rule_is_met():
    blur, b = blurred((48, 48))
    chosen = solver.fit(blur, b, l1_ratio=0, select={"rule": "noise", "sd": 0.01}, **USUAL)
    assert np.mean((b - chosen.predict(blur)) ** 2) == pytest.approx(1e-4, rel=1e-3)
    cold = solver.fit(blur, b, l2=chosen.l2, **USUAL)
    warm = solver.fit(blur, b, l2=chosen.l2, warm_start=cold, **USUAL)
    assert (chosen.warm_start, warm.warm_start, warm.converged) == ("path", "cache", True)
    assert warm.iterations < chosen.iterations < cold.iterations


def test_one_point_reports_progress_and_can_be_stopped():
    blur, b = blurred((32, 32))
    heard = []
    solver.fit(blur, b, l2=1e-3, progress=lambda done, total: heard.append(done / total), **USUAL)
    assert heard == sorted(heard)
    assert len(set(heard)) > 4
    assert heard[-1] == 1

    def interrupt(done, total):
        assert done < total
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solver.fit(blur, b, l2=1e-3, progress=interrupt, **USUAL)


def test_checking_a_gradient_builds_nothing():
    tracemalloc.start()
    solver.check(10, 2**24, l2=1.0, image_shape=(4096, 4096), **USUAL)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tikhonov": "gradient"}, "needs image_shape"),
        ({"tikhonov": "gradient", "image_shape": (3, 5)}, "15 pixels"),
        ({"image_shape": (3, 5)}, "15 pixels"),
        ({"tikhonov": solver.Convolution([1, -1], 12)}, "not an operator"),
    ],
)
def test_check_refuses_what_cannot_work(options, cause):
    with pytest.raises(solver.InputError, match=cause):
        solver.check(12, 12, l2=1.0, **options)
