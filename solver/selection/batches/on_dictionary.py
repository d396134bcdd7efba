"""A batch on a small matrix, under any separable penalty. Each target starts from its last fit."""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.certificate.rules import SQUARED_ERROR
from ssnfit.solver.methods.dictionary.engine import Dictionary
from ssnfit.solver.methods.exact.last_resort import prove
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import INFORMATION_RULES
from ssnfit.solver.path.chooser import can_write_out
from ssnfit.solver.results.criteria.figures import criteria_of
from ssnfit.solver.selection.batches.batch import Batch, HeldOut, with_targets
from ssnfit.solver.selection.search.evaluator import Evaluated

_MOST_COLUMNS = 400  # beyond, a support's factor costs more than a whole fit's overheads


def suits(problem: Problem, n_points: int) -> bool:
    return problem.n_features <= _MOST_COLUMNS and can_write_out(problem, n_points)


class OnDictionary(Batch):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._dictionary, self._every = Dictionary(problem), np.arange(len(problem.target_norms))
        self._x = np.zeros((self._every.size, problem.n_features))

    def __call__(self, targets: Integers, l1: Floats, l2: Floats) -> Evaluated:
        spec, columns = self.problem.spec, []
        rule = spec.select.rule if spec.select else None
        some = with_targets(self.problem, targets) if spec.criteria else None
        for sparse, ridge in zip(l1.T.copy(), l2.T.copy(), strict=True):
            points, x = self._solve(targets, sparse, ridge, spec.criteria)
            freedom = criterion = np.full(targets.size, np.nan)
            if some is not None:
                fields, _ = criteria_of(some, points, sparse, ridge)
                freedom = fields["degrees_of_freedom"]
                criterion = fields[rule if rule in INFORMATION_RULES else "loo_error"]
            norms = np.abs(x) @ self.problem.l1_weight, (x * x) @ self.problem.l2_weight
            rss, converged = points.figures[:, SQUARED_ERROR], points.converged(spec.tol)
            columns.append((rss, *norms, freedom, criterion, converged))
        return Evaluated(*(np.column_stack(each) for each in zip(*columns, strict=True)))

    def held_out_squares(self, l1: Floats, l2: Floats, test: HeldOut) -> tuple[Floats, np.ndarray]:
        squares, converged = np.empty(l1.shape), np.empty(l1.shape, bool)
        for at, strengths in enumerate(zip(l1.T.copy(), l2.T.copy(), strict=True)):
            points, x = self._solve(self._every, *strengths, wants_trace=False)
            misses = test.targets - x @ test.matrix.T
            squares[:, at] = np.vecdot(misses, misses)
            converged[:, at] = points.converged(self.problem.spec.tol)
        return squares, converged

    def points(self, l1: Floats, l2: Floats, wants_trace: bool) -> Points:
        return self._solve(self._every, l1, l2, wants_trace)[0]

    def _solve(
        self, targets: Integers, l1: Floats, l2: Floats, wants_trace: bool
    ) -> tuple[Points, Floats]:
        """The points, and their coefficients as rows."""
        stop_if_interrupted()
        points = self._dictionary.solve(l1, l2, targets, self._x[targets], wants_trace)
        if not points.converged(self.problem.spec.tol).all():
            points = prove(with_targets(self.problem, targets), points, l1, l2)
        x = np.zeros((targets.size, self.problem.n_features))
        rows = np.repeat(np.arange(0, x.size, x.shape[1]), np.diff(points.support_ends))
        x.ravel()[rows + points.indices] = points.values
        self._x[targets] = x
        return points, x
