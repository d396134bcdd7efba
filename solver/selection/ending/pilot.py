"""Where a path must end for cross-validation to find its least error.

A pilot fit weakens the penalty until a weaker one could gain nothing. If the tail is cheap, it
takes tenfold steps on all rows, and errs on the far side. If it is dear, it holds out rows and
follows their error. It does not look at the caller's folds, so folds that run apart agree on the
answer. That is a whole number of steps, which rounding and the target's unit do not move.
"""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from ssnfit.options import CV, SHARED_OPTIONS
from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.progress import unheard
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.certificate.rules import SQUARED_ERROR
from ssnfit.solver.fitters.fitter import Fitter
from ssnfit.solver.model.losses.row_loss import RowLoss
from ssnfit.solver.model.warm_start import WarmStart
from ssnfit.solver.selection.ending import walk
from ssnfit.solver.selection.ending.descent import Descent, PilotPoint, has_dear_tail
from ssnfit.solver.selection.ending.overlooked import overlooked_share, without_stages
from ssnfit.solver.selection.held_out import Fold

_AT_DEFAULTS = ("method", "tol", "max_iterations", "leave_one_out")
_FOLDS = CV()
_ENOUGH_ROWS, _MOST_FOLDS = 200, 3  # that are held out in all, and that it may take for that
_BLOCKS = 16  # of a fold's held-out rows; their errors show how sure a rise is
_LEVEL = 0.002  # a change of the error in a tenfold step, as a share of it
_MOST_IDLE = 6  # tenfold steps in wait for overlooked signal, which a constraint may keep out
# The error on a fit's own rows is about (1 − df/rows)² times that on others.
_SATURATED, _REPRODUCED = (1 - walk.SATURATED) ** 2, 0.05**2


def last_ratio(fit: Fitter, l1: float, l2: float, usual: float, threads: int) -> float:
    """The last strength over the first, `l1` and `l2`. Without `cv` it would be `usual`."""
    if has_dear_tail(fit.matrix, fit.spec):
        return _past_least_error(fit, (l1, l2), usual, threads)
    pilot = _Pilot((l1, l2))
    whole = pilot.adopt(without_stages(fit), threads, criteria=True)

    def solve(_targets: Integers, ratio: float) -> walk.Piloted:
        point = whole.solutions(*pilot.strengths(np.array([ratio])), unheard, time.perf_counter())[
            0
        ]
        if ratio:
            pilot.start = WarmStart(point.l1, point.l2, point.indices, point.values)
        explained = point.r_squared if point.deviance is None else point.deviance_explained
        freedom = point.nnz if point.degrees_of_freedom is None else point.degrees_of_freedom
        figures = np.nan if explained is None else 1 - explained, freedom, point.converged
        return walk.Piloted(*map(np.atleast_1d, figures))

    return float(walk.last_ratios(solve, 1, usual, fit.spec)[0])


def _past_least_error(fit: Fitter, first: tuple[float, float], usual: float, threads: int) -> float:
    held_out = np.count_nonzero(fit.spec.weights) / _FOLDS.folds
    count = min(math.ceil(_ENOUGH_ROWS / held_out), _MOST_FOLDS)
    pilots = [_FoldPilot(fit, first, index, threads) for index in range(count)]

    def take(ratios: Floats) -> list[PilotPoint]:
        steps = zip(*(pilot.steps(ratios) for pilot in pilots), strict=True)
        return [
            each[0]._replace(errors=np.concatenate([step.errors for step in each]))
            for each in steps
        ]

    descent, errors, idle = Descent(take, usual, fit.spec), list[float](), 0
    for ratio in walk.tenfold_ratios(usual):
        descent.down_to(ratio)
        step = descent.latest
        errors.append(float(step.errors.mean()))
        if descent.is_over or not errors[-1] > walk.negligible_share(fit.spec) * errors[0]:
            break
        idle = idle + 1 if ratio <= usual and _has_levelled_off(errors) else 0
        if step.is_full or idle > _MOST_IDLE or (idle and step.overlooked() < _LEVEL):
            break
    return descent.end or min(ratio, usual)


