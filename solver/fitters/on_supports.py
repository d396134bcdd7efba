"""Fits in two stages: something chooses each point's support, and a problem is solved on it."""

import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.progress import Report, unheard
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points, join
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.results.solution import Solution


class Supports(NamedTuple):
    columns: list[Integers]  # sorted, for each point
    origins: list[str]
    are_sound: np.ndarray  # false where the choice rests on a fit that did not converge


class _Refit(NamedTuple):
    at: slice  # the points that have this support
    columns: Integers
    fit: Fitter
    points: Points


class OnSupports(Fitter):
    """The certificate then covers the support alone."""

    def __init__(self, whole: Fitter) -> None:
        super().__init__(whole.matrix, whole.target, whole.spec, whole.threads)
        self.whole, self.problem = whole, whole.problem

    @abstractmethod
    def supports(self, l1: Floats, l2: Floats, report: Report) -> Supports: ...

    def refit_l1(self, l1: Floats) -> Floats:
        return l1

    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        supports = self.supports(l1, l2, report)
        parts = [
            replace(each.points, indices=each.columns[each.points.indices])
            for each in self._refits(supports, l1, l2)
        ]
        return join(parts), supports.origins

    def solutions(self, l1: Floats, l2: Floats, report: Report, began: float) -> Sequence[Solution]:
        supports, found = self.supports(l1, l2, report), list[tuple[Solution, Integers]]()
        for at, columns, fit, points in self._refits(supports, l1, l2):
            solved = fit.tabulate(points, self.refit_l1(l1[at]), l2[at], supports.origins[at], 0.0)
            found += [(each, columns) for each in solved]
        seconds = (time.perf_counter() - began) / len(l1)
        return [
            self._widened(each, columns, index, float(l1[index]), seconds)
            for index, (each, columns) in enumerate(found)
        ]

    def _refits(self, supports: Supports, l1: Floats, l2: Floats) -> Iterator[_Refit]:
        first = 0
        for _, same in groupby(supports.columns, key=np.ndarray.tobytes):
            at, columns = slice(first, first + len(list(same))), supports.columns[first]
            fit = self.whole.on_columns(columns)
            points, _ = fit.solve(self.refit_l1(l1[at]), l2[at], unheard)
            points.figures[~supports.are_sound[at], c.SUBOPTIMALITY] = np.inf
            yield _Refit(at, columns, fit, points)
            first = at.stop

    def _widened(
        self, refit: Solution, columns: Integers, index: int, l1: float, seconds: float
    ) -> Solution:
        """Under the strengths that chose the support, and among all the columns."""
        total, stated = l1 + refit.l2, self.spec.strengths.l1_ratio
        return replace(
            refit,
            index=index,
            l1=l1,
            alpha=total / self.problem.loss.total_weight,
            l1_ratio=l1 / total if stated is None and total else stated,
            seconds=seconds,
            certificate_scope="support",
            indices=columns[refit.indices],
            n_features=self.problem.n_features // self.spec.n_outputs,
        )

    def with_spec(self, spec: Spec, threads: int) -> Self:
        return type(self)(self.whole.with_spec(spec, threads))

    def on_rows(self, rows: Integers, threads: int) -> Self:
        return type(self)(self.whole.on_rows(rows, threads))

    def on_columns(self, columns: Integers) -> Fitter:
        return self.whole.on_columns(columns)

    def largest_correlation(self) -> float:
        return self.whole.largest_correlation()

    def least_l1_that_zeroes(self) -> float:
        return self.whole.least_l1_that_zeroes()

    def target_unit(self) -> float:
        return self.whole.target_unit()

    def typical_curvature(self) -> float:
        return self.whole.typical_curvature()

    def warn_of_units(self, l1: Floats, l2: Floats) -> dict[str, Sequence[bool]]:
        return self.whole.warn_of_units(l1, l2)
