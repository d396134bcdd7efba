"""The recipe for a new loss: one class with one formula, and a line that names it."""

import numpy as np
import pytest
from scipy.optimize import minimize, root

from ssnfit import solver
from ssnfit.solver.model.losses.elementary import exp, expm1
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.solver.model.losses.row_loss import RowLoss


class Linex(RowLoss):
    """Varian's loss, e^r − r − 1 for r = η − b. Predicting too much costs more than too little."""

    name, title, link = "linex", "LINEX", "identity"
    formula = "(exp(ηᵢ − bᵢ) − (ηᵢ − bᵢ) − 1)"

    @staticmethod
    def mean(eta):
        return eta

    @staticmethod
    def row(eta, b, constant, parameter):
        error = eta - b
        return expm1(error) - error, -expm1(error), exp(error)


@pytest.fixture
def table(monkeypatch):
    monkeypatch.setitem(LOSSES, "linex", Linex)
    random = np.random.default_rng(0)
    A = random.standard_normal((90, 12))
    return A, 2 + A[:, :3] @ [1.0, -0.5, 0.25] + 0.5 * random.standard_normal(90)


def by_scipy(A, b, l1, l2):
    """The intercept and the coefficients, which are split by sign to make the problem smooth."""

    def objective(unknowns):
        level, (up, down) = unknowns[0], np.split(unknowns[1:], 2)
        x, error = up - down, level + A @ (up - down) - b
        slope = A.T @ np.expm1(error) + l2 * x
        value = (np.expm1(error) - error).sum() + l1 * unknowns[1:].sum() + l2 * (x @ x) / 2
        return value, np.r_[np.expm1(error).sum(), l1 + slope, l1 - slope]

    bounds = [(None, None)] + [(0, None)] * 2 * A.shape[1]
    settings = {"method": "SLSQP", "jac": True, "bounds": bounds, "tol": 1e-13}
    found = minimize(objective, np.append(b.mean(), np.zeros(len(bounds) - 1)), **settings).x
    # SLSQP finds the signs, but stops where the objective's rounding hides its gains.
    used = np.append(True, found[1:] > 1e-7)
    found[~used] = 0.0

    def slopes(some):
        found[used] = some
        return objective(found)[1][used]

    found[used] = root(slopes, found[used]).x
    return found[0], np.subtract(*np.split(found[1:], 2))


def test_a_new_loss_has_a_path_and_cross_validation(table, either_engine):
    A, b = table
    path = solver.fit_path(A, b, loss="linex", path={"points": 8}, cv={"folds": 3})

    assert path.converged and path.cv.converged
    assert path[0].nnz == 0 < path[1].nnz
    for point in path:
        level, coef = by_scipy(A, b, point.l1, point.l2)
        np.testing.assert_allclose([point.intercept, *point.coef], [level, *coef], atol=1e-5)

    errors = []
    for train, test in solver.make_folds(solver.CV(folds=3), len(b)):
        level, coef = by_scipy(A[train], b[train], path[4].l1 * 2 / 3, path[4].l2 * 2 / 3)
        error = level + A[test] @ coef - b[test]
        errors.append(2 * np.mean(np.expm1(error) - error))
    assert path.cv.mean_error[4] == pytest.approx(np.mean(errors), rel=1e-5)
    np.testing.assert_allclose(path.model.predict(A), path.model.intercept + A @ path.model.coef)


def test_the_compiled_method_serves_it_with_groups_and_a_sum(table):
    options = {"loss": "linex", "l1": 8.0, "groups": np.arange(12) // 3, "sum_to": 1.0}
    compiled = solver.fit(*table, **options)
    in_numpy = solver.fit(*table, route="proximal_newton", **options)

    assert compiled.converged and compiled.route == "active_set"
    np.testing.assert_allclose(compiled.coef, in_numpy.coef, atol=1e-8)
