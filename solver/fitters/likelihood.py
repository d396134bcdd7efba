"""One target under the logistic or Poisson loss.

The kernels follow a path as far as they can prove it. Proximal Newton takes every other point.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.base.progress import Report, unheard
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate.points import COLD, Points, Start, join
from ssnfit.solver.certificate.separation import Separation
from ssnfit.solver.fitters import units
from ssnfit.solver.fitters.fitter import Fitter, origins_of
from ssnfit.solver.methods.engine import has_kernels
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.path import null_model
from ssnfit.solver.path.proximal_newton import ProximalNewton
from ssnfit.solver.results.deviance import deviance_figures
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.results.tabulate import tabulate

if TYPE_CHECKING:
    from ssnfit.solver.methods.likelihood.engine import LikelihoodKernels

_STEPS_A_POINT = 4
_NULL_FIT_ERROR = 1e-8  # allowed for, or a speck of a coefficient could enter at the first point


class Likelihood(Fitter):
    def __init__(self, matrix: AnyMatrix, target: Floats, spec: Spec, threads: int) -> None:
        if isinstance(matrix, np.ndarray):
            matrix = np.asfortranarray(matrix)  # every step reads whole columns; folds share this
        super().__init__(matrix, target, spec, threads)
        self._data = Glm(matrix, np.ascontiguousarray(target), spec, threads)
        self.problem = self._data.problem
        self._separations: dict[tuple[bool, bool], Separation] = {}

    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        starts, parts = self._outside_starts(l1, l2), list[Points]()
        kernels, done, latest = self._kernels(len(l1)), 0, COLD
        while done < len(l1):
            stop_if_interrupted()
            x, gave_up = self._dense(starts[done] or latest), True
            if kernels and self._has_room(kernels, l1[done]):
                run = slice(done, _end_of_run(l1, starts, done))
                x, level = self._start(float(l1[done]), float(l2[done]), x)
                found, gave_up = kernels.follow(l1[run], l2[run], x, level)
                parts.append(found)
                done += len(found)
            if gave_up:
                newton = self._newton(float(l1[done]), float(l2[done]))
                parts.append(newton.solve(newton.start(x)))
                done += 1
            latest = parts[-1].support(len(parts[-1]) - 1)
            report(done)
        return join(parts), origins_of(starts)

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
        x = self._dense(point.support(0))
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

    def _kernels(self, n_points: int) -> "LikelihoodKernels | None":
        spec = self.spec
        is_unforced = spec.method == spec.linear_solver == "auto" and spec.working_sets
        is_known = is_unforced and spec.tikhonov is None and self._data.has_best_levels
        is_known &= spec.loss in ("logistic", "poisson")
        if not (is_known and has_kernels(self.problem, _STEPS_A_POINT * n_points)):
            return None
        from ssnfit.solver.methods.likelihood.engine import LikelihoodKernels  # imports numba

        return LikelihoodKernels(self._data)

    def _has_room(self, kernels: "LikelihoodKernels", l1: float) -> bool:
        """With no ℓ1 part, every column that can move will."""
        problem = self.problem
        return l1 > 0 or bool(np.sum((problem.lower < 0) & (problem.upper > 0)) < kernels.room)

    def _start(self, l1: float, l2: float, x: Floats) -> tuple[Floats, float]:
        if not (x.any() or self.problem.resting.any()):
            return x, self._data.null_levels[0]
        start = self._newton(l1, l2).start(x)
        return start.x, start.levels[0]

    def _newton(self, l1: float, l2: float) -> ProximalNewton:
        kind = l1 > 0, l2 > 0
        if kind not in self._separations:
            self._separations[kind] = Separation(self._data, *kind)
        return ProximalNewton(self._data, l1, l2, self._separations[kind])

    def _dense(self, start: Start) -> Floats:
        x = np.zeros(self.problem.n_features)
        x[start[0]] = start[1]
        return x


def _end_of_run(l1: Floats, starts: Sequence[Start | None], first: int) -> int:
    """A run ends before a point with its own start, and does not cross to or from l1 = 0."""
    has_l1 = (l1 > 0).tolist()
    ends = (at for at in range(first + 1, len(l1)) if starts[at] or has_l1[at] != has_l1[first])
    return next(ends, len(l1))
