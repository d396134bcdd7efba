"""Random problems with constraints, an l1_matrix, a prior or a quantile, and CVXPY's answers."""

import numpy as np
from scipy import sparse

from ssnfit import solver
from tests.solver.stated_losses import LOSSES


def random_problem(seed, most_rows=40, most_columns=14):
    """Its limits hold at a known point, often with no room, and some are stated twice."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(5, most_rows), rng.integers(3, most_columns)
    A = rng.standard_normal((m, n)) + rng.choice([0, 1]) * rng.standard_normal((m, 1))
    if rng.random() < 0.25:
        A = np.round(A)  # ties
    if rng.random() < 0.2:
        A *= rng.random((m, n)) < max(0.05, 3 / n)
    inside = np.round(np.repeat(rng.standard_normal(n), 2)[:n] * (rng.random(n) < 0.7), 1) / n**0.5
    eta = A @ (rng.standard_normal(n) / n**0.5)
    loss = rng.choice(["squared", "squared", "quantile", "quantile", "logistic", "poisson"])
    b = {
        "logistic": np.append([0.0, 1.0], (eta + rng.logistic(size=m) > 0)[2:]),
        "poisson": rng.poisson(np.exp(np.minimum(eta, 3))) + (np.arange(m) < 2),
    }.get(loss, np.round(3 + eta + rng.standard_normal(m), rng.choice([0, 8])))

    def sometimes(chance=0.3):
        return rng.random() < chance

    def matrix():
        kind = rng.choice(["difference1", "difference2", "dense", "graph"])
        if kind == "graph":
            return np.subtract(*np.eye(n)[rng.integers(n, size=(2, 2 * n))])
        return rng.standard_normal((rng.integers(1, n + 3), n)) if kind == "dense" else str(kind)

    options = {"loss": str(loss), "fit_intercept": sometimes(0.7), "standardize": sometimes()}
    options["l1"] = sometimes(0.8) * 10 ** rng.uniform(-2, 1.3)
    options["l2"] = sometimes(0.5) * 10 ** rng.uniform(-3, 1)
    if loss == "quantile":
        options["quantile"] = rng.choice([0.1, 0.5, 0.75])
    if sometimes():
        options["weights"] = np.append([1, 1], rng.choice([0, 0.5, 1, 3], m - 2))
    if sometimes():
        options["offset"] = rng.standard_normal(m) / 2
    if sometimes():
        options["penalty_factors"] = rng.choice([0, 0.5, 1, 2], n)
    if sometimes():
        options["tikhonov"] = matrix()
    if sometimes():
        options["prior"] = inside if sometimes(0.5) else rng.standard_normal(n) / n
    if sometimes(0.4):
        options["l1_matrix"] = matrix()
    elif sometimes():
        options["groups"] = rng.integers(max(n // 3, 1), size=n)
    if sometimes(0.25):
        options["nonnegative"], inside = True, abs(inside)
    elif sometimes() and "groups" not in options:
        options["lower"] = inside - rng.choice([0, 0.2, np.inf], n)
        options["upper"] = inside + rng.choice([0, 0.2, np.inf], n)
    if sometimes():
        options["sum_to"] = inside.sum()
    constraints = []
    for _ in range(rng.integers(4)):
        rows = constraints[-1]["matrix"] if constraints and sometimes() else matrix()
        at = as_array(rows, n) @ inside
        below, above = rng.choice([0, 0.1, 1, np.inf], (2, at.size), p=[0.25, 0.25, 0.1, 0.4])
        constraints.append({"matrix": rows, "lower": at - below, "upper": at + above})
    options["constraints"] = constraints
    return sparse.csc_array(A) if sometimes(0.2) else A, b, options


def with_loss(seed, loss):
    """The same matrix, terms and limits under one of the other losses."""
    A, _, options = random_problem(seed)
    rng = np.random.default_rng(seed)
    b, needed = LOSSES[loss].draw(rng, A @ rng.standard_normal(A.shape[1]) / A.shape[1] ** 0.5)
    options.pop("quantile", None)
    return A, b, options | needed | {"loss": loss}


def as_array(matrix, n):
    if isinstance(matrix, str):
        return np.diff(np.eye(n), int(matrix[-1]), axis=0)
    return np.eye(n) if matrix is None else matrix


class Judge:
    """The problem as the manual states it."""

    def __init__(self, A, b, options):
        import cvxpy as cp

        A, get = A.toarray() if sparse.issparse(A) else A, options.get
        (m, n), self.options = A.shape, options
        self.x, self.level = x, level = cp.Variable(n), cp.Variable()
        weights, tau = get("weights", np.ones(m)), get("quantile", 0.5)
        eta = A @ x + level * get("fit_intercept", True) + get("offset", 0)
        loss = {
            "squared": lambda: cp.square(eta - b) / 2,
            "logistic": lambda: cp.logistic(eta) - cp.multiply(b, eta),
            "poisson": lambda: cp.exp(cp.multiply(weights > 0, eta)) - cp.multiply(b, eta),
            "quantile": lambda: cp.maximum(tau * (b - eta), (tau - 1) * (b - eta)),
        }.get(get("loss", "squared"))
        misfit = (
            weights @ loss() if loss else LOSSES[get("loss")].by_cvxpy(eta, b, weights, options)
        )
        centred = A - get("fit_intercept", True) * np.average(A, 0, weights)
        sd = np.sqrt(np.average(centred**2, 0, weights)) * get("standardize", False)
        moves = cp.multiply(np.where(sd > 1e-12, sd, 1), x - get("prior", 0))
        factors = get("penalty_factors", np.ones(n))
        sized = cp.multiply(factors, moves)
        norm = cp.norm1(as_array(get("l1_matrix"), n) @ sized)
        if "groups" in options:
            groups = [options["groups"] == each for each in set(options["groups"])]
            norm = sum(np.sqrt(each.sum()) * cp.norm2(sized[each]) for each in groups)
        ridge = cp.sum_squares(as_array(get("tikhonov"), n) @ cp.multiply(factors**0.5, moves))
        self.cost = misfit + get("l1", 0) * norm + get("l2", 0) / 2 * ridge
        lower = 0 if get("nonnegative") else get("lower", -np.inf)
        self.own = [(np.eye(n), lower, get("upper", np.inf))]
        self.own += [(np.ones((1, n)), get("sum_to"), get("sum_to"))] * ("sum_to" in options)
        self.stated = [
            (as_array(each["matrix"], n), each.get("lower", -np.inf), each.get("upper", np.inf))
            for each in get("constraints", [])
        ]

    def least(self, multipliers=None):
        """With multipliers, of the Lagrangian: they take the place of the constraints."""
        import cvxpy as cp

        cost, rules = self.cost, []
        for y, (C, lower, upper) in zip(multipliers or (), self.stated, strict=False):
            cost += y @ (C @ self.x - np.where(y > 0, upper, np.where(y < 0, lower, 0)))
        for C, lower, upper in self.own + self.stated * (multipliers is None):
            lower, upper = np.broadcast_to(lower, len(C)), np.broadcast_to(upper, len(C))
            for side, sign in (lower, -1), (upper, 1):
                if (kept := np.isfinite(side)).any():
                    rules.append(sign * (C[kept] @ self.x - side[kept]) <= 0)
        return cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL")

    def require_feasible(self, x):
        for C, lower, upper in self.own + self.stated:
            slack = 1e-14 * (abs(C) @ abs(x) + 1e-2 * abs(x).max() + 1e-10)
            assert np.all((lower - slack <= C @ x) & (C @ x <= upper + slack))
        assert np.all((self.own[0][1] <= x) & (x <= self.own[0][2]))

    def require_optimal(self, model):
        self.require_feasible(model.coef)
        self.x.value, self.level.value = model.coef, model.intercept
        reached = self.cost.value
        tolerance = 1e-6 * (1 + abs(reached))
        assert abs(model.objective - reached) <= 1e-4 * tolerance
        assert reached <= self.least() + tolerance
        if model.multipliers is not None:
            assert reached <= self.least(model.multipliers) + 10 * tolerance


def fit_and_judge(A, b, options):
    model = solver.fit(A, b, **options)
    if model.converged:
        Judge(A, b, options).require_optimal(model)
    return model
