"""A path on a tall matrix that is only scanned, for any loss of the rows and any penalty.

A sample of the rows gives a start and a Hessian, which BFGS then corrects. Each step solves a
quadratic model as small as that Hessian, by the routes for squared error, and takes one scan for
the exact slope. Where the sample misleads, a larger one takes its place, and at last every row.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.progress import unheard
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points, Start, as_dense
from ssnfit.solver.certificate.sampled import Measurement
from ssnfit.solver.methods.exact.last_resort import prove
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.penalties.separable import Separable
from ssnfit.solver.model.row_scans import NEAR, Curvature, RowScans, Slope
from ssnfit.solver.path.solve import solve_path

# A Hessian from k rows for each column is off by about 2/√k, and a step leaves that of the error.
_ROWS_A_COLUMN, _FEWEST_ROWS = 200, 5000
_STRIDES = (
    1,
    3,
    7,
    11,
    13,
    17,
    23,
    31,
    47,
    67,
    97,
    151,
    251,
    401,
    701,
    1201,
    2003,
)  # primes, since
# folds and repeated measurements come in round periods
_MOST_SAMPLE_STEPS, _MOST_SCANS = 8, 60
_DAMPING = 1e-11  # of the diagonal, so that dependent columns can be factored
_SLOW = 0.25  # of the violation, left after two steps
_WORTH_A_PROOF = 5e-12  # a violation; a sample's bound is too loose to prove a larger one
_ROUNDING = 1e-13  # of the objective, in a sum over many rows
_ESTIMATE = 0.01  # the largest share by which degrees of freedom from the sample may be off


def follow_by_scans(
    data: Glm, l1: Floats, l2: Floats, starts: Sequence[Start | None]
) -> Iterator[Points]:
    """Each point in turn, proved. It ends early at one that it cannot prove."""
    descent, solved = _Descent(data), list[Floats]()
    logs = np.log(np.where(l1 + l2 > 0, l1 + l2, np.nan))
    for at, start in enumerate(starts):
        began, guess = time.perf_counter(), None
        if start:
            guess = np.append(data.null_levels, as_dense(start, data.problem.n_features))
        elif at > 1 and np.isclose(logs[at] - logs[at - 1], logs[at - 1] - logs[at - 2], 0.5):
            share = np.exp(logs[at] - logs[at - 1])  # as if the path were linear in the strength
            guess = solved[-1] + min(share, 1.0) * (solved[-1] - solved[-2])
            guess[guess * solved[-1] < 0] = 0.0
        with np.errstate(all="ignore"):
            figures = descent.solve(l1[at], l2[at], guess)
        if figures is None:
            return
        solved, x = [*solved[-1:], descent.z], descent.z[1:]
        seconds = time.perf_counter() - began
        yield Points.single(figures, np.arange(x.size), x, descent.trace, seconds).by(Route.SCANNED)


class _Descent:
    """It keeps its point, slope and Hessian from one pair of strengths to the next."""

    _at: Slope
    _hessian: Floats

    def __init__(self, data: Glm) -> None:
        self._data, self._scans, problem = data, RowScans(data), data.problem
        wanted = data.n_samples / max(_ROWS_A_COLUMN * problem.n_features, _FEWEST_ROWS)
        self._stride = max(each for each in _STRIDES if each <= max(wanted, 1))
        self._spec = replace(
            data.spec,
            tol=1e-3 * min(data.spec.tol, c.LOOSEST_TOL),
            fit_intercept=False,
            criteria=False,
            leave_one_out=False,
            max_gap=None,
            route=None,
        )
        ridge, gamma = np.diag(problem.ridge_weight), problem.tikhonov
        self._unit_ridge = np.pad(ridge if gamma is None else (gamma.T @ gamma).toarray(), (1, 0))
        self.z, self._is_cold = np.append(data.null_levels, np.zeros(problem.n_features)), True

    def solve(self, l1: float, l2: float, guess: Floats | None) -> Floats | None:
        """The figures of `z`, or None."""
        self._strengths, self._ridge = (l1, l2), l2 * self._unit_ridge
        self._penalty, self.trace = self._data.problem.penalty(l1), list[tuple[float, float, int]]()
        if self._is_cold:
            self._begin(guess)
        elif guess is not None:
            guess[1:] = self._penalty.project(guess[1:])
            self._try(guess, 1)
        tol, misses = self._data.spec.tol, [np.inf, np.inf]
        for _ in range(min(_MOST_SCANS, self._data.spec.max_iterations)):
            measured = Measurement(self._data, self._penalty, self._ridge, self.z, self._at)
            misses.append(miss := measured.figures[c.KKT_RELATIVE])
            is_slow = not miss < _SLOW * misses[-3]
            if miss <= min(tol, c.LOOSEST_TOL if is_slow else _WORTH_A_PROOF):
                curvature = self._scans.curvature(self.z, self._stride)
                measured.prove(curvature)
                if c.has_converged(measured.figures, tol):
                    self._count_freedom(curvature, measured.figures)
                    return measured.figures
                if is_slow and self._stride == 1:
                    return None
            if is_slow:
                self._stride = max(each for each in _STRIDES if each <= max(self._stride / 3, 1))
                self._refresh(self._stride)
                misses = [np.inf, miss]
            if not (length := self._step(1)) and self._stride == 1 and is_slow:
                return None
            self.trace.append((miss, length, int(np.count_nonzero(self.z[1:]))))
        return None

    def _begin(self, guess: Floats | None) -> None:
        """From the guess or the sample's own fit, unless the null model is better."""
        self._is_cold, null = False, np.append(self.z[0], self._penalty.project(self.z[1:]))
        self.z = null
        if guess is not None:
            self.z = np.append(guess[0], self._penalty.project(guess[1:]))
        elif self._stride > 1:
            self._fit_sample()
        self._at = self._scans.slope(self.z)
        if null[1:].any() or not self._objective(self.z, self._at) < self._data.null.half_deviance:
            at_null = self._scans.slope(null)
            if not self._objective(self.z, self._at) < self._objective(null, at_null):
                self.z, self._at = null, at_null
        self._refresh(self._stride)

    def _fit_sample(self) -> None:
        """Only until a step gains less than fitting the sample's noise would."""
        self._at = self._scans.slope(self.z, self._stride)
        for _ in range(_MOST_SAMPLE_STEPS):
            before = self._objective(self.z, self._at)
            self._refresh(self._stride * _STRIDES[2])
            self._step(self._stride)
            noise = self._stride * self.z.size * before / self._data.n_samples
            if not before - self._objective(self.z, self._at) > noise:
                return

    def _refresh(self, stride: int) -> None:
        curvature = self._scans.curvature(self.z, stride)
        self._hessian = curvature.hessian * (np.exp(NEAR) / curvature.share)

    def _step(self, stride: int) -> float:
        """Its length, which is 0 if none gains."""
        z, end = self.z, self._model_minimum()
        if end is not None:
            for length in 1.0, 0.25, 0.03, 1e-3:
                trial = end if length == 1 else z + length * (end - z)
                trial[1:] = self._penalty.project(trial[1:]) if length < 1 else end[1:]
                if self._try(trial, stride):
                    return length
        return 0.0

    def _try(self, z: Floats, stride: int) -> bool:
        """Go there unless it is worse. The change of slope on the way corrects the Hessian."""
        at, before = self._scans.slope(z, stride), self._objective(self.z, self._at)
        if not self._objective(z, at) <= before * (1 + _ROUNDING):
            return False
        move, rise = z - self.z, self._at.correlation - at.correlation
        expected = self._hessian @ move
        # Far outside this range the secant is rounding, or the sample is of no use.
        if 1e-2 * (move @ expected) < move @ rise < 1e4 * (move @ expected):
            self._hessian += np.outer(rise, rise / (move @ rise))
            self._hessian -= np.outer(expected, expected / (move @ expected))
        self.z, self._at = z, at
        return True

    def _model_minimum(self) -> Floats | None:
        """The model is ½‖R(z − here) − R⁻ᵀ·slope‖². The level's row can always be met exactly."""
        data, first, x = self._data, 1 - self._data.n_levels, self.z[1:]
        least = data.typical_curvature * self._scans.norms**2
        damped = self._hessian + np.diag(_DAMPING * np.maximum(self._hessian.diagonal(), least))
        try:
            root = linalg.cholesky(damped[first:, first:])
            pull = linalg.solve_triangular(root, self._at.correlation[first:], trans="T")
        except ValueError:  # not finite, or not positive
            return None
        square, used = root[-x.size :, -x.size :], np.flatnonzero(x)
        model = data.small_model(square, square @ x + pull[-x.size :], self._spec)
        l1, l2 = np.array(self._strengths)[:, None]
        found = solve_path(model, l1, l2, [(used, x[used])], 1, unheard)
        if not found.figures[0, c.KKT_RELATIVE] <= c.LOOSEST_TOL:
            found = prove(model, found, l1, l2)
        end = np.append(self.z[0], as_dense(found.support(0), x.size))
        if data.n_levels:
            end[0] += (pull[0] - root[0, 1:] @ (end[1:] - x)) / root[0, 0]
        return end

    def _objective(self, z: Floats, at: Slope) -> float:
        return at.half_deviance + 0.5 * float(z @ self._ridge @ z) + self._penalty.value(z[1:])

    def _count_freedom(self, curvature: Curvature, figures: Floats) -> None:
        """Each free column counts 1, less the ridge's share. The sample's Hessian bounds that."""
        data, penalty = self._data, self._penalty
        if not (data.spec.criteria and isinstance(penalty, Separable)):
            return
        free = np.append(np.arange(data.n_levels), 1 + np.flatnonzero(penalty.is_free(self.z[1:])))
        among, units = np.ix_(free, free), np.outer(*[self._scans.norms[free]] * 2)
        ridge, hessian = self._ridge[among] / units, curvature.hessian[among] / units

        def share_of_ridge(hessian: Floats) -> float:
            return float(np.linalg.solve(hessian + ridge, ridge).trace()) if ridge.any() else 0.0

        count, most = free.size - data.n_levels, share_of_ridge(hessian)
        if not most:
            figures[c.HAT_TRACE] = count
        elif most <= _ESTIMATE * free.size and self._stride > 1:
            figures[c.HAT_TRACE] = count - share_of_ridge(hessian / curvature.share)
            figures[c.HAT_TRACE_ERROR] = 0.5 * most  # its standard error, at worst
