"""Evaluates one target through its `Fitter`, whatever the loss, penalty or matrix."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.certificate.rules import SQUARED_ERROR
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.fitters.on_supports import OnSupports
from ssnfit.solver.fitters.restoration import Restoration
from ssnfit.solver.model.spec import COUNTING_RULES, INFORMATION_RULES, Spec
from ssnfit.solver.model.warm_start import WarmStart, strength_distance
from ssnfit.solver.path.chooser import takes_ridge
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.selection.ending.overlooked import overlooked_share
from ssnfit.solver.selection.search.evaluator import Evaluated

Pair = tuple[float, float]


class _Kept(NamedTuple):
    start: WarmStart
    solution: Callable[[], Solution]


def with_figures_of_rule(spec: Spec) -> Spec:
    assert spec.select is not None
    rule = spec.select.rule
    return replace(
        spec,
        criteria=spec.criteria or rule in (*COUNTING_RULES, "loo"),
        leave_one_out=spec.leave_one_out or rule == "loo",
    )


class FitEvaluator:
    """Each solve starts from the nearest one that is kept."""

    def __init__(
        self, fit: Fitter, most_kept: int | None, on_solve: Callable[[float], None]
    ) -> None:
        """With `most_kept`, it solves a point at a time and forgets all but the latest.

        `on_solve` hears how many points have been solved so far.
        """
        assert fit.spec.select is not None
        self._rule, self._outside = fit.spec.select.rule, fit.spec.nearest_start
        self._most_kept, self._on_solve, self._count = most_kept, on_solve, 0
        self._kept: dict[Pair, _Kept] = {}
        self._offer: tuple[Pair, WarmStart] | None = None
        self._from_outside: set[Pair] = set()
        self._needs_figures = self._rule in (*COUNTING_RULES, "loo")
        # A Restoration restarts by itself, and a second one would double the memory.
        self._fit, self._is_own = fit, self._needs_figures or not isinstance(fit, Restoration)
        if self._is_own:
            spec = replace(with_figures_of_rule(fit.spec), nearest_start=self._nearest_start)
            self._fit = fit.with_spec(spec, fit.threads)

    def __call__(self, targets: Integers, l1: Floats, l2: Floats) -> Evaluated:
        size = l1.size if self._most_kept is None else 1
        rows = [
            row
            for first in range(0, l1.size, size)
            for row in self._solve(l1[0, first : first + size], l2[0, first : first + size])
        ]
        return Evaluated(*(np.array([column]) for column in zip(*rows, strict=True)))

    def solution(self, l1: float, l2: float) -> Solution:
        if (l1, l2) not in self._kept:
            self._solve(np.array([l1]), np.array([l2]))
        found = self._kept[l1, l2].solution()
        if self._is_own and found.warm_start == "cache" and (l1, l2) not in self._from_outside:
            return replace(found, warm_start="path")
        return found

    def overlooked(self, l1: float, l2: float) -> float:
        """The share of the error there that is signal."""
        point = self.solution(l1, l2)
        return overlooked_share(self._fit, (point.indices, point.values), point.intercept)

    def _solve(self, l1: Floats, l2: Floats) -> list[tuple[float, ...]]:
        """The fields of `Evaluated` for each point."""
        fit, done = self._fit if l2.all() else self._without_ridge, self._count
        self._count += l1.size
        self._make_offer(l1, l2)

        def report(count: float) -> None:
            self._on_solve(done + count)

        if self._needs_figures or isinstance(fit, OnSupports):
            solutions = fit.solutions(l1, l2, report, time.perf_counter())
            return [self._keep_solution(each) for each in solutions]

        # The criteria can cost more than the solve, so they wait until a point is asked for.
        points, origins = fit.solve(l1, l2, report)
        converged, rows = points.converged(fit.spec.tol), list[tuple[float, ...]]()
        for at, pair in enumerate(zip(l1.tolist(), l2.tolist(), strict=True)):

            def tabulated(at: int = at) -> Solution:
                part = slice(at, at + 1)
                return fit.tabulate(points.part(at, at + 1), l1[part], l2[part], origins[part], 0)[
                    0
                ]

            norms = self._keep(WarmStart(*pair, *points.support(at)), tabulated)
            rows.append((points.figures[at, SQUARED_ERROR], *norms, np.nan, np.nan, converged[at]))
        return rows

    def _keep_solution(self, point: Solution) -> tuple[float, ...]:
        start = WarmStart(point.l1, point.l2, point.indices, point.values)
        sparse_norm, ridge_square = self._keep(start, lambda: point)
        penalty = point.l1 * sparse_norm * (not self._fit.spec.relax) + point.l2 * ridge_square / 2
        rss = 2 * (point.objective - penalty) if point.deviance is None else point.deviance
        criterion = getattr(point, self._rule if self._rule in INFORMATION_RULES else "loo_error")
        figures = (
            np.nan if each is None else each for each in (point.degrees_of_freedom, criterion)
        )
        return max(rss, 0.0), sparse_norm, ridge_square, *figures, point.converged

    def _keep(self, start: WarmStart, solution: Callable[[], Solution]) -> tuple[float, float]:
        """Returns what l1 and l2/2 multiply."""
        self._kept.pop((start.l1, start.l2), None)
        self._kept[start.l1, start.l2] = _Kept(start, solution)
        if self._most_kept is not None and len(self._kept) > self._most_kept:
            del self._kept[next(iter(self._kept))]
        x = np.zeros(self._fit.problem.n_features)
        x[np.asarray(start.indices)] = start.values
        prior = self._fit.spec.prior
        return self._fit.problem.penalty_sizes(x if prior is None else x - prior)

    @cached_property
    def _without_ridge(self) -> Fitter:
        """DSSN and PSSN cannot make the unpenalized fit that a goal is measured from."""
        fit = self._fit
        if fit.spec.method not in ("dssn", "pssn"):
            return fit
        return fit.with_spec(replace(fit.spec, method="auto"), fit.threads)

    def _make_offer(self, l1: Floats, l2: Floats) -> None:
        """A start for the first of these points. Plain ridge is quicker without one."""
        pair, self._offer = (float(l1[0]), float(l2[0])), None
        if self._kept and not takes_ridge(self._fit.problem, l1, l2):
            nearest = min(reversed(self._kept), key=lambda other: strength_distance(pair, other))
            self._offer = pair, self._kept[nearest].start

    def _nearest_start(self, l1: float, l2: float) -> WarmStart | None:
        pair = float(l1), float(l2)
        own = self._offer[1] if self._offer and self._offer[0] == pair else None
        starts = [each for each in (own, self._outside and self._outside(l1, l2)) if each]
        if not starts:
            return None
        start = min(starts, key=lambda each: strength_distance(pair, (each.l1, each.l2)))
        if start is not own:
            self._from_outside.add(pair)
        return start
