"""Ill-posed problems: rules that say when they fail, and models that would mislead."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from scipy.optimize import nnls

import ssnfit
from tests.solver.classic_problems import PROBLEMS, baart, heat, noisy, shaw, trial_of_rules

RIDGE = {"l1_ratio": 0, "fit_intercept": False}


def codes(result):
    return {each.code for each in result.warnings}


def test_a_wild_choice_is_seldom_silent_and_a_good_one_seldom_doubted():
    trials = [
        trial_of_rules(problem, level, nonnegative, count=2 if nonnegative else 20, seed=seed)
        for seed, problem in enumerate(PROBLEMS)
        for level, nonnegative in ((1e-2, False), (1e-3, False), (1e-2, True))
        if nonnegative or problem is not heat  # whose wild choices take seconds to certify
    ]
    for rule in ("gcv", "noise", "lcurve"):
        excess, is_warned = np.hstack([each[rule] for each in trials])
        assert np.mean(excess > 10) > 0.03
        assert np.mean((excess > 10) & (is_warned == 0)) <= 0.01
        assert np.mean(is_warned[excess < 3]) < 0.12


@pytest.mark.parametrize("rule", ["gcv", "noise", "lcurve"])
def test_one_target_is_doubted_as_it_is_among_many_and_the_advice_helps(rule):
    A, x, B, sd = noisy(PROBLEMS[1] if rule == "lcurve" else baart, 1e-3, 40, seed=0)
    select = {"rule": rule, "sd": sd if rule == "noise" else None}
    fits = ssnfit.fit_targets(A, B, select=select, **RIDGE)
    doubted = [at for at, each in enumerate(fits) if "unsteady_choice" in codes(each)]
    at = max(
        doubted,
        key=lambda at: fits[at].l2 if rule == "lcurve" else -abs(np.log(fits[at].l2 / 1e-12)),
    )
    alone = ssnfit.fit(A, B[:, at], select=select, **RIDGE)
    (warning,) = (each for each in alone.warnings if each.code == "unsteady_choice")
    assert ("select.factor 1.35" if rule == "noise" else "robust_gcv") in warning
    safer = select | {"factor": 1.35} if rule == "noise" else "robust_gcv"
    safe = ssnfit.fit(A, B[:, at], select=safer, **RIDGE)
    assert np.linalg.norm(safe.coef - x) < 0.3 * np.linalg.norm(alone.coef - x)


@pytest.mark.parametrize("noise", [0.01, 1, 10])
def test_a_well_posed_regression_is_not_doubted(noise):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 10))
    B = A @ rng.standard_normal((10, 50)) + noise * rng.standard_normal((300, 50))
    assert "unsteady_choice" not in codes(ssnfit.fit_targets(A, B, select="gcv", l1_ratio=0))


@pytest.mark.parametrize("nonnegative", [False, True])
def test_robust_gcv_is_the_formula_on_the_hat_matrix(nonnegative):
    A, _, B, _ = noisy(shaw, 1e-2, 2, seed=1, n=32)
    strengths, expected = np.logspace(0, -7, 15), []
    for l2 in strengths:
        stacked = np.vstack([A, np.sqrt(l2) * np.eye(32)])
        free = A[:, nnls(stacked, np.r_[B[:, 0], np.zeros(32)])[0] > 0] if nonnegative else A
        hat = free @ np.linalg.solve(free.T @ free + l2 * np.eye(free.shape[1]), free.T)
        gcv = np.mean((B[:, 0] - hat @ B[:, 0]) ** 2) / (1 - hat.trace() / 32) ** 2
        expected.append(gcv * (0.1 + 0.9 * np.sum(hat**2) / 32))
    options = {"l2": strengths, "nonnegative": nonnegative, "fit_intercept": False}
    path = ssnfit.fit_path(A, B[:, 0], select="robust_gcv", **options)
    np.testing.assert_allclose(path.selection.values, expected, rtol=1e-3)
    many = ssnfit.fit_targets(A, B, select="robust_gcv", **options)
    assert many[0].l2 == path.model.l2 == strengths[np.argmin(expected)]


@pytest.mark.parametrize("more", [{}, {"nonnegative": True}, {"relax": True}], ids=str)
def test_each_target_meets_its_own_noise_level_times_the_factor(more):
    A, x = shaw(32)
    sd = np.array([0.01, 0.1, 0.03])
    B = (A @ x)[:, None] + sd * np.random.default_rng(0).standard_normal((32, 3))
    select = {"rule": "noise", "sd": sd, "factor": 2}
    fits = ssnfit.fit_targets(A, B, select=select, **RIDGE, **more)
    np.testing.assert_allclose(np.mean((B - fits.predict(A)) ** 2, axis=0), 2 * sd**2, rtol=1e-3)


def test_precisions_as_weights_are_warned_of_and_an_sd_for_each_row_serves_them():
    A, x = shaw(64)
    sd = np.geomspace(0.003, 0.03, 64)
    b = A @ x + sd * np.random.default_rng(1).standard_normal(64)

    def fit(select, weights=1 / sd**2):
        return ssnfit.fit(A, b, select=select, weights=weights, **RIDGE)

    assert "weights_not_counts" in codes(fit("gcv")) & codes(fit({"rule": "noise", "sd": 1}))
    assert "weights_not_counts" not in codes(fit("gcv", 1 + np.arange(64) % 5))
    right = fit({"rule": "noise", "sd": sd, "factor": 1.3})
    assert not right.warnings
    assert np.mean(((b - A @ right.coef) / sd) ** 2) == pytest.approx(1.3, rel=1e-3)


@pytest.mark.parametrize(
    ("sd", "targets", "words"),
    [([1, 2], 3, "2 values"), ([1] * 4, 4, "equally many"), (0, 1, "above 0"), ([1, 0], 2, "0")],
)
def test_noise_levels_that_cannot_be_placed_are_refused(sd, targets, words):
    with pytest.raises(ssnfit.InputError, match=words):
        ssnfit.solver.check(4, 3, targets, select={"rule": "noise", "sd": sd})


def test_the_corner_of_an_impedance_spectrum_is_at_the_foot_of_its_upright():
    file = Path(os.environ.get("SSNFIT_DATA", "")) / "impedance.csv"
    if not file.exists():
        pytest.skip("SSNFIT_DATA has no impedance.csv")
    frequency, real, imaginary = np.loadtxt(file, delimiter=",").T
    relaxing = 1 / (1 + 2j * np.pi * np.outer(frequency, np.logspace(-5, 3, 100)))
    Z = np.column_stack([relaxing, np.ones(66), 1j * frequency / frequency.max()])
    path = ssnfit.fit_path(
        np.vstack([Z.real, Z.imag]),
        np.r_[real, imaginary],
        tikhonov=np.diff(np.eye(102), 2, axis=0)[:98],
        nonnegative=True,
        fit_intercept=False,
        select="lcurve",
    )
    assert 0.01 < path.model.l2 < 0.5
    assert path.selection.met


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_kernels_faint_columns_are_not_to_be_standardized(fit_intercept):
    A, _, B, sd = noisy(heat, 1e-2, 1, seed=0)
    options = RIDGE | {"fit_intercept": fit_intercept}
    options["select"] = {"rule": "noise", "sd": sd, "factor": 1.3}
    assert "unequal_units" not in codes(ssnfit.fit(A, B[:, 0], **options))
    shuffled = np.random.default_rng(0).permutation(A, axis=1)
    assert "unequal_units" in codes(ssnfit.fit(shuffled, B[:, 0], **options))


@pytest.mark.parametrize("order", [1, 2])
def test_an_images_differences_run_along_each_axis(order):
    shape, b = (4, 2, 5), np.random.default_rng(0).standard_normal(40)
    units = np.eye(40).reshape(*shape, 40)
    gamma = np.vstack([np.diff(units, order, axis).reshape(-1, 40) for axis in range(3)])
    options = {"tikhonov": f"difference{order}", "image_shape": shape, "fit_intercept": False}
    expected = np.linalg.solve(np.eye(40) + 2 * gamma.T @ gamma, b)
    np.testing.assert_allclose(ssnfit.fit(np.eye(40), b, l2=2, **options).coef, expected, atol=1e-9)


def test_a_restoration_on_the_scale_of_a_link_says_so():
    blur, counts = ssnfit.Convolution([0.2, 0.6, 0.2], 12), 100.0 + np.arange(12)
    assert "link_scale" in codes(ssnfit.fit(blur, counts, loss="poisson", l2=0.1))
    assert "link_scale" not in codes(ssnfit.fit(blur, counts, l2=0.1))


def test_a_mixture_that_cannot_reach_the_target_says_so():
    rng = np.random.default_rng(0)
    A = 100 + rng.standard_normal((40, 3))
    inside = A.mean(axis=1) + rng.standard_normal(40)
    simplex = {"l2": 0, "sum_to": 1, "nonnegative": True, "fit_intercept": False}
    assert not ssnfit.fit(A, inside, **simplex).warnings
    model = ssnfit.fit(A, inside + 15, **simplex)
    rms = np.sqrt(np.mean((inside + 15 - A @ model.coef) ** 2))
    assert codes(model) == {"level_missed"}
    assert f"RMS error of {rms:.3g}" in model.warnings[0]


@pytest.mark.parametrize("l2", [1e-4, 3.0])
@pytest.mark.parametrize(
    "more",
    [
        {"nonnegative": True, "fit_intercept": False},
        {
            "l1": 0.02,
            "lower": -0.01,
            "upper": 0.1,
            "standardize": True,
            "weights": 1 + np.arange(24),
        },
    ],
    ids=["spectrum", "every option"],
)
def test_smoothed_voxels_share_a_dictionary_and_each_gets_its_own_answer(l2, more):
    rng = np.random.default_rng(0)
    A = np.exp(-np.outer(np.arange(1, 25), np.geomspace(0.01, 1, 16)))
    B = A[:, [3, 9]] @ rng.random((2, 5)) + 0.01 * rng.standard_normal((24, 5))
    options = {"l2": l2, "tikhonov": "difference2", "criteria": True, **more}
    fits = ssnfit.fit_targets(A, B, **options)
    assert fits.converged and (l2 < 1 or "dictionary" in fits.fields["route"])
    for model, b in zip(fits, B.T, strict=True):
        alone = ssnfit.fit(A, b, **options)
        np.testing.assert_allclose(model.coef, alone.coef, atol=1e-7)
        for name in ("intercept", "objective", "r_squared", "degrees_of_freedom", "bic"):
            assert getattr(model, name) == pytest.approx(getattr(alone, name), rel=1e-5, abs=1e-8)


def test_each_target_is_fitted_to_its_own_dictionary():
    rng = np.random.default_rng(0)
    stack, index = rng.random((4, 12, 5)), np.array([3, 0, 3, 1, 0, 3, 3])
    B = np.einsum("tij,tj->it", stack[index], rng.random((7, 5)) - 0.1)
    options = {"nonnegative": True, "fit_intercept": False, "dictionary_index": index}
    fits = ssnfit.fit_targets(stack, B, l2=0, **options)
    expected = [nnls(stack[at], b)[0] for at, b in zip(index, B.T, strict=True)]
    np.testing.assert_allclose(fits.coef.toarray(), expected, atol=1e-9)
    assert [each.index for each in fits] == list(range(7))

    sd = 0.5 * np.sqrt(np.mean(B**2, axis=0))
    chosen = ssnfit.fit_targets(stack, B, l1_ratio=0, select={"rule": "noise", "sd": sd}, **options)
    residuals = B - np.einsum("tij,tj->it", stack[index], chosen.coef.toarray())
    np.testing.assert_allclose(np.mean(residuals**2, axis=0), sd**2, rtol=1e-3)
    assert chosen.selection.l2[chosen.selection.chosen] == chosen[chosen.selection.index].l2
    for wrong, words in ((index + 1, "from 0 to 3"), (index[1:], "7 targets")):
        with pytest.raises(ssnfit.InputError, match=words):
            ssnfit.fit_targets(stack, B, l2=0, dictionary_index=wrong)


@pytest.mark.parametrize("more", [{"nonnegative": True}, {"l1": 0.05, "upper": 0.3}], ids=str)
def test_a_volume_that_wraps_is_restored_as_its_matrix_is(more):
    rng = np.random.default_rng(0)
    kernel, shape = rng.random((4, 9, 3)) ** 4, (4, 6, 5)  # longer than the volume along one axis
    units = np.eye(120).reshape(120, *shape)
    A = np.array([ndimage.convolve(unit, kernel, mode="wrap").ravel() for unit in units]).T
    b, options = rng.standard_normal(120), {"l2": 0.1, "fit_intercept": False, **more}
    model = ssnfit.fit(ssnfit.Convolution(kernel, shape, "wrap"), b, **options)
    assert model.converged and model.route == "imaging"
    np.testing.assert_allclose(model.coef, ssnfit.fit(A, b, **options).coef, atol=1e-7)


def test_a_capped_image_is_found_without_writing_out_its_columns(monkeypatch):
    limits = "capped._MOST_ENTRIES", "restoration._MOST_IN_A_PART", "restoration._MOST_WRITTEN_OUT"
    for limit in limits:
        monkeypatch.setattr(f"ssnfit.solver.fitters.{limit}", 0)
    monkeypatch.setattr("ssnfit.solver.model.matrices.implicit._LARGEST_WRITTEN_OUT", 0)
    monkeypatch.setattr("ssnfit.solver.model.matrices.blur.Blur.columns", None)
    rng, blur = np.random.default_rng(0), ssnfit.Convolution(np.eye(3) + 0.2, (16, 16))
    stars = np.zeros(256)
    stars[rng.choice(256, 8, replace=False)] = 1 + rng.random(8)
    seen = blur @ stars + 0.01 * rng.standard_normal(256)
    model = ssnfit.fit(blur, seen, l2=0.01, nonnegative=True, max_nonzeros=8, fit_intercept=False)
    assert model.converged
    np.testing.assert_array_equal(model.indices, np.flatnonzero(stars))
