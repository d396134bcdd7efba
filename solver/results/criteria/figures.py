"""Degrees of freedom, information criteria and leave-one-out error.

With the active set held fixed, the fit is linear in b, with a hat matrix H. Its trace is the
degrees of freedom, and leaving row i out turns its residual rᵢ into rᵢ / (1 − Hᵢᵢ). For ridge that
is exact.
"""

import contextlib
import math
from functools import partial

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.base.limits import LARGEST_EXACT_TRACE, LARGEST_FACTOR
from ssnfit.solver.base.rounding import LEAST_WEIGHT
from ssnfit.solver.certificate.points import Points, Start
from ssnfit.solver.certificate.rules import (
    HAT_TRACE,
    HAT_TRACE_ERROR,
    MAGNITUDE,
    SQUARED_ERROR,
    residual_rounding,
)
from ssnfit.solver.linear.ridge.factors import Spectrum
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.linear.traces import Trace
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.penalties.penalty import Jacobian
from ssnfit.solver.model.penalties.separable import Separable
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path.chooser import takes_ridge
from ssnfit.solver.results.criteria.coupled_hat import coupled_hat, jacobian_at
from ssnfit.solver.results.criteria.hat import Hat, HatByCholesky, estimate_hat_trace, hat_by_qr
from ssnfit.solver.results.criteria.ridge_hat import leave_one_out_squares

CRITERIA = ("degrees_of_freedom", "degrees_of_freedom_error", "aic", "bic", "ebic", "loo_error")
_EBIC_GAMMA = 0.5
_CLEAR_OF_ROUNDING = 1e6  # a residual this far above its rounding has six digits
ESTIMATED = Finding(
    "degrees_of_freedom is an estimate, since the active set is large. "
    "degrees_of_freedom_error is its standard error.",
    "estimated_figure",
    is_notice=True,
)
_TOO_LARGE = Finding(
    "loo_error is left out: the active set and the rows are both too many to factor.",
    "figure_left_out",
)
_UNDEFINED = Finding(
    "loo_error is left out: some row alone determines a coefficient. Add a ridge term.",
    "figure_left_out",
)
_LOST = Finding(
    "Degrees of freedom and criteria are left out: rounding would decide them. Raise l2.",
    "figure_left_out",
)
_EXACT_FIT = Finding(
    "aic, bic and ebic are left out: the residual is so small that rounding decides them.",
    "figure_left_out",
)
_UNKNOWN = Trace(np.nan)
_Found = tuple[Trace, float, tuple[str, ...]]  # the trace of H, the leave-one-out error, warnings


@np.errstate(all="ignore")
def criteria_of(
    problem: Problem, points: Points, l1: Floats, l2: Floats
) -> tuple[dict[str, Floats], dict[int, tuple[str, ...]]]:
    """Each criterion at each point, NaN where it has none; and warnings by point."""
    spec, figures = problem.spec, points.figures.T
    fields = {name: np.full(len(points), np.nan) for name in CRITERIA}
    warnings: dict[int, tuple[str, ...]] = {}
    if not (spec.criteria or spec.leave_one_out):
        return fields, warnings
    traces, errors = figures[HAT_TRACE].copy(), figures[SQUARED_ERROR]
    is_noise = errors <= (_CLEAR_OF_ROUNDING * residual_rounding(figures[MAGNITUDE])) ** 2
    doubts = figures[HAT_TRACE_ERROR].copy()
    if spec.leave_one_out:
        fields["loo_error"] = _ridge_leave_one_out(problem, l1, l2)
    is_missing = np.isnan(traces) & spec.criteria
    is_missing |= np.isnan(fields["loo_error"]) & spec.leave_one_out
    if wanted := np.flatnonzero(is_missing).tolist():
        judge = (
            _Judge(problem, points, l1).judge if spec.is_separable else partial(_coupled, problem)
        )
        last_target = len(problem.target_norms) - 1
        for at in wanted:
            found = judge(points.support(at), l1[at], l2[at], min(at, last_target), is_noise[at])
            (traces[at], doubts[at]), fields["loo_error"][at], warnings[at] = found
    if not spec.criteria:
        return fields, warnings

    for at in np.flatnonzero(doubts > 0).tolist():
        warnings[at] = (ESTIMATED, *warnings.get(at, ()))
    for at in np.flatnonzero(is_noise & (errors > 0)).tolist():
        warnings[at] = (*warnings.get(at, ()), _EXACT_FIT)
    count, freedom = problem.loss.total_weight, np.maximum(traces, 0.0) + spec.fit_intercept
    deviance = np.where(is_noise, np.nan, count * (np.log(errors) - math.log(count)))
    bic = deviance + freedom * math.log(count)
    ebic = bic + 2 * _EBIC_GAMMA * freedom * math.log(spec.n_features)
    fields |= {
        "degrees_of_freedom": freedom,
        "degrees_of_freedom_error": np.where(doubts > 0, doubts, np.nan),
        "aic": deviance + 2 * freedom,
        "bic": bic,
        "ebic": ebic,
    }
    return fields, warnings


