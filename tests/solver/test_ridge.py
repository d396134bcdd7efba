"""Ridge by one factorization or one Krylov space, against the plain definitions."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import solver
from ssnfit.solver.certificate import rules as certificate
from ssnfit.solver.certificate.measurement import measure
from ssnfit.solver.certificate.ridge_measurement import RidgeMeasurement
from ssnfit.solver.methods import ridge
from tests.solver.exact import ExactProblem
from tests.solver.hostile import hostile_problem
from tests.solver.reference import Statement, dense, regression

HOSTILE_CASES = int(os.environ.get("SSNFIT_TEST_SEEDS", 40))
STRENGTHS = np.geomspace(1e5, 1, 20)
LAYOUTS = [np.asfortranarray, np.ascontiguousarray, sparse.csc_array]


@pytest.fixture
def runs(monkeypatch, ask_for_route):
    """For each run of the route: its solver's name, and whether it proved each point."""
    found, solve = [], ridge._solve_and_prove

    def watched(problem, chosen, *arguments):
        x, figures, proved = solve(problem, chosen, *arguments)
        found.append((type(chosen).__name__, proved))
        return x, figures, proved

    monkeypatch.setattr(ridge, "_solve_and_prove", watched)
    ask_for_route("ridge")
    return found


@pytest.fixture
def without_factors(monkeypatch):
    monkeypatch.setattr(ridge, "LARGEST_EXACT_TRACE", 0)
    monkeypatch.setattr(ridge, "_factoring_cost", lambda *_: 1e30)


def proved_by(runs):
    assert all(proved.all() for _, proved in runs)
    return {name for name, _ in runs}


def mixed_problem(seed):
    rng = np.random.default_rng([seed, 5])
    rows, columns = [(45, 130), (130, 45)][seed % 2]
    layout = LAYOUTS[seed % 3]
    density = [0.025, 0.5][seed // 6 % 2] if layout is sparse.csc_array else 1.0
    A, b = regression(rng, rows, columns, density=density)
    A[:, 1], A[:, 2] = A[:, 0], 0.0
    A[:, 3] += 50.0 * (rng.random() < 0.3 < density)
    options = {"standardize": rng.random() < 0.5, "fit_intercept": rng.random() < 0.7}
    if rng.random() < 0.6:
        options["weights"] = rng.uniform(0.1, 4.0, rows) * (rng.random(rows) > 0.1)
    if rng.random() < 0.5:
        options["penalty_factors"] = rng.uniform(0.3, 3.0, columns)
    if rng.random() < 0.5:
        options["lower"] = options["upper"] = {7: 0.0}
    return layout(A), b, options


def by_definition(statement, l2):
    """The coefficients, degrees of freedom and leave-one-out error, from the normal equations."""
    free, weights = statement.lower < statement.upper, statement.weights
    design, coef = statement.design[:, free], np.zeros(free.size)
    smoother = np.linalg.solve(statement.hessian(l2)[free][:, free], design.T)
    coef[free] = smoother @ statement.target
    leverages = np.vecdot(design, smoother.T) + statement.fit_intercept * weights / weights.sum()
    misses = (statement.target - design @ coef[free]) / (1 - leverages)
    return coef / statement.sd, leverages.sum(), misses @ misses / weights.sum()


def assert_as_defined(statement, point):
    statement.assert_certified(point)
    coef, freedom, loo_error = by_definition(statement, point.l2)
    assert np.linalg.norm(point.coef - coef) <= 1e-8 * np.linalg.norm(coef)
    assert point.degrees_of_freedom in (None, pytest.approx(freedom, abs=1e-7))
    assert point.loo_error in (None, pytest.approx(loo_error, rel=1e-7))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("name", "asked"),
    [
        ("Tridiagonal", {"l2": STRENGTHS}),
        ("Spectrum", {"l2": STRENGTHS, "leave_one_out": True}),
        ("Cholesky", {"l2": 3.0}),
    ],
)
def test_each_factor_gives_the_defined_path_and_criteria(runs, calls_of, name, asked, seed):
    one_by_one = calls_of("results.criteria.figures._Judge.judge")
    A, b, options = mixed_problem(seed)
    for point in solver.fit_path(A, b, criteria=True, **asked, **options):
        assert point.degrees_of_freedom is not None
        assert (point.loo_error is not None) == ("leave_one_out" in asked)
        assert_as_defined(Statement(A, b, **options), point)
    assert proved_by(runs) == {name}
    assert not one_by_one


