"""Every loss with every penalty and constraint, on two kinds of matrix each, against CVXPY.

A loss joins by its entry in `stated_losses`, and a penalty, constraint or matrix by a line here.
"""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import ssnfit
from tests.solver.reference import Statement
from tests.solver.stated_losses import LOSSES, can_sum

ROWS, COLUMNS = 40, 8
GROUPS, FACTORS = np.array([0, 0, 0, 1, 1, 2, 3, 4]), [1, 2, 1, 1, 0.5, 1, 3, 0]
PENALTIES = {
    "lasso": {"l1": 2.0, "l2": 0.0},
    "ridge": {"l1": 0.0, "l2": 2.0},
    "elastic net": {"l1": 1.0, "l2": 1.0, "penalty_factors": FACTORS, "standardize": True},
    "groups": {"l1": 2.0, "l2": 0.0, "groups": GROUPS},
    "groups, smooth": {"l1": 1.0, "l2": 3.0, "groups": GROUPS, "tikhonov": "difference1"},
    "lasso, smooth": {"l1": 1.0, "l2": 3.0, "tikhonov": "difference2"},
}
BOX = {
    "lower": [0, -np.inf, 0, -np.inf, -np.inf, -0.1, 0.05, -1],
    "upper": [np.inf] * 5 + [0.2] * 3,
}
CONSTRAINTS = {
    "free": {},
    "nonnegative": {"nonnegative": True},
    "box": BOX,
    "zero sum": {"sum_to": 0.0},
    "simplex": {"sum_to": 1.0, "nonnegative": True},
    "box and sum": BOX | {"sum_to": 0.5},
}
STORAGES = {
    "by rows": np.ascontiguousarray,
    "by columns": np.asfortranarray,
    "single precision": lambda A: A.astype(np.float32),
    "CSC": sparse.csc_array,
    "CSR": sparse.csr_array,
    "operator": aslinearoperator,
}
CASES = [
    (loss, penalty, constraint)
    for loss, penalty, constraint in product(LOSSES, PENALTIES, CONSTRAINTS)
    if can_sum(loss) or "sum_to" not in CONSTRAINTS[constraint]
]


def stated_objective(A, b, options, coef, intercept):
    """`coef` has a row for each of the loss's outputs."""
    stated, eta, cost = Statement(A, b, **options), [], 0.0
    labels = options.get("groups", np.arange(COLUMNS))
    for output in range(coef.shape[0]):
        eta.append(A @ coef[output] + intercept[output] * stated.fit_intercept)
        scaled = cp.multiply(stated.sd, coef[output])
        sized = cp.multiply(stated.factors, scaled)
        norms = [sum(labels == g) ** 0.5 * cp.norm(sized[labels == g]) for g in np.unique(labels)]
        cost += options["l1"] * sum(norms) + options["l2"] / 2 * cp.sum_squares(
            stated.gamma @ scaled
        )
    return LOSSES[options["loss"]].by_cvxpy(cp.hstack(eta), b, stated.weights, options) + cost


def constraints_on(coef, A, b, options):
    stated = Statement(A, b, **options)
    rules = [coef[:, j] >= stated.lower[j] for j in np.flatnonzero(np.isfinite(stated.lower))]
    rules += [coef[:, j] <= stated.upper[j] for j in np.flatnonzero(np.isfinite(stated.upper))]
    return rules + ([cp.sum(coef, axis=1) == options["sum_to"]] if "sum_to" in options else [])


@pytest.mark.parametrize(("loss", "penalty", "constraint"), CASES)
def test_agrees_with_cvxpy(loss, penalty, constraint):
    rng = np.random.default_rng(CASES.index((loss, penalty, constraint)))
    A = rng.standard_normal((ROWS, COLUMNS)) + 0.5 * rng.standard_normal((ROWS, 1))
    A = (A * (rng.random(A.shape) < 0.6)).astype(np.float32).astype(float)
    b, needed = LOSSES[loss].draw(rng, A @ [0.8, -0.6, 0.3, 0, 0, 0.5, -0.4, 0.2])
    options = {"loss": loss, "fit_intercept": bool(rng.random() < 0.7)} | needed
    options |= {"weights": rng.choice([0, 0.5, 1, 3], ROWS)} if rng.random() < 0.5 else {}
    options |= PENALTIES[penalty] | CONSTRAINTS[constraint]

    outputs = LOSSES[loss].outputs(b)
    coef, intercept = cp.Variable((outputs, COLUMNS)), cp.Variable(outputs)
    objective, rules = (
        stated_objective(A, b, options, coef, intercept),
        constraints_on(coef, A, b, options),
    )
    least = cp.Problem(cp.Minimize(objective), rules).solve(cp.CLARABEL)
    theirs = coef.value
    for name in rng.choice(list(STORAGES), 2, replace=False):
        model = ssnfit.fit(STORAGES[name](A), b, **options)
        coef.value, intercept.value = np.atleast_2d(model.coef), np.atleast_1d(model.intercept)
        assert model.converged, name
        assert all(rule.violation().max() <= 1e-14 for rule in rules), name
        assert model.objective == pytest.approx(objective.value, rel=1e-10), name
        assert model.objective == pytest.approx(least, rel=1e-6), name
        # What a feature's classes share is free if it is unpenalized, or between the middle two.
        apart = coef.value - theirs
        assert np.abs(apart - (outputs > 1) * apart.mean(axis=0)).max() <= 3e-3, name
