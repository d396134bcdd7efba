"""The figures of solved points: fit, certificate and criteria."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.base.routes import ROUTE_NAMES
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.points import Points
from ssnfit.solver.certificate.rules import UNDECIDED
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.results.criteria.figures import CRITERIA, criteria_of

Figures: TypeAlias = tuple[dict[str, np.ndarray], list[tuple[str, ...]]]  # fields and warnings


_ROUTE_NAMES = np.array(ROUTE_NAMES)
OPTIONAL_FIELDS = ("duality_gap", "r_squared", *CRITERIA)
_TOL_TOO_SMALL = "Not converged: rounding stops kkt_relative above tol. Raise tol."
_WHY_UNCONVERGED = {
    c.SOLVED: "Not converged: the columns are too nearly dependent to prove a minimum. Raise l2, "
    "or drop or rescale columns.",
    c.OUT_OF_STEPS: "Not converged: max_iterations ran out. Raise it, or raise l2.",
    c.BROKE_DOWN: "Not converged: the method found no step that makes progress. Raise l2; if "
    "a method was named, try auto.",
    c.TOO_LARGE: "Not converged: the problem is ill-conditioned, and too large for the exact "
    "method that would prove a minimum. Raise l1 or l2, or drop dependent columns.",
    UNDECIDED: "Not converged: there may be no minimum, and the unpenalized columns are too many "
    "to tell. Penalize them: any l2 above 0 will do.",
}


def have_converged(problem: Problem, points: Points) -> np.ndarray:
    return points.converged(problem.spec.tol)


def figures_of(problem: Problem, points: Points, l1: Floats, l2: Floats) -> Figures:
    """The fields that follow from the coefficients under squared error, and the warnings."""
    fields, warnings = solver_figures(problem, points, l1, l2, {})
    total_squares = np.where(problem.total_squares, problem.total_squares, np.nan)
    fields["r_squared"] = 1 - points.figures[:, c.SQUARED_ERROR] / total_squares
    criteria, remarks = criteria_of(problem, points, l1, l2)
    for at, remark in remarks.items():
        warnings[at] += remark
    return fields | criteria, warnings


def solver_figures(
    problem: Problem, points: Points, l1: Floats, l2: Floats, reasons: Mapping[int, str]
) -> Figures:
    """The fields that every loss has. `reasons` are its own warnings, by status."""
    spec, figures = problem.spec, points.figures.T
    if not (np.isfinite(figures[: c.MAGNITUDE]).all() and np.isfinite(l1 + l2).all()):
        raise InputError("A", "the objective overflows; rescale the data, strengths or bounds")
    gaps, converged = figures[c.DUALITY_GAP], have_converged(problem, points)
    if spec.method == "auto":
        methods = np.where((figures[c.USED_PROXIMAL] > 0) | (l2 == 0), "ssnal", "dssn")
    else:
        methods = np.full(len(points), spec.method)
    fields = {
        "intercept": figures[c.INTERCEPT],
        "nnz": points.support_ends[1:] - points.support_ends[:-1],
        "objective": figures[c.OBJECTIVE],
        "method": methods,
        "route": _ROUTE_NAMES[figures[c.ROUTE].astype(np.int64)],
        "iterations": points.step_ends[1:] - points.step_ends[:-1],
        "kkt_residual": figures[c.KKT_RESIDUAL],
        "kkt_relative": figures[c.KKT_RELATIVE],
        "duality_gap": np.where(np.isfinite(gaps), gaps, np.nan),
        "converged": converged,
    }
    warnings: list[tuple[str, ...]] = [()] * len(points)
    for at in (~converged).nonzero()[0].tolist():
        is_proved = c.has_converged(points.figures[at], c.LOOSEST_TOL)
        reason = {**_WHY_UNCONVERGED, **reasons}[int(figures[c.STATUS, at])]
        warnings[at] = (Finding(_TOL_TOO_SMALL if is_proved else reason, "not_converged"),)
    return fields, warnings
