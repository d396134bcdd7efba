"""Seeded problems that are hard on a solver's arithmetic."""

import math

import numpy as np
from scipy import sparse

from tests.solver.reference import Statement, dense
from tests.solver.stated_losses import LOSSES

PENALTIES = ("separable", "groups", "sum", "groups and sum")


def hostile_problem(seed):
    """(A, b, options, the condition number before columns are scaled and rows weighted)."""
    rng = np.random.default_rng([seed, 9])

    def sometimes(chance=0.3):
        return bool(rng.random() < chance)

    rows, columns = [(12, 5), (7, 7), (5, 11), (20, 8), (2, 3)][rng.integers(5)]
    rank, condition = min(rows, columns), 10 ** rng.uniform(0, 12)
    left, right = (np.linalg.qr(rng.standard_normal((n, rank)))[0] for n in (rows, columns))
    spectrum = np.geomspace(1, 1 / condition, rank)
    if sometimes():
        spectrum[:-1] = 1.0
    A = left * spectrum @ right.T
    if sometimes(0.1):
        A[:, 1] = A[:, 0]
    if sometimes(0.15):
        A += 10 ** rng.uniform(0, 4)
    truth = rng.standard_normal(columns) * (rng.random(columns) < 0.7)
    b = A @ truth + rng.choice([0, 1e-10, 1e-5, 1e-2, 1]) * rng.standard_normal(rows)
    b = (b if b.any() else b + 1) * 10 ** rng.uniform(-6, 6)
    units = 10 ** rng.uniform(-8, 8, columns if sometimes(0.5) else 1) * np.ones(columns)
    A, size = A * units, abs(b).max() / units

    options = {name: sometimes(0.4) for name in ("fit_intercept", "standardize", "nonnegative")}
    if sometimes(0.1) and columns <= 5:
        A, size, options["polynomial_degree"] = A[:, :2], None, 2
        columns = 6 - options["fit_intercept"]
    if sometimes(0.4):
        weights = 10 ** rng.uniform(-6, 6, rows)
        if sometimes(0.5):
            weights = np.where(np.arange(rows) < rng.integers(1, 3), 1e12, 1.0)
        options["weights"] = weights * ((rng.random(rows) > 0.05) | (np.arange(rows) < 2))
    if sometimes():
        options["penalty_factors"] = 10 ** rng.uniform(-3, 3, columns) * (rng.random(columns) > 0.2)
    if sometimes(0.2) and size is not None:
        options["lower"] = size * rng.choice([-np.inf, -0.3, 0.0, 0.1], columns)
    if sometimes(0.2) and size is not None:
        options["upper"] = size * rng.choice([np.inf, 0.1, 0.6], columns)
    if sometimes(0.2):
        own = rng.standard_normal((2, columns))
        options["tikhonov"] = ["difference1", "difference2", own][rng.integers(3)]
    if sometimes(0.3):
        options["linear_solver"] = str(rng.choice(["rows", "active", "cg"]))
    if sometimes(0.15):
        options["tol"] = 1e-4

    statement = Statement(A, b, **options)
    largest = abs(statement.design.T @ statement.target).max()
    typical = np.median(np.sum(statement.design**2, axis=0))
    options["l1"] = float(largest * 10 ** rng.uniform(-16, 1)) * sometimes(0.6)
    options["l2"] = float(typical * 10 ** rng.uniform(-26, 10)) * sometimes(0.6)
    is_curved = options["l2"] and "tikhonov" not in options and statement.factors.all()
    options["method"] = str(rng.choice(["auto", "auto", "ssnal", "dssn" if is_curved else "auto"]))
    return (sparse.csc_array(A) if sometimes() else A), b, options, condition


def reachable_sum(rng, stated, size=1.0):
    """0 or 1 where the bounds allow, and otherwise the sum of some point within them."""
    inside = np.clip(size * rng.standard_normal(stated.sd.size), stated.lower, stated.upper)
    total = float(rng.choice([0.0, 1.0, inside.sum()]))
    return total if stated.lower.sum() <= total <= stated.upper.sum() else math.fsum(inside)