@pytest.mark.parametrize("seed", range(12))
def test_one_krylov_space_gives_the_defined_path(runs, without_factors, seed):
    A, b, options = mixed_problem(seed)
    for point in solver.fit_path(A, b, l2=10 * STRENGTHS, **options):
        assert_as_defined(Statement(A, b, **options), point)
    assert proved_by(runs) == {"Lanczos"}


@pytest.mark.parametrize("shape", [(400, 900), (900, 400)], ids=str)
@pytest.mark.parametrize("shared", [0.0, 1.0], ids=["independent", "correlated"])
def test_estimated_freedom_is_close_and_says_so(runs, without_factors, shape, shared):
    rng = np.random.default_rng(0)
    A = rng.standard_normal(shape) + shared * rng.standard_normal((shape[0], 1))
    l2, eigenvalues = np.geomspace(1e9, 10, 20), np.linalg.svd(A, compute_uv=False) ** 2
    path = solver.fit_path(A, A[:, 0], l2=l2, fit_intercept=False, criteria=True)
    expected = np.sum(eigenvalues / (eigenvalues + l2[:, None]), axis=1)
    assert_allclose([point.degrees_of_freedom for point in path], expected, rtol=0.04)
    assert all("estimate" in point.warnings[0] for point in path)
    assert proved_by(runs) == {"Lanczos"}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("leave_one_out", [False, True])
def test_many_targets_share_a_factor(runs, monkeypatch, seed, leave_one_out):
    monkeypatch.setattr(ridge, "_CHUNK_ENTRIES", (500, 500))
    A, b, options = mixed_problem(seed)
    B, heard = b[:, None] + np.random.default_rng(seed).standard_normal((len(b), 9)), []
    B[:, 4] = 0.0
    asked = {"l2": 2.0, "criteria": True, "leave_one_out": leave_one_out}
    fits = solver.fit_targets(A, B, progress=lambda *done: heard.append(done), **asked, **options)
    for target, fit in zip(B.T, fits, strict=True):
        assert (fit.loo_error is not None) == leave_one_out
        assert_as_defined(Statement(A, target, **options), fit)
    assert proved_by(runs) == {"Spectrum" if leave_one_out else "Cholesky"}
    assert heard == [(3, 9), (6, 9), (9, 9)]


@pytest.mark.parametrize("seed", range(6))
def test_folds_equal_fits_on_their_own_rows(runs, seed):
    A, b, options = mixed_problem(seed)
    weights, cv = options.pop("weights", np.ones(len(b))), solver.CV(folds=3)
    found = solver.fit_path(A, b, l2=STRENGTHS, weights=weights, cv=cv, **options).cv
    A, errors, shares = dense(A), [], []
    for train, test in solver.make_folds(cv, len(b)):
        own = Statement(A[train], b[train], weights=weights[train], **options)
        scaled = STRENGTHS * weights[train].sum() / weights.sum()
        coef = np.column_stack([by_definition(own, l2)[0] for l2 in scaled])
        misses = A @ coef - b[:, None]
        misses -= own.fit_intercept * np.average(misses[train], 0, weights[train])
        errors.append(np.average(misses[test] ** 2, 0, weights[test]))
        shares.append(weights[test].sum())
    assert_allclose(found.mean_error, np.average(errors, 0, shares), rtol=1e-8)
    assert len(runs) == 4
    assert proved_by(runs)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("error", [1e-3, 1e-8])
