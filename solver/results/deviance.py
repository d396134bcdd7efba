"""The figures of a likelihood's points. Its deviance takes the place of the squared error."""

import math
from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.limits import LARGEST_FACTOR
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.certificate.rules import NO_INTERCEPT, NO_MINIMUM
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.model.losses.loss import CoupledLoss, Loss
from ssnfit.solver.model.penalties.separable import Separable
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.results.criteria.figures import ESTIMATED, criteria_of
from ssnfit.solver.results.criteria.hat import HatByCholesky
from ssnfit.solver.results.figures import Figures, solver_figures

_NOT_SEPARABLE = (
    "loo_error is left out: this model has none, for its loss, groups or sum_to. Use cv."
)
_NO_LEVERAGES = (
    "loo_error is left out: the active set is too large or too nearly dependent, or some row alone "
    "determines a coefficient. Add a ridge term, or use cv."
)


def reasons_of(loss: Loss) -> dict[int, str]:
    """Its warnings, by how a method ended."""
    return {
        NO_MINIMUM: f"Not converged: there is no minimum, since {loss.no_minimum}. Their "
        "coefficients would grow for ever. Penalize them: any l2 above 0 will do.",
        NO_INTERCEPT: f"Not converged: there is no minimum, since {loss.no_intercept}.",
    }


@np.errstate(all="ignore")
def deviance_figures(data: Glm, points: Points, l1: Floats, l2: Floats) -> Figures:
    spec, loss, figures = data.spec, data.loss, points.figures.T
    fields, warnings = solver_figures(data.problem, points, l1, l2, reasons_of(loss))
    deviance, has_minimum = figures[c.SQUARED_ERROR], figures[c.STATUS] < NO_MINIMUM
    freedom = np.maximum(figures[c.HAT_TRACE], 0.0) + data.n_levels
    if not spec.criteria:
        freedom[:] = np.nan
    left_out, is_estimate = (
        np.full(len(points), np.nan),
        np.isfinite(freedom) & (figures[c.HAT_TRACE_ERROR] > 0),
    )
    doubts = np.where(is_estimate, figures[c.HAT_TRACE_ERROR], np.nan)
    for at in np.flatnonzero(is_estimate).tolist():
        warnings[at] += (ESTIMATED,)
    is_wanted = (np.isnan(freedom) & spec.criteria) | spec.leave_one_out
    for at in np.flatnonzero(is_wanted & has_minimum).tolist():
        point = _AtPoint(data, points.part(at, at + 1), l1[at : at + 1], l2[at : at + 1])
        if spec.criteria and np.isnan(freedom[at]):
            freedom[at], doubts[at], remarks = point.degrees_of_freedom()
            warnings[at] += remarks
        if spec.leave_one_out:
            left_out[at], remarks = point.leave_one_out()
            warnings[at] += remarks
    count, misfit = data.problem.loss.total_weight, deviance
    if loss.has_dispersion:  # as for squared error
        misfit = np.where(deviance > 0, count * np.log(deviance / count), np.nan)
    bic = misfit + freedom * math.log(count)
    # A null model that fits to rounding leaves nothing to explain.
    null, rounding = 2 * data.null.half_deviance, c.residual_rounding(figures[c.MAGNITUDE]) ** 2
    can_explain = data.has_best_levels & (null > 1e6 * rounding)
    return fields | {
        "objective": figures[c.OBJECTIVE] + loss.least_loss,
        "r_squared": np.full(len(points), np.nan),
        "deviance": deviance,
        "deviance_explained": np.where(can_explain, 1 - deviance / null, np.nan),
        "degrees_of_freedom": freedom,
        "degrees_of_freedom_error": doubts,
        "aic": misfit + 2 * freedom,
        "bic": bic,
        "ebic": bic + freedom * math.log(spec.n_features),
        "loo_error": left_out,
    }, warnings


class _AtPoint:
    """What the hat matrix of the quadratic model at one solution gives."""

    def __init__(self, data: Glm, point: Points, l1: Floats, l2: Floats) -> None:
        self._data, self._point, self._l1, self._l2 = data, point, l1, l2
        self._x = x = np.zeros(data.problem.n_features)
        x[point.indices] = point.values
        self._eta = data.eta(x, data.levels_of(x, point.intercepts(data.loss.n_outputs)[0]))
        spec = replace(data.spec, leave_one_out=False)
        self._model: Problem = data.quadratic_model(self._eta, spec)

    def degrees_of_freedom(self) -> tuple[float, float, tuple[str, ...]]:
        """With their standard error, or NaN, and warnings."""
        figures = self._point.figures.copy()
        figures[0, c.MAGNITUDE] = 0.0  # no logarithm of the residual is taken, so any will do
        point = replace(self._point, figures=figures)
        fields, warnings = criteria_of(self._model, point, self._l1, self._l2)
        levels = self._data.n_levels - self._model.spec.fit_intercept
        freedom, error = fields["degrees_of_freedom"][0], fields["degrees_of_freedom_error"][0]
        return freedom + levels, error, warnings.get(0, ())

    def leave_one_out(self) -> tuple[float, tuple[str, ...]]:
        """The mean deviance after one Newton step without each row (Rad and Maleki, 2020)."""
        data, model, l2 = self._data, self._model, float(self._l2[0])
        penalty = model.penalty(float(self._l1[0]))
        if isinstance(data.loss, CoupledLoss) or not isinstance(penalty, Separable):
            return np.nan, (_NOT_SEPARABLE,)
        free, hat = np.flatnonzero(penalty.is_free(self._x)), None
        if min(free.size, model.n_rows) <= LARGEST_FACTOR:
            ridge = l2 * model.ridge_weight[free]
            hat = HatByCholesky(free, True).hat(model.operator(l2), free, ridge)
        if hat is None or hat.complements is None:
            return np.nan, (_NO_LEVERAGES,)
        weights = model.spec.weights
        pull = data.loss.at(self._eta).residual / np.where(weights, weights, 1.0)
        eta = self._eta - pull * (1 / hat.complements - 1)
        return 2 * data.loss.at(eta).half_deviance / data.problem.loss.total_weight, ()
