"""One point of a likelihood, for any penalty and operator: proximal Newton with a line search.

Each step is a penalized weighted least squares, which the engines for squared error solve and
prove. The residual that it leaves is a dual point of the likelihood too.
"""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.progress import unheard
from ssnfit.solver.base.threads import stop_if_interrupted
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.certificate.rules import NO_INTERCEPT, NO_MINIMUM, UNDECIDED
from ssnfit.solver.certificate.separation import Separation
from ssnfit.solver.certificate.sum_measurement import relative_excess
from ssnfit.solver.methods.exact.last_resort import prove
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.losses.loss import CoupledLoss, Expansion
from ssnfit.solver.path.chooser import takes_ridge
from ssnfit.solver.path.solve import solve_path

_ARMIJO, _MOST_HALVINGS = 1e-4, 60
# These three are the largest change of any η, in the loss's unit. A step leaves about its square.
_SAFE_MOVE, _SMALL_MOVE, _LAST_MOVE = 0.1, 1e-5, 3e-8
_MOST_SMALL_MOVES = 4
_SPENT = 1e-7  # a gain, over the null deviance, at which moves that stay long are suspect
_LARGEST_CURVATURE = 1e90


class _Trial(NamedTuple):
    x: Floats
    levels: Floats
    eta: Floats
    loss: Expansion
    objective: float  # from the half deviance, so never negative


class _Step(NamedTuple):
    x: Floats  # at its end
    levels: Floats
    eta: Floats  # the change
    fall: Floats  # of the residual, in the quadratic model
    figures: Floats  # of that model's solution