def test_figures_in_bulk_are_those_of_single_points(calls_of, seed, error):
    calls = calls_of("methods.ridge.solve")
    A, b, options = mixed_problem(seed)
    x = np.array([point.coef for point in solver.fit_path(A, b, l2=STRENGTHS, **options)])
    x *= 1 + error * np.random.default_rng(seed).standard_normal(x.shape)
    problem = calls[0][0]
    bulk = RidgeMeasurement(problem, problem.ridge_matrix).measure(x, STRENGTHS, slice(0, 1))
    bulk[:, certificate.INTERCEPT] = 0.0
    assert not certificate.has_converged(bulk.T, 1.0).any()
    for row, point, l2 in zip(bulk, x, STRENGTHS, strict=True):
        instance = problem.instance(0.0, l2)
        single = measure(instance, point, instance.b - instance.A.times(point), problem.n_rows)
        assert_allclose(row, single, rtol=1e-3)


@pytest.mark.parametrize("shape", [(40, 300), (300, 40), (900, 40)], ids=str)
def test_a_newton_step_proves_weak_ridge_and_only_right_answers(runs, monkeypatch, shape):
    A, b = regression(0, *shape)
    l2 = np.geomspace(1e-3, 1e-4, 20)
    left, values, right = np.linalg.svd(A, full_matrices=False)
    expected = values / (values**2 + l2[:, None]) * (b @ left) @ right

    def assert_right():
        path = solver.fit_path(A, b, l2=l2, fit_intercept=False)
        assert path.converged
        assert_allclose([point.coef for point in path], expected, atol=1e-9, rtol=0)

    assert_right()
    assert proved_by(runs)

    solve = ridge.RidgeSolver.coefficients

    def slightly_wrong(self, targets, l2, out):
        solve(self, targets, l2, out)
        out += 1e-8 * (right[-1] if shape[0] > shape[1] else np.linalg.svd(A)[2][-1])

    monkeypatch.setattr(ridge.RidgeSolver, "coefficients", slightly_wrong)
    solver.fit_path(A, b, l2=l2, fit_intercept=False, tol=1e-4)
    assert not runs[-1][1].any()


def test_a_krylov_space_that_runs_out_gives_way_to_a_factor(
    runs, without_factors, monkeypatch, calls_of
):
    spaces, build = calls_of("methods.ridge.Lanczos.__init__"), ridge.Lanczos.__init__
    monkeypatch.setattr(ridge.Lanczos, "__init__", lambda *given: build(*given[:-1], 3))
    A, b = regression(0, 150, 200)
    for point in solver.fit_path(A, b, l2=1e3 * STRENGTHS):
        assert_as_defined(Statement(A, b), point)
    assert spaces
    assert proved_by(runs) == {"Tridiagonal"}


def test_targets_from_the_first_that_is_unproved_go_to_the_other_methods(runs):
    A, b = regression(0, 30, 200)
    B = np.column_stack([0 * b, b, b[::-1]])
    fits = solver.fit_targets(1e6 * A, B, l2=1.0)
    assert runs[0][1].tolist() == [True, False, False]
    assert fits.converged
    for target, fit in zip(B.T, fits, strict=True):
        assert_allclose(fit.predict(1e6 * A), target, atol=1e-9)


def test_points_that_it_cannot_prove_are_solved_by_the_other_methods(runs):
    A, b = regression(0, 30, 200)
    l2, heard = [1e12, 1.0, 1e11, 0.0], []
    path = solver.fit_path(1e6 * A, b, l2=l2, progress=lambda done, _: heard.append(done))
    assert runs[0][1].tolist() == [True, False, True, False]
    assert path.converged
    assert heard == [*sorted(heard[:-1]), 4]
    for point in path[:3]:
        alone = solver.fit(1e6 * A, b, l2=point.l2, method="dssn")
        assert_allclose(point.coef, alone.coef, atol=1e-9 * np.linalg.norm(alone.coef))