def _has_levelled_off(errors: list[float]) -> bool:
    """The error is level under far too strong a penalty as well, but then it never fell faster."""
    falls = -np.diff(errors)
    return bool(falls[-1] <= min(_LEVEL * errors[-1], 0.1 * falls.max(initial=0.0)))


class _Pilot:
    """Has points solved from the latest one, whatever the caller's start, method and limits."""

    def __init__(self, first: tuple[float, float]) -> None:
        self._first, self._next = first, first
        self.start: WarmStart | None = None

    def adopt(self, fit: Fitter, threads: int, criteria: bool) -> Fitter:
        spec = replace(
            fit.spec,
            nearest_start=lambda *pair: self.start if pair == self._next else None,
            criteria=criteria,
            linear_solver="auto",
            **{name: SHARED_OPTIONS[name].default for name in _AT_DEFAULTS},
        )
        return fit.with_spec(spec, threads)

    def strengths(self, ratios: Floats) -> tuple[Floats, Floats]:
        l1, l2 = np.outer(self._first, ratios)
        self._next = float(l1[0]), float(l2[0])
        return l1, l2


class _FoldPilot(_Pilot):
    def __init__(self, full: Fitter, first: tuple[float, float], index: int, threads: int) -> None:
        super().__init__(first)
        self._fold, self._loss = Fold(full, _FOLDS, index, threads), full.loss
        self._fit = self.adopt(self._fold.fitter(), threads, criteria=False)
        self._test = self._fold.test[full.spec.weights[self._fold.test] > 0]
        self._fullness = _SATURATED if walk.can_interpolate(full.spec) else _REPRODUCED

    def steps(self, ratios: Floats) -> list[PilotPoint]:
        (l1, l2), whole = self.strengths(ratios * self._fold.share), without_stages(self._fit)
        points = scored = whole.solve(l1, l2, unheard)[0]
        if whole is not self._fit:
            scored = self._fit.solve(l1, l2, unheard)[0]
        self.start = WarmStart(l1[-1], l2[-1], *points.support(len(points) - 1))
        errors, intercepts = self._errors_of_blocks(scored), points.intercepts(self._loss.n_outputs)
        errors[~points.converged(whole.spec.tol)] = np.nan
        own_errors = points.figures[:, SQUARED_ERROR] / whole.spec.weights.sum()
        return [
            PilotPoint(
                errors=errors[at],
                chance=0.0,
                support=points.support(at)[0].size,
                is_full=own_errors[at] < self._fullness * errors[at].mean(),
                overlooked=partial(overlooked_share, whole, points.support(at), intercepts[at]),
            )
            for at in range(len(points))
        ]

    def _errors_of_blocks(self, points: Points) -> Floats:
        """A row for each point. They are weighted, so that their plain mean is the error."""
        fold, loss, test = self._fold, self._loss, self._test
        blocks = [slice(first, None, _BLOCKS) for first in range(min(_BLOCKS, test.size))]
        shares = loss.weights[test] * (len(blocks) / loss.weights[test].sum())
        if isinstance(loss, RowLoss):  # which spares its other figures
            of_rows = fold.predictors(points, test), loss.b[test, None], loss.constants[test, None]
            each = 2 * loss.row(*of_rows, loss.parameter)[0]
            return np.column_stack([shares[block] @ each[block] for block in blocks])
        eta = fold.predictors(points, np.arange(loss.weights.size))
        scores = (
            loss.held_out(lambda rows: eta[..., rows, :], fold.train, test[b]) for b in blocks
        )
        errors = [shares[b].sum() * each["errors"] for b, each in zip(blocks, scores, strict=True)]
        return np.column_stack(errors)