def _ridge_leave_one_out(problem: Problem, l1: Floats, l2: Floats) -> Floats:
    """NaN at the points that need a factor of their own."""
    loss = problem.loss
    if min(loss.operator.shape) <= LARGEST_FACTOR and takes_ridge(problem, l1, l2):
        with contextlib.suppress(Unsolvable):
            assert problem.ridge_matrix is not None
            squares = leave_one_out_squares(Spectrum.of(problem.ridge_matrix), loss.targets, l2)
            return squares / loss.total_weight
    return np.full(len(l2), np.nan)


class _Judge:
    def __init__(self, problem: Problem, points: Points, l1: Floats) -> None:
        # With no kink at zero, a coefficient is free even where it is zero.
        is_used = (problem.lower < 0) & (problem.upper > 0) & (problem.l1_weight * l1.min() == 0)
        is_used[points.indices] = True
        self._problem, self._used = problem, np.flatnonzero(is_used)
        self._cholesky = HatByCholesky(self._used, problem.spec.leave_one_out)

    def judge(self, point: Start, l1: float, l2: float, target: int, is_noise: bool) -> _Found:
        problem, spec, used = self._problem, self._problem.spec, self._used
        x, operator, threshold = (
            np.zeros(used.size),
            problem.operator(l2),
            l1 * problem.l1_weight[used],
        )
        x[np.searchsorted(used, point[0])] = point[1]
        is_free = Separable(threshold, problem.lower[used], problem.upper[used]).is_free(x)
        free, curvature = used[is_free], l2 * problem.ridge_weight[used[is_free]]

        if _is_too_large(problem, operator, free.size):
            curvature += LEAST_WEIGHT * operator.squared_norms[free]
            return _estimated(problem, operator, Jacobian(free, 1 / np.sqrt(curvature)))

        hat = (
            None
            if is_noise and spec.leave_one_out
            else self._cholesky.hat(operator, free, curvature)
        )
        if hat is None:
            loss, fixed = problem.loss, ~is_free & (x != 0)
            raw = loss.targets if loss.raw_targets is None else loss.raw_targets
            left = problem.padded(raw[target]) - operator.raw(used[fixed]) @ x[fixed]
            hat = hat_by_qr(
                operator, free, curvature, (threshold * np.sign(x))[is_free], left, x[is_free]
            )
        return _read_off(problem, hat, point, target)


def _coupled(
    problem: Problem, point: Start, l1: float, l2: float, target: int, _is_noise: bool
) -> _Found:
    instance, x = problem.instance(l1, l2, target), np.zeros(problem.n_features)
    x[point[0]] = point[1]
    jacobian = jacobian_at(instance, x)
    if _is_too_large(problem, instance.A, jacobian.active.size):
        return _estimated(problem, instance.A, jacobian_at(instance, x, LEAST_WEIGHT))
    return _read_off(problem, coupled_hat(instance, jacobian), point, target)


def _is_too_large(problem: Problem, operator: Operator, n_free: int) -> bool:
    largest = LARGEST_FACTOR if problem.spec.leave_one_out else LARGEST_EXACT_TRACE
    return min(n_free, operator.shape[0]) > largest


def _estimated(problem: Problem, operator: Operator, jacobian: Jacobian) -> _Found:
    spec = problem.spec
    too_large = (_TOO_LARGE,) * spec.leave_one_out
    try:
        trace = estimate_hat_trace(operator, jacobian) if spec.criteria else _UNKNOWN
    except Unsolvable:
        return _UNKNOWN, np.nan, (_LOST, *too_large)
    return trace, np.nan, too_large


def _read_off(problem: Problem, hat: Hat | None, point: Start, target: int) -> _Found:
    if hat is None:
        return _UNKNOWN, np.nan, (_LOST,)
    if not problem.spec.leave_one_out:
        return Trace(hat.trace), np.nan, ()
    loss, residual = problem.loss, hat.residual
    assert hat.complements is not None
    if not hat.complements.all():
        return Trace(hat.trace), np.nan, (_UNDEFINED,)
    if residual is None:
        residual = loss.targets[target] - loss.operator.take(point[0]).times(point[1])
    return (
        Trace(hat.trace),
        float(np.sum((residual / hat.complements) ** 2)) / loss.total_weight,
        (),
    )
