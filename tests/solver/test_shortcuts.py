"""Screening and compression, under every option, against the plain definitions.

The other property tests use problems too small for these to switch on.
"""

import os

import numpy as np
import pytest
from scipy import sparse

import solver
from tests.solver.reference import Statement, regression

SEEDS = range(int(os.environ.get("SSNFIT_TEST_SEEDS", 24)))


def mixed_problem(seed, rows, columns):
    rng = np.random.default_rng([seed, rows])

    def sometimes(chance=0.35):
        return bool(rng.random() < chance)

    layout = ["F", "C", "sparse"][seed % 3]
    A, b = regression(rng, rows, columns, density=0.6 if layout == "sparse" else 1.0)
    A[:, 1], A[:, 2], A[:, 3] = A[:, 0], 0.0, A[:, 3] + 50.0
    options = {name: sometimes() for name in ("standardize", "nonnegative")}
    options |= {"fit_intercept": sometimes(0.6), "l1_ratio": rng.choice([1.0, 0.9, 0.3])}
    if sometimes():
        options["weights"] = rng.uniform(0.1, 4.0, rows) * (rng.random(rows) > 0.1)
    if sometimes():
        factors = rng.uniform(0.3, 3.0, columns)
        options["penalty_factors"] = factors * (rng.random(columns) > 3 / columns)
    if sometimes():
        options["lower"] = {5: 0.05, 2: 0.01} | dict.fromkeys(range(6, columns, 3), 0.0)
    if sometimes():
        options["upper"] = rng.choice([0.06, 0.3, np.inf], columns)
    matrix = sparse.csr_array(A) if layout == "sparse" else np.array(A, order=layout)
    return matrix, b, options


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("shortcut", "shape"), [("screened", (61, 2003)), ("compressed", (701, 22))]
)
def test_every_point_is_optimal_on_all_columns(request, shortcut, shape, seed):
    request.getfixturevalue(shortcut)
    A, b, options = mixed_problem(seed, *shape)
    A = sparse.csr_array(A).toarray() if shortcut == "compressed" and sparse.issparse(A) else A
    statement = Statement(A, b, **options)
    for point in solver.fit_path(A, b, path={"points": 35}, **options):
        statement.assert_certified(point)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_screened_point_that_runs_out_of_steps_has_its_true_residuals(screened, seed):
    A, b, options = mixed_problem(seed + seed // 3, 61, 2003)
    path = solver.fit_path(A, b, path={"points": 3}, max_iterations=1, **options)
    assert not path.converged
    for point in path:
        Statement(A, b, **options).assert_truthful(point)


@pytest.mark.parametrize("layout", [np.asfortranarray, np.ascontiguousarray, sparse.csc_array])
def test_a_screened_path_may_rise_repeat_and_pass_through_zero(screened, layout):
    A, b = regression(1, 61, 2003)
    l1, l2 = [0, 40, 0, 0, 3, 3, 90, 0.5, 1e6, 2], [50, 0, 9, 3, 1, 1, 1, 0, 0, 5]
    for nonnegative in False, True:
        statement = Statement(A, b, nonnegative=nonnegative)
        for point in solver.fit_path(layout(A), b, l1=l1, l2=l2, nonnegative=nonnegative):
            statement.assert_certified(point)


@pytest.mark.parametrize("packs", [False, True])
@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7])
def test_a_dense_matrix_is_screened_packed_or_in_place(
    screened, calls_of, monkeypatch, seed, packs
):
    monkeypatch.setattr("ssnfit.solver.path.screening.follower.may_pack", lambda *_: packs)
    packed = calls_of("path.screening.packed.read_packed")
    A, b, options = mixed_problem(seed, 61, 2003)
    statement = Statement(A, b, **options)
    for point in solver.fit_path(A, b, path={"points": 33}, **options):
        statement.assert_certified(point)
    assert bool(packed) == packs


@pytest.mark.parametrize("points", [1, 33])
def test_a_violation_too_small_for_single_precision_is_still_found(screened, points):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((61, 2003)), rng.standard_normal(61)
    options = {"l1": 0.8 * abs(A.T @ b).max(), "l2": 1.0, "fit_intercept": False}
    residual = b - A @ solver.fit(A, b, **options).coef
    # Orthogonal to b, so the first pass ranks it last; pulled just past l1 at that solution.
    hidden = residual - b * (b @ residual) / (b @ b)
    hidden *= options["l1"] * (1 + 2e-8) / (hidden @ residual)
    options["l1"] *= np.geomspace(1, 1.2, points)[::-1]
    assert solver.fit(np.column_stack([A, hidden]), b, **options).coef[-1] > 0


@pytest.mark.parametrize("scheme", ["shuffled", "time"])
@pytest.mark.parametrize("seed", SEEDS[:6])
def test_folds_that_share_a_gram_matrix_equal_fits_on_their_own_rows(compressed, seed, scheme):
    A, b, options = mixed_problem(seed, 701, 22)
    A, weights = sparse.csr_array(A).toarray(), options.pop("weights", np.ones(701))
    if seed % 2:
        A[:, 4] = 1e4 * (np.arange(701) == 700)  # all of this column is in one fold
    del options["l1_ratio"]
    cv, l1 = solver.CV(folds=3, scheme=scheme), np.array([90.0, 9.0])
    errors, shares = [], []
    for train, test in solver.make_folds(cv, 701):
        scaled = l1 * weights[train].sum() / weights.sum()
        on_rows = {"l1": scaled, "l2": scaled, "weights": weights[train], **options}
        path = solver.fit_path(sparse.csc_array(A[train]), b[train], **on_rows)
        misses = np.array([point.predict(A[test]) - b[test] for point in path])
        errors.append(np.average(misses**2, axis=1, weights=weights[test]))
        shares.append(weights[test].sum())
    found = solver.fit_path(A, b, l1=l1, l2=l1, weights=weights, cv=cv, **options).cv
    np.testing.assert_allclose(found.mean_error, np.average(errors, 0, shares), rtol=1e-7)


def test_a_nearly_exact_tall_fit_keeps_its_tiny_residual(compressed):
    A, _ = regression(0, 900, 10)
    b = A @ np.arange(10.0) + 1e-7 * np.random.default_rng(0).standard_normal(900)
    least = np.linalg.lstsq(A, b)[1].item() / 2
    model = solver.fit(A, b, l1=0, l2=0, fit_intercept=False)
    assert model.objective == pytest.approx(least, rel=1e-4)


def test_a_tie_at_the_start_of_a_tall_path_does_not_send_it_to_the_rows(monkeypatch):
    A, b = regression(0, 2000, 100)
    monkeypatch.delattr("ssnfit.solver.fitters.single_target.describe")  # the rows' one way in
    path = solver.fit_path(A, b, path={"points": 20})
    assert path.converged
    assert path[0].nnz == 0
