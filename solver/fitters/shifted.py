"""A `prior` as a change of origin. The fit is of x − prior, by whichever route suits that."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.progress import Report
from ssnfit.solver.base.rounding import EPS
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points, points_of_rows
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.fitters.pinned import Pinned
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.model.warm_start import WarmStart, is_usable
from ssnfit.solver.results.solution import Solution

Choose = Callable[[AnyMatrix, Floats, Spec, int], Fitter]


class Shifted(Fitter):
    def __init__(
        self, matrix: AnyMatrix, target: Floats, spec: Spec, threads: int, choose: Choose
    ) -> None:
        super().__init__(matrix, target, spec, threads)
        assert spec.prior is not None
        self._choose, self._prior = choose, spec.prior
        offset = storage_of(matrix).times(self._prior)
        shifted = replace(
            spec,
            prior=None,
            offset=offset if spec.offset is None else spec.offset + offset,
            lower=spec.lower - self._prior,
            upper=spec.upper - self._prior,
            sum_to=None if spec.sum_to is None else self._left_of(spec.sum_to),
            nearest_start=spec.nearest_start and self._nearest_start,
        )
        self._fit = choose(matrix, target, shifted, threads)
        self.problem = self._fit.problem

    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        points, origins = self._fit.solve(l1, l2, report)
        moves, spec, norm = self._as_rows(points), self.spec, self.problem.norm
        x = np.where(moves <= self._fit.spec.lower, spec.lower, self._prior + moves)
        x = np.where(moves >= self._fit.spec.upper, spec.upper, x)
        # A prior far larger than the solution takes digits from it.
        lengths = np.linalg.norm(x * norm, axis=1)
        lost = 4 * EPS * np.linalg.norm(self._prior * norm * (x != 0), axis=1)
        points.figures[:, c.COEFFICIENT_ERROR] += lost / np.where(lengths, lengths, 1.0)
        return _with_rows(points, x.clip(spec.lower, spec.upper)), origins

    def tabulate(
        self, points: Points, l1: Floats, l2: Floats, origins: list[str], seconds: float
    ) -> Sequence[Solution]:
        moves = _with_rows(points, self._as_rows(points) - self._prior)
        found = self._fit.tabulate(moves, l1, l2, origins, seconds)
        null, solutions = 2 * self._null_half_deviance(), []
        for at, each in enumerate(found):
            share = "r_squared" if each.deviance is None else "deviance_explained"
            explained = 1 - float(points.figures[at, c.SQUARED_ERROR]) / null if null else None
            indices, values = points.support(at)
            fields: dict[str, Any] = {share: explained, "nnz": indices.size}
            solutions.append(replace(each, indices=indices, values=values, **fields))
        return solutions

    def with_spec(self, spec: Spec, threads: int) -> Self:
        return type(self)(self.matrix, self.target, spec, threads, self._choose)

    def on_rows(self, rows: Integers, threads: int) -> Self:
        return self.with_spec(self._spec_on_rows(rows), threads)

    def on_columns(self, columns: Integers) -> Fitter:
        return Pinned(self, columns)

    def largest_correlation(self) -> float:
        return self._fit.largest_correlation()

    def least_l1_that_zeroes(self) -> float:
        return self._fit.least_l1_that_zeroes()

    def target_unit(self) -> float:
        return self._fit.target_unit()

    def typical_curvature(self) -> float:
        return self._fit.typical_curvature()

    def warn_of_units(self, l1: Floats, l2: Floats) -> dict[str, Sequence[bool]]:
        return self._fit.warn_of_units(l1, l2)

    def _left_of(self, total: float) -> float:
        """Exactly 0 for a prior that has the sum to rounding, so that it can be kept as it is."""
        left = total - math.fsum(self._prior)
        return left if abs(left) > 4 * EPS * np.abs(self._prior).sum() else 0.0

    def _nearest_start(self, l1: float, l2: float) -> WarmStart | None:
        start = self.spec.nearest_start and self.spec.nearest_start(l1, l2)
        if start is None or not is_usable(start, self.problem.norm, np.inf):
            return None
        moves = -self._prior
        moves[np.asarray(start.indices, np.int64)] += np.asarray(start.values)
        return WarmStart(start.l1, start.l2, np.flatnonzero(moves), moves[moves != 0])

    def _null_half_deviance(self) -> float:
        eta = np.zeros(self.target.size) if self.spec.offset is None else self.spec.offset
        level = self.loss.best_levels(eta) if self.spec.fit_intercept else 0.0
        return self.loss.at(eta + level).half_deviance

    def _as_rows(self, points: Points) -> Floats:
        rows = np.zeros((len(points), self._prior.size))
        owners = np.repeat(np.arange(len(points)), np.diff(points.support_ends))
        rows[owners, points.indices] = points.values
        return rows


def _with_rows(points: Points, rows: Floats) -> Points:
    found = points_of_rows(rows, points.figures, points.step_ends, points.steps)
    return replace(found, seconds=points.seconds)
