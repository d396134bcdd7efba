"""Signals and images behind an operator that is too large to write out."""

import math
import time
from collections import deque
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats, is_stored
from ssnfit.solver.base.progress import Report
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import FIRST_TARGET, Points, Start, join
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.fitters.single_target import SingleTarget
from ssnfit.solver.methods.exact.last_resort import prove
from ssnfit.solver.methods.imaging.floors import Floors
from ssnfit.solver.methods.imaging.freedom import estimate_freedom
from ssnfit.solver.methods.imaging.point import PointSolver, pieces_of
from ssnfit.solver.methods.imaging.quadratic import Quadratic
from ssnfit.solver.methods.imaging.start import cold_start
from ssnfit.solver.methods.imaging.terms import Terms
from ssnfit.solver.model.least_squares import describe
from ssnfit.solver.model.matrices.blur import Blur
from ssnfit.solver.model.matrices.convolution import Convolution
from ssnfit.solver.model.matrices.implicit import MOST_PRODUCTS, Implicit
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.model.warm_start import strength_distance
from ssnfit.solver.results.criteria.figures import CRITERIA
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.results.tabulate import tabulate

_KEPT = 3  # solutions, for later calls to start from
_MOST_WRITTEN_OUT = 2**23  # entries of free columns, for the exact method and exact criteria
_MOST_IN_A_PART = 2**24
_NO_LOO = "loo_error is left out: the free pixels are too many to factor. Use cv, or gcv."
_NO_FREEDOM = "Degrees of freedom and criteria are left out: they would take too long. Raise l2."
_LEVEL = (
    "The intercept can take over any level of the image, so the bounds do less than they seem to. "
    "Set fit_intercept to false, unless the background is unknown."
)


def suits(matrix: AnyMatrix, spec: Spec) -> bool:
    is_operator = isinstance(matrix, Implicit) or not is_stored(matrix)
    is_large = isinstance(matrix, Convolution) or matrix.shape[1] > MOST_PRODUCTS
    is_default = spec.method in ("auto", "ssnal") and spec.linear_solver in ("auto", "cg")
    return is_operator and is_large and is_default and spec.is_separable


class _Solved(NamedTuple):
    strengths: tuple[float, float]
    start: Start


class Restoration(Fitter):
    """Each point starts from the nearest that was solved lately, in this call or an earlier one."""

    def __init__(self, matrix: AnyMatrix, target: Floats, spec: Spec, threads: int) -> None:
        super().__init__(matrix, target, spec, threads)
        shifted = target if spec.offset is None else target - spec.offset
        loss = describe(matrix, shifted, spec.weights, spec.fit_intercept, threads)
        self.problem = Problem(loss, spec)
        self._terms = Terms(self.problem)
        self._floors, self._solved = Floors(self._terms), deque[_Solved](maxlen=_KEPT)

    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        parts, origins = [], []
        for at, outside in enumerate(self._outside_starts(l1, l2)):
            pair = float(l1[at]), float(l2[at])
            start = self._nearest(pair) if outside is None or (self._solved and not at) else outside
            origins.append("none" if start is None else "cache" if start is outside else "path")

            def report_within(share: float, at: int = at) -> None:
                report(at + share)

            point = self._solve_point(*pair, start, report_within)
            if outside is start is not None and point.figures[0, c.STATUS] == c.OUT_OF_STEPS:
                # A poor start may cost time, never the answer.
                point, origins[-1] = self._solve_point(*pair, None, lambda _share: None), "none"
            if self._can_write_out(point.indices.size):
                point = prove(self.problem, point, l1[at : at + 1], l2[at : at + 1])
            if point.converged(c.LOOSEST_TOL)[0]:
                self._solved.append(_Solved(pair, point.support(0)))
            parts.append(point)
            report(at + 1)
        return join(parts), origins

    def tabulate(
        self, points: Points, l1: Floats, l2: Floats, origins: list[str], seconds: float
    ) -> Sequence[Solution]:
        began = time.perf_counter()
        found = [
            self._solution(points.part(at, at + 1), l1[at : at + 1], l2[at : at + 1], origins[at])
            for at in range(len(points))
        ]
        shared = max(seconds + time.perf_counter() - began - points.seconds.sum(), 0.0) / len(found)
        return [
            replace(each, index=at, seconds=each.seconds + shared) for at, each in enumerate(found)
        ]

    def _of_part(self, matrix: AnyMatrix, spec: Spec) -> Fitter:
        # Even a few of a large image's columns are too long to write out.
        is_long = isinstance(matrix, Blur) and math.prod(matrix.shape) > _MOST_IN_A_PART
        kind = Restoration if is_long or suits(matrix, spec) else SingleTarget
        return kind(matrix, self.target, spec, self.threads)

    def _nearest(self, pair: tuple[float, float]) -> Start | None:
        if not self._solved:
            return None
        return min(reversed(self._solved), key=lambda s: strength_distance(pair, s.strengths)).start

    def _solve_point(self, l1: float, l2: float, start: Start | None, report: Report) -> Points:
        began, problem, x = time.perf_counter(), self.problem, np.zeros(self.problem.n_features)
        quadratic = Quadratic(self._terms, l2)
        if start is None:
            x = cold_start(quadratic, pieces_of(problem, l1))
        else:
            x[start[0]] = start[1]
        solver = PointSolver(problem, quadratic, self._floors.at(l2), report)
        x, figures, trace = solver.solve(l1, x)
        point = Points.single(figures, np.arange(x.size), x, trace, time.perf_counter() - began)
        return point.with_intercepts(problem.loss, FIRST_TARGET).by(Route.IMAGING)

    def _can_write_out(self, columns: int) -> bool:
        gamma = self.spec.tikhonov
        rows = self.problem.n_rows + (0 if gamma is None else gamma.shape[0])
        return bool(rows * max(columns, 1) <= _MOST_WRITTEN_OUT)

    def _solution(self, point: Points, l1: Floats, l2: Floats, origin: str) -> Solution:
        problem, spec, pieces = self.problem, self.spec, pieces_of(self.problem, l1[0])
        warnings, left_out = list[str](), dict[str, Any]()
        is_level_free = self._floors.at(l2[0]).is_level_free
        if spec.criteria or spec.leave_one_out:
            x = np.zeros(problem.n_features)
            x[point.indices] = point.values
            free = np.flatnonzero(pieces.whole.is_free(x))
            if not self._can_write_out(free.size):
                problem = copy(problem)
                problem.spec = replace(spec, leave_one_out=False)
                warnings += [_NO_LOO] * spec.leave_one_out
                if spec.criteria:
                    trace = estimate_freedom(Quadratic(self._terms, l2[0]), free, is_level_free)
                    point.figures[0, [c.HAT_TRACE, c.HAT_TRACE_ERROR]] = trace or 0.0
                    if trace is None:
                        warnings, left_out = [*warnings, _NO_FREEDOM], dict.fromkeys(CRITERIA)
        is_bounded = not (pieces.has_kinks or pieces.is_smooth)
        if spec.fit_intercept and is_bounded and is_level_free:
            warnings.append(_LEVEL)
        solution = tabulate(problem, point, l1, l2, [origin], 0.0)[0]
        return replace(solution, warnings=(*solution.warnings, *warnings), **left_out)