def hostile_case(seed, loss, penalty):
    """(A, b, options) for any loss and one of PENALTIES, often with twins or near twins."""
    rng = np.random.default_rng([seed, 10])
    A, b, options = hostile_problem(seed)[:3] if loss == "squared" else _likelihood(rng, loss)
    stored, A = sparse.csc_array if sparse.issparse(A) else np.asarray, dense(A).copy()
    n = Statement(A, b, **options).sd.size
    labels = rng.integers(0, (n + 1) // 2, n) if rng.random() < 0.5 else np.arange(n) // 2
    if rng.random() < 0.5 and A.shape[1] == n:
        _plant_twins(rng, A, options)
    stated = Statement(A, b, **options)
    if "groups" in penalty:
        is_alone = np.bincount(labels)[labels] == 1
        options["groups"] = labels
        if "lower" in options:  # only a member's sign can be bounded
            options["lower"] = np.where(is_alone | np.isinf(options["lower"]), options["lower"], 0)
        if "upper" in options:
            options["upper"] = np.where(is_alone, options["upper"], np.inf)
    if "sum" in penalty:
        size = abs(b).max() / abs(stated.A).max(axis=0)
        if loss != "squared":  # so that no column is forced to overflow the predictions
            size = 1 / abs(stated.A).max()
        options["sum_to"] = reachable_sum(rng, Statement(A, b, **options), size)
        if loss != "squared" and options["sum_to"] == 1:
            options["sum_to"] = max(size, math.fsum(np.maximum(options.get("lower", [0]), 0)))
        if rng.random() < 0.05:  # a sum keeps x from zero under any penalty
            options["l1"] *= 10 ** rng.uniform(0, 16)
    return stored(A), b, options


def _plant_twins(rng, A, options):
    """Copy a column or a pair, exactly or nearly. The copies are often penalized alike too."""
    width = 2 if A.shape[1] >= 4 and rng.random() < 0.5 else 1
    first, second = slice(0, width), slice(width, 2 * width)
    apart = 10 ** rng.uniform(-13, -4) * (rng.random() < 0.6)
    A[:, second] = A[:, first] * (1 + apart * rng.standard_normal((len(A), width)))
    A[:, second] *= rng.choice([1, 1, 1, -1, 2])
    for name in "penalty_factors", "lower", "upper":
        if name in options:
            options[name][second] = options[name][first]


def _likelihood(rng, loss):
    """Correlated columns in raw units, and penalties from faint to overwhelming."""

    def sometimes(chance=0.3):
        return bool(rng.random() < chance)

    rows, columns = [(30, 4), (12, 5), (8, 11), (24, 8)][rng.integers(4)]
    A = rng.standard_normal((rows, columns))
    if sometimes(0.5):
        left, values, right = np.linalg.svd(A, full_matrices=False)
        A = left * values * np.geomspace(1, 10 ** -rng.uniform(0, 9), values.size) @ right
    is_sparse = sometimes()
    A[:, 2:] *= rng.random((rows, columns - 2)) < (0.5 if is_sparse else 1)
    b, options = LOSSES[loss].draw(rng, A @ rng.standard_normal(columns) / A.std() / columns**0.5)
    options |= {"loss": loss, "standardize": sometimes(0.4), "nonnegative": sometimes(0.2)}
    options.setdefault("fit_intercept", sometimes(0.7))
    if options["fit_intercept"] and sometimes():
        A += 10 ** rng.uniform(0, 5, columns) * (rng.random(columns) < 0.5)
    A *= 10 ** rng.uniform(-7, 7, columns if sometimes(0.5) else 1)
    size = 1 / abs(A).max(axis=0)
    if sometimes():
        options["weights"] = 10 ** rng.uniform(-3, 3, rows) * (rng.random(rows) > 0.05)
    if sometimes(0.2):
        options["offset"] = rng.standard_normal((rows, LOSSES[loss].outputs(b))).squeeze()
    if sometimes():
        options["penalty_factors"] = 10 ** rng.uniform(-3, 3, columns) * (rng.random(columns) > 0.1)
    if sometimes(0.2):
        options["lower"] = size * rng.choice([-np.inf, -0.3, 0.0, 0.1], columns)
    if sometimes(0.2):
        options["upper"] = size * rng.choice([np.inf, np.inf, 0.6], columns)
    if sometimes(0.15):
        options["tikhonov"] = "difference1"
    stated = Statement(A, b, **options)
    largest = abs(stated.design.T @ stated.target).max()
    typical = np.median(np.sum(stated.design**2, axis=0))
    has_l1, has_l2 = [(1, 0), (1, 0), (1, 1), (1, 1), (0, 1), (0, 0)][rng.integers(5 + (rows > 20))]
    options["l1"] = float(largest * 10 ** rng.uniform(rng.choice([-9, -2]), 0.3)) * has_l1
    options["l2"] = float(typical * 10 ** rng.uniform(-16, 3)) * has_l2
    return (sparse.csc_array(A) if is_sparse else A), b, options