class ProximalNewton:
    def __init__(self, data: Glm, l1: float, l2: float, separation: Separation) -> None:
        self._data, self._problem, self._separation = data, data.problem, separation
        self._l1, self._l2, self._penalty = l1, l2, data.problem.penalty(l1)
        self._spec = replace(data.spec, tol=0.1 * min(data.spec.tol, c.LOOSEST_TOL))
        self._trace: list[tuple[float, float, int]] = []

    @np.errstate(all="ignore")
    def start(self, x: Floats) -> _Trial:
        """These coefficients with their best level, or the null model if that is better."""
        data, starts = self._data, []
        for given in [np.zeros(x.size), x][: 1 + bool(x.any() and data.has_best_levels)]:
            feasible = self._penalty.project(given)
            eta = data.offset + data.times(feasible)
            levels = data.best_levels(eta)
            starts.append(self._at(feasible, levels, eta + data.spread(levels)))
        best = min(starts, key=lambda each: np.nan_to_num(each.objective, nan=np.inf))
        if not (
            best.loss.curvature[: best.eta.size] <= _LARGEST_CURVATURE * data.weights.max()
        ).all():
            raise InputError("A", "the fitted rates overflow; rescale the data, offset or bounds")
        return best

    @np.errstate(all="ignore")
    def solve(self, start: _Trial) -> Points:
        began = time.perf_counter()
        at, figures = self._descend(start)
        intercepts = self._data.intercepts_of(at.levels, self._data.levels_of(at.x, 0.0))
        figures[c.INTERCEPT : c.INTERCEPT + intercepts.size] = intercepts
        every = np.arange(at.x.size)
        return Points.single(figures, every, at.x, self._trace, time.perf_counter() - began)

    def _descend(self, at: _Trial) -> tuple[_Trial, Floats]:
        data, small_moves = self._data, 0
        if not data.has_best_levels:
            return at, self._measure(at, NO_INTERCEPT)
        for _ in range(data.spec.max_iterations):
            stop_if_interrupted()
            before, step = at, self._step(at, is_near=small_moves > 0)
            move, gain = np.abs(step.eta).max() / data.loss.unit, float(step.fall @ step.eta)
            at, length = self._search(before, step, move)
            figures = self._measure(at, c.SOLVED if length else c.BROKE_DOWN)
            self._trace.append((figures[c.KKT_RELATIVE], length, at.x.nonzero()[0].size))
            small_moves = small_moves + 1 if move <= _SMALL_MOVE else 0
            is_short = move <= _LAST_MOVE and not self._has_straight_rows(before)
            is_last = length == 1 and (is_short or small_moves > 1)
            is_spent = move > _SAFE_MOVE and gain <= _SPENT * data.null.half_deviance
            if (is_last or is_spent or not length) and (fault := self._fault(before, step, gain)):
                return at, self._measure(at, fault)
            if is_last:
                self._certify(before, step, at, figures)
                if figures[c.KKT_RELATIVE] <= data.spec.tol or small_moves >= _MOST_SMALL_MOVES:
                    return at, figures
                self._spec = replace(self._spec, tol=0.01 * self._spec.tol)
            if not length:
                return at, figures
        return at, self._measure(at, c.OUT_OF_STEPS)

    def _step(self, at: _Trial, is_near: bool) -> _Step:
        data, l1, l2 = self._data, np.array([self._l1]), np.array([self._l2])
        model, used = data.quadratic_model(at.eta, self._spec), np.flatnonzero(at.x)
        start = None if takes_ridge(model, l1, l2) else (used, at.x[used])
        found = solve_path(model, l1, l2, [start], data.threads, unheard)
        if is_near and self._has_straight_rows(at) and data.spec.penalty is None:
            found.figures[:, c.COEFFICIENT_ERROR] = np.inf  # so the exact method takes it
        found = prove(model, found, l1, l2)
        x = np.zeros(at.x.size)
        x[found.indices] = found.values
        change = data.times(x - at.x)
        shift = data.level_step(at.loss, at.loss.residual - data.hessian_times(at.loss, change))
        change += data.spread(shift) * data.counted
        fall = data.hessian_times(at.loss, change)
        return _Step(x, at.levels + shift, change, fall, found.figures[0])

    def _has_straight_rows(self, at: _Trial) -> bool:
        """The model puts their targets far off, and so excuses more rounding than the loss does."""
        data = self._data
        return not (isinstance(data.loss, CoupledLoss) or at.loss.curvature[data.counted].all())

    def _search(self, at: _Trial, step: _Step, move: float) -> tuple[_Trial, float]:
        """Armijo's rule. The length is 0 if no step gains."""
        descent = self._cost(step.x) - self._cost(at.x) - at.loss.residual @ step.eta
        trial = self._at(step.x, step.levels, at.eta + step.eta)
        # So short a step to the model's minimum gains, though rounding may hide that.
        if move <= _SAFE_MOVE and step.figures[c.KKT_RELATIVE] <= c.LOOSEST_TOL:
            return self._at(step.x, step.levels, self._data.eta(step.x, step.levels)), 1.0
        for halvings in range(_MOST_HALVINGS if descent < 0 else 0):
            length = 0.5**halvings
            if halvings:
                x = self._penalty.project(at.x + length * (step.x - at.x))
                levels = at.levels + length * (step.levels - at.levels)
                trial = self._at(x, levels, at.eta + length * step.eta)
            if trial.objective < at.objective + _ARMIJO * length * descent:
                return trial, length
        return at, 0.0

    def _fault(self, at: _Trial, step: _Step, gain: float) -> int:
        """The status that says why there may be no minimum, or 0 if there is one."""
        decrement = gain + 2 * step.figures[c.SUBOPTIMALITY]
        if self._separation.is_ruled_out_by(at.loss.residual, decrement / self._data.loss.unit):
            return 0
        return {False: 0, True: NO_MINIMUM, None: UNDECIDED}[
            self._separation.is_found(at.x, at.eta)
        ]

    def _certify(self, before: _Trial, step: _Step, at: _Trial, figures: Floats) -> None:
        """The model's own bounds, and the divergence of its residual from the true one."""
        data, rows = self._data, self._data.counted
        miss = before.loss.residual - step.fall - data.loss.at(before.eta + step.eta).residual
        if isinstance(data.loss, CoupledLoss):
            whitened = data.loss.whitened_residual(at.loss._replace(residual=miss))
        else:
            whitened = miss[rows] / np.sqrt(data.working_weights(at.loss)[rows])
        divergence = float(whitened @ whitened)
        figures[c.SUBOPTIMALITY] = step.figures[c.SUBOPTIMALITY] + divergence
        figures[c.DUALITY_GAP] = step.figures[c.DUALITY_GAP] + divergence
        for name in c.COEFFICIENT_ERROR, c.STATUS, c.USED_PROXIMAL:
            figures[name] = step.figures[name]

    def _measure(self, at: _Trial, status: int) -> Floats:
        """What a point shows by itself, which proves nothing."""
        data, problem, figures = (
            self._data,
            self._problem,
            np.zeros(c.N_FIGURES + at.levels.size - 1),
        )
        residual, metric = at.loss.residual, problem.scale**2
        slope = data.columns.transposed_times(residual) - self._ridge_gradient(at.x)
        root_weight = np.sqrt(problem.loss.total_weight)
        # Rounding η moves each row's residual by its curvature times the size of η's terms.
        terms = np.abs(at.eta) + np.abs(at.levels).max() + problem.norm @ np.abs(at.x) / root_weight
        terms += data.loss.unit
        curvature = data.curvatures(at.loss) / np.where(data.counted, data.weights, 1.0)
        noise = np.sqrt(data.weights @ (curvature * terms) ** 2)
        miss = at.x - self._penalty.prox(metric * at.x + slope, metric)
        figures[c.OBJECTIVE] = at.objective
        figures[c.SQUARED_ERROR] = 2 * at.loss.half_deviance
        figures[c.KKT_RESIDUAL] = np.sqrt(metric @ miss**2)
        unit = c.kkt_unit(problem.target_norms[0], noise)
        of_intercept = (
            np.abs(data.sums(residual)).max() / root_weight / unit * data.spec.fit_intercept
        )
        of_columns = relative_excess(self._penalty, at.x, slope, unit * problem.norm)
        figures[c.KKT_RELATIVE] = of_columns.max(initial=of_intercept)
        figures[c.MAGNITUDE] = np.sqrt(data.weights @ (curvature * terms**2))
        figures[[c.DUALITY_GAP, c.SUBOPTIMALITY, c.COEFFICIENT_ERROR]] = np.inf
        figures[c.HAT_TRACE], figures[c.STATUS] = np.nan, status
        return figures

    def _at(self, x: Floats, levels: Floats, eta: Floats) -> _Trial:
        loss = self._data.loss.at(eta)
        return _Trial(x, levels, eta, loss, loss.half_deviance + self._cost(x))

    def _cost(self, x: Floats) -> float:
        gamma = self._problem.tikhonov
        squares = self._problem.ridge_weight @ x**2 if gamma is None else np.sum((gamma @ x) ** 2)
        return self._penalty.value(x) + 0.5 * self._l2 * float(squares)

    def _ridge_gradient(self, x: Floats) -> Floats:
        gamma = self._problem.tikhonov
        product = self._problem.ridge_weight * x if gamma is None else gamma.T @ (gamma @ x)
        return np.asarray(self._l2 * product)
