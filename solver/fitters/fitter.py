"""What paths, folds and rules need of a model. A new loss or kind of fit is a subclass."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers
from ssnfit.solver.base.progress import Report
from ssnfit.solver.certificate.points import Points, Start
from ssnfit.solver.fitters import units
from ssnfit.solver.model.losses.loss import Loss
from ssnfit.solver.model.matrices.operator import storage_of
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.model.warm_start import is_usable, strength_distance
from ssnfit.solver.path import null_model
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.results.tabulate import tabulate


class Fitter(ABC):
    """One target's problem, to be solved at any strengths."""

    problem: Problem  # its penalty, scales and bounds

    def __init__(self, matrix: AnyMatrix, target: Floats, spec: Spec, threads: int) -> None:
        self.matrix, self.target, self.spec, self.threads = matrix, target, spec, threads

    @abstractmethod
    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        """The points, and where each started from."""

    def solutions(self, l1: Floats, l2: Floats, report: Report, began: float) -> Sequence[Solution]:
        """The points with all their figures. They share the time since `began`."""
        points, origins = self.solve(l1, l2, report)
        return self.tabulate(points, l1, l2, origins, time.perf_counter() - began)

    def tabulate(
        self, points: Points, l1: Floats, l2: Floats, origins: list[str], seconds: float
    ) -> Sequence[Solution]:
        return tabulate(self.problem, points, l1, l2, origins, seconds)

    def with_spec(self, spec: Spec, threads: int) -> Self:
        """The same data and weights under other options."""
        return type(self)(self.matrix, self.target, spec, threads)

    def on_rows(self, rows: Integers, threads: int) -> Self:
        """The same fit with every other row at weight zero."""
        return type(self)(self.matrix, self.target, self._spec_on_rows(rows), threads)

    def on_columns(self, columns: Integers) -> "Fitter":
        """The same fit with every other coefficient at zero, and no groups.

        With no columns, it has one that is held at zero.
        """
        spec, kept = self.spec, columns if columns.size else np.zeros(1, np.int64)

        def cut(values: Floats) -> Floats:
            return values[kept] if values.ndim else values

        narrow = replace(
            spec,
            penalty_factors=cut(spec.penalty_factors),
            lower=cut(spec.lower) if columns.size else np.asarray(0.0),
            upper=cut(spec.upper) if columns.size else np.asarray(0.0),
            left_out=cut(spec.left_out),
            tikhonov=None if spec.tikhonov is None else spec.tikhonov[:, kept],
            image_shape=None,
            groups=None,
            nearest_start=None,
        )
        is_array = isinstance(self.matrix, np.ndarray) or sparse.issparse(self.matrix)
        matrix = self.matrix[:, kept] if is_array else storage_of(self.matrix).take(kept)
        return self._of_part(matrix, narrow)

    def largest_correlation(self) -> float:
        """The unit of `l1_fraction`."""
        return null_model.largest_correlation(self.problem)

    def least_l1_that_zeroes(self) -> float:
        return null_model.least_l1_that_zeroes(self.problem)

    def target_unit(self) -> float:
        """l1 over l2 in an even mixture."""
        return units.target_spread(self.problem)

    def typical_curvature(self) -> float:
        """The loss's second derivative at the null model, which sets the unit of l2."""
        return 1.0

    def quadratic_model(self, x: Floats, intercept: Floats | float) -> Problem:
        """The least squares that has the loss's slope and curvature at these coefficients."""
        return self.problem

    def warn_of_units(self, l1: Floats, l2: Floats) -> dict[str, Sequence[bool]]:
        return units.warn_of_units(self.problem, l1, l2)

    @cached_property
    def loss(self) -> Loss:
        return self.spec.loss_type(self.target, self.spec.weights, self.spec.loss_options)

    def strata(self) -> Integers | None:
        return self.loss.strata()

    def _of_part(self, matrix: AnyMatrix, spec: Spec) -> "Fitter":
        return type(self)(matrix, self.target, spec, self.threads)

    def _spec_on_rows(self, rows: Integers) -> Spec:
        weights = np.zeros(len(self.target))
        weights[rows] = self.spec.weights[rows]
        return replace(
            self.spec, weights=weights, nearest_start=None, criteria=False, leave_one_out=False
        )

    def _outside_starts(self, l1: Floats, l2: Floats) -> list[Start | None]:
        """For each point, the caller's start if it is nearer than the point before."""
        problem, nearest = self.problem, self.spec.nearest_start
        starts: list[Start | None] = [None] * len(l1)
        if nearest is None:
            return starts
        pairs = list(zip(l1.tolist(), l2.tolist(), strict=True))
        for point, pair in enumerate(pairs):
            start = nearest(*pair)
            if start is None or not is_usable(start, problem.norm, problem.target_norms[0]):
                continue
            distance = strength_distance(pair, (start.l1, start.l2))
            if not point or distance <= 0.5 * strength_distance(pair, pairs[point - 1]):
                starts[point] = np.array(start.indices, np.int64), np.array(start.values, float)
        return starts


def origins_of(starts: Sequence[Start | None]) -> list[str]:
    origins = ["cache" if start else "path" for start in starts]
    return ["cache" if starts[0] else "none", *origins[1:]]
