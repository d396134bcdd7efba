"""Likelihoods on columns that are equal, nearly equal, or add up to the intercept."""

import numpy as np
import pytest

import solver


def outcome_and_score(seed, rows=100):
    random = np.random.default_rng(seed)
    z = random.standard_normal(rows)
    return z, z > random.logistic(size=rows), random


def test_equal_columns_share_their_coefficient_under_a_faint_ridge(either_engine):
    z, y, _ = outcome_and_score(14)
    a = np.round(1e6 * (z + 3))
    model = solver.fit(np.column_stack([a, a]), y, loss="logistic", alpha=0.1)

    assert model.converged
    np.testing.assert_allclose(model.coef, 2.5456e-7, rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_of_two_columns_1e_11_apart_the_better_wins_in_either_order(either_engine, seed):
    z, y, random = outcome_and_score(seed)
    A = np.column_stack([z, z + 1e-11 * random.standard_normal(100)])
    options = {"loss": "logistic", "l1": 5.0, "l2": 0.0}
    forward, backward = solver.fit(A, y, **options), solver.fit(A[:, ::-1], y, **options)

    assert forward.converged and backward.converged and forward.nnz == 1
    np.testing.assert_allclose(forward.coef, backward.coef[::-1], rtol=1e-8)
    # The other column's slope is within the threshold, which double precision can just tell.
    residual = y - 1 / (1 + np.exp(-forward.intercept - A @ forward.coef))
    winner = forward.indices[0]
    assert (A[:, winner] - A[:, 1 - winner]) @ residual > 0


def test_all_indicators_of_a_category_fit_as_well_as_all_but_one():
    z, y, random = outcome_and_score(0, rows=30_000)
    numbers = np.column_stack([random.lognormal(size=z.size), z, random.normal(size=(z.size, 19))])
    A = np.hstack([numbers, np.eye(10)[random.integers(10, size=z.size)]])
    full, dropped = (solver.fit(each, y, loss="logistic", l1=0, l2=0) for each in (A, A[:, :-1]))

    assert full.converged and not any("minimum" in warning for warning in full.warnings)
    assert full.objective == pytest.approx(dropped.objective, rel=1e-12)


def test_a_path_with_near_copies_stays_on_the_compiled_method():
    random = np.random.default_rng(0)
    A = random.standard_normal((200, 200))
    A[:, 150:] = A[:, :50] + 1e-5 * random.standard_normal((200, 50))
    y = A[:, :20].sum(axis=1) > 3 * random.logistic(size=200)
    path = solver.fit_path(A, y, loss="logistic", l1_ratio=1, path={"points": 40})

    assert path.converged
    assert {point.route for point in path} == {"active_set"}
