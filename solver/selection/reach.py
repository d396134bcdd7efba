"""How far a path must reach for cross-validation to find its least error.

A pilot fit on all rows weakens the penalty tenfold at a time, until a weaker one could change
little. It does not look at the folds, so folds that run apart agree on the answer. That is a
whole number of tenfold steps, which rounding and the target's unit do not move.
"""

import time
from dataclasses import replace

import numpy as np

from ssnfit.options import SHARED_OPTIONS
from ssnfit.solver.base.arrays import Integers
from ssnfit.solver.base.progress import unheard
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.fitters.on_supports import OnSupports
from ssnfit.solver.model.warm_start import WarmStart
from ssnfit.solver.results.solution import Solution
from ssnfit.solver.selection.pilot_walk import Piloted, last_ratios

_AT_DEFAULTS = ("method", "tol", "max_iterations", "leave_one_out")


def ratio_that_holds_least_error(
    fit: Fitter, l1: float, l2: float, usual: float, threads: int
) -> float:
    """The last strength over the first, `l1` and `l2`. It is `usual` or less."""
    pilot = _Pilot(fit, threads)

    def solve(_targets: Integers, ratio: float) -> Piloted:
        point = pilot.advance(l1 * ratio, l2 * ratio) if ratio else pilot.solve(0.0, 0.0)
        return Piloted(*map(np.atleast_1d, (_unexplained(point), _freedom(point), point.converged)))

    return float(last_ratios(solve, 1, usual, fit.spec)[0])


def _unexplained(point: Solution) -> float:
    explained = point.r_squared if point.loss == "squared" else point.deviance_explained
    return np.nan if explained is None else 1 - explained


def _freedom(point: Solution) -> float:
    return point.nnz if point.degrees_of_freedom is None else point.degrees_of_freedom


class _Pilot:
    """Solves points one at a time, whatever the caller's start, method and limits."""

    def __init__(self, fit: Fitter, threads: int) -> None:
        while isinstance(fit, OnSupports):
            fit = fit.whole
        self._start: WarmStart | None = None
        spec = replace(
            fit.spec,
            nearest_start=lambda _l1, _l2: self._start,
            criteria=True,
            linear_solver="auto",
            **{name: SHARED_OPTIONS[name].default for name in _AT_DEFAULTS},
        )
        self._fit = fit.with_spec(spec, threads)

    def advance(self, l1: float, l2: float) -> Solution:
        """Solve a point, and start later ones from it."""
        point = self.solve(l1, l2)
        self._start = WarmStart(l1, l2, point.indices, point.values)
        return point

    def solve(self, l1: float, l2: float) -> Solution:
        return self._fit.solutions(np.array([l1]), np.array([l2]), unheard, time.perf_counter())[0]
