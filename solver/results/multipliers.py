"""The figures of points whose rows have multipliers, under any loss."""

import math

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.model.glm import Glm
from ssnfit.solver.results.deviance import reasons_of
from ssnfit.solver.results.figures import Figures, solver_figures

_NO_LOO = Finding(
    "loo_error is left out: there is none with constraints, l1_matrix or a quantile. Use cv.",
    "figure_left_out",
)
_UNPROVED = (
    "Not converged: the columns or the constraints are too nearly dependent to prove a minimum. "
    "Raise l2, rescale the columns, or look for constraints that leave no room."
)
_COUNTED = Finding(
    "degrees_of_freedom counts the image's flat pieces, which max_gap leaves approximate.",
    "estimated_figure",
    is_notice=True,
)
_CLEAR_OF_ROUNDING = 1e6


@np.errstate(all="ignore")
def figures_with_multipliers(data: Glm, points: Points, l1: Floats, l2: Floats) -> Figures:
    spec, loss, figures = data.spec, data.loss, points.figures.T
    reasons = {**reasons_of(loss), c.SOLVED: _UNPROVED, c.BROKE_DOWN: _UNPROVED}
    fields, warnings = solver_figures(data.problem, points, l1, l2, reasons)
    if spec.leave_one_out:
        warnings = [(*each, _NO_LOO) for each in warnings]
    for at in np.flatnonzero((figures[c.HAT_TRACE_ERROR] > 0) & fields["converged"]).tolist():
        warnings[at] += (_COUNTED,)
    deviance, null = figures[c.SQUARED_ERROR], 2 * data.null.half_deviance
    count, nothing = data.problem.loss.total_weight, np.full(len(points), np.nan)
    explained = 1 - deviance / null if null and data.has_best_levels else nothing
    if spec.loss == "squared":
        fields["r_squared"] = explained
        noise = (_CLEAR_OF_ROUNDING * c.residual_rounding(figures[c.MAGNITUDE])) ** 2
        misfit = np.where(deviance > noise, count * np.log(deviance / count), np.nan)
    else:
        fields |= {"r_squared": nothing, "deviance": deviance, "deviance_explained": explained}
        # The likelihood of a quantile fit is the asymmetric Laplace's, at its best scale.
        laplace = np.where(
            deviance > 1e-10 * null, 2 * count * np.log(deviance / count / 2), np.nan
        )
        misfit = deviance if loss.is_smooth else laplace
    freedom = np.maximum(figures[c.HAT_TRACE], 0.0)
    bic = misfit + freedom * math.log(count)
    fields |= {
        "objective": figures[c.OBJECTIVE] + loss.least_loss,
        "degrees_of_freedom": freedom,
        "aic": misfit + 2 * freedom,
        "bic": bic,
        "ebic": bic + freedom * math.log(spec.n_features),
        "loo_error": nothing,
    }
    if (stated := spec.constraints) is not None:
        rows = points.figures[:, -stated.lower.size :]
        fields["multipliers"] = np.fromiter(map(stated.by_entry, rows), object, len(rows))
    return fields, warnings
