"""Degrees of freedom that are estimated come with a standard error that can be believed."""

import numpy as np
import pytest

import ssnfit
from ssnfit.solver.linear.ridge.lanczos import Lanczos
from ssnfit.solver.linear.traces import estimate_trace
from ssnfit.solver.methods import ridge
from ssnfit.solver.results.criteria import figures

SPECTRA = {
    "flat": np.ones(100),
    "three strong": np.append([300.0, 200, 100], np.full(97, 0.5)),
    "falling": np.geomspace(100, 0.01, 100),
}


def with_singular_values(values, seed):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((n, values.size)))[0] for n in (100, 120))
    return left * values @ right.T


def always_lanczos(problem, matrix, l2):
    return Lanczos(matrix, problem.loss.targets[0], l2.min(), 1e-12, 100)


def in_standard_errors(point, exact):
    assert point.degrees_of_freedom_error <= 0.1 * exact
    assert any("standard error" in each for each in point.warnings + point.notices)
    return (point.degrees_of_freedom - exact) / point.degrees_of_freedom_error


@pytest.mark.parametrize("rank", [1, 3, 9, 12, 50])
def test_the_error_bar_of_a_projections_trace(rank):
    misses = []
    for seed in range(20):
        basis = np.linalg.qr(np.random.default_rng([seed, 1]).standard_normal((100, rank)))[0]
        found = estimate_trace((basis @ basis.T).__matmul__, 100, aim=0.01, fewest=4, most=32)
        misses.append((found.value - rank) / (found.error + 1e-12))
    assert np.sqrt(np.mean(np.square(misses))) <= 1.5


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("way", ["conjugate gradients", "Lanczos"])
def test_ridge_against_its_singular_values(monkeypatch, spectrum, way):
    monkeypatch.setattr(figures, "LARGEST_EXACT_TRACE", 0)
    values, l2, misses = SPECTRA[spectrum], np.geomspace(1e5, 1, 12), []
    for seed in range(3 if way == "Lanczos" else 1):
        A = with_singular_values(values, seed)
        options = {"l2": l2, "fit_intercept": False, "criteria": True}
        if way == "Lanczos":
            monkeypatch.setattr(ridge, "_choose_solver", always_lanczos)
        else:
            options |= {"tikhonov": np.eye(120)}  # whose trace no solver's factor gives
        for point in ssnfit.fit_path(A, A[:, 0], **options):
            exact = np.sum(values**2 / (values**2 + point.l2))
            if point.degrees_of_freedom_error is None:  # Lanczos left it to a route with a factor
                assert point.degrees_of_freedom == pytest.approx(exact, rel=1e-6)
            else:
                misses.append(in_standard_errors(point, exact))
    assert len(misses) >= l2.size and np.abs(misses).max() <= 3


def test_a_large_matrix_of_rank_three():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1600, 3)) @ rng.standard_normal((3, 1700))
    A = 0.15 * A + 0.01 * rng.standard_normal(A.shape)
    b, options = A @ np.ones(1700), {"l2": 1e5, "criteria": True, "lower": -1e3}
    model, centred = ssnfit.fit(A, b, linear_solver="cg", **options), A - A.mean(axis=0)
    eigenvalues = np.linalg.eigvalsh(centred @ centred.T)
    assert abs(in_standard_errors(model, 1 + np.sum(eigenvalues / (eigenvalues + 1e5)))) <= 3
    assert model.degrees_of_freedom_error <= 0.01
    assert ssnfit.fit(A[:50], b[:50], **options).degrees_of_freedom_error is None
