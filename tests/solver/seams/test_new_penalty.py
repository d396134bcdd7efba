"""The recipe for a new penalty: one class, which is then passed as `penalty`."""

from dataclasses import dataclass

import numpy as np
import pytest

from ssnfit import solver
from ssnfit.solver.model.penalties.penalty import Penalty
from ssnfit.solver.model.penalties.separable import Separable

TILT = 0.5


@dataclass(frozen=True)
class Tilted(Penalty):
    """Σ t·(|x| − x/2), so that a negative coefficient costs three times a positive one."""

    norm: Separable

    @property
    def pull(self):
        return TILT * self.norm.threshold

    def value(self, x):
        return self.norm.value(x) - self.pull @ x

    def prox(self, u, curvature):
        return self.norm.prox(u + self.pull, curvature)

    def jacobian(self, x, curvature):
        return self.norm.jacobian(x, curvature)

    def keeps_face(self, x, moved, curvature):
        return self.norm.keeps_face(x, moved, curvature)

    def project(self, x):
        return self.norm.project(x)

    def violation(self, x, slope):
        return self.norm.violation(x, slope + self.pull)

    def excess(self, x, slope):
        return self.norm.excess(x, slope + self.pull)

    def gap(self, x, correlation, curvature):
        return self.norm.gap(x, correlation + self.pull, curvature)

    def dual_scale(self, correlation):
        return self.norm.dual_scale(correlation / (1 - TILT * np.sign(correlation)))

    def least_multiple(self, correlation):
        return self.norm.least_multiple(correlation / (1 - TILT * np.sign(correlation)))

    def firmness(self):
        return self.norm.threshold - self.pull

    def restrict(self, chosen):
        return Tilted(self.norm.restrict(chosen))


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_new_penalty_has_a_path_and_cross_validation(loss, l1_ratio):
    random = np.random.default_rng(0)
    A = random.standard_normal((90, 30))
    eta = A[:, :4] @ [1.0, -1.5, 0.5, -0.5] + random.standard_normal(90)
    b, options = eta if loss == "squared" else eta > 0, {"loss": loss, "cv": {"folds": 3}}

    grid = {"points": 8, "min_ratio": 0.05}
    path = solver.fit_path(A, b, penalty=Tilted, path=grid, l1_ratio=l1_ratio, **options)

    assert path.converged and path.cv.converged
    assert path[0].nnz == 0 < path[1].nnz
    l1, l2 = np.array([[point.l1, point.l2] for point in path]).T
    # The same model, with a nonnegative coefficient for each sign, in units that even the costs.
    costs = np.repeat([1 - TILT, 1 + TILT], 30)
    options |= {"nonnegative": True, "tikhonov": np.diag(1 / costs)}
    split = solver.fit_path(np.hstack([A, -A]) / costs, b, l1=l1, l2=l2, **options)
    for point, same in zip(path, split, strict=True):
        coef = np.subtract(*np.split(same.coef / costs, 2))
        np.testing.assert_allclose(point.coef, coef, atol=1e-7)
    np.testing.assert_allclose(path.cv.mean_error, split.cv.mean_error, rtol=1e-7)


@pytest.mark.parametrize(
    "other",
    [
        {"constraints": [{"matrix": [1, 1, 1], "upper": 1}]},
        {"l1_matrix": "difference1"},
        {"loss": "quantile"},
        {"max_nonzeros": 2},
    ],
    ids=str,
)
def test_a_method_that_would_ignore_it_refuses(other):
    with pytest.raises(solver.InputError, match="a penalty of your own"):
        solver.fit(np.eye(3), [1.0, 2, 4], l1=0.1, penalty=Tilted, **other)
