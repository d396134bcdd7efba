"""One target under any loss but squared error."""

from collections.abc import Sequence

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.base.progress import Report, unheard
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate.points import Points, Start, as_dense, join
from ssnfit.solver.certificate.separation import Separation
from ssnfit.solver.fitters import units
from ssnfit.solver.fitters.fitter import Fitter, origins_of
from ssnfit.solver.fitters.pools import solve_foreign
from ssnfit.solver.methods.numpy_engine import new_run
from ssnfit.solver.methods.sum_start import feasible_start
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.matrices.foreign import is_foreign
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.path import null_model
from ssnfit.solver.path.active_set import follow_active_set
from ssnfit.solver.path.chooser import matrix_to_step_on, route_for_loss, takes_scans
from ssnfit.solver.path.proximal_newton import ProximalNewton
from ssnfit.solver.path.scanned import follow_by_scans
from ssnfit.solver.results.deviance import deviance_figures
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.results.tabulate import tabulate

_NULL_FIT_ERROR = 1e-8  # allowed for, or a speck of a coefficient could enter at the first point


class Likelihood(Fitter):
    def __init__(self, matrix: AnyMatrix, target: Floats, spec: Spec, threads: int) -> None:
        matrix = matrix_to_step_on(matrix, spec)  # folds share this
        super().__init__(matrix, target, spec, threads)
        self._data = Glm(matrix, np.ascontiguousarray(target), spec, threads)
        self.problem = self._data.problem
        self._separations: dict[tuple[bool, bool], Separation] = {}

    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        starts, parts = self._outside_starts(l1, l2), list[Points]()
        origins = origins_of(starts)
        if takes_scans(self.matrix, self.spec) and self._data.has_best_levels:
            for point in follow_by_scans(self._data, l1, l2, starts):
                parts.append(point)
                report(len(parts))
        if (done := len(parts)) < len(l1):
            starts[done] = parts[-1].support(0) if parts else starts[0]
            parts.append(
                self._follow(l1[done:], l2[done:], starts[done:], lambda n: report(done + n))
            )
        return join(parts), origins

    def tabulate(
        self, points: Points, l1: Floats, l2: Floats, origins: list[str], seconds: float
    ) -> Sequence[Solution]:
        figures = deviance_figures(self._data, points, l1, l2)
        return tabulate(self.problem, points, l1, l2, origins, seconds, figures)

    def least_l1_that_zeroes(self) -> float:
        problem, data, spec = self.problem, self._data, self.spec
        if problem.l1_weight.all() and not problem.resting.any() and spec.sum_to is None:
            return super().least_l1_that_zeroes()
        held = null_model.null_spec(spec, *null_model.null_bounds(problem))
        point, _ = self.with_spec(held, self.threads).solve(np.zeros(1), np.zeros(1), unheard)
        x = as_dense(point.support(0), problem.n_features)
        eta = data.eta(x, data.levels_of(x, point.intercepts(data.loss.n_outputs)[0]))
        correlation = data.columns.transposed_times(data.loss.at(eta).residual)
        return null_model.least_l1_that_holds(problem, x, correlation) * (1 + _NULL_FIT_ERROR)

    def quadratic_model(self, x: Floats, intercept: Floats | float) -> Problem:
        return self._data.quadratic_model(
            self._data.eta(x, self._data.levels_of(x, intercept)), self.spec
        )

    def target_unit(self) -> float:
        """η's, which is 1 under a link."""
        return self._data.loss.unit

    def typical_curvature(self) -> float:
        return self._data.typical_curvature

    def warn_of_units(self, l1: Floats, l2: Floats) -> dict[str, Sequence[bool]]:
        return units.warn_of_columns(self.problem, l1, l2 / self.typical_curvature())

    def _follow(self, l1: Floats, l2: Floats, starts: list[Start | None], report: Report) -> Points:
        engine = None
        if is_foreign(self.matrix):
            if (
                found := solve_foreign(self, self._residual, l1, l2, starts[0], report)
            ) is not None:
                return found
        elif route_for_loss(self._data, len(l1)) == Route.ACTIVE_SET:
            from ssnfit.solver.methods.active_set.engine import ActiveSet  # numba is slow to import

            engine = ActiveSet(self.problem, self._data)
        ends, sizes = (self._begin, self._finish), (self.problem.n_features, self.spec.tol)
        return follow_active_set(engine, *ends, (l1, l2), starts, *sizes, report)

    @np.errstate(all="ignore")
    def _residual(self, point: Points, fitted: Floats) -> Floats:
        data, x = self._data, as_dense(point.support(0), self.problem.n_features)
        levels = data.levels_of(x, point.intercepts(data.loss.n_outputs)[0])
        eta = data.offset + np.where(data.counted, data.spread(levels) + fitted, 0.0)
        return data.loss.at(eta).residual / np.sqrt(np.where(data.counted, data.weights, 1.0))

    def _begin(self, x: Floats, l1: float, l2: float) -> tuple[Floats, Floats]:
        if not (x.any() or self.problem.resting.any() or self.spec.sum_to):
            return x, self._data.null_levels
        if self.spec.sum_to and not x.any():
            x = feasible_start(
                self.problem.instance(l1, l2), x, new_run(self.spec), likes_corner=True
            )
        start = self._newton(l1, l2).start(x)
        return start.x, start.levels

    def _finish(self, x: Floats, l1: float, l2: float) -> Points:
        newton = self._newton(l1, l2)
        return newton.solve(newton.start(x)).by(Route.PROXIMAL_NEWTON)

    def _newton(self, l1: float, l2: float) -> ProximalNewton:
        kind = l1 > 0, l2 > 0
        if kind not in self._separations:
            self._separations[kind] = Separation(self._data, *kind)
        return ProximalNewton(self._data, l1, l2, self._separations[kind])
