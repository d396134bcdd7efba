"""Problems with a fixed sum or a cap, and their answers by CVXPY and brute force."""

import math
from itertools import combinations

import numpy as np

from tests.solver.exact import EPS
from tests.solver.hostile import hostile_problem, reachable_sum
from tests.solver.reference import Statement, random_problem


def random_sum_problem(seed):
    A, b, options = random_problem(seed)
    total = reachable_sum(np.random.default_rng([seed, 1]), Statement(A, b, **options))
    return A, b, options | {"sum_to": total}


def hostile_sum_problem(seed):
    A, b, options, condition = hostile_problem(seed)
    stated, rng = Statement(A, b, **options), np.random.default_rng([seed, 2])
    size = abs(b).max() / abs(stated.A).max(axis=0)
    return A, b, options | {"sum_to": reachable_sum(rng, stated, size)}, condition


def assert_feasible(stated, x, total):
    assert np.all((stated.lower <= x) & (x <= stated.upper))
    assert total is None or abs(math.fsum(x) - total) <= 8 * EPS * abs(x).sum()


def least_by_cvxpy(A, b, options, l1, l2, support=None):
    """The least objective and its x, with every coefficient outside `support` at zero."""
    import cvxpy as cp

    stated = Statement(A, b, **options)
    x, intercept = cp.Variable(stated.sd.size), cp.Variable()
    eta, scaled = stated.A @ x + intercept * stated.fit_intercept, cp.multiply(stated.sd, x)
    loss = {
        "squared": lambda: cp.square(eta - stated.b) / 2,
        "logistic": lambda: cp.logistic(eta) - cp.multiply(stated.b, eta),
        "poisson": lambda: cp.exp(eta) - cp.multiply(stated.b, eta),
    }[options.get("loss", "squared")]()
    labels = np.asarray(options.get("groups", np.arange(x.size)))
    groups, sized = [labels == each for each in set(labels)], cp.multiply(stated.factors, scaled)
    norm = cp.norm1(sized)
    if "groups" in options:
        norm = sum(np.sqrt(each.sum()) * cp.norm2(sized[each]) for each in groups)
    cost = stated.weights @ loss + l1 * norm + l2 / 2 * cp.sum_squares(stated.gamma @ scaled)

    low, high = np.isfinite(stated.lower), np.isfinite(stated.upper)
    rules = [x[low] >= stated.lower[low]] if low.any() else []
    rules += [x[high] <= stated.upper[high]] if high.any() else []
    rules += [cp.sum(x) == options["sum_to"]] if "sum_to" in options else []
    rules += [] if support is None else [x[np.setdiff1d(np.arange(x.size), support)] == 0]
    problem = cp.Problem(cp.Minimize(cost), rules)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert problem.status.startswith("optimal")
    return problem.value, x.value


def assert_optimal(A, b, options, point, support=None):
    """Converged, feasible, truthful about its objective, and as good as CVXPY's answer."""
    stated, x = Statement(A, b, **options), point.coef
    assert point.converged
    assert_feasible(stated, x, options.get("sum_to"))
    least, theirs = least_by_cvxpy(A, b, options, point.l1, point.l2, support)
    slack = 1e-7 * (abs(least) + stated.target @ stated.target)
    assert abs(point.objective - least) <= slack
    if "groups" not in options and "loss" not in options:
        objective = stated.objective(x, point.intercept, point.l1, point.l2)
        assert abs(point.objective - objective) <= 1e-2 * slack
    if stated.curvature(point.l2) > 1e-2:
        np.testing.assert_allclose(x, theirs, atol=1e-3 * max(1.0, abs(theirs).max()))


def objectives_by_brute_force(fit, n, size):
    """For each support of this size on which `fit(penalty_factors)` is feasible."""
    from ssnfit.solver import InputError

    found = {}
    for support in combinations(range(n), size):
        try:
            found[support] = fit(np.where(np.isin(range(n), support), 1.0, np.inf)).objective
        except InputError:
            continue
    return found
