"""Matrices that are read where they lie: in pools if they are wide, and by scans if tall."""

import tracemalloc

import numpy as np
import pytest

from ssnfit import solver
from ssnfit.solver import InputError
from ssnfit.solver.base.room import Room
from ssnfit.solver.model.matrices.compact import Compact
from ssnfit.solver.model.matrices.dense import Dense


def table(seed, rows, columns, loss):
    """With a common factor, mixed units, and perhaps twin, constant, offset and rare columns."""
    random = np.random.default_rng(seed)
    A = random.standard_normal((rows, columns)) + random.choice([0, 1, 3]) * random.random(
        (rows, 1)
    )
    eta = A[:, :5] @ random.normal(0, 0.5, 5)
    eta = (eta - eta.mean()) * random.choice([0.3, 1.0])
    A *= random.choice([0.3, 1.0, 4.0], columns)
    oddities = {
        5: A[:, 0] + random.choice([1e-2, 1e-5]) * random.standard_normal(rows),
        6: 3.0,
        7: A[:, 7] + 1e4,
        8: np.arange(rows) % (rows // 6) == 1,
    }
    for column, values in oddities.items():
        if random.random() < 0.3:
            A[:, column] = values
    if loss == "logistic":
        return A, random.random(rows) < 1 / (1 + np.exp(-2 * eta)), random
    if loss == "poisson":
        return A, random.poisson(np.exp(eta.clip(-3, 3))), random
    return A, eta + random.standard_normal(rows), random


def some_options(random, rows, columns):
    factors = random.choice([0.5, 1.0, 2.0], columns)
    factors[[2, 9]] = 0.0, np.inf
    shapes = [
        {},
        {"lower": 0.0},
        {"lower": -0.05, "upper": 0.1},
        {"lower": np.where(np.arange(columns) == columns - 1, 0.01, -np.inf)},
        {"penalty_factors": factors},
        {"groups": random.permutation(columns) // 3},
        {"groups": np.arange(columns) // 4, "lower": 0.0},
        {"sum_to": 0.0},
        {"tikhonov": np.diff(np.eye(columns), axis=0), "l1_ratio": 0.5},
        {"relax": True},
        {"prior": np.where(np.arange(columns) == 3, 0.1, 0.0)},
    ]
    extras = {
        "weights": random.choice([0.0, 0.5, 3.0], rows),
        "offset": 0.2 * random.standard_normal(rows),
        "standardize": True,
        "fit_intercept": False,
    }
    options = {"l1_ratio": random.choice([1.0, 0.5]), "path": {"points": 6, "min_ratio": 0.15}}
    options |= {name: value for name, value in extras.items() if random.random() < 0.35}
    return options | shapes[random.integers(len(shapes))] | {"criteria": True}


def compare(seed, route):
    """With the same fit in memory, which other tests hold to independent answers."""
    rows, columns = (60, 300) if route == "pooled" else (16_000, 12)
    loss = ("logistic", "poisson", "squared")[seed % 3]
    A, b, random = table(seed, rows, columns, loss)
    options = some_options(random, rows, columns) | {"loss": loss}
    A = A.astype(np.float32, order=random.choice(["C", "F"]))
    found = solver.fit_path(Compact(A), b, route=route, **options)
    for point, same in zip(found, solver.fit_path(A, b, **options), strict=True):
        assert point.converged or not same.converged
        if same.converged:
            assert point.objective == pytest.approx(same.objective, rel=1e-9)
            size = np.linalg.norm(same.coef * A.std(axis=0)) + 1e-3
            assert np.linalg.norm((point.coef - same.coef) * A.std(axis=0)) < 2e-6 * size
            if point.nnz == same.nnz and same.degrees_of_freedom:
                assert point.degrees_of_freedom == pytest.approx(same.degrees_of_freedom, rel=1e-2)
    return [point.route for point in found]


@pytest.mark.parametrize("route", ["pooled", "scanned"])
def test_reading_in_place_changes_no_answer(route):
    routes = [name for seed in range(15) for name in compare(seed, route)]
    assert routes.count(route) > 0.4 * len(routes)


class Counted(Compact):
    passes = 0

    def _scan_for_all(self, requests):
        self.passes += 1
        return super()._scan_for_all(requests)


def outcome(loss, eta, random):
    if loss == "multinomial":
        return (np.outer(eta, [1, 0, -1]) + random.gumbel(size=(eta.size, 3))).argmax(axis=1), {}
    if loss == "cox":
        return random.exponential(np.exp(-eta)), {"status": random.random(eta.size) < 0.8}
    if loss == "logistic":
        return eta > random.logistic(size=eta.size), {}
    return random.gamma(5, np.exp(eta / 2) / 5), {}


@pytest.mark.parametrize(
    "loss", ["squared", "logistic", "poisson", "gamma", "tweedie", "huber", "multinomial", "cox"]
)
def test_folds_share_their_passes_and_choose_the_same_model(loss, tmp_path):
    random = np.random.default_rng(0)
    A = random.integers(0, 3, (80, 600), np.int8)
    A[:, 5] += 100  # each fold takes its own mean off such a column
    b, options = outcome(loss, A[:, :3] @ [1.5, -1.5, 1.0] - 1, random)
    options |= {"loss": loss, "l1_ratio": 1, "standardize": True}
    options |= {"path": {"points": 8, "min_ratio": 0.4}}
    alone, shared = Counted(A, Room(1000, tmp_path)), Counted(A)  # the first has room for no pool
    wanted = solver.fit_path(A, b, cv=4, **options)
    for matrix in alone, shared:
        found = solver.fit_path(matrix, b, cv=4, route="pooled", **options)
        assert found.cv.converged and {(p.route, p.converged) for p in found} == {("pooled", True)}
        np.testing.assert_allclose(found.cv.mean_error, wanted.cv.mean_error, 1e-6)
        np.testing.assert_allclose(found.model.coef, wanted.model.coef, atol=1e-6)
    assert 2 * shared.passes < alone.passes


def test_a_pass_that_fails_ends_every_fold_that_waits_for_it():
    class Failing(Counted):
        def read(self, rows, columns):
            if self.passes == 3:
                raise OSError("the disk is gone")
            return super().read(rows, columns)

    A, b, _ = table(0, 60, 300, "squared")
    with pytest.raises(OSError, match="the disk is gone"):
        solver.fit(Failing(A), b, l1=[20, 10], cv=3, route="pooled")


def test_a_pool_finds_a_column_that_matters_only_beside_another():
    random = np.random.default_rng(0)
    A, hidden = random.standard_normal((200, 2000)), random.standard_normal(200)
    b = A[:, 0].copy()
    hidden -= b * (hidden @ b) / (b @ b)
    A[:, 0], A[:, -1] = b + hidden, hidden  # the last has no correlation with b at all
    found = solver.fit(A, b, l1=5.0, fit_intercept=False, route="pooled")
    assert found.converged and found.indices.tolist() == [0, 1999]
    assert np.abs(A.T @ (b - A @ found.coef)).max() == pytest.approx(5.0, rel=1e-9)


def test_scans_do_not_certify_a_minimum_that_rows_outside_the_sample_deny():
    A, b, _ = table(1, 16_000, 10, "logistic")
    A[:, 9] = 0.0
    A[[1, 2, 4], 9], b[[1, 2, 4]] = 1.0, True  # this column separates three rows
    found = solver.fit(A, b, loss="logistic", l1=0.0, route="scanned")
    assert not found.converged and "no minimum" in found.warnings[0]


@pytest.mark.parametrize("order", ["C", "F"])
def test_tiles_give_the_summary_of_the_whole(order):
    random = np.random.default_rng(0)
    A = np.array(random.standard_normal((9000, 40)) + np.arange(9000)[:, None] / 999, order=order)
    A[:, 3], weights, target = 0.1, random.random(9000), random.standard_normal(9000)
    weights[:4500] = target[:4500] = 0.0
    found = Compact(A).summarize(weights, target, True, 1)
    np.testing.assert_allclose(found[:3], Dense(A).summarize(weights, target, True, 1)[:3], 1e-10)
    assert (found.mean[3], found.squared_norms[3], found.spread[3]) == (0.1, 0.0, 0.0)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_an_entry_that_is_not_finite_is_named(loss):
    A, b, _ = table(0, 16_000, 12, loss)
    A[15_000, 11], weights = np.nan, np.arange(16_000) < 5000
    with pytest.raises(InputError, match="nan in row 15000, column 11"):
        solver.fit(Compact(A), b, loss=loss, l1=1.0, weights=weights, route="scanned")


@pytest.mark.parametrize(
    ("shape", "options"),
    [((500, 34_000), {"l1_fraction": 0.5}), ((170_000, 100), {"loss": "logistic", "l2": 1.0})],
)
def test_a_large_array_of_bytes_is_not_copied(shape, options):
    random = np.random.default_rng(0)
    A = random.integers(0, 3, shape, np.int8)
    b = A[:, 0] - A[:, 1] + random.standard_normal(len(A)) > 0
    solver.warm_up()
    tracemalloc.start()
    model = solver.fit(A, b, **options)
    agreement = np.mean((model.predict(A) > 0.5) == b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.converged and agreement > 0.7
    assert peak < 4 * A.size