@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e2, 1e4, 1e40])
def test_criteria_of_a_path_are_right_in_any_units(runs, scale):
    A, b = regression(0, 12, 40)
    l2 = np.geomspace(1e3, 1e-3, 4) * (1.0 if 1 <= scale < 1e10 else scale**2)
    asked = {"fit_intercept": False, "criteria": True, "leave_one_out": True}
    left, values, _ = np.linalg.svd(scale * A, full_matrices=False)
    for point in solver.fit_path(scale * A, b, l2=l2, **asked):
        shrinkage = point.l2 / (values**2 + point.l2)
        misses = left @ (shrinkage * (b @ left)) / (left**2 @ shrinkage)
        assert point.converged
        assert point.degrees_of_freedom == pytest.approx(12 - shrinkage.sum(), abs=1e-7)
        assert point.loo_error == pytest.approx(np.mean(misses**2), rel=1e-6)
    assert runs


@pytest.mark.parametrize(
    "options",
    [
        {"method": "dssn"},
        {"linear_solver": "cg"},
        {"nonnegative": True},
        {"upper": 0.01},
        {"tikhonov": "difference1"},
        {"penalty_factors": [0.0] + [1.0] * 19},
    ],
    ids=lambda options: next(iter(options)),
)
def test_other_problems_and_named_methods_keep_their_route(runs, options):
    A, b = regression(0, 30, 20)
    for point in solver.fit_path(A, b, l2=STRENGTHS, **options):
        Statement(A, b, **options).assert_certified(point)
    assert not runs


def test_a_path_needs_no_start_but_a_single_point_uses_one(runs):
    A, b = regression(0, 30, 20)
    cold = solver.fit_path(A, b, l2=STRENGTHS)
    warm = solver.fit_path(A, b, l2=STRENGTHS, warm_start=cold[0])
    assert [point.warm_start for point in warm[:2]] == ["none", "path"]
    assert_allclose(warm[-1].coef, cold[-1].coef)
    again = solver.fit(A, b, l2=STRENGTHS[3], warm_start=cold[3])
    assert (again.warm_start, again.iterations) == ("cache", 0)
    assert len(runs) == 2


def hostile_ridge(seed):
    """A hostile problem without what would keep it from this route, and three strengths."""
    A, b, options, _ = hostile_problem(seed)
    kept = ("fit_intercept", "standardize", "polynomial_degree", "weights", "tol")
    factors = np.maximum(options.get("penalty_factors", 1.0), 1e-3)
    options = {name: options[name] for name in kept if name in options}
    options |= {"penalty_factors": factors if factors.ndim else None, "l1": 0.0}
    typical = np.median(np.sum(Statement(A, b, **options).design ** 2, axis=0))
    return A, b, options, typical * 10 ** np.random.default_rng(seed).uniform(-18, 6, 3)


@pytest.mark.parametrize("way", ["Spectrum", "Tridiagonal", "Lanczos", "Cholesky"])
def test_no_hostile_path_or_target_is_falsely_proved(request, runs, monkeypatch, way):
    if way == "Lanczos":
        request.getfixturevalue("without_factors")
    monkeypatch.setattr(ridge, "_SMALL_SIDE", 1 if way == "Tridiagonal" else 32)
    for seed in range(HOSTILE_CASES):
        (A, b, options, l2), before = hostile_ridge(seed), len(runs)
        if way == "Cholesky":
            targets = np.array([b, b[::-1]])
            fits = solver.fit_targets(A, targets.T, l2=l2[0], **options)
        else:
            targets, fits = [b] * 3, solver.fit_path(A, b, l2=l2, **options)
        for at in np.flatnonzero([proved for _, proved in runs[before:]]).tolist():
            exact = ExactProblem(A, targets[at], options | {"l2": fits[at].l2})
            assert max(exact.judge(fits[at])) <= 1, seed
    proved = np.concatenate([each for name, each in runs if name == way])
    assert proved.sum() >= HOSTILE_CASES / 2
    assert not proved.all()
