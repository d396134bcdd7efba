"""One target under squared error, from validated input to solved points."""

from itertools import compress
from typing import Self

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.progress import Report, unheard
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate.points import Points, Start
from ssnfit.solver.certificate.rules import KKT_RELATIVE, MAGNITUDE, SQUARED_ERROR, has_converged
from ssnfit.solver.fitters.fitter import Fitter, origins_of
from ssnfit.solver.fitters.pools import solve_foreign
from ssnfit.solver.methods.exact.last_resort import prove
from ssnfit.solver.model.compression import Moments, is_trustworthy, is_worth_compressing, measure
from ssnfit.solver.model.least_squares import LeastSquares, describe
from ssnfit.solver.model.matrices.foreign import at_hand, is_foreign
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.path.chooser import takes_ridge
from ssnfit.solver.path.solve import solve_path


class SingleTarget(Fitter):
    def __init__(
        self,
        matrix: AnyMatrix,
        target: Floats,
        spec: Spec,
        threads: int,
        moments: Moments | None = None,
        described: LeastSquares | None = None,
    ) -> None:
        """`moments` of a tall matrix, or the loss as `described`, if the caller has them."""
        super().__init__(matrix, target, spec, threads)
        shifted = target if spec.offset is None else target - spec.offset
        self._data = (matrix, shifted, spec.weights, spec.fit_intercept, threads)
        # Leave-one-out needs the rows themselves.
        tall = is_worth_compressing(matrix, len(spec.strengths.l1)) and not spec.leave_one_out
        tall = tall and spec.route != Route.POOLED
        loss = moments.compress() if moments else None
        if tall and loss is None:
            moments = measure(*self._data)
            loss = moments.compress() if moments else None
        self.moments, self._compressed = moments, loss is not None
        self.problem = Problem(loss or described or describe(*self._data), spec)

    def with_spec(self, spec: Spec, threads: int) -> Self:
        moments = None if spec.leave_one_out else self.moments
        is_same = spec.weights is self.spec.weights and spec.offset is self.spec.offset
        is_same = is_same and spec.fit_intercept == self.spec.fit_intercept
        saves_pass = is_same and is_foreign(self.matrix) and self.moments is None
        described = self.problem.loss if saves_pass else None
        return type(self)(self.matrix, self.target, spec, threads, moments, described)

    def on_rows(self, rows: Integers, threads: int) -> Self:
        spec, moments = self._spec_on_rows(rows), self.moments
        if moments is not None:
            dropped = np.flatnonzero(spec.weights != self.spec.weights)
            moments = moments.without(*self._data[:3], dropped)
        return type(self)(self.matrix, self.target, spec, threads, moments)

    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        starts = self._outside_starts(l1, l2)
        is_unread = is_foreign(self.matrix) and not self._compressed
        if is_unread and (found := solve_foreign(self, self._residual, l1, l2, starts[0], report)):
            return found, origins_of([starts[0], *[None] * (len(l1) - 1)])
        points = solve_path(self.problem, l1, l2, starts, self.threads, report)
        if any(starts) and any(
            compress(starts, ~(points.figures[:, KKT_RELATIVE] <= self.spec.tol))
        ):
            # A poor start may cost time, never the answer.
            starts = [None] * len(l1)
            points = solve_path(self.problem, l1, l2, starts, self.threads, unheard)
        if self._compressed:
            points = self._refine(points, l1, l2)
        return prove(self.problem, points, l1, l2), origins_of(starts)

    def _outside_starts(self, l1: Floats, l2: Floats) -> list[Start | None]:
        # A ridge path is solved whole, which is quicker than checking a start for each point.
        if self.spec.nearest_start and len(l1) > 1 and takes_ridge(self.problem, l1, l2):
            return [None] * len(l1)
        return super()._outside_starts(l1, l2)

    def _residual(self, _point: Points, fitted: Floats) -> Floats:
        loss = self.problem.loss
        return np.asarray(loss.targets[0] - loss.operator.root_weights * fitted)

    def _refine(self, points: Points, l1: Floats, l2: Floats) -> Points:
        """Finish on the real matrix the points where rounding in AᵀA could show."""
        figures, tol = points.figures.T, self.spec.tol
        points.accept_ties_at_zero(l1)
        trusted = is_trustworthy(
            figures[MAGNITUDE], self.problem.target_norms[0], figures[SQUARED_ERROR], tol
        )
        trusted &= has_converged(figures, tol) & (l1 + l2 > 0)  # least squares needs every digit
        if not (left := np.flatnonzero(~trusted).tolist()):
            return points
        real = describe(at_hand(self.matrix), *self._data[1:])
        self.problem, self._compressed = Problem(real, self.spec), False
        starts = [points.support(point) for point in left]
        refined = solve_path(self.problem, l1[left], l2[left], starts, self.threads, unheard)
        return points.replacing(
            {at: refined.part(k, k + 1).after(points.part(at, at + 1)) for k, at in enumerate(left)}
        )
