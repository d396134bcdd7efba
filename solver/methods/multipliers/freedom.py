"""Degrees of freedom on a face."""

import numpy as np

from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.multipliers.face import Equations
from ssnfit.solver.methods.multipliers.solve import Outcome
from ssnfit.solver.model.terms.program import Program

_NUDGE = 0.01
_WEIGHT = 1e-10


@np.errstate(all="ignore")
def degrees_of_freedom(program: Program, solved: Outcome) -> float:
    """The trace of the hat matrix, the level's share included. NaN if it cannot be had.

    That is the slope of the Newton matrix's log determinant in the log weight of the loss's rows,
    so any factor gives it. Rows that a quantile fit passes through count as far as they are
    independent.
    """
    z = solved.point.z
    equations = Equations(program, solved.face, z)
    is_data = np.arange(program.knots.size) < program.n_data
    is_passed = is_data & (program.compliance == 0)
    compliance = np.where(is_passed, _WEIGHT**0.5, program.compliance)[equations.rows]
    nudges = np.exp(_NUDGE * is_data[equations.rows])
    try:
        lighter, heavier = (
            equations.factor(z, each, _WEIGHT, False).log_determinant()
            for each in (compliance * nudges, compliance / nudges)
        )
    except Unsolvable:
        return np.nan
    trace = np.count_nonzero(is_data[equations.rows]) - (lighter - heavier) / (2 * _NUDGE)
    if is_passed.any():  # those with one entry have fixed their columns
        singles = program.matrix.singles
        fixing = is_passed[singles.rows] & (solved.face.ends[singles.rows] == 0)
        trace += np.unique(singles.columns[fixing]).size
    has_ridge = program.compliance[~is_data].any() or solved.face.moving.any()
    return float(trace if has_ridge and not is_passed.any() else np.round(trace))
